//! The paper's word-packed search: a word of packed symbols is compared in one step.

use crate::text::{LOAD_BITS, PackedSlice, Symbol};

/// One bigram, with each of its symbols repeated in all lanes of a word.
pub struct Pattern {
    /// How many symbols one load yields.
    pub lanes: usize,
    pub left: u64,
    pub right: u64,
    /// The top bit of every lane.
    pub high: u64,
    /// All other bits of every lane.
    pub low: u64,
}

impl Pattern {
    pub fn new(width: u32, left: Symbol, right: Symbol) -> Self {
        let lanes = LOAD_BITS / width;
        let ones = (0..lanes).fold(0, |ones: u64, lane| ones | 1 << (lane * width));
        let high = ones << (width - 1);
        let left = ones * u64::from(left);
        let right = ones * u64::from(right);
        Self { lanes: lanes as usize, left, right, high, low: high - ones }
    }

    /// The top bit of each lane, from symbol `start` on, where the bigram begins.
    #[inline(always)]
    pub fn matches(&self, packed: &PackedSlice, start: usize) -> u64 {
        let width = packed.width() as usize;
        let differs =
            (packed.bits_at(start * width) ^ self.left) | (packed.bits_at((start + 1) * width) ^ self.right);
        // Unlike the paper's `(x - L) & !x & H`, this sum never carries into the next lane.
        !(((differs & self.low) + self.low) | differs) & self.high
    }
}

/// Sets the bits of `bits` in `mask`, from bit `at` on.
#[inline(always)]
pub fn deposit(mask: &mut [u64], at: usize, bits: u64) {
    mask[at / 64] |= bits << (at % 64);
    mask[at / 64 + 1] |= bits >> 1 >> (63 - at % 64);
}
