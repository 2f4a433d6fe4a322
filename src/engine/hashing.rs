//! Where a key lies in the engine's hash tables. All of them probe linearly.

use crate::text::kernels::prefetch_range;

/// Spreads a key over all bits. Its top half decides shards and slots.
#[inline(always)]
pub fn mix(key: u64) -> u64 {
    (key ^ key >> 29).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

/// The shard of a key, among `shards`.
#[inline(always)]
pub fn shard_of(key: u64, shards: usize) -> usize {
    (((mix(key) >> 32) * shards as u64) >> 32) as usize
}

/// The first slot to try for a key within its shard, from the bits that [`shard_of`] left over.
#[inline(always)]
pub fn slot_of(key: u64, shards: usize, slots: usize) -> usize {
    let rest = ((mix(key) >> 32) as u32).wrapping_mul(shards as u32);
    ((u64::from(rest) * slots as u64) >> 32) as usize
}

/// The slot to try after `slot`.
#[inline(always)]
pub fn next_slot(slot: usize, slots: usize) -> usize {
    if slot + 1 == slots { 0 } else { slot + 1 }
}

/// Prefetches the first three slots from `home`, within which most searches end.
#[inline(always)]
pub fn prefetch_slots<T>(slots: &[T], home: usize) {
    prefetch_range(slots, home..home + 3);
}
