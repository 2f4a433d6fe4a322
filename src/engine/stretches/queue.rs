//! The lists that wait for a turn: the sorted table, and a heap for those that have changed.

use crate::engine::rank::Rank;

/// Each entry is a list's rank when it was last looked at, with the position of its first occurrence.
pub struct Queue<'a> {
    table: &'a [Rank],
    heap: &'a mut [Rank],
    len: usize,
    /// Nothing that was left out ranks above this.
    threshold: Rank,
}

impl<'a> Queue<'a> {
    pub fn new(table: &'a [Rank], heap: &'a mut [Rank], threshold: Rank) -> Self {
        Self { table, heap, len: 0, threshold }
    }

    pub fn threshold(&self) -> Rank {
        self.threshold
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Option<Rank> {
        let best = match self.table.split_first() {
            Some((&first, rest)) if self.len == 0 || first > self.heap[0] => {
                self.table = rest;
                first
            }
            _ => self.pop_heap()?,
        };
        (best.without_position() > self.threshold).then_some(best)
    }

    #[inline(always)]
    pub fn push(&mut self, rank: Rank, position: usize) {
        if rank > self.threshold {
            self.len += 1;
            self.sift_up(self.len - 1, rank.with_position(position));
            if self.len == self.heap.len() {
                self.drop_worst();
            }
        }
    }

    #[cold]
    fn drop_worst(&mut self) {
        self.heap.sort_unstable_by(|a, b| b.cmp(a));
        self.len = self.len * 3 / 4;
        self.threshold = self.threshold.max(self.heap[self.len].without_position());
    }

    fn pop_heap(&mut self) -> Option<Rank> {
        self.len = self.len.checked_sub(1)?;
        let (best, last) = (self.heap[0], self.heap[self.len]);
        let mut hole = 0;
        while 2 * hole + 2 <= self.len {
            let child = 2 * hole + 1 + usize::from(self.heap[2 * hole + 2] > self.heap[2 * hole + 1]);
            self.heap[hole] = self.heap[child];
            hole = child;
        }
        self.sift_up(hole, last);
        Some(best)
    }

    #[inline(always)]
    fn sift_up(&mut self, mut hole: usize, rank: Rank) {
        while hole > 0 && self.heap[(hole - 1) / 2] < rank {
            self.heap[hole] = self.heap[(hole - 1) / 2];
            hole = (hole - 1) / 2;
        }
        self.heap[hole] = rank;
    }
}
