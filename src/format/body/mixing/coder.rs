//! A binary arithmetic coder. The encoder and the decoder share one interface, so that each part of the
//! model is written once: the encoder passes the `known` value, and the decoder passes a dummy and takes
//! what is returned.

/// Probabilities are shares of 2^16, from 1 to 2^16 - 1.
pub const PROBABILITY_BITS: u32 = 16;

pub trait Coder {
    /// Codes a bit that is set with this probability.
    fn bit(&mut self, probability: u16, known: bool) -> bool;

    /// Codes a number below `count`, by halving the range. All are about equally likely.
    fn uniform(&mut self, count: u32, known: u32) -> u32 {
        let mut range = 0..count;
        while range.len() > 1 {
            let middle = range.start.midpoint(range.end);
            let upper_share = ((range.end - middle) as usize * (1 << PROBABILITY_BITS)) / range.len();
            if self.bit(upper_share as u16, known >= middle) {
                range.start = middle;
            } else {
                range.end = middle;
            }
        }
        range.start
    }
}

/// The codes that the bits so far leave possible, both ends included.
struct Interval {
    low: u64,
    high: u64,
}

impl Interval {
    const WHOLE: Self = Self { low: 0, high: u64::MAX };

    /// The last code that stands for a set bit.
    #[inline(always)]
    fn split(&self, probability: u16) -> u64 {
        self.low + ((self.high - self.low) >> PROBABILITY_BITS) * u64::from(probability)
    }

    #[inline(always)]
    fn narrow(&mut self, split: u64, bit: bool) {
        // A well-compressed bit cannot be predicted, so a branch would often be missed.
        self.low = std::hint::select_unpredictable(bit, self.low, split + 1);
        self.high = std::hint::select_unpredictable(bit, split, self.high);
    }

    /// Shifts out the top 32 bits, if both ends agree in them.
    #[inline(always)]
    fn take_settled_word(&mut self) -> Option<u32> {
        if (self.low ^ self.high) >> 32 != 0 {
            return None;
        }
        let word = (self.low >> 32) as u32;
        self.low <<= 32;
        self.high = self.high << 32 | u64::from(u32::MAX);
        Some(word)
    }
}

pub struct Encoder {
    interval: Interval,
    bytes: Vec<u8>,
}

impl Encoder {
    /// An encoder that appends to `bytes`.
    pub fn new(bytes: Vec<u8>) -> Self {
        Self { interval: Interval::WHOLE, bytes }
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Ends with the shortest code in the interval. The decoder supplies the zeros after it.
    pub fn finish(mut self) -> Vec<u8> {
        let Interval { low, high } = self.interval;
        let cut_to = |bytes: u32| high & !u64::MAX.unbounded_shr(8 * bytes);
        let bytes = (0..8).find(|&bytes| cut_to(bytes) >= low).unwrap_or(8);
        self.bytes.extend(&high.to_be_bytes()[..bytes as usize]);
        self.bytes
    }
}

impl Coder for Encoder {
    #[inline(always)]
    fn bit(&mut self, probability: u16, known: bool) -> bool {
        self.interval.narrow(self.interval.split(probability), known);
        while let Some(word) = self.interval.take_settled_word() {
            self.bytes.extend(word.to_be_bytes());
        }
        known
    }
}

pub struct Decoder<'a> {
    interval: Interval,
    code: u64,
    bytes: &'a [u8],
    /// The bytes that have gone into `code`, with the zeros past the end.
    taken: usize,
}

impl<'a> Decoder<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        let mut decoder = Self { interval: Interval::WHOLE, code: 0, bytes, taken: 0 };
        decoder.take_word();
        decoder.take_word();
        decoder
    }

    /// Whether the next bit depends on bytes past the end.
    pub fn is_past_end(&self) -> bool {
        self.taken > self.bytes.len()
    }

    fn take_word(&mut self) {
        for _ in 0..4 {
            self.code = self.code << 8 | u64::from(self.bytes.get(self.taken).copied().unwrap_or(0));
            self.taken += 1;
        }
    }
}

impl Coder for Decoder<'_> {
    #[inline(always)]
    fn bit(&mut self, probability: u16, _known: bool) -> bool {
        let split = self.interval.split(probability);
        let bit = self.code <= split;
        self.interval.narrow(split, bit);
        while self.interval.take_settled_word().is_some() {
            self.take_word();
        }
        bit
    }
}
