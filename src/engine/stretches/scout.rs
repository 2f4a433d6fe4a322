//! Fetching the symbols of occurrences ahead of their use, from one list into the next.

use std::hint::select_unpredictable;

use super::entries::Occurrence;
use crate::engine::rank::Rank;
use crate::text::kernels::prefetch;

/// How many occurrences ahead their symbols are fetched.
pub const LOOKAHEAD: usize = 32;
/// How many lists ahead of that their occurrences are.
const LISTS_AHEAD: usize = 12;

/// Goes through lists a little ahead of whoever reads them. It changes nothing, so losing step only costs time.
pub struct Scout<'a> {
    at: usize,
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

    #[inline(always)]
    pub fn begin_next_list(&mut self, occurrences: &[Occurrence], array: &[u32]) {
        self.later.iter().take(LISTS_AHEAD + 1).for_each(|list| prefetch(occurrences, list.position()));
        self.at = self.later.split_off_first().map_or(usize::MAX, |list| list.position());
        self.run_ahead(occurrences, array);
    }

    #[inline(always)]
    fn run_ahead(&mut self, occurrences: &[Occurrence], array: &[u32]) {
        (0..LOOKAHEAD).take_while(|_| self.step(occurrences, array)).count();
    }

    /// Says whether there was an occurrence left.
    #[inline(always)]
    pub fn step(&mut self, occurrences: &[Occurrence], array: &[u32]) -> bool {
        let Some(occurrence) = occurrences.get(self.at) else { return false };
        occurrence.prefetch(array);
        self.later.get(LISTS_AHEAD).inspect(|list| prefetch(occurrences, list.position()));
        let next = self.later.first().map_or(usize::MAX, |list| list.position());
        self.at = select_unpredictable(occurrence.is_last(), next, self.at + 1);
        self.later = &self.later[usize::from(occurrence.is_last()).min(self.later.len())..];
        true
    }
}
