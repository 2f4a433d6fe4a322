//! A summary of the text so far, from which the terminals of the next symbol are predicted, as in LZ.
//!
//! Beside an edit, a near-copy is parsed into other symbols than the first copy was, but its text is the same.

use crate::system;
use crate::text::Symbol;

/// Bits of a head that hold codes. The other eight hold its length.
pub const HEAD_BITS: u32 = 56;

/// A symbol's length, up to 255, in the top byte. Below it are the codes of its first terminals, the first lowest.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Head(u64);

impl Head {
    #[inline(always)]
    pub fn new(codes: u64, len: u32, code_width: u32) -> Self {
        let bits = (len * code_width).min(HEAD_BITS);
        Self(u64::from(len) << HEAD_BITS | codes & ((1 << bits) - 1))
    }

    #[inline(always)]
    pub fn len(self) -> u32 {
        (self.0 >> HEAD_BITS) as u32
    }

    #[inline(always)]
    pub fn codes(self) -> u64 {
        self.0 & ((1 << HEAD_BITS) - 1)
    }

    /// The head of this text followed by that of `next`.
    #[inline(always)]
    pub fn join(self, next: Self, code_width: u32) -> Self {
        let codes = self.codes() | next.codes() << (self.len() * code_width).min(HEAD_BITS);
        Self(u64::from((self.len() + next.len()).min(255)) << HEAD_BITS | codes & ((1 << HEAD_BITS) - 1))
    }
}

/// The heads of all references in a ring, and a cursor into earlier text that resembles the latest.
pub struct History {
    bytes: Vec<u8>,
    code_width: u32,
    /// This and the two positions count codes.
    capacity: u32,
    /// Where the next head is written.
    pub end: u32,
    pub cursor: u32,
}

impl History {
    /// With a word to spare, so that one can be read or written at any position.
    pub fn heap_bytes(ring_bits: u32) -> usize {
        (1 << ring_bits) + 8
    }

    pub fn new(ring_bits: u32, code_width: u32) -> Self {
        Self {
            bytes: vec![0; Self::heap_bytes(ring_bits)],
            code_width,
            capacity: (8 << ring_bits) / code_width,
            end: 0,
            cursor: 0,
        }
    }

    /// The codes from the cursor on.
    #[inline(always)]
    pub fn prediction(&self) -> u64 {
        let bit = (self.cursor * self.code_width) as usize;
        self.bytes[bit / 8..].first_chunk().map_or(0, |&word| u64::from_le_bytes(word)) >> (bit % 8)
    }

    /// Appends `len` codes, and moves the cursor as far.
    #[inline(always)]
    pub fn append(&mut self, codes: u64, len: u32) {
        let bit = (self.end * self.code_width) as usize;
        let word = &mut self.bytes[bit / 8..][..8];
        let kept = word[0] & ((1 << (bit % 8)) - 1);
        word.copy_from_slice(&(u64::from(kept) | codes << (bit % 8)).to_le_bytes());
        let step = |position: u32| if position + len >= self.capacity { 0 } else { position + len };
        self.end = step(self.end);
        self.cursor = step(self.cursor);
    }
}

/// Finds a short symbol by its head. It may miss one, and then the encoder names it in another way.
pub struct HeadTable(Vec<Symbol>);

impl HeadTable {
    const EMPTY: Symbol = Symbol::MAX;
    /// A symbol that finds so many slots taken is left out, which bounds every search. The format fixes it.
    const PROBES: usize = 8;

    /// The table is at most two thirds full.
    fn slots(symbols: usize) -> usize {
        symbols + symbols / 2 + Self::PROBES
    }

    pub fn heap_bytes(symbols: usize) -> usize {
        Self::slots(symbols) * size_of::<Symbol>()
    }

    pub fn new(symbols: usize) -> Self {
        Self(system::filled_in_huge_pages(Self::EMPTY, Self::slots(symbols)))
    }

    /// The first slot to try.
    #[inline(always)]
    fn home(&self, head: Head) -> usize {
        let hash = (head.0 ^ head.0 >> 29).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32;
        ((hash * (self.0.len() - Self::PROBES) as u64) >> 32) as usize
    }

    pub fn insert(&mut self, head: Head, symbol: Symbol) {
        let home = self.home(head);
        if let Some(slot) = self.0[home..][..Self::PROBES].iter_mut().find(|slot| **slot == Self::EMPTY) {
            *slot = symbol;
        }
    }

    /// The symbols that may have this head.
    #[inline(always)]
    pub fn candidates(&self, head: Head) -> impl Iterator<Item = Symbol> {
        self.0[self.home(head)..][..Self::PROBES].iter().copied().take_while(|&symbol| symbol != Self::EMPTY)
    }
}
