//! Weighted Re-Pair on the cells, with no frequency kept up to date.
//!
//! A turn only ever splits the classes beside it, and every part ranks below the whole. So a queued
//! rank is an upper bound, and a class needs another look only when it reaches the front.

use std::ops::Range;

use super::cells::{CLOSED, END};
use super::classes::Gap;
use super::queue::Queue;
use crate::engine::Variant;
use crate::engine::rank::{Bigram, Rank};
use crate::engine::state::Allowance;
use crate::grammar::Rules;
use crate::text::Symbol;
use crate::text::kernels::prefetch;

pub struct Turns<'a> {
    pub cells: &'a mut [u32],
    pub gaps: &'a mut [Gap],
    pub queue: Queue<'a>,
    /// The symbol of this round's first rule.
    pub first_symbol: Symbol,
    /// How many cells each of this round's rules covers.
    pub spans: &'a mut [u32],
    pub separators: &'a [Symbol],
    pub variant: Variant,
}

/// The cells that a rule covers on either side of the gap of its bigram.
#[derive(Clone, Copy)]
struct Reach {
    before: usize,
    after: usize,
}

impl Turns<'_> {
    /// Returns the rank that no bigram is left above, and by how many symbols the text has shrunk.
    #[inline(always)]
    pub fn play(&mut self, rules: &mut Rules, allowance: Allowance) -> (Rank, u64) {
        let (mut turn, mut saved) = (0, 0);
        while let Some(class) = self.queue.pop() {
            let (rank, start) = (class.without_position(), class.position());
            let (count, gaps) = self.refresh(rank.bigram(), start);
            if count != rank.count() {
                self.enqueue(Rank::new(count, rank.bigram()), gaps);
                continue;
            }
            if turn == self.spans.len() || !allowance.admits_another(rules) {
                return (rank, saved);
            }
            let symbols_before = rules.symbols().len();
            self.replace(rank, gaps, turn, rules);
            saved += count * (rules.symbols().len() - symbols_before - 1) as u64;
            turn += 1;
        }
        (self.queue.threshold(), saved)
    }

    #[inline(always)]
    fn span(&self, symbol: Symbol) -> usize {
        self.spans.get(symbol.wrapping_sub(self.first_symbol) as usize).map_or(1, |&span| span as usize)
    }

    /// Splits off the gaps of a class that have changed. Returns the frequency and the gaps that stay.
    #[inline(always)]
    fn refresh(&mut self, bigram: Bigram, start: usize) -> (u64, Range<usize>) {
        let (left, right) = bigram.symbols();
        let (mut same, mut open) = (start, start);
        let (mut same_weight, mut open_weight) = (0, 0);
        for at in start.. {
            if let Some(ahead) = self.gaps.get(at + 12) {
                prefetch(self.cells, ahead.cell());
            }
            let gap = self.gaps[at];
            let (before, after) = (self.cells[gap.cell()] & !CLOSED, self.cells[gap.cell() + 1]);
            let (is_same, is_open) = ((before == left) & (after == right), after & CLOSED == 0);
            let to = std::hint::select_unpredictable(is_same, same, open);
            self.gaps[open] = self.gaps[to];
            self.gaps[to] = gap.with_last(false);
            (same, open) = (same + usize::from(is_same), open + usize::from(is_open));
            same_weight += gap.weight() * u64::from(is_same);
            open_weight += gap.weight() * u64::from(is_open);
            if gap.is_last() {
                break;
            }
        }
        if Rank::new(open_weight - same_weight, Bigram::new(0, self.first_symbol)) > self.queue.threshold() {
            self.split(same..open);
        }
        (if left == right { self.run_frequency(start..same, left) } else { same_weight }, start..same)
    }

    /// Queues changed gaps as one class for each bigram.
    fn split(&mut self, changed: Range<usize>) {
        let cells = &*self.cells;
        self.gaps[changed.clone()].sort_unstable_by_key(|&gap| (bigram_at(cells, gap), gap));
        let mut start = changed.start;
        while start < changed.end {
            let bigram = bigram_at(self.cells, self.gaps[start]);
            let class =
                self.gaps[start..changed.end].iter().take_while(|&&gap| bigram_at(self.cells, gap) == bigram);
            let (end, weight) = class.fold((start, 0), |(end, weight), gap| (end + 1, weight + gap.weight()));
            let count = if bigram.is_run() { self.run_frequency(start..end, bigram.newer()) } else { weight };
            self.enqueue(Rank::new(count, bigram), start..end);
            start = end;
        }
    }

    #[inline(always)]
    fn enqueue(&mut self, rank: Rank, gaps: Range<usize>) {
        if let Some(last) = self.gaps[gaps.clone()].last_mut() {
            *last = last.with_last(true);
            self.queue.push(rank, gaps.start);
        }
    }

    fn run_frequency(&self, gaps: Range<usize>, symbol: Symbol) -> u64 {
        let mut counts = leftmost_first(self.span(symbol));
        self.gaps[gaps].iter().filter(|&&gap| counts(gap)).map(|gap| gap.weight()).sum()
    }

    #[inline(always)]
    fn replace(&mut self, rank: Rank, gaps: Range<usize>, turn: usize, rules: &mut Rules) {
        let (left, right) = rank.bigram().symbols();
        let mut chosen = gaps.clone();
        if left == right {
            let mut counts = leftmost_first(self.span(left));
            chosen.end = gaps.start;
            for at in gaps.clone() {
                if counts(self.gaps[at]) {
                    self.gaps.swap(chosen.end, at);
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
        for gap in &self.gaps[chosen.clone()] {
            let (first, last) = (gap.cell() + 1 - reach.before, gap.cell() + reach.after);
            match self.variant {
                Variant::RePair => self.cells[gap.cell() + 1] = CLOSED,
                Variant::MaximalRepeats => self.cells[first..last].fill(CLOSED),
            }
            (self.cells[first], self.cells[last]) = (symbol, symbol | CLOSED);
        }
        if chosen != gaps || reach.after == 0 {
            self.gaps[gaps.clone()].sort_unstable();
            self.enqueue(rank, gaps);
        }
    }

    /// Grows the occurrences to their maximal repeat, and adds its rule.
    fn extend(&self, occurrences: Range<usize>, mut reach: Reach, rules: &mut Rules) -> Reach {
        let gaps = &self.gaps[occurrences];
        let room = gaps.windows(2).map(|pair| pair[1].cell() - pair[0].cell()).min().unwrap_or(usize::MAX);
        let symbol_at =
            |gap: Gap, offset: isize| self.cells[gap.cell().wrapping_add_signed(offset)] & !CLOSED;
        let shared_span = |offset: isize, reach: Reach| {
            let symbol = symbol_at(gaps[0], offset);
            let is_shared = symbol != END
                && reach.before + reach.after + self.span(symbol) <= room
                && gaps.iter().all(|&gap| symbol_at(gap, offset) == symbol)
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
        let (first, last) =
            (symbol_at(gaps[0], 1 - reach.before as isize), symbol_at(gaps[0], reach.after as isize));
        if first == last && reach.before + reach.after > pair {
            reach.after -= self.span(last);
        }
        let mut offset = 1 - reach.before as isize;
        while offset <= reach.after as isize {
            rules.push_symbol(symbol_at(gaps[0], offset));
            offset += self.span(symbol_at(gaps[0], offset)) as isize;
        }
        rules.close();
        reach
    }
}

#[inline(always)]
fn bigram_at(cells: &[u32], gap: Gap) -> Bigram {
    Bigram::new(cells[gap.cell()] & !CLOSED, cells[gap.cell() + 1])
}

/// Says of each gap of a run class, in text order, whether it is clear of the last that counted.
fn leftmost_first(span: usize) -> impl FnMut(Gap) -> bool {
    let mut overlapping = usize::MAX;
    move |gap| {
        let counts = gap.cell() != overlapping;
        if counts {
            overlapping = gap.cell() + span;
        }
        counts
    }
}
