//! Prefetching the symbols of occurrences ahead of their use, also across the ends of lists, most of which
//! are short.

use std::hint::select_unpredictable;

use super::entries::Occurrence;
use crate::engine::rank::Rank;
use crate::text::kernels::prefetch;

/// Symbols are prefetched this many occurrences ahead, which covers a miss to main memory.
pub const LOOKAHEAD: usize = 32;
/// The occurrences themselves are prefetched this many lists further ahead.
const LISTS_AHEAD: usize = 12;

/// A cursor that runs [`LOOKAHEAD`] occurrences ahead of the reader of some lists. It only prefetches, so if
/// it loses step, that costs only time.
pub struct Scout<'a> {
    /// The next occurrence to prefetch for, or `usize::MAX` after the last.
    at: usize,
    /// The lists after the one that it is in.
    later: &'a [Rank],
}

impl<'a> Scout<'a> {
    #[inline(always)]
    pub fn new(lists: &'a [Rank], occurrences: &[Occurrence], array: &[u32]) -> Self {
        let mut scout = Self { at: 0, later: lists };
        scout.begin_next_list(occurrences, array);
        scout
    }

    #[inline(always)]
    pub fn of_one(list: Rank, occurrences: &[Occurrence], array: &[u32]) -> Self {
        let mut scout = Self { at: list.position(), later: &[] };
        scout.run_ahead(occurrences, array);
        scout
    }

    /// Skips the rest of the present list, and regains the lead in the next.
    #[inline(always)]
    pub fn begin_next_list(&mut self, occurrences: &[Occurrence], array: &[u32]) {
        self.later.iter().take(LISTS_AHEAD + 1).for_each(|list| prefetch(occurrences, list.position()));
        self.at = self.later.split_off_first().map_or(usize::MAX, |list| list.position());
        self.run_ahead(occurrences, array);
    }

    #[inline(always)]
    fn run_ahead(&mut self, occurrences: &[Occurrence], array: &[u32]) {
        for _ in 0..LOOKAHEAD {
            if !self.step(occurrences, array) {
                break;
            }
        }
    }

    /// Prefetches for one occurrence, and says whether there was one left.
    #[inline(always)]
    pub fn step(&mut self, occurrences: &[Occurrence], array: &[u32]) -> bool {
        let Some(occurrence) = occurrences.get(self.at) else { return false };
        occurrence.prefetch(array);
        if let Some(list) = self.later.get(LISTS_AHEAD) {
            prefetch(occurrences, list.position());
        }
        let next = self.later.first().map_or(usize::MAX, |list| list.position());
        self.at = select_unpredictable(occurrence.is_last(), next, self.at + 1);
        self.later = &self.later[usize::from(occurrence.is_last()).min(self.later.len())..];
        true
    }
}
