//! Weighted Re-Pair on the array, with no frequency kept up to date.
//!
//! A turn only ever splits the lists beside it, and every part ranks below the whole. So a queued
//! rank is an upper bound, and a list needs another look only when it reaches the front.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::array::{END, MERGED, Spans};
use super::classify::{CHUNK, LONG_LIST};
use super::entries::Occurrence;
use super::queue::Queue;
use super::refresh::{Refresher, leftmost_first};
use super::scout::{LOOKAHEAD, Scout};
use crate::engine::Variant;
use crate::engine::rank::Rank;
use crate::engine::strategy::NewRules;
use crate::grammar::Rules;
use crate::parallel;
use crate::text::Symbol;

/// This many lists are taken from the queue at a time, so that the scout knows which come next. It loses its
/// lead only once for each such batch.
const UPCOMING: usize = if cfg!(test) { 5 } else { 512 };

/// The tables on which a round's turns are played.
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
    /// The turns are sequential, but this many threads share each long list.
    pub threads: usize,
}

/// The positions that a rule covers on either side of the middle of its bigram.
#[derive(Clone, Copy)]
struct Reach {
    before: usize,
    after: usize,
}

impl<'a> Turns<'a> {
    /// Plays turns down to the threshold, or until the rules have no room. Returns the new ceiling, and by
    /// how many symbols the text has shrunk.
    #[inline(always)]
    pub fn play(&mut self, new: &mut NewRules) -> (Rank, u64) {
        let mut turn = 0;
        let mut saved = 0;
        let mut upcoming = [self.queue.threshold(); UPCOMING];
        loop {
            let mut lists = self.queue.pop_into(&mut upcoming);
            if lists.is_empty() {
                return (self.queue.threshold(), saved);
            }
            let mut scout = Scout::new(lists, self.occurrences, self.array);
            while let Some(&next) = lists.first() {
                // A list that was queued anew meanwhile may come first.
                let requeued = self.queue.pop_above(next);
                let list = requeued.unwrap_or(next);
                if list.without_position() <= self.queue.threshold() {
                    return (self.queue.threshold(), saved);
                }
                lists = &lists[usize::from(requeued.is_none())..];
                let mut own_scout = requeued.map(|list| Scout::of_one(list, self.occurrences, self.array));
                let kept = self.refresher().refresh(list, own_scout.as_mut().unwrap_or(&mut scout));
                let Some(occurrences) = kept else { continue };
                if turn == self.spans.len() || !new.admit(2) {
                    return (list.without_position(), saved);
                }
                let symbols_before = new.rules.symbols().len();
                self.replace(list.without_position(), occurrences, turn, &mut new.rules);
                saved += list.count() * (new.rules.symbols().len() - symbols_before - 1) as u64;
                turn += 1;
            }
        }
    }

    #[inline(always)]
    fn refresher(&mut self) -> Refresher<'_, 'a> {
        let Self { array, occurrences, queue, first_symbol, spans, variant, threads, .. } = self;
        let spans = Spans { first_symbol: *first_symbol, lens: spans };
        Refresher { array, spans, variant: *variant, threads: *threads, occurrences, queue }
    }

    #[inline(always)]
    fn span(&self, symbol: Symbol) -> usize {
        Spans { first_symbol: self.first_symbol, lens: self.spans }.of(symbol)
    }

    /// Plays one turn: adds the rule, and writes its symbol over the occurrences.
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
        let array = parallel::share_u32(self.array);
        let variant = self.variant;
        let list = &self.occurrences[chosen.clone()];
        if self.threads > 1 && list.len() >= LONG_LIST {
            parallel::map_on(self.threads, list.chunks(2 * CHUNK), |part| {
                write(array, part, reach, symbol, variant)
            });
        } else {
            write(array, list, reach, symbol, variant);
        }
        // Some occurrences still lie between two symbols, so the list is queued again, to be split.
        if chosen != occurrences || reach.after == 0 {
            self.occurrences[occurrences.clone()].sort_unstable();
            self.refresher().enqueue(rank, occurrences);
        }
    }

    /// Grows the occurrences to their maximal repeat, adds its rule, and returns how far it reaches.
    fn extend(&self, list: Range<usize>, mut reach: Reach, rules: &mut Rules) -> Reach {
        let occurrences = &self.occurrences[list];
        let min_distance = occurrences
            .windows(2)
            .map(|pair| pair[1].position() - pair[0].position())
            .min()
            .unwrap_or(usize::MAX);
        let symbol_at = |occurrence: Occurrence, offset: isize| {
            self.array[occurrence.position().wrapping_add_signed(offset)] & !MERGED
        };
        // The span of the symbol at `offset`, if all occurrences have it there and can take it without
        // overlapping.
        let shared_span = |offset: isize, reach: Reach| {
            let symbol = symbol_at(occurrences[0], offset);
            let is_shared = symbol != END
                && reach.before + reach.after + self.span(symbol) <= min_distance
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
        let first = symbol_at(occurrences[0], 1 - reach.before as isize);
        let last = symbol_at(occurrences[0], reach.after as isize);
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

/// Writes a rule's symbol over its occurrences. They do not overlap, so threads can each take some.
#[inline(always)]
fn write(array: &[AtomicU32], occurrences: &[Occurrence], reach: Reach, symbol: Symbol, variant: Variant) {
    for (at, occurrence) in occurrences.iter().enumerate() {
        if let Some(ahead) = occurrences.get(at + LOOKAHEAD) {
            ahead.prefetch(array);
        }
        let first = occurrence.position() + 1 - reach.before;
        let last = occurrence.position() + reach.after;
        match variant {
            Variant::RePair => array[occurrence.position() + 1].store(MERGED, Relaxed),
            Variant::MaximalRepeats => {
                array[first..last].iter().for_each(|inner| inner.store(MERGED, Relaxed))
            }
        }
        array[first].store(symbol, Relaxed);
        array[last].store(symbol | MERGED, Relaxed);
    }
}
