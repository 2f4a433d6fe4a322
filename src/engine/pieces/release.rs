//! Freeing a source page by page while it is copied in any order, so that the two are never whole at once.

use std::cmp::Reverse;
use std::ops::Range;

use crate::system;

const PAGE: usize = system::DISCARD_BYTES;

/// Knows when each page of a source is read for the last time.
pub struct Releaser {
    /// For each page, the last step that reads it and its offset. The earliest step is at the end.
    pages: Vec<(usize, usize)>,
}

impl Releaser {
    /// `reads` are the bytes of `source` that each step will read.
    pub fn new(source: &[u8], reads: impl Iterator<Item = Range<usize>>) -> Self {
        let lead = source.as_ptr().align_offset(PAGE);
        let mut pages: Vec<_> =
            (lead..source.len().saturating_sub(PAGE)).step_by(PAGE).map(|start| (0, start)).collect();
        for (step, read) in reads.enumerate() {
            for page in read.start.saturating_sub(lead) / PAGE..=read.end.saturating_sub(lead) / PAGE {
                if let Some((last_read, _)) = pages.get_mut(page) {
                    *last_read = step;
                }
            }
        }
        pages.sort_unstable_by_key(|&page| Reverse(page));
        Self { pages }
    }

    /// Frees the pages that only the steps before `step` read.
    #[inline]
    pub fn release(&mut self, source: &mut [u8], step: usize) {
        while let Some((_, start)) = self.pages.pop_if(|page| page.0 < step) {
            system::discard_pages(&mut source[start..start + PAGE]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_is_freed_after_its_last_read_and_not_before() {
        let mut source = vec![1u8; 20 * PAGE];
        let mut random = fastrand::Rng::with_seed(7);
        let reads: Vec<_> =
            (0..200).map(|_| random.usize(..18 * PAGE)).map(|start| start..start + PAGE + 9).collect();
        let mut releaser = Releaser::new(&source, reads.iter().cloned());
        for (step, read) in reads.into_iter().enumerate() {
            releaser.release(&mut source, step);
            assert!(!source[read].contains(&0));
        }
        assert!(source.contains(&0));
    }
}
