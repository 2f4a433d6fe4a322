//! The best bigrams seen so far, in a fixed space.

use super::{FrequencyTable, Request};
use crate::engine::Counting;
use crate::engine::rank::{POSITION_BITS, Rank};
use crate::engine::strategy::TextView;
use crate::engine::workspace::Space;
use crate::parallel;
use crate::text::Symbol;

pub struct TopList<'a> {
    ranks: &'a mut [Rank],
    len: usize,
    /// Nothing that was left out ranks above this.
    threshold: Rank,
    separators: &'a [Symbol],
}

impl<'a> TopList<'a> {
    /// Takes a sixth of the space, since each hot bigram will need about 100 bytes for its stretches. In a
    /// tie most stretches are equal and need less, so it takes a quarter.
    pub fn new(request: &Request<'a>, space: &mut Space<'a>) -> Self {
        let capacity =
            space.share::<Rank>(if request.is_in_tie { 4 } else { 6 }).min(1 << (POSITION_BITS - 2));
        Self {
            ranks: space.take_back(capacity),
            len: 0,
            threshold: request.floor,
            separators: request.separators,
        }
    }

    /// How many bigrams the list is sure to keep.
    pub fn capacity(&self) -> usize {
        self.ranks.len() / 4 * 3
    }

    pub fn threshold(&self) -> Rank {
        self.threshold
    }

    /// The sum of the frequencies in the list.
    pub fn occurrences(&self) -> u64 {
        self.ranks[..self.len].iter().map(|rank| rank.count()).sum()
    }

    /// Raises the threshold to `rank`. A strategy calls this for the best rank that it may have skipped.
    pub fn leave_out(&mut self, rank: Rank) {
        self.threshold = self.threshold.max(rank);
    }

    /// Keeps a counted bigram if it is among the best. Each may be offered only once. A full list drops its
    /// worst quarter.
    #[inline]
    pub fn offer(&mut self, rank: Rank) {
        if rank <= self.threshold {
            return;
        }
        let (left, right) = rank.bigram().symbols();
        if [left, right].iter().any(|symbol| self.separators.binary_search(symbol).is_ok()) {
            return;
        }
        self.ranks[self.len] = rank;
        self.len += 1;
        if self.len == self.ranks.len() {
            self.len = self.capacity();
            let best_dropped = *self.ranks.select_nth_unstable_by(self.len, |a, b| b.cmp(a)).1;
            self.leave_out(best_dropped);
        }
    }

    /// Sorts the entries above the threshold to the back of the workspace.
    pub fn into_table(self, counting: Counting, view: &TextView) -> (FrequencyTable, &'a [Rank]) {
        let mut start = self.ranks.len();
        for index in (0..self.len).rev() {
            if self.ranks[index] > self.threshold {
                start -= 1;
                self.ranks[start] = self.ranks[index];
            }
        }
        parallel::sort(&mut self.ranks[start..], view.streamer.threads, |a, b| b.cmp(a));
        (FrequencyTable::new(&self.ranks[start..], self.threshold, counting, view), &self.ranks[start..])
    }
}
