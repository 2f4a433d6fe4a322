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

/// Every occurrence of each bigram in a window that is as frequent as the ceiling, and of some that are not.
pub struct Repeats {
    /// Where they lie in the workspace, counted in occurrences.
    pub place: Range<usize>,
    pub window_end: Bigram,
}

struct Collection<'a> {
    occurrences: &'a mut [Occurrence],
    len: usize,
    window: Range<Bigram>,
}

impl Collection<'_> {
    fn add(&mut self, found: &[Occurrence]) {
        for &occurrence in found {
            self.occurrences[self.len] = occurrence;
            self.len += usize::from(self.window.contains(&occurrence.bigram()));
            if self.len == self.occurrences.len() {
                self.shorten_window();
            }
        }
    }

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

/// The occurrences that a sweep aims to collect.
fn room(space: &Space, reserved: usize) -> f64 {
    ((space.bytes() - reserved) / size_of::<Occurrence>()) as f64 * 0.85
}

impl Request<'_> {
    /// Its counters would be too crowded to tell a higher frequency from two lower ones.
    fn may_sieve_repeats(&self) -> bool {
        self.ceiling.count() == 2
    }
}

impl Counter {
    /// As wide a window from the ceiling on as fits before the last `reserved` bytes of the workspace,
    /// with at most the share `most` of the text's bigrams.
    pub fn window_of_repeats(
        &self,
        view: &TextView,
        mut space: Space,
        reserved: usize,
        most: f64,
    ) -> Result<Range<Bigram>, Error> {
        let request = &self.request(view, 0);
        let start = self.ceiling.bigram();
        request.streamer.take_buffers(&mut space, request.text.width());
        let sample = Sample::take(request, &mut space)?;
        let mut occurrences = room(&space, reserved);
        if request.may_sieve_repeats() {
            occurrences = (occurrences / self.repeat_yield).min(sieve::capacity(request, &space) as f64);
        }
        Ok(start..sample.window_end(start, occurrences.min(most * request.text.len() as f64) as usize))
    }

    /// Takes as much of `window` as fits before the last `reserved` bytes of the workspace.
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
            && (in_window as f64 > room(&space, reserved) || in_window > text.len() / 8);
        let sieve = is_sieved
            .then(|| Sieve::build(request, buffers, &mut space, window.clone(), in_window, None))
            .transpose()?;

        let first = (all_bytes - space.bytes()) / size_of::<Occurrence>();
        let occurrences = space.take((space.bytes() - reserved) / size_of::<Occurrence>());
        let expected = (in_window as f64 * if is_sieved { self.repeat_yield } else { 1.0 }) as usize;
        let expected = expected.min(occurrences.len());
        fault_in(&mut occurrences[..expected], streamer.threads);
        let collection = Mutex::new(Collection { occurrences, len: 0, window: window.clone() });
        streamer.read(
            text,
            buffers,
            std::iter::repeat(()),
            |packed| packed.len() - 1,
            #[inline(always)]
            |(), scratch, chunk| {
                let symbols = streamer.cpu.unpack(&chunk.with_next_symbol(), scratch.symbols);
                let marked =
                    streamer.cpu.within(symbols, window.start.newer(), window.end.newer(), scratch.mask);
                if let Some(sieve) = &sieve {
                    mask::intersect(marked, streamer.cpu.probe(symbols, sieve.bloom, scratch.spare_mask));
                }
                let mut found = [Occurrence(0); 512];
                let mut len = 0;
                for (index, words) in marked.chunks(4).enumerate() {
                    mask::for_each_set(words, |at| {
                        let at = index * 256 + at;
                        let is_separator = |symbol| request.separators.binary_search(symbol).is_ok();
                        let [left, right] = [&symbols.padded[at], &symbols.padded[at + 1]];
                        found[len] =
                            Occurrence::new(Bigram::new(*left, *right), chunk.start + at, chunk.weight);
                        len += usize::from(!is_separator(left) && !is_separator(right));
                    });
                    if len >= 256 {
                        lock(&collection).add(&found[..std::mem::take(&mut len)]);
                    }
                }
                lock(&collection).add(&found[..len]);
            },
        )?;

        let Collection { len, window, .. } = into_inner(collection);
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
