//! Weighted Re-Pair on the array, with no frequency kept up to date.
//!
//! A turn only ever splits the lists beside it, and every part ranks below the whole. So a queued
//! rank is an upper bound, and a list needs another look only when it reaches the front.

use std::ops::Range;

use super::array::{END, MERGED};
use super::entries::Occurrence;
use super::queue::Queue;
use crate::engine::Variant;
use crate::engine::rank::{Bigram, Rank};
use crate::engine::strategy::NewRules;
use crate::grammar::Rules;
use crate::text::Symbol;
use crate::text::kernels::prefetch;

pub struct Turns<'a> {
    pub array: &'a mut [u32],
    pub occurrences: &'a mut [Occurrence],
    pub queue: Queue<'a>,
    /// The symbol of this round's first rule.
    pub first_symbol: Symbol,
    /// How many positions each of this round's rules covers.
    pub spans: &'a mut [u32],
    pub separators: &'a [Symbol],
    pub variant: Variant,
}

/// The positions that a rule covers on either side of the middle of its bigram.
#[derive(Clone, Copy)]
struct Reach {
    before: usize,
    after: usize,
}

impl Turns<'_> {
    /// Returns the rank that no bigram is left above, and by how many symbols the text has shrunk.
    #[inline(always)]
    pub fn play(&mut self, new: &mut NewRules) -> (Rank, u64) {
        let (mut turn, mut saved) = (0, 0);
        while let Some(list) = self.queue.pop() {
            let (rank, start) = (list.without_position(), list.position());
            let (count, occurrences) = self.refresh(rank.bigram(), start);
            if count != rank.count() {
                self.enqueue(Rank::new(count, rank.bigram()), occurrences);
                continue;
            }
            if turn == self.spans.len() || !new.admit(2) {
                return (rank, saved);
            }
            let rules = &mut new.rules;
            let symbols_before = rules.symbols().len();
            self.replace(rank, occurrences, turn, rules);
            saved += count * (rules.symbols().len() - symbols_before - 1) as u64;
            turn += 1;
        }
        (self.queue.threshold(), saved)
    }

    #[inline(always)]
    fn span(&self, symbol: Symbol) -> usize {
        self.spans.get(symbol.wrapping_sub(self.first_symbol) as usize).map_or(1, |&span| span as usize)
    }

    /// Starts loading the symbols of a later occurrence, which may be of the next list.
    #[inline(always)]
    fn prefetch_after(&self, at: usize) {
        const AHEAD: usize = 40;
        self.occurrences.get(at + AHEAD).inspect(|ahead| prefetch(self.array, ahead.position()));
    }

    /// Splits off the occurrences of a list that have changed. Returns the frequency and the occurrences that stay.
    #[inline(always)]
    fn refresh(&mut self, bigram: Bigram, start: usize) -> (u64, Range<usize>) {
        let (left, right) = bigram.symbols();
        let (mut same, mut alive) = (start, start);
        let (mut same_weight, mut alive_weight) = (0, 0);
        for at in start.. {
            self.prefetch_after(at);
            let occurrence = self.occurrences[at];
            let (before, after) =
                (self.array[occurrence.position()] & !MERGED, self.array[occurrence.position() + 1]);
            let (is_same, is_alive) = ((before == left) & (after == right), after & MERGED == 0);
            let to = std::hint::select_unpredictable(is_same, same, alive);
            self.occurrences[alive] = self.occurrences[to];
            self.occurrences[to] = occurrence.with_last(false);
            (same, alive) = (same + usize::from(is_same), alive + usize::from(is_alive));
            same_weight += occurrence.weight() * u64::from(is_same);
            alive_weight += occurrence.weight() * u64::from(is_alive);
            if occurrence.is_last() {
                break;
            }
        }
        self.split(same..alive, alive_weight - same_weight);
        (if left == right { self.run_frequency(start..same, left) } else { same_weight }, start..same)
    }

    /// Queues changed occurrences as one list for each bigram, as far as their `weight` could rank.
    ///
    /// This is a three-way quicksort. The bigrams are few but lie all over the array, so each pass reads them once.
    fn split(&mut self, mut changed: Range<usize>, mut weight: u64) {
        while weight > 0 && Rank::new(weight, Bigram::new(0, self.first_symbol)) > self.queue.threshold() {
            let bigram = bigram_at(self.array, self.occurrences[changed.start + changed.len() / 2]);
            let (mut lower_end, mut equal_end) = (changed.start, changed.start);
            let (mut lower_weight, mut equal_weight) = (0, 0);
            for at in changed.clone() {
                self.prefetch_after(at);
                let occurrence = self.occurrences[at];
                let own = bigram_at(self.array, occurrence);
                // Two swaps without a branch. One that is not wanted leaves the occurrence where it is.
                let to_equal = std::hint::select_unpredictable(own <= bigram, equal_end, at);
                let to_lower = std::hint::select_unpredictable(own < bigram, lower_end, to_equal);
                self.occurrences[at] = self.occurrences[to_equal];
                self.occurrences[to_equal] = self.occurrences[to_lower];
                self.occurrences[to_lower] = occurrence;
                (lower_end, equal_end) =
                    (lower_end + usize::from(own < bigram), equal_end + usize::from(own <= bigram));
                lower_weight += occurrence.weight() * u64::from(own < bigram);
                equal_weight += occurrence.weight() * u64::from(own == bigram);
            }
            let (list, lower) = (lower_end..equal_end, (changed.start..lower_end, lower_weight));
            let higher = (equal_end..changed.end, weight - lower_weight - equal_weight);
            // Only runs and maximal repeats depend on the order of their occurrences.
            if bigram.is_run() || self.variant == Variant::MaximalRepeats {
                self.occurrences[list.clone()].sort_unstable();
            }
            let count =
                if bigram.is_run() { self.run_frequency(list.clone(), bigram.newer()) } else { equal_weight };
            self.enqueue(Rank::new(count, bigram), list);
            // The shorter side recurses, which bounds the depth.
            let shorter;
            (shorter, (changed, weight)) =
                if lower.0.len() < higher.0.len() { (lower, higher) } else { (higher, lower) };
            self.split(shorter.0, shorter.1);
        }
    }

    #[inline(always)]
    fn enqueue(&mut self, rank: Rank, occurrences: Range<usize>) {
        if let Some(last) = self.occurrences[occurrences.clone()].last_mut() {
            *last = last.with_last(true);
            self.queue.push(rank, occurrences.start);
        }
    }

    fn run_frequency(&self, occurrences: Range<usize>, symbol: Symbol) -> u64 {
        let mut counts = leftmost_first(self.span(symbol));
        self.occurrences[occurrences]
            .iter()
            .filter(|&&occurrence| counts(occurrence))
            .map(|occurrence| occurrence.weight())
            .sum()
    }

    #[inline(always)]
    fn replace(&mut self, rank: Rank, occurrences: Range<usize>, turn: usize, rules: &mut Rules) {
        let (left, right) = rank.bigram().symbols();
        let mut chosen = occurrences.clone();
        if left == right {
            let mut counts = leftmost_first(self.span(left));
            chosen.end = occurrences.start;
            for at in occurrences.clone() {
                if counts(self.occurrences[at]) {
                    self.occurrences.swap(chosen.end, at);
                    chosen.end += 1;
                }
            }
        }
        let mut reach = Reach { before: self.span(left), after: self.span(right) };
        match self.variant {
            Variant::RePair => rules.push([left, right]),
            Variant::MaximalRepeats => reach = self.extend(chosen.clone(), reach, rules),
        }
        let symbol = self.first_symbol + turn as Symbol;
        self.spans[turn] = (reach.before + reach.after) as u32;
        for at in chosen.clone() {
            self.prefetch_after(at);
            let occurrence = self.occurrences[at];
            let (first, last) =
                (occurrence.position() + 1 - reach.before, occurrence.position() + reach.after);
            match self.variant {
                Variant::RePair => self.array[occurrence.position() + 1] = MERGED,
                Variant::MaximalRepeats => self.array[first..last].fill(MERGED),
            }
            (self.array[first], self.array[last]) = (symbol, symbol | MERGED);
        }
        if chosen != occurrences || reach.after == 0 {
            self.occurrences[occurrences.clone()].sort_unstable();
            self.enqueue(rank, occurrences);
        }
    }

    /// Grows the occurrences to their maximal repeat, and adds its rule.
    fn extend(&self, list: Range<usize>, mut reach: Reach, rules: &mut Rules) -> Reach {
        let occurrences = &self.occurrences[list];
        let room = occurrences
            .windows(2)
            .map(|pair| pair[1].position() - pair[0].position())
            .min()
            .unwrap_or(usize::MAX);
        let symbol_at = |occurrence: Occurrence, offset: isize| {
            self.array[occurrence.position().wrapping_add_signed(offset)] & !MERGED
        };
        let shared_span = |offset: isize, reach: Reach| {
            let symbol = symbol_at(occurrences[0], offset);
            let is_shared = symbol != END
                && reach.before + reach.after + self.span(symbol) <= room
                && occurrences.iter().all(|&occurrence| symbol_at(occurrence, offset) == symbol)
                && self.separators.binary_search(&symbol).is_err();
            is_shared.then(|| self.span(symbol))
        };
        let pair = reach.before + reach.after;
        while let Some(span) = shared_span(-(reach.before as isize), reach) {
            reach.before += span;
        }
        while let Some(span) = shared_span(reach.after as isize + 1, reach) {
            reach.after += span;
        }
        let (first, last) = (
            symbol_at(occurrences[0], 1 - reach.before as isize),
            symbol_at(occurrences[0], reach.after as isize),
        );
        if first == last && reach.before + reach.after > pair {
            reach.after -= self.span(last);
        }
        let mut offset = 1 - reach.before as isize;
        while offset <= reach.after as isize {
            rules.push_symbol(symbol_at(occurrences[0], offset));
            offset += self.span(symbol_at(occurrences[0], offset)) as isize;
        }
        rules.close();
        reach
    }
}

#[inline(always)]
fn bigram_at(array: &[u32], occurrence: Occurrence) -> Bigram {
    Bigram::new(array[occurrence.position()] & !MERGED, array[occurrence.position() + 1])
}

/// Picks the occurrences of a run that count: fed them in text order, it refuses those that overlap the last pick.
fn leftmost_first(span: usize) -> impl FnMut(Occurrence) -> bool {
    let mut overlapping = usize::MAX;
    move |occurrence| {
        let counts = occurrence.position() != overlapping;
        if counts {
            overlapping = occurrence.position() + span;
        }
        counts
    }
}
