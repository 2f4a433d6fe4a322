//! Occurrence lists. A class is all the gaps that have the same bigram, side by side in text order.

use bytemuck::{Pod, Zeroable};

use super::cells::{END, Stretches, for_each_taken};
use crate::engine::crew::Crew;
use crate::engine::rank::{Bigram, CELL_BITS, COUNT_BITS, Rank, next_slot, slot_of};
use crate::engine::workspace::{Space, footprint};
use crate::text::kernels::prefetch;

/// The gap after a cell, the weight of its stretch, and whether it ends its class.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub struct Gap(u64);

impl Gap {
    fn new(cell: usize, weight: u64) -> Self {
        Self((cell as u64) << (64 - CELL_BITS) | weight << 1)
    }

    #[inline(always)]
    pub fn cell(self) -> usize {
        (self.0 >> (64 - CELL_BITS)) as usize
    }

    #[inline(always)]
    pub fn weight(self) -> u64 {
        self.0 >> 1 & ((1 << COUNT_BITS) - 1)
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

fn index_slots(bigrams: usize) -> usize {
    3 * bigrams + 2
}

pub fn index_bytes(bigrams: usize) -> usize {
    footprint::<u32>(index_slots(bigrams))
}

/// Sorts the gaps into classes, and gives each entry of `table` the start of its class.
/// The cells are used as scratch space.
pub fn build<'s>(
    crew: &Crew,
    stretches: &mut Stretches,
    arena: &[u64],
    table: &mut [Rank],
    space: &mut Space<'s>,
) -> &'s mut [Gap] {
    let index = space.take::<u32>(index_slots(table.len()));
    // A gap that only the filter's error made hot is in this class, which is never played.
    let no_class = table.len() as u32;
    index.fill(no_class);
    for (rank, class) in table.iter().zip(0..) {
        let mut at = slot_of(rank.bigram().0, 1, index.len());
        while index[at] != no_class {
            at = next_slot(at, index.len());
        }
        index[at] = class;
    }
    stretches.unpack_and(arena, |cells| {
        crew.cpu.run(
            #[inline(always)]
            || classify(cells, index, table),
        );
    });

    let starts = &mut index[..table.len() + 2];
    starts.fill(0);
    for &class in stretches.cells.iter() {
        starts[class.min(no_class + 1) as usize] += 1;
    }
    let mut total = 0;
    for start in &mut starts[..=table.len()] {
        total += std::mem::replace(start, total);
    }
    let gaps = space.take::<Gap>(total as usize);
    let (cells, mut cell) = (&*stretches.cells, 1);
    for_each_taken(stretches.slots, |slot| {
        while cells[cell] < END - 1 {
            let next = &mut starts[cells[cell] as usize];
            gaps[*next as usize] = Gap::new(cell, slot.number());
            (*next, cell) = (*next + 1, cell + 1);
        }
        cell += 2;
    });
    let mut start = 0;
    for (rank, &end) in table.iter_mut().zip(starts.iter()) {
        // A class is empty only if the input file changed after it was counted.
        *rank = if end > start { rank.with_position(start as usize) } else { Rank::zeroed() };
        if let Some(last) = gaps[start as usize..end as usize].last_mut() {
            *last = last.with_last(true);
        }
        start = end;
    }
    gaps
}

/// Replaces each symbol by the class of the gap after it, and a stretch's last by `END - 1`.
#[inline(always)]
fn classify(cells: &mut [u32], index: &[u32], table: &[Rank]) {
    for start in (0..cells.len().saturating_sub(1)).step_by(64) {
        let end = (start + 64).min(cells.len() - 1);
        let (mut batch, mut len) = ([(0, 0, Bigram::FIRST); 64], 0);
        for cell in start..end {
            let (left, right) = (cells[cell], cells[cell + 1]);
            let bigram = Bigram::new(left, right);
            batch[len % 64] = (cell as u32, slot_of(bigram.0, 1, index.len()) as u32, bigram);
            len += usize::from(bigram.newer() != END);
            cells[cell] = left.max(END - 1);
        }
        batch[..len].iter().for_each(|&(_, home, _)| prefetch(table, index[home as usize] as usize));
        for &(cell, home, bigram) in &batch[..len] {
            let mut at = home as usize;
            while table.get(index[at] as usize).is_some_and(|rank| rank.bigram() != bigram) {
                at = next_slot(at, index.len());
            }
            cells[cell as usize] = index[at];
        }
    }
}
