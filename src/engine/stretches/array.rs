//! The array that turns are played on: the distinct stretches end to end, with [`END`] before and after each.
//!
//! A turn moves nothing. A new symbol spans the positions of its parts and is written in the first and
//! the last of them, so the two symbols of a bigram are always found side by side.

use super::entries::{Slot, for_each_taken};
use super::key;
use super::sizes::{Gathered, SPARE, ShardSize, TableSizes};
use crate::parallel;
use crate::text::Symbol;
use crate::text::kernels::prefetch_range;

/// Marks a position that belongs to the same symbol as the position before it.
pub const MERGED: u32 = 1 << 31;
/// Stands between stretches. No symbol has this value.
pub const END: u32 = MERGED - 1;

/// How many positions each of this round's rules covers.
#[derive(Clone, Copy)]
pub struct Spans<'a> {
    /// The symbol of the first one. An older symbol has one position.
    pub first_symbol: Symbol,
    pub lens: &'a [u32],
}

impl Spans<'_> {
    #[inline(always)]
    pub fn of(self, symbol: Symbol) -> usize {
        self.lens.get(symbol.wrapping_sub(self.first_symbol) as usize).map_or(1, |&span| span as usize)
    }
}

/// The distinct stretches: their hash table, and their symbols.
pub struct Stretches<'a> {
    sizes: &'a TableSizes,
    gathered: &'a Gathered,
    pub slots: &'a mut [Slot],
    /// The stretches, in the order of their slots.
    pub array: &'a mut [u32],
    width: u32,
}

/// The slots and the part of the array of one or more consecutive shards.
pub struct Lane<'a> {
    /// The first of them.
    shard: usize,
    pub slots: &'a mut [Slot],
    pub array: &'a mut [u32],
    /// Where `array` begins in the whole array.
    pub first_position: usize,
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

    /// Divides the shards into at most `max_lanes` lanes, in order.
    pub fn lanes(&mut self, max_lanes: usize) -> Vec<Lane<'_>> {
        let mut rest = &mut self.array[1..];
        let mut first_position = 1;
        let shards_per_lane = self.sizes.shards.div_ceil(max_lanes);
        let lanes = self
            .slots
            .chunks_mut(shards_per_lane * self.sizes.shard_slots)
            .zip(self.gathered.shards.chunks(shards_per_lane));
        let part = |((slots, sizes), shard): ((_, &[ShardSize]), _)| {
            let len = sizes.iter().map(|size| size.symbols + size.stretches).sum();
            let array = rest.split_off_mut(..len).unwrap_or_default();
            first_position += len;
            Lane { shard, slots, first_position: first_position - len, array }
        };
        lanes.zip((0..).step_by(shards_per_lane)).map(part).collect()
    }

    fn in_parallel(&mut self, work: impl Fn(Lane) + Sync) {
        parallel::map(self.lanes(self.sizes.shards), work);
    }

    /// Fills the array with the stretches' symbols. `arena` has the contents of the long ones.
    pub fn unpack(&mut self, arena: &[u64]) {
        let shard_arena = self.sizes.shard_arena;
        let width = self.width;
        self.in_parallel(|part| {
            let arena = &arena[part.shard * shard_arena..];
            let mut at = 0;
            for slots in part.slots.chunks_mut(256) {
                // The long stretches lie in the order of the text, and not of their slots.
                slots.iter().for_each(|slot| prefetch_range(arena, slot.position()..slot.position() + 4));
                for_each_taken(slots, |slot| {
                    at += key::unpack(slot.key, &arena[slot.position()..], width, &mut part.array[at..]) + 1;
                    part.array[at - 1] = END;
                });
            }
        });
    }

    /// Cuts the array between stretches. There are many batches, so that a quick thread can take more of
    /// them.
    pub fn batches(&mut self) -> impl Iterator<Item = &mut [u32]> {
        const BATCHES_PER_SHARD: usize = 16;
        let min_len = self.array.len() / (BATCHES_PER_SHARD * self.sizes.shards);
        let mut rest = &mut *self.array;
        std::iter::from_fn(move || {
            let end = rest.iter().skip(min_len).position(|&symbol| symbol == END);
            let len = end.map_or(rest.len(), |end| min_len + end + 1);
            rest.split_off_mut(..len).filter(|batch| !batch.is_empty())
        })
    }

    /// After the turns: drops the merged positions from each stretch, and points its slot at what is left.
    pub fn keep_results(&mut self) {
        self.in_parallel(|part| {
            let mut from = 0;
            let mut to = 0;
            for_each_taken(part.slots, |slot| {
                let start = to;
                while part.array[from] != END {
                    let symbol = part.array[from];
                    part.array[to] = symbol;
                    from += 1;
                    to += usize::from(symbol & MERGED == 0);
                }
                from += 1;
                *slot = Slot::new(slot.key, (to - start) as u64, part.first_position + start);
            });
        });
    }
}
