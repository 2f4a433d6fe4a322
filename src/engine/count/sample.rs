//! Bigrams from all over the text, in tie order: they tell how much of the text a window holds.

use std::ops::Range;

use super::Request;
use crate::engine::Error;
use crate::engine::rank::Bigram;
use crate::engine::workspace::Space;
use crate::text::buffer_bytes;

pub struct Sample<'a> {
    bigrams: &'a [Bigram],
    text_len: usize,
}

impl<'a> Sample<'a> {
    /// Samples 1,024 bigrams, which places a window's end to a few percent. In a small space it takes fewer.
    pub fn take(request: &Request, space: &mut Space<'a>) -> Result<Self, Error> {
        let text = request.text;
        let bigrams = space.take::<Bigram>(space.share::<Bigram>(32).min(1024).min(text.len() - 1));
        let buffer = space.take(buffer_bytes(2, text.width()));
        for (index, bigram) in bigrams.iter_mut().enumerate() {
            // The golden ratio spreads the places evenly without locking on to a period of the text.
            let place = (index as f64 * 0.618_033_988_749_895).fract() * (text.len() - 1) as f64;
            let pair = text.read((place as usize).min(text.len() - 2), 2, buffer)?;
            *bigram = Bigram::new(pair.get(0), pair.get(1));
        }
        bigrams.sort_unstable();
        Ok(Self { bigrams, text_len: text.len() })
    }

    /// How many sampled bigrams come before this one.
    fn before(&self, bigram: Bigram) -> usize {
        self.bigrams.partition_point(|&sampled| sampled < bigram)
    }

    /// An estimate of the occurrences in `window`, rounded up.
    pub fn occurrences(&self, window: Range<Bigram>) -> usize {
        let sampled = self.before(window.end) - self.before(window.start) + 1;
        (sampled * self.text_len / self.bigrams.len()).min(self.text_len)
    }

    /// Where a window from `start` must end to hold about this many occurrences. It is never empty.
    pub fn window_end(&self, start: Bigram, occurrences: usize) -> Bigram {
        let sampled = occurrences.min(self.text_len) * self.bigrams.len() / self.text_len;
        self.bigrams.get(self.before(start) + sampled).map_or(Bigram::END, |last| Bigram(last.0 + 1))
    }
}
