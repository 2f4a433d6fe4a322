//! Finding which of many items are equal, in a lock-free hash table that all threads fill.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{Id, Workers};
use crate::engine::hashing::{mix, next_slot};
use crate::text::kernels::prefetch;

/// For each of `len` items, the index of the item that represents all that equal it. Which one that is
/// depends on the threads. An item without a hash represents itself.
pub fn classes(
    len: usize,
    workers: Workers,
    hash: impl Fn(usize) -> Option<u64> + Sync,
    are_equal: impl Fn(usize, usize) -> bool + Sync,
) -> Vec<Id> {
    /// Enough items to cover one miss to main memory.
    const PREFETCH_DISTANCE: usize = 32;
    // At first each entry is the item's hash, or 0 if it has none.
    let mut classes: Vec<Id> = workers
        .tabulate(len, |item| hash(item).map_or(0, |hash| (mix(hash & workers.hash_mask) >> 32) as Id | 1));
    let hashed = classes.iter().filter(|&&hash| hash != 0).count();
    // A slot has a hash in its high half, and an item in its low half. Zero is empty.
    let slots: Vec<AtomicU64> = workers.zeroed(hashed + hashed / 2 + 1);
    let home = |hash: Id| ((u128::from(hash) * slots.len() as u128) >> 32) as usize;
    let find = |item: usize, hash: Id| {
        let own = u64::from(hash) << 32 | item as u64;
        let mut at = home(hash);
        loop {
            let known = match slots[at].load(Relaxed) {
                0 => slots[at].compare_exchange(0, own, Relaxed, Relaxed).err().unwrap_or(own),
                known => known,
            };
            if known == own || ((known >> 32) as Id == hash && are_equal(known as Id as usize, item)) {
                return known as Id;
            }
            at = next_slot(at, slots.len());
        }
    };
    workers.fill(&mut classes, |first, part| {
        for at in 0..part.len() {
            if let Some(&hash) = part.get(at + PREFETCH_DISTANCE) {
                prefetch(&slots, home(hash));
            }
            part[at] = if part[at] == 0 { (first + at) as Id } else { find(first + at, part[at]) };
        }
    });
    classes
}
