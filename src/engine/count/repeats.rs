//! Finding where the bigrams of one window occur, for a sweep.

use std::ops::Range;
use std::sync::Mutex;

use bytemuck::{Pod, Zeroable};

use super::sample::Sample;
use super::sieve::{self, Sieve};
use super::{Counter, Request};
use crate::engine::Error;
use crate::engine::rank::{Bigram, COUNT_BITS};
use crate::engine::strategy::TextView;
use crate::engine::workspace::{Space, fault_in};
use crate::parallel::{into_inner, lock};
use crate::text::kernels::compile_for;
use crate::text::mask;

/// A bigram, its position and its weight, which sort in that order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub struct Occurrence(u128);

impl Occurrence {
    const WEIGHT_BITS: u32 = 64 - COUNT_BITS;
    pub const MAX_WEIGHT: u64 = (1 << Self::WEIGHT_BITS) - 1;

    fn new(bigram: Bigram, position: usize, weight: u64) -> Self {
        Self(u128::from(bigram.0) << 64 | u128::from((position as u64) << Self::WEIGHT_BITS | weight))
    }

    pub fn weight(self) -> u64 {
        self.0 as u64 & Self::MAX_WEIGHT
    }

    pub fn bigram(self) -> Bigram {
        Bigram((self.0 >> 64) as u64)
    }

    pub fn position(self) -> usize {
        (self.0 as u64 >> Self::WEIGHT_BITS) as usize
    }
}

/// The occurrences that a sweep has collected: all those of each bigram in the window that is as frequent as
/// the ceiling, and some of rarer ones.
pub struct Repeats {
    /// Where they lie in the workspace, counted in occurrences.
    pub place: Range<usize>,
    /// Where the window ended, which is sooner than asked if the space ran out.
    pub window_end: Bigram,
}

/// The occurrences found so far. When they fill their space, the window is shortened.
struct Collected<'a> {
    occurrences: &'a mut [Occurrence],
    len: usize,
    window: Range<Bigram>,
}

impl Collected<'_> {
    fn add(&mut self, found: &[Occurrence]) {
        for &occurrence in found {
            self.occurrences[self.len] = occurrence;
            self.len += usize::from(self.window.contains(&occurrence.bigram()));
            if self.len == self.occurrences.len() {
                self.shorten_window();
            }
        }
    }

    /// Drops the last quarter of the occurrences in tie order, and ends the window there.
    #[cold]
    fn shorten_window(&mut self) {
        self.window.end = self.occurrences.select_nth_unstable(self.len / 4 * 3).1.bigram();
        let all = std::mem::take(&mut self.len);
        for index in 0..all {
            self.occurrences[self.len] = self.occurrences[index];
            self.len += usize::from(self.occurrences[index].bigram() < self.window.end);
        }
    }
}

/// How many occurrences a sweep aims to collect: 85% of what fits, since the sample that sizes the window is
/// rough.
fn wanted_occurrences(space: &Space, reserved: usize) -> f64 {
    ((space.bytes() - reserved) / size_of::<Occurrence>()) as f64 * 0.85
}

impl Request<'_> {
    /// A sieve helps only at frequency two. Above that, its shared counters could not tell one frequent
    /// bigram from two rarer ones.
    fn may_sieve_repeats(&self) -> bool {
        self.ceiling.count() == 2
    }
}

impl Counter {
    /// The widest window from the ceiling on whose occurrences fit before the last `reserved` bytes of the
    /// workspace, and are at most `max_share` of the text's.
    pub fn window_of_repeats(
        &self,
        view: &TextView,
        mut space: Space,
        reserved: usize,
        max_share: f64,
    ) -> Result<Range<Bigram>, Error> {
        let request = &self.request(view, 0);
        let start = self.ceiling.bigram();
        request.streamer.take_buffers(&mut space, request.text.width());
        let sample = Sample::take(request, &mut space)?;
        let mut occurrences = wanted_occurrences(&space, reserved);
        if request.may_sieve_repeats() {
            occurrences = (occurrences / self.repeat_yield).min(sieve::capacity(request, &space) as f64);
        }
        Ok(start..sample.window_end(start, occurrences.min(max_share * request.text.len() as f64) as usize))
    }

    /// Collects the occurrences of as much of `window` as fits before the last `reserved` bytes of the
    /// workspace.
    pub fn find_repeats(
        &mut self,
        view: &TextView,
        mut space: Space,
        reserved: usize,
        window: Range<Bigram>,
    ) -> Result<Repeats, Error> {
        let request = &self.request(view, 0);
        let streamer = request.streamer;
        let text = request.text;
        let all_bytes = space.bytes();
        let buffers = &mut streamer.take_buffers(&mut space, text.width())[..];
        let sample = Sample::take(request, &mut space)?;
        let in_window = sample.occurrences(window.clone());
        // The sieve costs a pass, which pays when it spares sorting many single bigrams.
        let is_sieved = request.may_sieve_repeats()
            && (in_window as f64 > wanted_occurrences(&space, reserved) || in_window > text.len() / 8);
        let sieve = if is_sieved {
            Some(Sieve::build(request, buffers, &mut space, window.clone(), in_window, None)?)
        } else {
            None
        };

        let first = (all_bytes - space.bytes()) / size_of::<Occurrence>();
        let occurrences = space.take((space.bytes() - reserved) / size_of::<Occurrence>());
        let expected = (in_window as f64 * if is_sieved { self.repeat_yield } else { 1.0 }) as usize;
        let expected = expected.min(occurrences.len());
        fault_in(&mut occurrences[..expected], streamer.threads);
        let collected = Mutex::new(Collected { occurrences, len: 0, window: window.clone() });
        streamer.read(
            text,
            buffers,
            std::iter::repeat(()),
            |packed| packed.len() - 1,
            |(), scratch, chunk| {
                compile_for!(streamer.cpu, {
                    let symbols = streamer.cpu.unpack(&chunk.with_next_symbol(), scratch.symbols);
                    let marked =
                        streamer.cpu.within(symbols, window.start.newer(), window.end.newer(), scratch.mask);
                    if let Some(sieve) = &sieve {
                        mask::intersect(marked, streamer.cpu.probe(symbols, sieve.bloom, scratch.spare_mask));
                    }
                    // Occurrences are handed over some 256 at a time, which makes the lock cheap.
                    let mut found = [Occurrence(0); 512];
                    let mut len = 0;
                    for (index, words) in marked.chunks(4).enumerate() {
                        mask::for_each_set(words, |at| {
                            let at = index * 256 + at;
                            let is_separator = |symbol| request.separators.binary_search(symbol).is_ok();
                            let left = &symbols.padded[at];
                            let right = &symbols.padded[at + 1];
                            found[len] =
                                Occurrence::new(Bigram::new(*left, *right), chunk.start + at, chunk.weight);
                            len += usize::from(!is_separator(left) && !is_separator(right));
                        });
                        if len >= 256 {
                            lock(&collected).add(&found[..std::mem::take(&mut len)]);
                        }
                    }
                    lock(&collected).add(&found[..len]);
                })
            },
        )?;

        let Collected { len, window, .. } = into_inner(collected);
        if window.is_empty() {
            // One bigram has filled the space, so it is more frequent than when it was counted.
            return Err(Error::InputChanged);
        }
        if is_sieved {
            self.repeat_yield = (len as f64 / sample.occurrences(window.clone()) as f64).clamp(0.05, 1.0);
        }
        Ok(Repeats { place: first..first + len, window_end: window.end })
    }
}
