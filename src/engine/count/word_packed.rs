//! Counting by broadword search, which needs no table at all (the paper's section 3).

use super::top::Top;
use super::{Request, Workers};
use crate::engine::Error;
use crate::engine::crew::cut_between_pairs;
use crate::engine::rank::{Bigram, Rank};
use crate::text::{Symbol, mask};

const MAX_SYMBOLS: usize = 4;

/// With so few symbols, a search for each possible bigram beats looking at each symbol once.
pub fn is_cheapest(request: &Request) -> bool {
    request.symbols <= MAX_SYMBOLS
}

pub fn count(request: &Request, workers: Workers, top: &mut Top) -> Result<(), Error> {
    let symbols = 0..request.symbols as Symbol;
    let bigrams: Vec<_> =
        symbols.clone().flat_map(|left| symbols.clone().map(move |right| Bigram::new(left, right))).collect();
    for (bigram, count) in bigrams.iter().zip(frequencies(request, workers, &bigrams)?) {
        top.offer(Rank::new(count, *bigram));
    }
    Ok(())
}

pub fn frequencies(request: &Request, workers: Workers, bigrams: &[Bigram]) -> Result<Vec<u64>, Error> {
    let Request { crew, text, .. } = request;
    let tallies = std::iter::repeat_n(vec![0; bigrams.len()], crew.workers);
    let (tallies, _) = crew.read(text, workers, tallies, cut_between_pairs, |tally, lane, chunk| {
        for (bigram, count) in bigrams.iter().zip(tally) {
            let (left, right) = bigram.symbols();
            *count += mask::count(crew.cpu.find(&chunk.with_next_symbol(), left, right, lane.mask));
        }
    })?;
    Ok((0..bigrams.len()).map(|index| tallies.iter().map(|tally| tally[index]).sum()).collect())
}
