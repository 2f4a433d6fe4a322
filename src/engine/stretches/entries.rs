//! The entries of a round's two large tables: a slot per distinct stretch, and an occurrence per bigram in those.

use bytemuck::{Pod, Zeroable};

use crate::engine::hashing::next_slot;
use crate::engine::rank::{COUNT_BITS, POSITION_BITS, POSITION_MASK};
use crate::text::kernels::prefetch_range;

/// One distinct stretch.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Slot {
    /// Zero when the slot is empty.
    pub key: u64,
    /// A number in the high bits, and a position in the low [`POSITION_BITS`]. Until the turns, these are the
    /// stretch's weight and, if it is long, its place in the arena. Afterwards they are the length of its
    /// result, and the place of that in the array.
    pub value: u64,
}

impl Slot {
    /// The bytes per stretch in a table that is two thirds full, as it should be.
    pub const BYTES_IN_USE: usize = 24;

    pub fn new(key: u64, number: u64, position: usize) -> Self {
        Self { key, value: number << POSITION_BITS | position as u64 }
    }

    pub fn number(self) -> u64 {
        self.value >> POSITION_BITS
    }

    pub fn position(self) -> usize {
        (self.value & POSITION_MASK) as usize
    }

    /// The slot that holds `key`, or else the empty one where it belongs.
    #[inline(always)]
    pub fn find(slots: &[Self], key: u64, mut at: usize) -> usize {
        // One branch tests both "another key" and "not empty".
        while (slots[at].key ^ key).min(slots[at].key) != 0 {
            at = next_slot(at, slots.len());
        }
        at
    }
}

/// Visits the slots that are not empty. It finds them 64 at a time, since a branch on each slot would be
/// mispredicted half of the time.
#[inline(always)]
pub fn for_each_taken(slots: &mut [Slot], mut visit: impl FnMut(&mut Slot)) {
    for slots in slots.chunks_mut(64) {
        let taken = slots.iter().rev().fold(0, |taken, slot| taken << 1 | u64::from(slot.key != 0));
        crate::text::mask::for_each_set(&[taken], |at| visit(&mut slots[at]));
    }
}

/// A bigram in the array: the position of its left symbol's end, the weight of its stretch, and whether it ends its list.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub struct Occurrence(u64);

impl Occurrence {
    /// A stretch has at least two symbols, so its weight is at most half of the text's length.
    const WEIGHT_BITS: u32 = COUNT_BITS - 1;

    pub fn new(position: usize, weight: u64) -> Self {
        const { assert!(POSITION_BITS + Self::WEIGHT_BITS < 64) };
        Self((position as u64) << (64 - POSITION_BITS) | weight << 1)
    }

    #[inline(always)]
    pub fn position(self) -> usize {
        (self.0 >> (64 - POSITION_BITS)) as usize
    }

    /// Starts loading its two symbols.
    #[inline(always)]
    pub fn prefetch<T>(self, array: &[T]) {
        prefetch_range(array, self.position()..self.position() + 2);
    }

    #[inline(always)]
    pub fn weight(self) -> u64 {
        self.0 >> 1 & ((1 << Self::WEIGHT_BITS) - 1)
    }

    #[inline(always)]
    pub fn is_last(self) -> bool {
        self.0 & 1 == 1
    }

    #[inline(always)]
    pub fn with_last(self, is_last: bool) -> Self {
        Self(self.0 & !1 | u64::from(is_last))
    }
}
