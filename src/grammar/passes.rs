//! A number for each symbol, found in one pass up or down the rules.

use std::ops::Range;

use bytemuck::Zeroable;

use super::Grammar;
use crate::text::kernels::prefetch;
use crate::text::{Packed, Symbol};
use crate::{parallel, system};

/// A pass reads its table at random, so it prefetches the entry for the symbol this far ahead, which covers
/// one miss to main memory.
const PREFETCH_DISTANCE: usize = 24;

/// Enough to repay handing them to a thread, and so few that most rules refer only to earlier blocks.
const RULES_PER_TASK: usize = if cfg!(test) { 2 } else { 1 << 11 };

/// The entry of `table` for each symbol in a range of `symbols`, with prefetching.
#[inline(always)]
pub fn look_up<T: Copy>(symbols: &Packed, range: Range<usize>, table: &[T]) -> impl Iterator<Item = T> {
    range.map(
        #[inline(always)]
        move |index| table[fetching_ahead(symbols, index, table)],
    )
}

/// Returns the symbol at `index`, and prefetches the entry of `table` for a later one.
#[inline(always)]
pub(super) fn fetching_ahead<T>(symbols: &Packed, index: usize, table: &[T]) -> usize {
    prefetch(table, symbols.get((index + PREFETCH_DISTANCE).min(symbols.len() - 1)) as usize);
    symbols.get(index) as usize
}

fn zeroed<T: Zeroable>(len: usize) -> Vec<T> {
    let mut table = bytemuck::zeroed_vec(len);
    system::prefer_huge_pages(&mut table);
    table
}

impl Grammar {
    /// Computes a value for each symbol. A rule's value is `finish` of its parts' values, folded from the
    /// left with `join`. `None` if a rule refers to a symbol that is not before it.
    pub fn bottom_up<T: Copy + Zeroable + Send + Sync>(
        &self,
        threads: usize,
        terminal: impl Fn(u32) -> T,
        join: impl Fn(T, T) -> T + Sync,
        finish: impl Fn(T) -> T + Sync,
    ) -> Option<Vec<T>> {
        let mut values = zeroed(self.symbol_count());
        let terminals = self.alphabet.len();
        values.iter_mut().zip(&self.alphabet).for_each(|(own, &value)| *own = terminal(value));
        let value = |symbol: usize, known: &[T]| {
            let part = |index| known.get(fetching_ahead(self.rules.symbols(), index, known)).copied();
            let mut parts = self.rules.span(symbol - terminals).map(part);
            let first = parts.next()??;
            parts.try_fold(first, |so_far, part| Some(join(so_far, part?))).map(&finish)
        };
        // Most rules consist of far earlier symbols. So the threads share a block of rules, and defer the few
        // that refer into that block until the rest of it is done.
        let block_len = 8 * RULES_PER_TASK * threads.min(8);
        for start in (terminals..values.len()).step_by(block_len) {
            let (known, rest) = values.split_at_mut(start);
            let parts = rest
                .chunks_mut(RULES_PER_TASK)
                .take(block_len / RULES_PER_TASK)
                .zip((start..).step_by(RULES_PER_TASK));
            let deferred = parallel::map_on(threads, parts, |(part, first)| {
                let mut deferred = Vec::new();
                for (own, symbol) in part.iter_mut().zip(first..) {
                    match value(symbol, known) {
                        Some(value) => *own = value,
                        None => deferred.push(symbol as Symbol),
                    }
                }
                deferred
            });
            for symbol in deferred.into_iter().flatten().map(|symbol| symbol as usize) {
                values[symbol] = value(symbol, &values[..symbol])?;
            }
        }
        Some(values)
    }

    /// Computes a count for each symbol. A place in the sequence adds one, and a place in a rule adds
    /// `handed_down` of that rule's count. The counts saturate.
    pub fn top_down(&self, handed_down: impl Fn(u32) -> u32) -> Vec<u32> {
        let mut counts = zeroed::<u32>(self.symbol_count());
        let add = |counts: &mut [u32], symbols: &Packed, index: usize, more: u32| {
            prefetch(counts, symbols.get(index.saturating_sub(PREFETCH_DISTANCE)) as usize);
            let count = &mut counts[symbols.get(index) as usize];
            *count = count.saturating_add(more);
        };
        (0..self.sequence.len()).rev().for_each(|index| add(&mut counts, &self.sequence, index, 1));
        for rule in (0..self.rules.len()).rev() {
            let more = handed_down(counts[self.alphabet.len() + rule]);
            self.rules.span(rule).rev().for_each(|index| add(&mut counts, self.rules.symbols(), index, more));
        }
        counts
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::testing::{expand_naively, grammars, seeded};
    use super::*;

    fn naive_depth(grammar: &Grammar, symbol: Symbol) -> u32 {
        let below = |rule| grammar.rules.get(rule).map(|part| naive_depth(grammar, part)).max();
        grammar.rule_of(symbol).and_then(below).map_or(0, |depth| depth + 1)
    }

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn both_passes_agree_with_naive_ones(grammar in grammars(), threads in 1..5usize) {
            parallel::want_threads(4);
            let depths: Vec<_> = (0..grammar.symbol_count() as Symbol).map(|symbol| naive_depth(&grammar, symbol)).collect();
            prop_assert_eq!(grammar.bottom_up(threads, |_| 0, u32::max, |depth| depth + 1), Some(depths));

            let text = expand_naively(&grammar);
            let width = grammar.symbol_width.bytes();
            for (terminal, &count) in grammar.top_down(|count| count)[..grammar.alphabet.len()].iter().enumerate() {
                let is_own = |bytes: &&[u8]| **bytes == grammar.terminal_bytes(terminal)[..width];
                prop_assert_eq!(text.chunks_exact(width).filter(is_own).count(), count as usize);
            }
        }
    }

    #[test]
    fn a_rule_that_refers_to_itself_or_a_later_one_has_no_value() {
        for second in [2, 3] {
            let mut grammar = Grammar::literal(b"ab", Default::default());
            [[0, second], [0, 1]].into_iter().for_each(|rule| grammar.rules.push(rule));
            assert_eq!(grammar.bottom_up(2, |_| 0, u32::max, |depth| depth + 1), None);
        }
    }
}
