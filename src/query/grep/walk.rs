//! Moving through a grammar's text from left to right, over whole symbols where possible.

use std::ops::Range;

use super::index::Summaries;
use crate::grammar::Grammar;
use crate::text::Symbol;

/// The summary of the symbol this far ahead in the sequence is prefetched, which hides one miss to main
/// memory.
const AHEAD: usize = 24;

/// A position in the parse tree. It can pass the symbol there, or enter it.
pub struct Walk<'g> {
    grammar: &'g Grammar,
    /// `None` at the end of the text.
    symbol: Option<Symbol>,
    /// Where the symbol begins.
    pub offset: u64,
    /// One past the sequence's length once the trailing bytes have been taken.
    next_in_sequence: usize,
    /// What is left of each rule that was entered.
    pending: Vec<Range<u32>>,
    /// What is left of a terminal or of the trailing bytes, backwards.
    bytes: Vec<u8>,
}

impl<'g> Walk<'g> {
    /// The most that a walk takes for each symbol of the grammar.
    pub const BYTES_PER_SYMBOL: usize = size_of::<Range<u32>>();

    pub fn new(grammar: &'g Grammar) -> Self {
        let mut walk = Self {
            grammar,
            symbol: None,
            offset: 0,
            next_in_sequence: 0,
            pending: Vec::new(),
            bytes: Vec::new(),
        };
        walk.symbol = walk.next();
        walk
    }

    pub fn is_at_end(&self) -> bool {
        self.symbol.is_none()
    }

    /// The next symbol that lies wholly before `end`. Symbols that reach beyond it are entered. `None` once
    /// the walk is at `end`.
    #[inline(always)]
    pub fn symbol_before(&mut self, end: u64, index: &Summaries) -> Option<Symbol> {
        while self.offset < end {
            let symbol = self.symbol?;
            if index.len(symbol) <= end - self.offset {
                return Some(symbol);
            }
            self.enter();
        }
        None
    }

    /// Goes past `symbol`, which the walk stands at.
    #[inline(always)]
    pub fn pass(&mut self, symbol: Symbol, index: &Summaries) {
        self.offset += index.len(symbol);
        if self.next_in_sequence + AHEAD < self.grammar.sequence.len() {
            index.prefetch(self.grammar.sequence.get(self.next_in_sequence + AHEAD));
        }
        self.symbol = self.next();
    }

    /// Moves to the first child of the symbol. Returns false for a single byte, which has none.
    pub fn enter(&mut self) -> bool {
        let grammar = self.grammar;
        let Some(symbol) = self.symbol.filter(|&symbol| (symbol as usize) < grammar.symbol_count()) else {
            return false;
        };
        match grammar.rule_of(symbol).map(|rule| grammar.rules.span(rule)) {
            Some(span) => self.pending.push(span.start as u32..span.end as u32),
            None => self
                .bytes
                .extend(grammar.terminal_bytes(symbol as usize)[..grammar.symbol_width.bytes()].iter().rev()),
        }
        self.symbol = self.next();
        true
    }

    #[inline(always)]
    fn next(&mut self) -> Option<Symbol> {
        let Grammar { rules, sequence, trailing, .. } = self.grammar;
        loop {
            if let Some(byte) = self.bytes.pop() {
                return Some(self.grammar.symbol_count() as Symbol + Symbol::from(byte));
            }
            while let Some(rest) = self.pending.last_mut() {
                if let Some(index) = rest.next() {
                    return Some(rules.symbols().get(index as usize));
                }
                self.pending.pop();
            }
            let index = self.next_in_sequence;
            if index > sequence.len() {
                return None;
            }
            self.next_in_sequence += 1;
            if index < sequence.len() {
                return Some(sequence.get(index));
            }
            self.bytes.extend(trailing.iter().rev());
        }
    }
}
