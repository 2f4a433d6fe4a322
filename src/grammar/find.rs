//! Finding the next byte of some kind in a grammar's text, without expanding the text before it.

use std::ops::Range;

use bitvec::prelude::*;

use super::{Grammar, Lexicon};

/// Skips every rule whose text has no sought byte.
pub struct Finder {
    /// For each symbol, whether its text has such a byte.
    has_sought_byte: BitVec,
    /// The walk's stack: the unvisited part of the sequence, and of each enclosing rule.
    pending: Vec<Range<u32>>,
}

impl Finder {
    pub fn new(grammar: &Grammar, is_sought: impl Fn(u8) -> bool) -> Self {
        let mut has_sought_byte = BitVec::with_capacity(grammar.symbol_count());
        has_sought_byte.extend((0..grammar.alphabet.len()).map(|terminal| {
            grammar.terminal_bytes(terminal)[..grammar.symbol_width.bytes()]
                .iter()
                .any(|&byte| is_sought(byte))
        }));
        for rule in 0..grammar.rules.len() {
            has_sought_byte.push(grammar.rules.get(rule).any(|symbol| has_sought_byte[symbol as usize]));
        }
        Self { has_sought_byte, pending: Vec::new() }
    }

    /// The offset of the first terminal in `range` that has a sought byte, or else the range's end. The
    /// grammar's trailing bytes always count as sought.
    pub fn first_in(&mut self, grammar: &Grammar, lexicon: &Lexicon, range: Range<u64>) -> u64 {
        let end = range.end.min(lexicon.len);
        let rules = grammar.rules.symbols();
        if range.start >= end {
            return range.start;
        }
        let mut symbols = &grammar.sequence;
        let mut samples = &lexicon.sequence_samples;
        let mut span = 0..grammar.sequence.len();
        // Where the first symbol of `span` begins.
        let mut position = 0;
        self.pending.clear();
        while position < end {
            if position < range.start {
                let within;
                (span.start, within) = lexicon.find(symbols, samples, span.clone(), range.start - position);
                position = range.start - within;
            }
            let Some(index) = span.next() else {
                let Some(outer) = self.pending.pop() else { break };
                span = outer.start as usize..outer.end as usize;
                symbols = if self.pending.is_empty() { &grammar.sequence } else { rules };
                continue;
            };
            let symbol = symbols.get(index);
            if !self.has_sought_byte[symbol as usize] {
                position += lexicon.len_of(symbol);
                continue;
            }
            let Some(rule) = grammar.rule_of(symbol) else { return position.max(range.start) };
            self.pending.push(span.start as u32..span.end as u32);
            symbols = rules;
            samples = &lexicon.rule_samples;
            span = grammar.rules.span(rule);
        }
        end
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::testing::{expand_naively, grammars, seeded};
    use super::*;

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn it_finds_what_a_look_at_each_terminal_finds(
            grammar in grammars(),
            sought in prop::sample::select(&b"\nabd"[..]),
            ranges in prop::collection::vec((0..3000usize, 0..3000usize), 8),
        ) {
            let text = expand_naively(&grammar);
            let width = grammar.symbol_width.bytes();
            let mut finder = Finder::new(&grammar, |byte| byte == sought);
            let lexicon = Lexicon::new(&grammar);
            for (start, len) in ranges {
                let start = start % (text.len() + 1);
                let is_found =
                    |&at: &usize| at as u64 >= lexicon.len || text[at / width * width..][..width].contains(&sought);
                let expected = (start..start + len).find(is_found).unwrap_or(start + len);
                let found = finder.first_in(&grammar, &lexicon, start as u64..(start + len) as u64);
                prop_assert_eq!(found, expected as u64);
            }
        }
    }
}
