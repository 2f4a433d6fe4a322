//! Finding where the bigrams of one window occur, when none can occur more than twice.

use std::ops::Range;
use std::sync::Mutex;

use bytemuck::{Pod, Zeroable};

use super::Counter;
use super::sample::Sample;
use super::sieve::{self, Sieve};
use crate::engine::Error;
use crate::engine::rank::Bigram;
use crate::engine::strategy::TextView;
use crate::engine::workspace::Space;
use crate::parallel::{into_inner, lock};
use crate::text::mask;

/// A bigram and its position, which sort in that order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub struct Occurrence(u128);

impl Occurrence {
    pub fn bigram(self) -> Bigram {
        Bigram((self.0 >> 64) as u64)
    }

    pub fn position(self) -> usize {
        self.0 as usize
    }
}

/// Every occurrence of each bigram in a window that occurs twice, and of some that do not.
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

impl Counter {
    /// Takes as wide a window from the ceiling on as fits before the last `reserved` bytes of the workspace.
    pub fn find_repeats(
        &mut self,
        view: &TextView,
        mut space: Space,
        reserved: usize,
    ) -> Result<Repeats, Error> {
        let request = &self.request(view, 0);
        let (streamer, text, all_bytes) = (request.streamer, request.text, space.bytes());
        let buffers = &mut streamer.take_buffers(&mut space, text.width())[..];
        let sample = Sample::take(request, &mut space)?;

        let most = ((space.bytes() - reserved) / size_of::<Occurrence>() * 3 / 4) as f64;
        let start = self.ceiling.bigram();
        let window = start
            ..sample.window_end(
                start,
                ((most / self.repeat_yield) as usize).min(sieve::capacity(request, &space)),
            );
        let in_window = sample.occurrences(window.clone());
        // The sieve costs a pass, which pays when it spares sorting many single bigrams.
        let is_sieved = in_window as f64 > most || in_window > text.len() / 8;
        let sieve = is_sieved
            .then(|| Sieve::build(request, buffers, &mut space, window.clone(), in_window, None))
            .transpose()?;

        let first = (all_bytes - space.bytes()) / size_of::<Occurrence>();
        let occurrences = space.take((space.bytes() - reserved) / size_of::<Occurrence>());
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
                let (mut found, mut len) = ([Occurrence(0); 512], 0);
                for (index, words) in marked.chunks(4).enumerate() {
                    mask::for_each_set(words, |at| {
                        let (at, is_separator) =
                            (index * 256 + at, |symbol| request.separators.binary_search(symbol).is_ok());
                        let [left, right] = [&symbols.padded[at], &symbols.padded[at + 1]];
                        found[len] = Occurrence(
                            u128::from(Bigram::new(*left, *right).0) << 64 | (chunk.start + at) as u128,
                        );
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
