//! A summary of each symbol of a grammar, from which selected lines are counted without expanding it.

use super::effects::{Effect, Effects};
use super::effort::Effort;
use super::table::{State, Step, Table};
use crate::grammar::Grammar;
use crate::system;
use crate::text::Symbol;

/// A text's effect, and above that how many selected lines begin after its first newline and end in it.
#[derive(Clone, Copy)]
struct Summary(u64);

impl Summary {
    fn effect(self) -> Effect {
        self.0 as Effect
    }

    fn inner_lines(self) -> u64 {
        self.0 >> Effect::BITS
    }

    /// The count overflows only in a rule that is never used, which may be as long as it likes.
    #[inline(always)]
    fn then(self, next: Self, effects: &mut Effects, effort: &mut Effort) -> Option<Self> {
        let product = effects.product(self.effect(), next.effect(), effort)?;
        let lines = self.inner_lines() + next.inner_lines() + u64::from(product.selects_joint);
        Some(Self(lines << Effect::BITS | u64::from(product.effect)))
    }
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
            let mut summary = Summary(Effects::NOTHING.into());
            for &byte in &grammar.terminal_bytes(terminal)[..grammar.symbol_width.bytes()] {
                let next = Summary(effects.of_byte(byte, table, effort)?.into());
                summary = summary.then(next, &mut effects, effort)?;
            }
            summaries.push(summary);
        }
        for rule in 0..grammar.rules.len() {
            let mut parts = grammar.rules.get(rule);
            let mut summary = summaries[parts.next()? as usize];
            for part in parts {
                summary = summary.then(summaries[part as usize], &mut effects, effort)?;
            }
            summaries.push(summary);
        }
        Some(Self { grammar, effects, summaries })
    }

    /// The step that a symbol makes from `state`, and how many selected lines end in the symbol.
    #[inline(always)]
    pub fn read(&self, state: State, symbol: Symbol) -> (Step, u64) {
        let summary = self.summaries[symbol as usize];
        let step = self.effects.step(summary.effect(), state);
        (step, summary.inner_lines() + u64::from(step.selects_line()))
    }

    /// The state after the grammar's sequence, and how many selected lines end in it.
    pub fn read_sequence(&self, state: State) -> (State, u64) {
        self.grammar.sequence.iter().fold((state, 0), |(state, selected), symbol| {
            let (step, lines) = self.read(state, symbol);
            (step.state(), selected + lines)
        })
    }
}
