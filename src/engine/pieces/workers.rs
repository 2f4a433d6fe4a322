//! Sharing the work on pieces between threads.

use std::ops::Range;

use bytemuck::Zeroable;

use super::Tuning;
use crate::{parallel, system};

/// The threads, and the parts of [`Tuning`] that every pass over pieces needs.
#[derive(Clone, Copy)]
pub struct Workers {
    pub threads: usize,
    /// The pieces, or the entries of the spine, that make one task.
    pub part: usize,
    pub max_work: f64,
    pub hash_mask: u64,
}

impl Workers {
    pub fn new(Tuning { batch, max_work, hash_mask, .. }: Tuning, threads: usize) -> Self {
        Self { threads, part: batch, max_work, hash_mask }
    }

    pub fn parts(self, len: usize) -> impl Iterator<Item = Range<usize>> {
        parallel::parts(len, self.part)
    }

    pub fn map<T: Send, R: Send>(
        self,
        tasks: impl IntoIterator<Item = T>,
        work: impl Fn(T) -> R + Sync,
    ) -> Vec<R> {
        parallel::map_on(self.threads, tasks, work)
    }

    /// Runs `work` on each part of `table`, with the index of its first entry.
    pub fn fill<T: Send>(self, table: &mut [T], work: impl Fn(usize, &mut [T]) + Sync) {
        self.map(table.chunks_mut(self.part).zip((0..).step_by(self.part)), |(part, first)| {
            work(first, part)
        });
    }

    /// A table of `entry(0)`, `entry(1)` and so on. The threads each write their part once, and so share its
    /// page faults too.
    pub fn tabulate<T: Send>(self, len: usize, entry: impl Fn(usize) -> T + Sync) -> Vec<T> {
        let mut table = Vec::with_capacity(len);
        system::prefer_huge_pages(&mut table);
        self.fill(&mut table.spare_capacity_mut()[..len], |first, part| {
            part.iter_mut().zip(first..).for_each(|(own, at)| _ = own.write(entry(at)))
        });
        // SAFETY: `fill` has handed out each of the first `len` entries, and all were written.
        unsafe { table.set_len(len) };
        table
    }

    pub fn zeroed<T: Zeroable + Send>(self, len: usize) -> Vec<T> {
        self.tabulate(len, |_| T::zeroed())
    }
}
