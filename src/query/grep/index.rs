//! A summary of each symbol of a grammar, from which selected lines are counted without expanding it.

use super::effects::{Effect, Effects};
use super::effort::Effort;
use super::table::{LineDfa, StateId, Step};
use crate::grammar::{Grammar, add_lengths};
use crate::system;
use crate::text::Symbol;
use crate::text::kernels::prefetch;

/// A range may begin or end within a wide terminal, so a walk goes down to single bytes. Each byte is a symbol
/// of its own, after the grammar's.
pub const BYTE_SYMBOLS: usize = 256;

/// What a search needs to know of one symbol's text.
#[derive(Clone, Copy)]
struct Summary {
    /// The low 16 bits are the text's effect. The rest counts its inner lines: the selected ones that begin
    /// after its first newline and end within it.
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

    /// The summary of this text followed by the next. The count could only overflow in a text longer than
    /// [`Summaries::MAX_BYTES`].
    #[inline(always)]
    fn then(self, next: Self, effects: &mut Effects, effort: &mut Effort) -> Option<Self> {
        let product = effects.product(self.effect(), next.effect(), effort)?;
        let lines = self.inner_lines() + next.inner_lines() + u64::from(product.selects_spanning_line);
        let lines_and_effect = lines << Effect::BITS | u64::from(product.effect);
        Some(Self { lines_and_effect, bytes: add_lengths(self.bytes, next.bytes) })
    }
}

/// A summary for each symbol of a grammar, and then one for each single byte.
pub struct Summaries {
    effects: Effects,
    summaries: Vec<Summary>,
}

impl Summaries {
    pub const BYTES_PER_SYMBOL: usize = size_of::<Summary>();
    /// The longest text whose count of lines fits beside an effect in one word.
    pub const MAX_BYTES: u64 = u64::MAX >> Effect::BITS;

    /// `None` when the effects need more than `room` bytes, or are not worth the effort.
    pub fn new(grammar: &Grammar, table: &LineDfa, room: usize, effort: &mut Effort) -> Option<Self> {
        let mut effects = Effects::new(table, grammar.rules.symbols().len(), room)?;
        let mut of_bytes = Vec::with_capacity(BYTE_SYMBOLS);
        for byte in 0..=u8::MAX {
            of_bytes
                .push(Summary { lines_and_effect: effects.of_byte(byte, table, effort)?.into(), bytes: 1 });
        }
        let mut summaries = Vec::with_capacity(grammar.symbol_count() + BYTE_SYMBOLS);
        system::prefer_huge_pages(&mut summaries);
        for terminal in 0..grammar.alphabet.len() {
            let mut summary = Summary { lines_and_effect: Effects::NOTHING.into(), bytes: 0 };
            for &byte in &grammar.terminal_bytes(terminal)[..grammar.symbol_width.bytes()] {
                summary = summary.then(of_bytes[usize::from(byte)], &mut effects, effort)?;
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
        summaries.extend(of_bytes);
        Some(Self { effects, summaries })
    }

    /// The step that a symbol makes from `state`, and how many selected lines end in the symbol.
    #[inline(always)]
    pub fn read(&self, state: StateId, symbol: Symbol) -> (Step, u64) {
        let summary = self.summaries[symbol as usize];
        let step = self.effects.step(summary.effect(), state);
        (step, summary.inner_lines() + u64::from(step.selects_line()))
    }

    /// Bytes in the text of a symbol.
    #[inline(always)]
    pub fn len(&self, symbol: Symbol) -> u64 {
        self.summaries[symbol as usize].bytes
    }

    #[inline(always)]
    pub fn prefetch(&self, symbol: Symbol) {
        prefetch(&self.summaries, symbol as usize);
    }
}
