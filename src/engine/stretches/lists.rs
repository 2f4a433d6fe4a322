//! Occurrence lists. Each holds all occurrences of one bigram in the array, side by side in text order.

use std::sync::atomic::Ordering::Relaxed;

use bytemuck::Zeroable;

use super::array::{END, Stretches};
use super::entries::{Occurrence, for_each_taken};
use super::scout::LOOKAHEAD;
use crate::engine::hashing::{next_slot, slot_of};
use crate::engine::rank::{Bigram, Rank};
use crate::engine::streamer::Streamer;
use crate::engine::workspace::Space;
use crate::parallel;
use crate::text::kernels::{compile_for, prefetch};

/// In place of a list's number, for the last symbol of a stretch, which begins no bigram.
const LAST_OF_STRETCH: u32 = END - 1;

/// Sorts the occurrences into one list for each entry of `table`, and stores the list's start in the entry.
/// It overwrites the array.
///
/// The lists of the worst bigrams may not fit. `usable` is told how many do, and may lower that number, which
/// is returned with the lists.
pub fn build<'s>(
    streamer: &Streamer,
    stretches: &mut Stretches,
    arena: &[u64],
    table: &mut [Rank],
    index_slots: usize,
    usable: impl FnOnce(&[Rank], usize) -> usize,
    space: &mut Space<'s>,
) -> (&'s mut [Occurrence], usize) {
    // A hash table from a bigram to its number in `table`.
    let index = space.take::<u32>(index_slots);
    // An occurrence that only the Bloom filter's error made hot is in this list, which is never played.
    let no_list = table.len() as u32;
    index.fill(no_list);
    let home = |rank: &Rank| slot_of(rank.bigram().0, 1, index_slots);
    for (rank, list) in table.iter().zip(0..) {
        if let Some(ahead) = table.get(list as usize + LOOKAHEAD) {
            prefetch(index, home(ahead));
        }
        let mut at = home(rank);
        while index[at] != no_list {
            at = next_slot(at, index.len());
        }
        index[at] = list;
    }
    stretches.unpack(arena);
    parallel::map_on(streamer.threads, stretches.batches(), |array| {
        compile_for!(streamer.cpu, assign_lists(array, index, table));
    });

    // A parallel counting sort: each lane fills its own part of each list. The index is done with, and holds
    // the lanes' counters.
    let lanes = stretches.lanes(index.len() / (table.len() + 2));
    let tasks = lanes.into_iter().zip(index.chunks_exact_mut(table.len() + 2));
    let mut lanes = parallel::map(tasks, |(lane, starts)| {
        starts.fill(0);
        lane.array.iter().for_each(|&list| starts[list.min(no_list + 1) as usize] += 1);
        (lane, starts)
    });
    let mut total = 0;
    for list in 0..=table.len() {
        for (_, starts) in &mut lanes {
            let count = starts[list];
            starts[list] = total;
            total += count;
        }
    }
    let starts = &lanes[0].1[..=table.len()];
    let room = space.share::<Occurrence>(1);
    let kept = usable(table, starts.partition_point(|&start| start as usize <= room) - 1);
    let occurrences = space.take::<Occurrence>(starts[kept] as usize);
    let shared = parallel::share_u64(bytemuck::cast_slice_mut(occurrences));
    let mut ends = parallel::map(lanes, |(lane, starts)| {
        let mut at = 0;
        for_each_taken(lane.slots, |slot| {
            while lane.array[at] < LAST_OF_STRETCH {
                let next = &mut starts[lane.array[at] as usize];
                let occurrence = Occurrence::new(lane.first_position + at, slot.number());
                // The lists that were not kept lie past the end.
                if let Some(place) = shared.get(*next as usize) {
                    place.store(bytemuck::cast(occurrence), Relaxed);
                }
                *next += 1;
                at += 1;
            }
            at += 2;
        });
        starts
    });
    // The last lane's counters now hold the end of each list.
    let ends = ends.pop().unwrap_or_default();
    let mut start = 0;
    for (rank, &end) in table[..kept].iter_mut().zip(&*ends) {
        // A list is empty only if the input file changed after it was counted.
        *rank = if end > start { rank.with_position(start as usize) } else { Rank::zeroed() };
        if let Some(last) = occurrences[start as usize..end as usize].last_mut() {
            *last = last.with_last(true);
        }
        start = end;
    }
    (occurrences, kept)
}

/// Replaces each symbol by the number of the list of the bigram that it begins, or by [`LAST_OF_STRETCH`].
#[inline(always)]
fn assign_lists(array: &mut [u32], index: &[u32], table: &[Rank]) {
    for start in (0..array.len().saturating_sub(1)).step_by(64) {
        let end = (start + 64).min(array.len() - 1);
        let mut batch = [(0, 0, Bigram::FIRST); 64];
        let mut len = 0;
        for position in start..end {
            let left = array[position];
            let right = array[position + 1];
            let bigram = Bigram::new(left, right);
            batch[len % 64] = (position as u32, slot_of(bigram.0, 1, index.len()) as u32, bigram);
            len += usize::from(bigram.newer() != END);
            array[position] = left.max(LAST_OF_STRETCH);
        }
        batch[..len].iter().for_each(|&(_, home, _)| prefetch(index, home as usize));
        batch[..len].iter().for_each(|&(_, home, _)| prefetch(table, index[home as usize] as usize));
        for &(position, home, bigram) in &batch[..len] {
            let mut at = home as usize;
            while table.get(index[at] as usize).is_some_and(|rank| rank.bigram() != bigram) {
                at = next_slot(at, index.len());
            }
            array[position as usize] = index[at];
        }
    }
}
