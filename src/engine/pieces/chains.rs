//! Making one piece of those that only ever occur together, which spares every round their joints.
//!
//! Such a *chain* was first met as a whole, so its pieces have consecutive numbers.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::stored::Stored;
use super::{GONE, Id, Workers};

/// A chain ends once it is this many times the mean length of a piece, which is also the limit for a piece.
const MAX_CHAINED: usize = 16;

/// Rewrites `spine` to list chains in place of pieces. Returns the first piece of each chain, and then the
/// number of pieces.
pub fn merge_chains(pieces: &[Stored], spine: &mut Vec<Id>, mean_bytes: usize, workers: Workers) -> Vec<Id> {
    // A piece is marked if it cannot continue a chain: somewhere it follows another piece than its
    // predecessor, or that is followed by another.
    let marks = workers.zeroed::<AtomicBool>(pieces.len() + 1);
    workers.map(workers.parts(spine.len().saturating_sub(1)), |part| {
        for joint in spine[part.start..=part.end].windows(2).filter(|joint| joint[0] + 1 != joint[1]) {
            for piece in [joint[0] + 1, joint[1]] {
                // Reading first keeps the cache line shared between the threads.
                let mark = &marks[piece as usize];
                if !mark.load(Relaxed) {
                    mark.store(true, Relaxed);
                }
            }
        }
    });
    let mut firsts = Vec::new();
    let mut len = usize::MAX;
    let mut numbers = Vec::with_capacity(pieces.len());
    for (index, (piece, mark)) in pieces.iter().zip(marks).enumerate() {
        if mark.into_inner() || len >= MAX_CHAINED * mean_bytes {
            numbers.push(firsts.len() as Id);
            firsts.push(index as Id);
            len = 0;
        } else {
            numbers.push(GONE);
        }
        len += piece.len();
    }
    firsts.push(pieces.len() as Id);

    let lens = workers.map(spine.chunks_mut(workers.part), |part| {
        part.iter_mut().for_each(|entry| *entry = numbers[*entry as usize]);
        super::spine::close_gaps(part)
    });
    let mut end = 0;
    for (len, start) in lens.into_iter().zip((0..).step_by(workers.part)) {
        spine.copy_within(start..start + len, end);
        end += len;
    }
    spine.truncate(end);
    spine.shrink_to_fit();
    firsts
}
