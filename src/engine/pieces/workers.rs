//! Sharing the work on pieces between threads.

use std::ops::Range;

use bytemuck::Zeroable;

use super::Tuning;
use crate::{parallel, system};

#[derive(Clone, Copy)]
pub struct Workers {
    pub threads: usize,
    /// The pieces, or the entries of the spine, that make one task.
    pub part: usize,
    pub most_work: f64,
    pub hash_mask: u64,
}

/// A table whose memory is touched first by the threads that fill it. It may take up to twice its size.
pub fn zeroed<T: Zeroable>(len: usize) -> Vec<T> {
    /// What the allocator may add to a block.
    const HEADER: usize = 64;
    // Each round makes its tables anew, and faulting them in page by page would take a fifth of its time.
    // Only a mapping of whole huge pages is placed so that it can have them.
    let bytes = len * size_of::<T>();
    let whole = (bytes + HEADER).next_multiple_of(system::HUGE_PAGE_BYTES) - HEADER;
    let mut table = bytemuck::zeroed_vec(if whole <= 2 * bytes { whole / size_of::<T>() } else { len });
    system::prefer_huge_pages(&mut table);
    table.truncate(len);
    table
}

impl Workers {
    pub fn new(Tuning { batch, most_work, hash_mask, .. }: Tuning, threads: usize) -> Self {
        Self { threads, part: batch, most_work, hash_mask }
    }

    pub fn parts(self, len: usize) -> impl Iterator<Item = Range<usize>> {
        (0..len).step_by(self.part).map(move |first| first..len.min(first + self.part))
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

    pub fn tabulate<T: Zeroable + Send>(self, len: usize, entry: impl Fn(usize) -> T + Sync) -> Vec<T> {
        let mut table = zeroed(len);
        self.fill(&mut table, |first, part| {
            part.iter_mut().zip(first..).for_each(|(own, at)| *own = entry(at))
        });
        table
    }
}
