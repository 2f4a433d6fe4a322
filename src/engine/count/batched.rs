//! Top-d counting in any space: the bigrams are counted one window of the tie order at a time.
//!
//! The paper batches by text position. Batching by tie order counts each bigram once,
//! and can stop as soon as no later bigram could win a tie.

use std::ops::Range;

use super::sieve::{self, Sieve};
use super::top::Top;
use super::{Counter, Request, Workers, tally};
use crate::engine::rank::{Bigram, Rank};
use crate::engine::workspace::Space;
use crate::engine::{Counting, Error};
use crate::text::buffer_bytes;

pub fn count(
    counter: &mut Counter,
    request: &Request,
    workers: Workers,
    mut space: Space,
    top: &mut Top,
) -> Result<Counting, Error> {
    let ceiling = request.ceiling;
    let sample = Sample::take(request, &mut space)?;
    let mut counting = Counting::Batched;
    let mut start = Bigram::FIRST;
    if request.in_tie {
        counting = if ceiling.count() == 2 { Counting::FrequencyTwo } else { Counting::TieWindow };
        start = ceiling.bigram();
        top.leave_out(Rank::best_of(ceiling.count() - 1));
    }
    let first = start;
    let wanted_mass = request.mass.min(top.capacity() as u64 * ceiling.count());
    let table_capacity = tally::capacity(request, &space);
    let mut expected_distinct = request.text.len().min(2 * counter.distinct_bigrams);
    let mut distinct = 0;
    while start < Bigram::END && Rank::new(ceiling.count(), start) > top.threshold() {
        let mut end = Bigram::END;
        if request.in_tie {
            let found = top.mass();
            if found > wanted_mass / 4 * 3 {
                break;
            }
            let occurrences = (1.1 * (wanted_mass - found) as f64 / counter.tie_yield) as usize;
            end = sample.window_end(start, occurrences);
            let repeats = counter.tie_yield * (1.0 - 1.0 / ceiling.count() as f64);
            expected_distinct = (sample.occurrences(start..end) as f64 * (1.0 - repeats)) as usize;
        }
        let mut space = space.reborrow();
        let mut sieve = None;
        if expected_distinct > table_capacity {
            end = end.min(sample.window_end(start, sieve::capacity(request, &space)));
            let built =
                Sieve::build(request, workers, &mut space, start..end, sample.occurrences(start..end), top)?;
            distinct += built.distinct;
            expected_distinct = built.passing;
            sieve = Some(built.filter);
            counting = if request.in_tie { counting } else { Counting::Sieved };
        }
        loop {
            let tallied =
                tally::count(request, workers, space.reborrow(), start..end, sieve, expected_distinct, top)?;
            start = tallied.end;
            distinct += if sieve.is_none() { tallied.distinct } else { 0 };
            if sieve.is_none() || start == end || Rank::new(ceiling.count(), start) <= top.threshold() {
                break;
            }
        }
        // Coming here again means that one table was not enough.
        expected_distinct = usize::MAX;
        if request.in_tie {
            counter.tie_yield =
                (top.mass() as f64 / sample.occurrences(first..start).max(1) as f64).clamp(0.01, 1.0);
        }
    }
    if start < Bigram::END {
        top.leave_out(Rank::new(ceiling.count(), start));
    }
    if !request.in_tie {
        counter.distinct_bigrams = distinct;
    }
    Ok(counting)
}

/// Bigrams from all over the text, in tie order: they tell how much of the text a window holds.
struct Sample<'a> {
    bigrams: &'a [Bigram],
    text_len: usize,
}

impl<'a> Sample<'a> {
    fn take(request: &Request, space: &mut Space<'a>) -> Result<Self, Error> {
        let text = request.text;
        let bigrams = space.take::<Bigram>(space.share::<Bigram>(32).min(1024).min(text.len() - 1));
        let buffer = space.take(buffer_bytes(2, text.width()));
        for (index, bigram) in bigrams.iter_mut().enumerate() {
            // The golden ratio spreads the places evenly without locking on to a period of the text.
            let place = (index as f64 * 0.618_033_988_749_895).fract() * (text.len() - 1) as f64;
            let pair = text.read((place as usize).min(text.len() - 2), 2, buffer).map_err(Error::of_text)?;
            *bigram = Bigram::new(pair.get(0), pair.get(1));
        }
        bigrams.sort_unstable();
        Ok(Self { bigrams, text_len: text.len() })
    }

    fn before(&self, bigram: Bigram) -> usize {
        self.bigrams.partition_point(|&sampled| sampled < bigram)
    }

    fn occurrences(&self, window: Range<Bigram>) -> usize {
        let sampled = self.before(window.end) - self.before(window.start) + 1;
        (sampled * self.text_len / self.bigrams.len()).min(self.text_len)
    }

    /// Where a window from `start` must end to hold about this many occurrences. It is never empty.
    fn window_end(&self, start: Bigram, occurrences: usize) -> Bigram {
        let sampled = occurrences.min(self.text_len) * self.bigrams.len() / self.text_len;
        self.bigrams.get(self.before(start) + sampled).map_or(Bigram::END, |last| Bigram(last.0 + 1))
    }
}
