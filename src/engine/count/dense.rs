//! Counting in a table with a counter for every possible bigram (the paper's first heuristic).

use super::Request;
use super::top::TopList;
use crate::engine::Error;
use crate::engine::rank::{Bigram, Rank};
use crate::engine::streamer::{Buffers, cut_between_pairs};
use crate::engine::workspace::Space;
use crate::parallel;
use crate::text::kernels::compile_for;
use crate::text::mask;

/// The limit for each thread's table, which keeps a counter's index within 32 bits.
const MAX_COUNTERS: usize = 1 << 28;

/// Whether each thread has room for a table, and enough text to count to repay clearing it.
pub fn fits(request: &Request, space: &Space) -> bool {
    let worth_clearing = (request.text.len() / request.streamer.threads).max(1 << 16);
    let max_counters = space.share::<u32>(request.streamer.threads).min(MAX_COUNTERS).min(worth_clearing);
    request.symbols.pow(2) <= max_counters && request.max_count() <= u64::from(u32::MAX)
}

/// Only the count of a bigram with an end mark can overflow, and that is never used.
#[inline(always)]
fn add(counter: &mut u32, weight: u32) {
    *counter = counter.wrapping_add(weight);
}

/// Offers the bigrams to `top`, and returns how many distinct ones there are.
pub fn count(
    request: &Request,
    buffers: &mut [Buffers],
    mut space: Space,
    top: &mut TopList,
) -> Result<usize, Error> {
    let Request { streamer, text, symbols: side, .. } = *request;
    let tables = parallel::map((0..streamer.threads).map(|_| space.take::<u32>(side * side)), |table| {
        table.fill(0);
        table
    });
    let (mut tables, _) =
        streamer.read(text, buffers, tables, cut_between_pairs, |table, scratch, chunk| {
            compile_for!(streamer.cpu, {
                let table = &mut **table;
                let weight = chunk.weight as u32;
                let symbols = streamer.cpu.unpack(&chunk.with_next_symbol(), scratch.symbols);
                let runs = streamer.cpu.runs(symbols, scratch.mask);
                let mut overlaps = mask::Overlaps::default();
                for (index, &runs) in runs.iter().enumerate() {
                    let block = &symbols.padded[index * 64..][..65];
                    let counter = |at: usize| block[at].wrapping_mul(side as u32).wrapping_add(block[at + 1]);
                    let counters: [u32; 64] = std::array::from_fn(counter);
                    let bigrams = (symbols.len - 1 - index * 64).min(64);
                    let overlapping = overlaps.next(runs);
                    // 64 equal bigrams are 32 without overlap. Adding them one by one would wait on a single
                    // counter.
                    if runs == !0 {
                        add(&mut table[counters[0] as usize], weight.wrapping_mul(32));
                        continue;
                    }
                    for (at, &counter) in counters[..bigrams].iter().enumerate() {
                        add(&mut table[counter as usize], (!overlapping >> at & 1) as u32 * weight);
                    }
                }
            })
        })?;
    let Some((sums, others)) = tables.split_first_mut() else { return Ok(0) };
    let part = sums.len().div_ceil(streamer.threads).max(1 << 16);
    let distinct = parallel::map(sums.chunks_mut(part).zip((0..).step_by(part)), |(sums, first)| {
        for other in &*others {
            sums.iter_mut().zip(&other[first..]).for_each(|(sum, &count)| add(sum, count));
        }
        sums.iter().filter(|&&sum| sum > 0).count()
    });
    for (row, left) in sums.chunks(side).zip(0..) {
        let min_count = top.threshold().count().max(1);
        for (&count, right) in row.iter().zip(0..).filter(|&(&count, _)| u64::from(count) >= min_count) {
            top.offer(Rank::new(count.into(), Bigram::new(left, right)));
        }
    }
    Ok(distinct.into_iter().sum())
}
