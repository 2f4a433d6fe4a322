//! The lists that wait for a turn: the sorted table, and a heap for those that have changed.

use std::hint::select_unpredictable;

use crate::engine::rank::Rank;
use crate::text::kernels::prefetch;

/// Of a node of the heap. So many fill a cache line.
const CHILDREN: usize = 4;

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
        while CHILDREN * (hole + 1) <= self.len {
            let first = CHILDREN * hole + 1;
            (0..CHILDREN).for_each(|nth| prefetch(self.heap, CHILDREN * (first + nth) + 2));
            let better = |one: usize, other: usize| {
                select_unpredictable(self.heap[one] > self.heap[other], one, other)
            };
            let child = better(better(first, first + 1), better(first + 2, first + 3));
            self.heap[hole] = self.heap[child];
            hole = child;
        }
        if let Some(child) = (CHILDREN * hole + 1..self.len).max_by_key(|&child| self.heap[child]) {
            self.heap[hole] = self.heap[child];
            hole = child;
        }
        self.sift_up(hole, last);
        Some(best)
    }

    #[inline(always)]
    fn sift_up(&mut self, mut hole: usize, rank: Rank) {
        while hole > 0 && self.heap[(hole - 1) / CHILDREN] < rank {
            self.heap[hole] = self.heap[(hole - 1) / CHILDREN];
            hole = (hole - 1) / CHILDREN;
        }
        self.heap[hole] = rank;
    }
}
