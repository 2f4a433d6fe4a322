//! A number for each symbol, found in one pass up or down the rules.

use std::ops::Range;

use bytemuck::Zeroable;

use super::Grammar;
use crate::text::kernels::prefetch;
use crate::text::{Packed, Symbol};
use crate::{parallel, system};

/// A pass looks all over its table, so the entry that is so many symbols away is fetched into the cache meanwhile.
const AHEAD: usize = 24;

/// So many rules make a task for a thread.
const PART: usize = if cfg!(test) { 2 } else { 1 << 11 };

/// The entries of `table` for some of `symbols`.
#[inline(always)]
pub fn look_up<T: Copy>(symbols: &Packed, range: Range<usize>, table: &[T]) -> impl Iterator<Item = T> {
    range.map(
        #[inline(always)]
        move |index| table[fetching_ahead(symbols, index, table)],
    )
}

/// The symbol at `index`, as an index into `table`.
#[inline(always)]
pub(super) fn fetching_ahead<T>(symbols: &Packed, index: usize, table: &[T]) -> usize {
    prefetch(table, symbols.get((index + AHEAD).min(symbols.len() - 1)) as usize);
    symbols.get(index) as usize
}

fn zeroed<T: Zeroable>(len: usize) -> Vec<T> {
    let mut table = bytemuck::zeroed_vec(len);
    system::prefer_huge_pages(&mut table);
    table
}

impl Grammar {
    /// Each symbol's value, where a rule has the `finish` of its parts' values, joined from the left.
    /// `None` if a rule refers to a symbol that is not before it.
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
        // Most rules are made of far earlier ones. The threads do those of a block, and leave the others for after it.
        let block_len = 8 * PART * threads.min(8);
        for start in (terminals..values.len()).step_by(block_len) {
            let (known, rest) = values.split_at_mut(start);
            let parts = rest.chunks_mut(PART).take(block_len / PART).zip((start..).step_by(PART));
            let left = parallel::map_on(threads, parts, |(part, first)| {
                let is_left = |(own, symbol): (&mut T, usize)| match value(symbol, known) {
                    Some(value) => {
                        *own = value;
                        None
                    }
                    None => Some(symbol as Symbol),
                };
                part.iter_mut().zip(first..).filter_map(is_left).collect::<Vec<_>>()
            });
            for symbol in left.into_iter().flatten().map(|symbol| symbol as usize) {
                values[symbol] = value(symbol, &values[..symbol])?;
            }
        }
        Some(values)
    }

    /// Each symbol's count: one for each place in the sequence, and for each place in a rule what `handed_down` makes
    /// of that rule's count. The counts saturate.
    pub fn top_down(&self, handed_down: impl Fn(u32) -> u32) -> Vec<u32> {
        let mut counts = zeroed::<u32>(self.symbol_count());
        let add = |counts: &mut [u32], symbols: &Packed, index: usize, more: u32| {
            prefetch(counts, symbols.get(index.saturating_sub(AHEAD)) as usize);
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
