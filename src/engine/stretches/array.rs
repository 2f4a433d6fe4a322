//! The array that turns are played on: the distinct stretches end to end, with [`END`] before and after each.
//!
//! A turn moves nothing. A new symbol spans the positions of its parts and is written in the first and
//! the last of them, so the two symbols of a bigram are always found side by side.

use super::TableSizes;
use super::gather::{Gathered, Slot};
use super::key;
use crate::parallel;
use crate::text::Symbol;

/// Marks a position that belongs to the same symbol as the position before it.
pub const MERGED: u32 = 1 << 31;
/// Stands between stretches. No symbol has this value.
pub const END: u32 = MERGED - 1;

/// Positions after the last stretch, so that results can be copied in whole vectors.
pub const SPARE: usize = 16;

/// What stretches with this many symbols among them take during the turns.
pub fn bytes(stretches: usize, symbols: usize) -> usize {
    (symbols + stretches) * size_of::<Symbol>()
        + (symbols - stretches) * size_of::<super::lists::Occurrence>()
}

pub struct Stretches<'a> {
    sizes: &'a TableSizes,
    gathered: &'a Gathered,
    pub slots: &'a mut [Slot],
    /// The stretches, in the order of their slots.
    pub array: &'a mut [u32],
    width: u32,
}

/// One shard's share of [`Stretches`].
struct Part<'a> {
    shard: usize,
    slots: &'a mut [Slot],
    array: &'a mut [u32],
    first_position: usize,
}

impl<'a> Stretches<'a> {
    pub fn new(
        sizes: &'a TableSizes,
        gathered: &'a Gathered,
        slots: &'a mut [Slot],
        array: &'a mut [u32],
        width: u32,
    ) -> Self {
        let spare = array.len() + 1 - SPARE;
        array[0] = END;
        array[spare..].fill(END);
        Self { sizes, gathered, slots, array, width }
    }

    fn in_parallel(&mut self, work: impl Fn(Part) + Sync) {
        let (mut rest, mut first_position) = (&mut self.array[1..], 1);
        let shards = self.slots.chunks_mut(self.sizes.shard_slots).zip(&self.gathered.shards).enumerate();
        let parts = shards.map(|(shard, (slots, size))| {
            let array;
            (array, rest) = std::mem::take(&mut rest).split_at_mut(size.symbols + size.stretches);
            first_position += array.len();
            Part { shard, slots, first_position: first_position - array.len(), array }
        });
        parallel::map(parts, work);
    }

    /// Fills the array with symbols, and then lets `change` work on each shard's.
    pub fn unpack_and(&mut self, arena: &[u64], change: impl Fn(&mut [u32]) + Sync) {
        let (shard_arena, width) = (self.sizes.shard_arena, self.width);
        self.in_parallel(|part| {
            let (arena, mut at) = (&arena[part.shard * shard_arena..], 0);
            for_each_taken(part.slots, |slot| {
                at += key::unpack(slot.key, &arena[slot.position()..], width, &mut part.array[at..]) + 1;
                part.array[at - 1] = END;
            });
            change(part.array);
        });
    }

    pub fn unpack(&mut self, arena: &[u64]) {
        self.unpack_and(arena, |_| ());
    }

    /// Packs what each stretch has become, and points its slot there.
    pub fn keep_results(&mut self) {
        self.in_parallel(|part| {
            let (mut from, mut to) = (0, 0);
            for_each_taken(part.slots, |slot| {
                let start = to;
                while part.array[from] != END {
                    let symbol = part.array[from];
                    part.array[to] = symbol;
                    (from, to) = (from + 1, to + usize::from(symbol & MERGED == 0));
                }
                from += 1;
                *slot = Slot::new(slot.key, (to - start) as u64, part.first_position + start);
            });
        });
    }
}

/// Finds the taken slots 64 at a time, since a test per slot would be mispredicted half of the time.
#[inline(always)]
pub fn for_each_taken(slots: &mut [Slot], mut visit: impl FnMut(&mut Slot)) {
    for slots in slots.chunks_mut(64) {
        let taken = slots.iter().rev().fold(0, |taken, slot| taken << 1 | u64::from(slot.key != 0));
        crate::text::mask::for_each_set(&[taken], |at| visit(&mut slots[at]));
    }
}
