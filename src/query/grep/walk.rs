//! A way through a grammar's text, from symbol to symbol, that enters only the rules that it is told to.

use std::ops::Range;

use super::index::Index;
use crate::grammar::Grammar;
use crate::text::Symbol;

/// Symbols of the sequence, this far ahead, are fetched into the cache.
const AHEAD: usize = 24;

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
        let (pending, bytes) = Default::default();
        let mut walk = Self { grammar, symbol: None, offset: 0, next_in_sequence: 0, pending, bytes };
        walk.symbol = walk.next();
        walk
    }

    pub fn is_at_end(&self) -> bool {
        self.symbol.is_none()
    }

    /// The symbol that the walk stands at, after entering any that reach beyond `end`. `None` at `end`.
    #[inline(always)]
    pub fn symbol_before(&mut self, end: u64, index: &Index) -> Option<Symbol> {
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
    pub fn pass(&mut self, symbol: Symbol, index: &Index) {
        self.offset += index.len(symbol);
        if self.next_in_sequence + AHEAD < self.grammar.sequence.len() {
            index.prefetch(self.grammar.sequence.get(self.next_in_sequence + AHEAD));
        }
        self.symbol = self.next();
    }

    /// Goes to the first part of the symbol, unless it is a byte.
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
