//! Counting in a table with a counter for every possible bigram (the paper's first heuristic).

use super::Request;
use super::top::TopList;
use crate::engine::Error;
use crate::engine::rank::{Bigram, Rank};
use crate::engine::streamer::{Buffers, cut_between_pairs};
use crate::engine::workspace::Space;
use crate::text::{Symbol, mask};

/// Each thread has its own table, so the counters in use must stay few enough for its cache.
const MAX_COUNTERS: usize = 1 << 20;

pub fn fits(request: &Request, space: &Space) -> bool {
    let worth_clearing = (request.text.len() / request.streamer.threads).max(1 << 16);
    let most = space.share::<u32>(request.streamer.threads).min(MAX_COUNTERS).min(worth_clearing);
    request.symbols.pow(2) <= most && request.most_count() <= u64::from(u32::MAX)
}

/// Only the count of a bigram with an end mark can overflow, and that is never used.
#[inline(always)]
fn add(counter: &mut u32, weight: u32) {
    *counter = counter.wrapping_add(weight);
}

/// Returns how many distinct bigrams there are.
pub fn count(
    request: &Request,
    buffers: &mut [Buffers],
    mut space: Space,
    top: &mut TopList,
) -> Result<usize, Error> {
    let Request { streamer, text, symbols: side, .. } = *request;
    let mut tables: Vec<&mut [u32]> = (0..streamer.threads).map(|_| space.take(side * side)).collect();
    tables.iter_mut().for_each(|table| table.fill(0));
    let (tables, _) = streamer.read(
        text,
        buffers,
        tables,
        cut_between_pairs,
        #[inline(always)]
        |table, scratch, chunk| {
            let (table, weight) = (&mut **table, chunk.weight as u32);
            let symbols = streamer.cpu.unpack(&chunk.with_next_symbol(), scratch.symbols);
            let runs = streamer.cpu.runs(symbols, scratch.mask);
            let mut overlaps = mask::Overlaps::default();
            for (index, &runs) in runs.iter().enumerate() {
                let block = &symbols.padded[index * 64..][..65];
                let counter = |at: usize| block[at].wrapping_mul(side as u32).wrapping_add(block[at + 1]);
                let counters: [u32; 64] = std::array::from_fn(counter);
                let bigrams = (symbols.len - 1 - index * 64).min(64);
                let overlapping = overlaps.next(runs);
                if runs == !0 {
                    add(&mut table[counters[0] as usize], weight.wrapping_mul(32));
                    continue;
                }
                for (at, &counter) in counters[..bigrams].iter().enumerate() {
                    add(&mut table[counter as usize], (!overlapping >> at & 1) as u32 * weight);
                }
            }
        },
    )?;
    let mut distinct = 0;
    for counter in 0..side * side {
        let count: u64 = tables.iter().map(|table| u64::from(table[counter])).sum();
        if count > 0 {
            distinct += 1;
            top.offer(Rank::new(count, Bigram::new((counter / side) as Symbol, (counter % side) as Symbol)));
        }
    }
    Ok(distinct)
}
