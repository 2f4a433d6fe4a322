//! A summary of each symbol of a grammar, from which selected lines are counted without expanding it.

use super::effects::{Effect, Effects};
use super::effort::Effort;
use super::table::{State, Step, Table};
use crate::grammar::Grammar;
use crate::grammar::expand::add_lengths;
use crate::system;
use crate::text::Symbol;

#[derive(Clone, Copy)]
struct Summary {
    /// The text's effect, and above that how many selected lines begin after its first newline and end in it.
    lines_and_effect: u64,
    bytes: u64,
}

impl Summary {
    fn effect(self) -> Effect {
        self.lines_and_effect as Effect
    }

    fn inner_lines(self) -> u64 {
        self.lines_and_effect >> Effect::BITS
    }

    /// The count overflows only in a text that is longer than any frame.
    #[inline(always)]
    fn then(self, next: Self, effects: &mut Effects, effort: &mut Effort) -> Option<Self> {
        let product = effects.product(self.effect(), next.effect(), effort)?;
        let lines = self.inner_lines() + next.inner_lines() + u64::from(product.selects_joint);
        let lines_and_effect = lines << Effect::BITS | u64::from(product.effect);
        Some(Self { lines_and_effect, bytes: add_lengths(self.bytes, next.bytes) })
    }
}

/// What reading a grammar's sequence comes to.
pub struct Totals {
    pub state: State,
    /// The selected lines that end in it.
    pub selected: u64,
    pub bytes: u64,
}

pub struct Index<'g> {
    grammar: &'g Grammar,
    effects: Effects,
    summaries: Vec<Summary>,
}

impl<'g> Index<'g> {
    pub const BYTES_PER_SYMBOL: usize = size_of::<Summary>();
    /// Of a text whose lines can be counted.
    pub const MOST_BYTES: u64 = u64::MAX >> Effect::BITS;

    /// `None` when the effects need more than `room` bytes, or are not worth the effort.
    pub fn new(grammar: &'g Grammar, table: &Table, room: usize, effort: &mut Effort) -> Option<Self> {
        let mut effects = Effects::new(table, grammar.rules.symbols().len(), room)?;
        let mut summaries = Vec::with_capacity(grammar.symbol_count());
        system::prefer_huge_pages(&mut summaries);
        for terminal in 0..grammar.alphabet.len() {
            let mut summary = Summary { lines_and_effect: Effects::NOTHING.into(), bytes: 0 };
            for &byte in &grammar.terminal_bytes(terminal)[..grammar.symbol_width.bytes()] {
                let next =
                    Summary { lines_and_effect: effects.of_byte(byte, table, effort)?.into(), bytes: 1 };
                summary = summary.then(next, &mut effects, effort)?;
            }
            summaries.push(summary);
        }
        for rule in 0..grammar.rules.len() {
            let summary = {
                let mut parts = grammar.look_up_rule(rule, &summaries);
                let mut summary = parts.next()?;
                for part in parts {
                    summary = summary.then(part, &mut effects, effort)?;
                }
                summary
            };
            summaries.push(summary);
        }
        Some(Self { grammar, effects, summaries })
    }

    /// The step that a symbol makes from `state`, and how many selected lines end in the symbol.
    #[inline(always)]
    pub fn read(&self, state: State, symbol: Symbol) -> (Step, u64) {
        self.read_summary(state, self.summaries[symbol as usize])
    }

    #[inline(always)]
    fn read_summary(&self, state: State, summary: Summary) -> (Step, u64) {
        let step = self.effects.step(summary.effect(), state);
        (step, summary.inner_lines() + u64::from(step.selects_line()))
    }

    pub fn read_sequence(&self, state: State) -> Totals {
        let mut totals = Totals { state, selected: 0, bytes: 0 };
        for summary in self.grammar.look_up_sequence(&self.summaries) {
            let (step, lines) = self.read_summary(totals.state, summary);
            totals = Totals {
                state: step.state(),
                selected: totals.selected.saturating_add(lines),
                bytes: add_lengths(totals.bytes, summary.bytes),
            };
        }
        totals
    }
}
