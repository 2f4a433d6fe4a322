//! Turning a grammar back into its text: any ranges of it, in any order, without recursion.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use super::Grammar;
use super::lexicon::{Lexicon, MAX_LEN};
use super::window::Window;
use crate::text::Symbol;
use crate::text::kernels::prefetch;

/// The tables and the window for expanding one grammar. It does not borrow the grammar, so it can be stored
/// beside it, and each call must be given the same one.
pub struct Expansion {
    lexicon: Arc<Lexicon>,
    pub(super) window: Window,
    /// The walk's stack: the unvisited part of the sequence, and of each enclosing rule.
    pending: Vec<Range<u32>>,
    /// Those of other threads, and how much text has been written with their help or without.
    pub(super) forks: Vec<Self>,
    pub(super) written_bytes: u64,
}

impl Expansion {
    /// `None` when the text has 2^62 bytes or more.
    pub fn new(grammar: &Grammar, max_window_bytes: usize) -> Option<Self> {
        Self::with_lexicon(Arc::new(Lexicon::new(grammar)), max_window_bytes)
    }

    /// The same for a grammar whose lexicon is at hand.
    pub fn with_lexicon(lexicon: Arc<Lexicon>, max_window_bytes: usize) -> Option<Self> {
        if lexicon.len >= MAX_LEN {
            return None;
        }
        // The window rounds its size down, so three times the text is sure to hold all of it.
        let window = Window::new(max_window_bytes.min((lexicon.len as usize).saturating_mul(3)));
        Some(Self::of(lexicon, window))
    }

    fn of(lexicon: Arc<Lexicon>, window: Window) -> Self {
        Self { lexicon, window, pending: Vec::new(), forks: Vec::new(), written_bytes: 0 }
    }

    /// An expansion for another thread, which shares the lexicon and has a window of its own.
    pub(super) fn fork(&self) -> Self {
        Self::of(self.lexicon.clone(), Window::new(self.window.heap_bytes()))
    }

    /// The memory of its window, and those of its forks.
    pub fn window_bytes(&self) -> usize {
        (1 + self.forks.len()) * self.window.heap_bytes()
    }

    pub fn lexicon(&self) -> &Lexicon {
        &self.lexicon
    }

    /// Bytes in the whole text.
    pub fn total(&self, grammar: &Grammar) -> u64 {
        self.lexicon.len + grammar.trailing.len() as u64
    }

    /// The first bytes of a range of the text: as many as the window gives at once. It is empty only if the
    /// range is, or lies past the end.
    pub fn text(&mut self, grammar: &Grammar, range: Range<u64>) -> &[u8] {
        self.window.begin(range.end.min(self.total(grammar)).saturating_sub(range.start));
        if range.start < self.lexicon.len && !self.window.is_full() {
            let span = self.descend(grammar, range.start);
            self.fill(grammar, span);
        }
        for &byte in grammar.trailing.iter().skip(range.start.saturating_sub(self.lexicon.len) as usize) {
            if !self.window.is_full() {
                self.window.push(byte.into(), 1);
            }
        }
        self.window.part()
    }

    /// Writes a range of the text, cut at the text's end.
    pub fn write(
        &mut self,
        grammar: &Grammar,
        mut range: Range<u64>,
        sink: &mut dyn Write,
    ) -> io::Result<()> {
        while let text @ [_, ..] = self.text(grammar, range.clone()) {
            sink.write_all(text)?;
            range.start += text.len() as u64;
        }
        Ok(())
    }

    /// Walks down the rules to `offset`, and returns the symbols that are left of the innermost rule or of
    /// the sequence. If `offset` lies within an inline record, the rest of that is written first.
    fn descend(&mut self, grammar: &Grammar, mut offset: u64) -> Range<usize> {
        let lexicon = &*self.lexicon;
        let mut symbols = &grammar.sequence;
        let mut samples = &lexicon.sequence_samples;
        let mut span = 0..grammar.sequence.len();
        self.pending.clear();
        loop {
            (span.start, offset) = lexicon.find(symbols, samples, span.clone(), offset);
            if offset == 0 {
                return span;
            }
            let record = lexicon.record(symbols.get(span.start));
            span.start += 1;
            if record.is_inline() {
                self.window.push(record.0 >> (8 * offset), (record.len() - offset) as usize);
                return span;
            }
            self.pending.push(span.start as u32..span.end as u32);
            symbols = grammar.rules.symbols();
            samples = &lexicon.rule_samples;
            span = record.span();
        }
    }

    /// Expands `span` and then the pending symbols, until the window's part is full or the sequence ends.
    fn fill(&mut self, grammar: &Grammar, mut span: Range<usize>) {
        /// In symbols: about as many as are expanded during one cache miss.
        const PREFETCH_DISTANCE: usize = 16;
        let Self { lexicon, window, pending, .. } = self;
        let rules = grammar.rules.symbols();
        let records = &lexicon.records[..];
        let mut symbols = if pending.is_empty() { &grammar.sequence } else { rules };
        while !window.is_full() {
            let Some(index) = span.next() else {
                let Some(outer) = pending.pop() else { return };
                span = outer.start as usize..outer.end as usize;
                symbols = if pending.is_empty() { &grammar.sequence } else { rules };
                continue;
            };
            // Rules that are used together lie together, so this looks ahead even beyond a rule's end.
            prefetch(records, symbols.get((index + PREFETCH_DISTANCE).min(symbols.len() - 1)) as usize);
            let symbol = symbols.get(index);
            let record = records[symbol as usize];
            if record.is_inline() {
                window.push(record.0, record.len() as usize);
            } else if !window.repeat(symbol) {
                window.note(symbol, window.position(), record.len());
                pending.push(span.start as u32..span.end as u32);
                symbols = rules;
                span = record.span();
            }
        }
    }
}

/// An [`Expansion`] together with its grammar.
pub struct Expander<'g> {
    grammar: &'g Grammar,
    expansion: Expansion,
}

impl<'g> Expander<'g> {
    /// A bound on the memory that expanding takes, without the window.
    pub fn heap_bytes(grammar: &Grammar) -> usize {
        Self::max_heap_bytes(grammar.symbol_count(), grammar.size())
    }

    /// The same for any grammar with this many distinct `symbols`, and this [`Grammar::size`].
    pub fn max_heap_bytes(symbols: usize, size: usize) -> usize {
        Lexicon::heap_bytes(symbols, size) + symbols * size_of::<Range<u32>>()
    }

    /// `None` when the text has 2^62 bytes or more.
    pub fn new(grammar: &'g Grammar, max_window_bytes: usize) -> Option<Self> {
        Expansion::new(grammar, max_window_bytes).map(|expansion| Self::of(grammar, expansion))
    }

    pub fn of(grammar: &'g Grammar, expansion: Expansion) -> Self {
        Self { grammar, expansion }
    }

    pub fn grammar(&self) -> &'g Grammar {
        self.grammar
    }

    pub fn lexicon(&self) -> Arc<Lexicon> {
        self.expansion.lexicon.clone()
    }

    /// Bytes in the whole text.
    pub fn total(&self) -> u64 {
        self.expansion.total(self.grammar)
    }

    /// Bytes in the text of a symbol.
    #[inline(always)]
    pub fn len(&self, symbol: Symbol) -> u64 {
        self.expansion.lexicon.record(symbol).len()
    }

    /// The text of one symbol, byte by byte. `shortcut` may replace each symbol by one whose text is a prefix
    /// of it, to spare the walk down when only the first bytes are wanted.
    pub fn bytes(&self, symbol: Symbol, shortcut: impl Fn(Symbol) -> Symbol) -> impl Iterator<Item = u8> {
        let mut next = Some(symbol);
        let mut pending = Vec::<Range<usize>>::new();
        let records = std::iter::from_fn(move || {
            loop {
                let symbol = match next.take() {
                    Some(symbol) => symbol,
                    None => match pending.last_mut()?.next() {
                        Some(index) => self.grammar.rules.symbols().get(index),
                        None => {
                            pending.pop();
                            continue;
                        }
                    },
                };
                let record = self.expansion.lexicon.record(shortcut(symbol));
                if record.is_inline() {
                    return Some(record);
                }
                pending.push(record.span());
            }
        });
        records.flat_map(|record| record.0.to_le_bytes().into_iter().take(record.len() as usize))
    }

    /// The most bytes that [`Self::text`] gives at once.
    pub fn max_part_bytes(&self) -> u64 {
        self.expansion.window.max_part_bytes() as u64
    }

    /// See [`Expansion::text`].
    pub fn text(&mut self, range: Range<u64>) -> &[u8] {
        self.expansion.text(self.grammar, range)
    }

    pub fn write_all(&mut self, sink: &mut dyn Write) -> io::Result<()> {
        self.write(0..self.total(), sink)
    }

    /// Writes a range of the text, cut at the text's end.
    pub fn write(&mut self, range: Range<u64>, sink: &mut dyn Write) -> io::Result<()> {
        self.expansion.write(self.grammar, range, sink)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::testing::{expand_naively, grammars, seeded};
    use super::*;

    proptest! {
        #![proptest_config(seeded(500))]

        #[test]
        fn parts_equal_those_of_a_naive_expansion(
            grammar in grammars(),
            steps in prop::collection::vec((0..3000u64, 0..3000u64), 0..8),
            window in 0..20_000usize,
        ) {
            let text = expand_naively(&grammar);
            let mut expander = Expander::new(&grammar, window).unwrap();
            let mut whole = Vec::new();
            expander.write_all(&mut whole).unwrap();
            prop_assert_eq!(&whole, &text);

            for (start, len) in steps {
                let end = start + len;
                let mut part = Vec::new();
                expander.write(start..end, &mut part).unwrap();
                prop_assert_eq!(&part, &text[text.len().min(start as usize)..text.len().min(end as usize)]);
            }
        }
    }
}
