//! Top-d counting in any space: the bigrams are counted one window of the tie order at a time.
//!
//! The paper batches by text position. Batching by tie order counts each bigram once,
//! and can stop as soon as no later bigram could win a tie.

use super::sample::Sample;
use super::sieve::{self, Sieve};
use super::top::TopList;
use super::{Counter, Request, hashed};
use crate::engine::rank::{Bigram, Rank};
use crate::engine::streamer::Buffers;
use crate::engine::workspace::Space;
use crate::engine::{Counting, Error};

/// Offers the best bigrams to `top`, and returns the name of the variant that it used.
pub fn count(
    counter: &mut Counter,
    request: &Request,
    buffers: &mut [Buffers],
    mut space: Space,
    top: &mut TopList,
) -> Result<Counting, Error> {
    let ceiling = request.ceiling;
    let sample = Sample::take(request, &mut space)?;
    let mut counting = Counting::Batched;
    let mut start = Bigram::FIRST;
    if request.is_in_tie {
        counting = Counting::TieWindow;
        start = ceiling.bigram();
        top.leave_out(Rank::best_of(ceiling.count() - 1));
    }
    let first = start;
    let wanted = request.hot_occurrences.min(top.capacity() as u64 * ceiling.count());
    let table_capacity = hashed::capacity(request, &space);
    let mut expected_distinct = request.text.len().min(2 * counter.distinct_bigrams);
    let mut distinct = 0;
    // Each step counts one window. It stops once no later bigram could enter the list.
    while start < Bigram::END && Rank::new(ceiling.count(), start) > top.threshold() {
        let mut end = Bigram::END;
        if request.is_in_tie {
            // Take a window that should hold the occurrences still wanted, and a tenth more. Three quarters
            // of them are not worth another pass.
            let found = top.occurrences();
            if found > wanted / 4 * 3 {
                break;
            }
            let occurrences = (1.1 * (wanted - found) as f64 / counter.tie_yield) as usize;
            end = sample.window_end(start, occurrences);
            let repeats = counter.tie_yield * (1.0 - 1.0 / ceiling.count() as f64);
            expected_distinct = (sample.occurrences(start..end) as f64 * (1.0 - repeats)) as usize;
        }
        let mut space = space.reborrow();
        let mut sieve = None;
        let mut floor = u64::MAX;
        if expected_distinct > table_capacity {
            end = end.min(sample.window_end(start, sieve::capacity(request, &space)));
            let built = Sieve::build(
                request,
                buffers,
                &mut space,
                start..end,
                sample.occurrences(start..end),
                Some(top),
            )?;
            distinct += built.distinct;
            expected_distinct = built.passing;
            sieve = Some(built.bloom);
            floor = built.floor;
            if !request.is_in_tie {
                counting = Counting::Sieved;
            }
        }
        // One sieve may serve several passes of the hash table.
        loop {
            let counted =
                hashed::count(request, buffers, space.reborrow(), start..end, sieve, expected_distinct, top)?;
            start = counted.end;
            if sieve.is_none() {
                distinct += counted.distinct;
            }
            // Once the list is full of what the sieve lets through, a finer one spares several passes.
            let is_too_coarse = top.threshold().count() >= floor && expected_distinct > 3 * table_capacity;
            if sieve.is_none()
                || is_too_coarse
                || start == end
                || Rank::new(ceiling.count(), start) <= top.threshold()
            {
                break;
            }
        }
        // Coming here again means that one table was not enough.
        expected_distinct = usize::MAX;
        if request.is_in_tie {
            counter.tie_yield =
                (top.occurrences() as f64 / sample.occurrences(first..start).max(1) as f64).clamp(0.01, 1.0);
        }
    }
    if start < Bigram::END {
        top.leave_out(Rank::new(ceiling.count(), start));
    }
    if !request.is_in_tie {
        counter.distinct_bigrams = distinct;
    }
    Ok(counting)
}
