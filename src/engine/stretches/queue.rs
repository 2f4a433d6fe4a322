//! The lists that wait for a turn: the sorted table, and a quickheap for those that have changed.
//!
//! A quickheap (Navarro and Paredes) is a quicksort that has got only as far as its best entry. It passes over
//! memory in order, where a binary heap would wait for it at every level.

use crate::engine::rank::Rank;
use crate::parallel;

/// A part this short is sorted and not divided further, as insertion sort is quicker there.
const MAX_SORTED: usize = if cfg!(test) { 3 } else { 20 };
/// About twice the depth of a balanced quicksort of the largest heap.
const MAX_PIVOTS: usize = if cfg!(test) { 6 } else { 48 };

/// Each entry is a list's rank when it was last looked at, with the position of its first occurrence.
pub struct Queue<'a> {
    /// The lists that have not been looked at yet, best first.
    table: &'a [Rank],
    /// Its entries lie from `front` to `end`, in parts of ever lower rank.
    heap: &'a mut [Rank],
    front: usize,
    end: usize,
    /// For each part but the first: where it starts, and a rank that only earlier parts are above. The last
    /// part comes first.
    pivots: Vec<(usize, Rank)>,
    is_first_part_sorted: bool,
    /// Nothing that was left out ranks above this.
    threshold: Rank,
}

impl<'a> Queue<'a> {
    pub fn new(table: &'a [Rank], heap: &'a mut [Rank], threshold: Rank) -> Self {
        Self { table, heap, front: 0, end: 0, pivots: Vec::new(), is_first_part_sorted: false, threshold }
    }

    pub fn threshold(&self) -> Rank {
        self.threshold
    }

    /// Fills `lists` with the best lists above the threshold, as far as there are any.
    #[inline(always)]
    pub fn pop_into<'l>(&mut self, lists: &'l mut [Rank]) -> &'l [Rank] {
        let len = lists.iter_mut().map_while(|list| self.pop().map(|best| *list = best)).count();
        &lists[..len]
    }

    #[inline(always)]
    fn pop(&mut self) -> Option<Rank> {
        let changed = self.pop_above(self.table.first().copied().unwrap_or(self.threshold));
        let best = changed.or_else(|| self.table.split_off_first().copied())?;
        (best.without_position() > self.threshold).then_some(best)
    }

    /// The best of the lists that have changed, if it ranks above `other`.
    #[inline(always)]
    pub fn pop_above(&mut self, other: Rank) -> Option<Rank> {
        if self.front == self.end {
            return None;
        }
        if !self.is_first_part_sorted || self.front == self.end_of_first_part() {
            self.sort_first_part();
        }
        let best = Some(self.heap[self.front]).filter(|&best| best > other)?;
        self.front += 1;
        Some(best)
    }

    /// Queues the list that starts at `position`, unless it ranks too low to be played.
    #[inline(always)]
    pub fn push(&mut self, rank: Rank, position: usize) {
        if rank <= self.threshold {
            return;
        }
        let entry = rank.with_position(position);
        let mut hole = self.end;
        // Each later part makes way, by putting its first entry last.
        let mut later_parts = 0;
        for (start, _) in self.pivots.iter_mut().take_while(|(_, pivot)| entry > *pivot) {
            self.heap[hole] = self.heap[*start];
            hole = *start;
            *start += 1;
            later_parts += 1;
        }
        self.is_first_part_sorted &= later_parts < self.pivots.len();
        self.heap[hole] = entry;
        self.end += 1;
        if self.end == self.heap.len() {
            self.make_room();
        }
    }

    #[inline(always)]
    fn end_of_first_part(&self) -> usize {
        self.pivots.last().map_or(self.end, |&(start, _)| start)
    }

    /// Divides the first part that has entries until it is short, and sorts it.
    fn sort_first_part(&mut self) {
        while self.pivots.pop_if(|(start, _)| *start == self.front).is_some() {}
        // Entries that keep arriving at the front would else leave ever more parts for a push to pass.
        if self.pivots.len() > MAX_PIVOTS {
            self.pivots.truncate(MAX_PIVOTS / 4);
        }
        loop {
            let end = self.end_of_first_part();
            let part = &mut self.heap[self.front..end];
            if part.len() <= MAX_SORTED {
                part.sort_unstable_by(|a, b| b.cmp(a));
                self.is_first_part_sorted = true;
                return;
            }
            // The median of three. No two entries are equal, so neither side of it is empty.
            let first = part[0];
            let middle = part[part.len() / 2];
            let last = part[part.len() - 1];
            let pivot = middle.clamp(first.min(last), first.max(last));
            let better = parallel::partition_in_turn(part, |&entry| entry > pivot);
            self.pivots.push((self.front + better, pivot));
        }
    }

    /// Moves the entries to the start of the heap. If they nearly fill it, the worst are dropped.
    #[cold]
    fn make_room(&mut self) {
        let max_kept = self.heap.len() * 7 / 8;
        let entries = &mut self.heap[self.front..];
        let len = entries.len().min(max_kept);
        if len < entries.len() {
            let best_dropped = entries.select_nth_unstable_by(len, |a, b| b.cmp(a)).1;
            self.threshold = self.threshold.max(best_dropped.without_position());
        }
        self.heap.copy_within(self.front..self.front + len, 0);
        self.front = 0;
        self.end = len;
        self.is_first_part_sorted = false;
        self.pivots.clear();
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BinaryHeap;

    use super::*;
    use crate::engine::rank::Bigram;

    #[test]
    fn lists_leave_in_the_order_of_a_binary_heap_down_to_the_threshold() {
        let mut overflows = 0;
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let floor = Rank::best_of(1);
            let rise = random.u64(..3);
            let mut rank = |nth: u64| Rank::new(random.u64(..99) + rise * nth, Bigram(nth));
            let mut table: Vec<_> = (0..50).map(&mut rank).collect();
            table.sort_by(|a, b| b.cmp(a));
            let mut heap = vec![floor; 2 + seed as usize];
            let mut queue = Queue::new(&table, &mut heap, floor);
            let mut naive = BinaryHeap::from(table.clone());
            for nth in 50..1000 {
                if nth < 600 && nth % 7 > seed % 4 {
                    let new = rank(nth);
                    queue.push(new, nth as usize);
                    naive.push(new.with_position(nth as usize));
                } else {
                    let best = naive.pop().filter(|best| best.without_position() > queue.threshold());
                    assert_eq!(queue.pop(), best, "seed {seed}");
                }
            }
            overflows += usize::from(queue.threshold() > floor);
        }
        assert!((20..280).contains(&overflows), "{overflows}");
    }
}
