//! The distinct stretches laid end to end, one cell per symbol, with [`END`] before and after each.
//!
//! A turn moves nothing. A new symbol spans the cells of its parts and is written in the first and
//! the last of them, so both neighbours of an open gap lie right beside it.

use super::Layout;
use super::gather::{Gathered, Slot};
use super::key;
use crate::parallel;
use crate::text::Symbol;

/// Marks a cell that belongs to the same symbol as the cell before it.
pub const CLOSED: u32 = 1 << 31;
pub const END: u32 = CLOSED - 1;

/// Cells after the last stretch, so that results can be copied in whole vectors.
pub const SPARE: usize = 16;

/// What stretches with this many symbols among them take during the turns.
pub fn bytes(stretches: usize, symbols: usize) -> usize {
    (symbols + stretches) * size_of::<Symbol>() + (symbols - stretches) * size_of::<super::classes::Gap>()
}

pub struct Stretches<'a> {
    layout: &'a Layout,
    gathered: &'a Gathered,
    pub slots: &'a mut [Slot],
    /// In the order of the slots.
    pub cells: &'a mut [u32],
    width: u32,
}

/// One shard's share of [`Stretches`].
struct Part<'a> {
    shard: usize,
    slots: &'a mut [Slot],
    cells: &'a mut [u32],
    first_cell: usize,
}

impl<'a> Stretches<'a> {
    pub fn new(
        layout: &'a Layout,
        gathered: &'a Gathered,
        slots: &'a mut [Slot],
        cells: &'a mut [u32],
        width: u32,
    ) -> Self {
        let spare = cells.len() + 1 - SPARE;
        cells[0] = END;
        cells[spare..].fill(END);
        Self { layout, gathered, slots, cells, width }
    }

    fn in_parallel(&mut self, work: impl Fn(Part) + Sync) {
        let (mut rest, mut first_cell) = (&mut self.cells[1..], 1);
        let shards = self.slots.chunks_mut(self.layout.shard_slots).zip(&self.gathered.shards).enumerate();
        let parts = shards.map(|(shard, (slots, size))| {
            let cells;
            (cells, rest) = std::mem::take(&mut rest).split_at_mut(size.symbols + size.stretches);
            first_cell += cells.len();
            Part { shard, slots, first_cell: first_cell - cells.len(), cells }
        });
        parallel::map(parts, work);
    }

    /// Fills the cells with symbols, and then lets `change` work on each shard's.
    pub fn unpack_and(&mut self, arena: &[u64], change: impl Fn(&mut [u32]) + Sync) {
        let (shard_arena, width) = (self.layout.shard_arena, self.width);
        self.in_parallel(|part| {
            let (arena, mut at) = (&arena[part.shard * shard_arena..], 0);
            for_each_taken(part.slots, |slot| {
                at += key::unpack(slot.key, &arena[slot.position()..], width, &mut part.cells[at..]) + 1;
                part.cells[at - 1] = END;
            });
            change(part.cells);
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
                while part.cells[from] != END {
                    let cell = part.cells[from];
                    part.cells[to] = cell;
                    (from, to) = (from + 1, to + usize::from(cell & CLOSED == 0));
                }
                from += 1;
                *slot = Slot::new(slot.key, (to - start) as u64, part.first_cell + start);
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
