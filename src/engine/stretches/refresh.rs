//! Bringing an occurrence list up to date with the turns that were played since it was made.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::array::{MERGED, Spans};
use super::classify::{CHUNK, Classes, LONG_LIST, classify};
use super::entries::Occurrence;
use super::queue::Queue;
use super::scout::{LOOKAHEAD, Scout};
use crate::engine::Variant;
use crate::engine::rank::{Bigram, Rank};

/// The parts of [`super::turns::Turns`] that refreshing a list needs.
pub struct Refresher<'a, 'q> {
    pub array: &'a [u32],
    pub spans: Spans<'a>,
    pub variant: Variant,
    /// How many threads share a long list.
    pub threads: usize,
    pub occurrences: &'a mut [Occurrence],
    pub queue: &'a mut Queue<'q>,
}

impl Refresher<'_, '_> {
    /// Splits off the occurrences of a list that have changed. If the list has kept its rank, it is the next
    /// turn, and its occurrences are returned. Otherwise it is queued again.
    #[inline(always)]
    pub fn refresh(&mut self, list: Rank, scout: &mut Scout) -> Option<Range<usize>> {
        let array = self.array;
        let bigram = list.bigram();
        let start = list.position();
        let (left, right) = bigram.symbols();
        // The list is partitioned in place: up to `same` the bigram is unchanged, up to `alive` one of its
        // symbols has become part of a rule, and up to `end` both have become one symbol.
        let mut same = start;
        let mut alive = start;
        let mut end = start;
        let mut same_weight = 0;
        let mut alive_weight = 0;
        // Whether an occurrence still has the list's bigram, and whether it has any.
        let inspect = |occurrence: Occurrence| {
            let before = array[occurrence.position()] & !MERGED;
            let after = array[occurrence.position() + 1];
            ((before == left) & (after == right), after & MERGED == 0)
        };
        loop {
            // A list does not store its length, so it is tested for being long only once it has outlasted
            // nearly all others.
            if end == start + CHUNK / 8 && self.is_long_from(end) {
                let so_far =
                    Classes { ends: [same, alive], weights: [same_weight, alive_weight - same_weight] };
                let class_of = |occurrence| {
                    let (is_same, is_alive) = inspect(occurrence);
                    2 - usize::from(is_same) - usize::from(is_alive)
                };
                let classes = classify(self.occurrences, end, so_far, array, self.threads, class_of);
                [same, alive] = classes.ends;
                same_weight = classes.weights[0];
                alive_weight = same_weight + classes.weights[1];
                scout.begin_next_list(self.occurrences, array);
                break;
            }
            scout.step(self.occurrences, array);
            let occurrence = self.occurrences[end];
            let (is_same, is_alive) = inspect(occurrence);
            let to = select_unpredictable(is_same, same, alive);
            self.occurrences[alive] = self.occurrences[to];
            self.occurrences[to] = occurrence.with_last(false);
            same += usize::from(is_same);
            alive += usize::from(is_alive);
            end += 1;
            same_weight += occurrence.weight() * u64::from(is_same);
            alive_weight += occurrence.weight() * u64::from(is_alive);
            if occurrence.is_last() {
                break;
            }
        }
        if same < alive {
            self.split(same..alive, alive_weight - same_weight);
        }
        let rank = self.rank(bigram, start..same, same_weight);
        if rank == list.without_position() {
            return Some(start..same);
        }
        self.enqueue(rank, start..same);
        None
    }

    /// Whether enough of a list is left from `at` on for threads to share.
    #[cold]
    fn is_long_from(&self, at: usize) -> bool {
        self.threads > 1 && !self.occurrences[at..].iter().take(LONG_LIST).any(|own| own.is_last())
    }

    /// Queues changed occurrences as one list for each bigram. It stops once their total `weight` is too low to rank.
    ///
    /// This is a three-way quicksort. The bigrams are few but lie all over the array, so each pass reads them once.
    fn split(&mut self, mut changed: Range<usize>, mut weight: u64) {
        while weight > 0
            && Rank::new(weight, Bigram::new(0, self.spans.first_symbol)) > self.queue.threshold()
        {
            let bigram = bigram_at(self.array, self.occurrences[changed.start + changed.len() / 2]);
            let Classes { ends: [lower_end, equal_end], weights: [lower_weight, equal_weight] } =
                self.partition(changed.clone(), bigram);
            let list = lower_end..equal_end;
            let lower = (changed.start..lower_end, lower_weight);
            let higher = (equal_end..changed.end, weight - lower_weight - equal_weight);
            // Only runs and maximal repeats depend on the order of their occurrences.
            if bigram.is_run() || self.variant == Variant::MaximalRepeats {
                self.occurrences[list.clone()].sort_unstable();
            }
            self.enqueue(self.rank(bigram, list.clone(), equal_weight), list);
            // The shorter side recurses, which bounds the depth.
            let (shorter, longer) =
                if lower.0.len() < higher.0.len() { (lower, higher) } else { (higher, lower) };
            self.split(shorter.0, shorter.1);
            (changed, weight) = longer;
        }
    }

    /// Puts the occurrences of lower bigrams first, and then those of `bigram`. Returns these two classes.
    #[inline(always)]
    fn partition(&mut self, changed: Range<usize>, bigram: Bigram) -> Classes<2> {
        let array = self.array;
        let list = &mut self.occurrences[..changed.end];
        if self.threads > 1 && changed.len() >= LONG_LIST {
            let empty = Classes { ends: [changed.start; 3], weights: [0; 3] };
            let class_of = |occurrence| (bigram_at(array, occurrence).cmp(&bigram) as isize + 1) as usize;
            let Classes { ends, weights } =
                classify(list, changed.start, empty, array, self.threads, class_of);
            return Classes { ends: [ends[0], ends[1]], weights: [weights[0], weights[1]] };
        }
        let mut lower_end = changed.start;
        let mut equal_end = changed.start;
        let mut lower_weight = 0;
        let mut equal_weight = 0;
        for at in changed {
            if let Some(ahead) = list.get(at + LOOKAHEAD) {
                ahead.prefetch(array);
            }
            let occurrence = list[at];
            let own = bigram_at(array, occurrence);
            // Two swaps without a branch. One that is not wanted leaves the occurrence where it is.
            let to_equal = select_unpredictable(own <= bigram, equal_end, at);
            let to_lower = select_unpredictable(own < bigram, lower_end, to_equal);
            list[at] = list[to_equal];
            list[to_equal] = list[to_lower];
            list[to_lower] = occurrence;
            lower_end += usize::from(own < bigram);
            equal_end += usize::from(own <= bigram);
            lower_weight += occurrence.weight() * u64::from(own < bigram);
            equal_weight += occurrence.weight() * u64::from(own == bigram);
        }
        Classes { ends: [lower_end, equal_end], weights: [lower_weight, equal_weight] }
    }

    /// The rank of a list whose occurrences have this total `weight`. Those of a run overlap, so they must be
    /// counted again.
    #[inline(always)]
    fn rank(&self, bigram: Bigram, list: Range<usize>, weight: u64) -> Rank {
        if !bigram.is_run() {
            return Rank::new(weight, bigram);
        }
        let mut counts = leftmost_first(self.spans.of(bigram.newer()));
        let counted = self.occurrences[list].iter().filter(|&&occurrence| counts(occurrence));
        Rank::new(counted.map(|occurrence| occurrence.weight()).sum(), bigram)
    }

    /// Marks the end of a list, and queues it.
    #[inline(always)]
    pub fn enqueue(&mut self, rank: Rank, list: Range<usize>) {
        if let Some(last) = self.occurrences[list.clone()].last_mut() {
            *last = last.with_last(true);
            self.queue.push(rank, list.start);
        }
    }
}

#[inline(always)]
fn bigram_at(array: &[u32], occurrence: Occurrence) -> Bigram {
    Bigram::new(array[occurrence.position()] & !MERGED, array[occurrence.position() + 1])
}

/// A filter for the occurrences of a run, whose symbol covers `span` positions. Given them in text order, it
/// refuses those that overlap the last one accepted.
pub fn leftmost_first(span: usize) -> impl FnMut(Occurrence) -> bool {
    let mut overlapping = usize::MAX;
    move |occurrence| {
        let counts = occurrence.position() != overlapping;
        if counts {
            overlapping = occurrence.position() + span;
        }
        counts
    }
}
