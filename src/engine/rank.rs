//! The one total order on bigrams, which makes the grammar the same however it is computed.

use bytemuck::{Pod, Zeroable};

use crate::text::Symbol;

/// The bits of a frequency, and so of a text's length. With [`POSITION_BITS`] they fill one word.
pub const COUNT_BITS: u32 = 37;
/// The bits of a position in a round's array of stretches.
pub const POSITION_BITS: u32 = 27;
pub const POSITION_MASK: u64 = (1 << POSITION_BITS) - 1;

/// Two adjacent symbols, encoded so that the numeric order is the *tie order*: by the newer (larger) symbol,
/// then by the older one, and with the older symbol on the left first. Among equal frequencies the smallest
/// wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub struct Bigram(pub u64);

impl Bigram {
    pub const FIRST: Self = Self(0);
    /// After every real bigram.
    pub const END: Self = Self(1 << 63);

    #[inline(always)]
    pub fn new(left: Symbol, right: Symbol) -> Self {
        Self(u64::from(left.max(right)) << 32 | u64::from(left.min(right)) << 1 | u64::from(left > right))
    }

    /// The larger of the two symbols.
    pub fn newer(self) -> Symbol {
        (self.0 >> 32) as Symbol
    }

    /// The left and the right symbol.
    #[inline(always)]
    pub fn symbols(self) -> (Symbol, Symbol) {
        let newer = self.newer();
        let older = self.0 as Symbol >> 1;
        if self.0 & 1 == 1 { (newer, older) } else { (older, newer) }
    }

    /// Whether both symbols are the same, so that occurrences can overlap.
    pub fn is_run(self) -> bool {
        let (left, right) = self.symbols();
        left == right
    }
}

/// A bigram with its frequency, ordered so that the greatest is replaced first.
///
/// The low [`POSITION_BITS`] bits are clear, so that a queue can keep a position there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub struct Rank(pub u128);

impl Rank {
    #[inline(always)]
    pub fn new(count: u64, bigram: Bigram) -> Self {
        Self((u128::from(count) << 64 | u128::from(!bigram.0)) << POSITION_BITS)
    }

    /// At least as great as every rank of this frequency.
    pub fn best_of(count: u64) -> Self {
        Self::new(count, Bigram::FIRST)
    }

    #[inline(always)]
    pub fn count(self) -> u64 {
        (self.0 >> (64 + POSITION_BITS)) as u64
    }

    #[inline(always)]
    pub fn bigram(self) -> Bigram {
        Bigram(!(self.0 >> POSITION_BITS) as u64)
    }

    pub fn with_position(self, position: usize) -> Self {
        Self(self.0 | position as u128)
    }

    pub fn without_position(self) -> Self {
        Self(self.0 & !u128::from(POSITION_MASK))
    }

    pub fn position(self) -> usize {
        (self.0 as u64 & POSITION_MASK) as usize
    }
}
