//! A quicksort in which the threads share the first partitions too.

use std::cmp::{Ordering, Reverse};

use super::map_on;

/// An unstable sort on up to `threads` threads.
pub fn sort<T: Copy + Send + Sync>(
    items: &mut [T],
    threads: usize,
    order: impl Fn(&T, &T) -> Ordering + Copy + Sync,
) {
    let mut parts = split(items, threads, order);
    // The longest parts go first, so that the threads finish together.
    parts.sort_unstable_by_key(|part| Reverse(part.len()));
    map_on(threads, parts, |part| part.sort_unstable_by(order));
}

/// Partitions `items` into consecutive parts, so that sorting each part sorts them all. There are about eight
/// for each thread, and equal items are in one part.
pub fn split<T: Copy + Send + Sync>(
    items: &mut [T],
    threads: usize,
    order: impl Fn(&T, &T) -> Ordering + Copy + Sync,
) -> Vec<&mut [T]> {
    /// The pivot is the median of this many items, which is within a few percent of the true one.
    const SAMPLES: usize = if cfg!(test) { 4 } else { 256 };
    let mut parts = vec![items];
    // Splitting goes on for a fixed number of levels, since a part may be all equal.
    let levels = if threads > 1 { threads.ilog2() + 3 } else { 0 };
    for _ in 0..levels {
        let threads_per_part = threads.div_ceil(parts.len().max(1));
        let halves = |part| {
            let part: &mut [T] = part;
            if part.len() < 16 * SAMPLES {
                return [part, &mut []];
            }
            let mut sample: Vec<T> = part.iter().step_by(part.len() / SAMPLES).copied().collect();
            let pivot = *sample.select_nth_unstable_by(SAMPLES / 2, order).1;
            let middle = partition(part, threads_per_part, |item| order(item, &pivot).is_lt());
            part.split_at_mut(middle).into()
        };
        parts =
            map_on(threads, parts, halves).into_iter().flatten().filter(|part| !part.is_empty()).collect();
    }
    parts
}

/// Moves the items that come before the pivot to the front, and returns their number.
fn partition<T: Copy + Send + Sync>(
    items: &mut [T],
    threads: usize,
    is_low: impl Fn(&T) -> bool + Sync,
) -> usize {
    let part_len = items.len().div_ceil(threads);
    let lows = map_on(threads, items.chunks_mut(part_len), |part| partition_in_turn(part, &is_low));
    // Each part's low items change places with the first of the high ones before them.
    let mut middle = 0;
    for (low, start) in lows.into_iter().zip((0..).step_by(part_len)) {
        let (before, own) = items.split_at_mut(start);
        let moved = low.min(start - middle);
        before[middle..][..moved].swap_with_slice(&mut own[low - moved..low]);
        middle += low;
    }
    middle
}

/// As [`partition`], on this thread. It is Lomuto's scheme without a branch.
#[inline(always)]
pub fn partition_in_turn<T: Copy>(items: &mut [T], is_low: impl Fn(&T) -> bool) -> usize {
    let mut low = 0;
    for at in 0..items.len() {
        let item = items[at];
        items.swap(at, low);
        low += usize::from(is_low(&item));
    }
    low
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parallel_sort_equals_plain_sort() {
        super::super::want_threads(4);
        let mut random = fastrand::Rng::with_seed(4);
        for (len, max_value, threads) in [(0, 1, 2), (50_000, u16::MAX, 3), (5000, 3, 4), (5000, 1, 2)] {
            let mut items: Vec<u16> = (0..len).map(|_| random.u16(..max_value)).collect();
            let mut expected = items.clone();
            expected.sort_by(|a, b| b.cmp(a));
            sort(&mut items, threads, |a, b| b.cmp(a));
            assert_eq!(items, expected);
        }
    }
}
