//! Counting by broadword search, which needs no table at all (the paper's section 3).

use super::Request;
use super::top::TopList;
use crate::engine::Error;
use crate::engine::rank::{Bigram, Rank};
use crate::engine::streamer::{Buffers, cut_between_pairs};
use crate::text::kernels::compile_for;
use crate::text::{Symbol, mask};

/// Four symbols make 16 searches of 28 symbols a word, which is about as quick as one pass over each symbol.
const MAX_SYMBOLS: usize = 4;

/// Whether a search for each possible bigram beats looking at each symbol once.
pub fn is_cheapest(request: &Request) -> bool {
    request.symbols <= MAX_SYMBOLS
}

pub fn count(request: &Request, buffers: &mut [Buffers], top: &mut TopList) -> Result<(), Error> {
    let symbols = 0..request.symbols as Symbol;
    let bigrams: Vec<_> =
        symbols.clone().flat_map(|left| symbols.clone().map(move |right| Bigram::new(left, right))).collect();
    for (bigram, count) in bigrams.iter().zip(frequencies(request, buffers, &bigrams)?) {
        top.offer(Rank::new(count, *bigram));
    }
    Ok(())
}

/// The frequency of each of `bigrams`, in one pass.
pub fn frequencies(
    request: &Request,
    buffers: &mut [Buffers],
    bigrams: &[Bigram],
) -> Result<Vec<u64>, Error> {
    let Request { streamer, text, .. } = request;
    let per_thread = std::iter::repeat_n(vec![0; bigrams.len()], streamer.threads);
    let (per_thread, _) =
        streamer.read(text, buffers, per_thread, cut_between_pairs, |counts, scratch, chunk| {
            for (bigram, count) in bigrams.iter().zip(counts) {
                let (left, right) = bigram.symbols();
                let found = streamer.cpu.find(&chunk.with_next_symbol(), left, right, scratch.mask);
                *count += chunk.weight * compile_for!(streamer.cpu, mask::count(found));
            }
        })?;
    Ok((0..bigrams.len()).map(|index| per_thread.iter().map(|counts| counts[index]).sum()).collect())
}
