//! The few symbols whose texts make up a range: those that lie wholly within it, and whose rules do not.

use std::ops::Range;

use super::balance::Part;
use super::{Grammar, Lexicon};
use crate::text::Symbol;

/// Collects the parts of one range after another. The grammar's terminals are bytes.
pub struct Cover<'g> {
    grammar: &'g Grammar,
    lexicon: &'g Lexicon,
    pub parts: Vec<Part>,
    /// What is left of each rule that it has entered.
    pending: Vec<Range<usize>>,
}

impl<'g> Cover<'g> {
    pub fn new(grammar: &'g Grammar, lexicon: &'g Lexicon) -> Self {
        Self { grammar, lexicon, parts: Vec::new(), pending: Vec::new() }
    }

    /// Adds the parts of a range of the grammar's text. `None` if it reaches beyond that.
    pub fn add_from_text(&mut self, mut range: Range<u64>) -> Option<()> {
        let Self { grammar: Grammar { sequence, .. }, lexicon, .. } = *self;
        if range.end > lexicon.len {
            return None;
        }
        while !range.is_empty() {
            let (index, offset) =
                lexicon.find(sequence, &lexicon.sequence_samples, 0..sequence.len(), range.start);
            let symbol = sequence.get(index);
            let len = (lexicon.len_of(symbol) - offset).min(range.end - range.start);
            self.add_from_symbol(symbol, offset..offset + len)?;
            range.start += len;
        }
        Some(())
    }

    /// The same for a range of one symbol's text, which is not empty.
    pub fn add_from_symbol(&mut self, mut symbol: Symbol, range: Range<u64>) -> Option<()> {
        let rules = &self.grammar.rules;
        let mut to_skip = range.start;
        let mut to_take = range.end - range.start;
        let mut span = 0..0;
        self.pending.clear();
        loop {
            let record = self.lexicon.record(symbol);
            let len = record.len();
            if to_skip >= len {
                to_skip -= len;
            } else if to_skip == 0 && len <= to_take {
                self.parts.push(Part { symbol, len });
                to_take -= len;
                if to_take == 0 {
                    return Some(());
                }
            } else {
                self.pending.push(span);
                span = if record.is_inline() {
                    rules.span(self.grammar.rule_of(symbol)?)
                } else {
                    record.span()
                };
            }
            while span.is_empty() {
                span = self.pending.pop()?;
            }
            symbol = rules.symbols().get(span.start);
            span.start += 1;
        }
    }
}
