//! Making one piece of those that only ever occur together, which spares every round their joints.
//!
//! Such a *chain* was first met as a whole, so its pieces have consecutive numbers.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::stored::Stored;
use super::{GONE, Id, Workers};

/// A chain ends once it is this many times the mean length of a piece.
const MAX_CHAINED: usize = 16;

/// Puts the chains' numbers into `spine`. Returns the first piece of each, and then the number of pieces.
pub fn merge_chains(pieces: &[Stored], spine: &mut Vec<Id>, mean_bytes: usize, workers: Workers) -> Vec<Id> {
    // Set for a piece that does not always follow the one before it, or that this is not always followed by.
    let marks = workers.zeroed::<AtomicBool>(pieces.len() + 1);
    workers.map(workers.parts(spine.len().saturating_sub(1)), |part| {
        for joint in spine[part.start..=part.end].windows(2).filter(|joint| joint[0] + 1 != joint[1]) {
            let both = [joint[0] + 1, joint[1]].map(|piece| &marks[piece as usize]);
            both.iter().filter(|mark| !mark.load(Relaxed)).for_each(|mark| mark.store(true, Relaxed));
        }
    });
    let mut firsts = Vec::new();
    let mut len = usize::MAX;
    let number = |((piece, mark), own): ((&Stored, AtomicBool), Id)| {
        let begins = mark.into_inner() || len >= MAX_CHAINED * mean_bytes;
        firsts.extend(begins.then_some(own));
        len = piece.len() + if begins { 0 } else { len };
        if begins { firsts.len() as Id - 1 } else { GONE }
    };
    let numbers: Vec<Id> = pieces.iter().zip(marks).zip(0..).map(number).collect();
    firsts.push(pieces.len() as Id);

    let lens = workers.map(spine.chunks_mut(workers.part), |part| {
        part.iter_mut().for_each(|entry| *entry = numbers[*entry as usize]);
        super::spine::close_gaps(part)
    });
    let end = lens.into_iter().zip((0..).step_by(workers.part)).fold(0, |end, (len, start)| {
        spine.copy_within(start..start + len, end);
        end + len
    });
    spine.truncate(end);
    spine.shrink_to_fit();
    firsts
}
