//! A range coder, behind one interface for writing, reading and pricing, so that the model is written once.

use std::io::{self, Write};
use std::ops::Range;

pub trait Coder {
    /// Whether the model should learn from what is coded.
    const LEARNS: bool = true;

    /// Codes one of several choices, which share `0..total` as `interval` says.
    /// A decoder ignores `known`, and has `find` name the choice at a point.
    fn choice(
        &mut self,
        total: u32,
        known: usize,
        find: impl FnOnce(u32) -> usize,
        interval: impl FnOnce(usize) -> Range<u32>,
    ) -> usize;

    /// Codes a number below `total`, all of which are equally likely.
    #[inline(always)]
    fn uniform(&mut self, total: u32, known: u32) -> u32 {
        self.choice(total, known as usize, |point| point as usize, |value| value as u32..value as u32 + 1)
            as u32
    }

    /// Codes up to 32 raw bits, the high half first.
    #[inline(always)]
    fn bits(&mut self, count: u32, known: u32) -> u32 {
        let high = if count > 16 { self.uniform(1 << (count - 16), known >> 16) } else { 0 };
        high << 16 | self.uniform(1 << count.min(16), known & 0xFFFF)
    }
}

/// A coder that is told each choice, and so needs only its interval.
pub trait IntervalSink {
    const LEARNS: bool = true;

    fn interval(&mut self, total: u32, start: u32, end: u32);
}

impl<S: IntervalSink> Coder for S {
    const LEARNS: bool = <S as IntervalSink>::LEARNS;

    #[inline(always)]
    fn choice(
        &mut self,
        total: u32,
        known: usize,
        _: impl FnOnce(u32) -> usize,
        interval: impl FnOnce(usize) -> Range<u32>,
    ) -> usize {
        let Range { start, end } = interval(known);
        self.interval(total, start, end);
        known
    }
}

/// Below this, a word of 32 bits is shifted out. So a total of up to 2^32 always has a unit of 1 or more.
const MIN_RANGE: u64 = 1 << 32;

pub struct Encoder {
    low: u64,
    range: u64,
    /// What has been shifted out and not yet written. A carry may still change it.
    words: Vec<u32>,
}

impl Encoder {
    pub fn new() -> Self {
        Self { low: 0, range: u64::MAX, words: Vec::new() }
    }

    /// Adds to `low`, and carries into the words before it.
    #[inline(always)]
    fn advance(&mut self, step: u64) {
        let mut carry;
        (self.low, carry) = self.low.overflowing_add(step);
        for word in self.words.iter_mut().rev() {
            (*word, carry) = word.overflowing_add(u32::from(carry));
            if !carry {
                break;
            }
        }
    }

    /// Writes the words that no carry can reach any more, and returns their size.
    pub fn drain(&mut self, sink: &mut dyn Write) -> io::Result<u64> {
        self.write(self.words.iter().rposition(|&word| word != u32::MAX).unwrap_or(0), sink)
    }

    /// Writes the rest, and returns its size.
    pub fn finish(mut self, sink: &mut dyn Write) -> io::Result<u64> {
        // The decoder reads zeros past the end, so one word can name a point within the range.
        self.advance(MIN_RANGE - 1);
        self.words.push((self.low >> 32) as u32);
        self.write(self.words.len(), sink)
    }

    fn write(&mut self, words: usize, sink: &mut dyn Write) -> io::Result<u64> {
        let bytes: Vec<u8> = self.words.drain(..words).flat_map(u32::to_be_bytes).collect();
        sink.write_all(&bytes).map(|()| bytes.len() as u64)
    }
}

impl IntervalSink for Encoder {
    #[inline(always)]
    fn interval(&mut self, total: u32, start: u32, end: u32) {
        let unit = self.range / u64::from(total);
        self.advance(unit * u64::from(start));
        self.range = unit * u64::from(end - start);
        if self.range < MIN_RANGE {
            self.words.push((self.low >> 32) as u32);
            self.low <<= 32;
            self.range <<= 32;
        }
    }
}

pub struct Decoder<'a> {
    /// How far the coded point lies above the start of the range.
    code: u64,
    range: u64,
    bytes: &'a mut [u8],
    position: usize,
    /// The bytes before this have been given back to the system.
    forgotten: usize,
}

impl<'a> Decoder<'a> {
    pub fn new(bytes: &'a mut [u8]) -> Self {
        let word = |position| u64::from(word_at(bytes, position));
        Self { code: word(0) << 32 | word(4), range: u64::MAX, bytes, position: 8, forgotten: 0 }
    }

    /// Gives back the memory of what has been read, and returns about how much is still held.
    pub fn forget_read(&mut self) -> usize {
        /// Large enough to make the system calls rare.
        const STEP: usize = 128 << 10;
        let read = self.position.min(self.bytes.len());
        if read >= self.forgotten + STEP {
            crate::system::discard_pages(&mut self.bytes[..read]);
            self.forgotten = read;
        }
        self.bytes.len() - self.forgotten.saturating_sub(STEP)
    }

    /// Whether the decoder has taken in more bytes than there are.
    #[inline(always)]
    pub fn is_past_end(&self) -> bool {
        self.position > self.bytes.len()
    }

    /// From 0 to 1, for progress.
    pub fn share_read(&self) -> f64 {
        self.position as f64 / self.position.max(self.bytes.len()) as f64
    }
}

/// 0 if the word is not wholly there.
#[inline(always)]
fn word_at(bytes: &[u8], position: usize) -> u32 {
    bytes.get(position..).and_then(<[u8]>::first_chunk).map_or(0, |&word| u32::from_be_bytes(word))
}

impl Coder for Decoder<'_> {
    #[inline(always)]
    fn choice(
        &mut self,
        total: u32,
        _: usize,
        find: impl FnOnce(u32) -> usize,
        interval: impl FnOnce(usize) -> Range<u32>,
    ) -> usize {
        let unit = self.range / u64::from(total);
        let found = find((self.code / unit).min(u64::from(total) - 1) as u32);
        let Range { start, end } = interval(found);
        let code = self.code - unit * u64::from(start);
        let range = unit * u64::from(end - start);
        // Whether a word is due cannot be predicted, so both outcomes are computed and one is selected.
        let refilled =
            (code << 32 | u64::from(word_at(self.bytes, self.position)), range << 32, self.position + 4);
        (self.code, self.range, self.position) =
            std::hint::select_unpredictable(range < MIN_RANGE, refilled, (code, range, self.position));
        found
    }
}

/// Adds up what choices would cost, in sixteenths of a bit.
#[derive(Default)]
pub struct Pricer(pub u32);

impl Pricer {
    pub const BIT: u32 = 16;

    /// The cost of `part` among `total`, to within a tenth of a bit.
    #[inline(always)]
    pub fn of(part: u32, total: u32) -> u32 {
        // The logarithm's whole part, and the next four bits of the value as its fraction.
        let log = |value: u32| value.ilog2() * Self::BIT + (value << value.leading_zeros() >> 27) % 16;
        log(total) - log(part)
    }
}

impl IntervalSink for Pricer {
    const LEARNS: bool = false;

    #[inline(always)]
    fn interval(&mut self, total: u32, start: u32, end: u32) {
        self.0 += Self::of(end - start, total);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_come_back_through_carries_and_early_drains() {
        let mut random = fastrand::Rng::with_seed(9);
        for _ in 0..200 {
            // Runs of last values make words of all ones, which a later carry must cross.
            let value = |_| {
                let total = (random.u32(..) >> random.u32(1..32)).max(1);
                (total, if random.u8(..) < 200 { total - 1 } else { random.u32(..total) })
            };
            let values: Vec<_> = (0..300).map(value).collect();
            let mut encoder = Encoder::new();
            let mut bytes = Vec::new();
            for &(total, value) in &values {
                encoder.uniform(total, value);
                encoder.drain(&mut bytes).unwrap();
            }
            encoder.finish(&mut bytes).unwrap();
            let mut decoder = Decoder::new(&mut bytes);
            assert!(values.iter().all(|&(total, value)| decoder.uniform(total, 0) == value));
        }
    }
}
