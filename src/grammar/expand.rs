//! Turning a grammar back into its text, all of it or parts, without recursion.

use std::io::{self, Write};
use std::ops::Range;

use super::Grammar;
use super::window::Window;
use crate::system;
use crate::text::Symbol;
use crate::text::kernels::prefetch;

/// A text of up to 15 bytes under its length. For a longer one: where it was last written whole,
/// and under that its length with the top bit set.
#[derive(Clone, Copy)]
struct Record(u128);

impl Record {
    const LONG: u128 = 1 << 127;
    const MOST_INLINE: u64 = 15;
    const NEVER: u64 = u64::MAX / 2;

    fn inline(bytes: u128, len: u64) -> Self {
        Self(u128::from(len) << 120 | bytes)
    }

    fn long(len: u64, written_at: u64) -> Self {
        Self(Self::LONG | u128::from(len) << 64 | u128::from(written_at))
    }

    #[inline(always)]
    fn is_inline(self) -> bool {
        self.0 & Self::LONG == 0
    }

    #[inline(always)]
    fn len(self) -> u64 {
        if self.is_inline() { (self.0 >> 120) as u64 } else { ((self.0 ^ Self::LONG) >> 64) as u64 }
    }
}

/// Lengths stop at 2^62, since a rule that is never used may be as long as it likes.
#[inline(always)]
pub fn add_lengths(first: u64, second: u64) -> u64 {
    (first + second).min(1 << 62)
}

/// A position in a grammar's text that only moves forward.
pub struct Expander<'g> {
    grammar: &'g Grammar,
    records: Vec<Record>,
    total: u64,
    position: u64,
    next_in_sequence: usize,
    /// What is left of each rule that the position is in.
    pending: Vec<Range<u32>>,
    /// What is left of the short symbol that the position is in, or else the trailing bytes.
    leftover: Vec<u8>,
    window: Window,
}

impl<'g> Expander<'g> {
    /// The most that an expander takes beside its window.
    pub fn heap_bytes(grammar: &Grammar) -> usize {
        grammar.symbol_count() * size_of::<Record>() + grammar.rules.len() * size_of::<Range<u32>>()
    }

    /// A bound on [`Self::heap_bytes`] for any grammar with this many symbols.
    pub fn most_heap_bytes(symbols: usize) -> usize {
        symbols * (size_of::<Record>() + size_of::<Range<u32>>())
    }

    /// `None` when the text has 2^62 bytes or more.
    pub fn new(grammar: &'g Grammar, most_window: usize) -> Option<Self> {
        let mut records = Vec::with_capacity(grammar.symbol_count());
        system::prefer_huge_pages(&mut records);
        records.extend(
            grammar
                .alphabet
                .iter()
                .map(|&value| Record::inline(value.into(), grammar.symbol_width.bytes() as u64)),
        );
        for rule in 0..grammar.rules.len() {
            let (mut bytes, mut len) = (0, 0);
            for part in grammar.look_up_rule(rule, &records) {
                bytes |= (part.0 << 8 >> 8) << (8 * len.min(Record::MOST_INLINE));
                len = add_lengths(len, part.len());
            }
            records.push(if len <= Record::MOST_INLINE {
                Record::inline(bytes, len)
            } else {
                Record::long(len, Record::NEVER)
            });
        }
        let lengths = grammar.look_up_sequence(&records).map(Record::len);
        let total = Some(lengths.fold(grammar.trailing.len() as u64, add_lengths))
            .filter(|total| total >> 62 == 0)?;
        let window = Window::new(total.min(most_window as u64) as usize);
        Some(Self {
            grammar,
            records,
            total,
            position: 0,
            next_in_sequence: 0,
            pending: Vec::new(),
            leftover: Vec::new(),
            window,
        })
    }

    pub fn grammar(&self) -> &'g Grammar {
        self.grammar
    }

    pub(super) fn window_bytes(&self) -> usize {
        self.window.size
    }

    /// Bytes in the whole text.
    pub fn total(&self) -> u64 {
        self.total
    }

    /// Bytes in the text of a symbol.
    #[inline(always)]
    pub fn len(&self, symbol: Symbol) -> u64 {
        self.records[symbol as usize].len()
    }

    /// The text of one symbol, byte by byte. `shortcut` may put a prefix of a symbol in its place.
    pub fn bytes(&self, symbol: Symbol, shortcut: impl Fn(Symbol) -> Symbol) -> impl Iterator<Item = u8> {
        let (mut next, mut pending) = (Some(symbol), Vec::<Range<usize>>::new());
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
                let symbol = shortcut(symbol) as usize;
                if self.records[symbol].is_inline() {
                    return Some(self.records[symbol]);
                }
                pending.push(self.grammar.rules.span(symbol - self.grammar.alphabet.len()));
            }
        });
        records.flat_map(|record| record.0.to_le_bytes().into_iter().take(record.len() as usize))
    }

    pub fn write_all(&mut self, sink: &mut dyn Write) -> io::Result<()> {
        self.write(0..self.total, sink)
    }

    /// Writes a part of the text that lies after every part written before. It is cut at the text's end.
    pub fn write(&mut self, part: Range<u64>, sink: &mut dyn Write) -> io::Result<()> {
        debug_assert!(part.start >= self.position);
        self.advance::<false>(part.start.min(self.total), sink)?;
        self.advance::<true>(part.end.min(self.total), sink)?;
        self.window.flush(sink)
    }

    fn advance<const WRITES: bool>(&mut self, to: u64, sink: &mut dyn Write) -> io::Result<()> {
        let mut left = to.saturating_sub(self.position);
        self.position += left;
        while left > 0 {
            if self.leftover.is_empty() {
                left = self.advance_by_symbols::<WRITES>(left, sink)?;
            }
            for byte in self.leftover.drain(..left.min(self.leftover.len() as u64) as usize) {
                left -= 1;
                if WRITES {
                    self.window.push(byte.into(), 1, sink)?;
                }
            }
        }
        Ok(())
    }

    /// Passes whole symbols. If bytes are `left` after that, they begin with the leftover.
    fn advance_by_symbols<const WRITES: bool>(
        &mut self,
        mut left: u64,
        sink: &mut dyn Write,
    ) -> io::Result<u64> {
        let Grammar { rules, sequence, alphabet, trailing, .. } = self.grammar;
        while left > 0 {
            let symbol = match self.pending.last_mut().map(Range::next) {
                Some(Some(index)) => rules.symbols().get(index as usize),
                Some(None) => {
                    self.pending.pop();
                    continue;
                }
                None if self.next_in_sequence == sequence.len() => {
                    self.leftover.extend(trailing);
                    break;
                }
                None => {
                    prefetch(
                        &self.records,
                        sequence.get((self.next_in_sequence + 12).min(sequence.len() - 1)) as usize,
                    );
                    self.next_in_sequence += 1;
                    sequence.get(self.next_in_sequence - 1)
                }
            };
            let record = self.records[symbol as usize];
            let len = record.len();
            if record.is_inline() {
                if len > left {
                    self.leftover.extend(&record.0.to_le_bytes()[..len as usize]);
                    break;
                }
                if WRITES {
                    self.window.push(record.0, len as usize, sink)?;
                }
                left -= len;
                continue;
            }
            if len <= left && WRITES {
                self.records[symbol as usize] = Record::long(len, self.window.position());
            }
            if len <= left && (!WRITES || self.window.repeat(record.0 as u64, len, sink)?) {
                left -= len;
            } else {
                let span = rules.span(symbol as usize - alphabet.len());
                self.pending.push(span.start as u32..span.end as u32);
            }
        }
        Ok(left)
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
            steps in prop::collection::vec((0..300u64, 0..3000u64), 0..8),
            window in 0..2000usize,
        ) {
            let text = expand_naively(&grammar);
            let (mut expander, mut whole) = (Expander::new(&grammar, window).unwrap(), Vec::new());
            expander.write_all(&mut whole).unwrap();
            prop_assert_eq!(&whole, &text);

            let (mut expander, mut end) = (Expander::new(&grammar, window).unwrap(), 0);
            for (skipped, len) in steps {
                let (start, mut part) = (end + skipped, Vec::new());
                end = start + len;
                expander.write(start..end, &mut part).unwrap();
                prop_assert_eq!(&part, &text[text.len().min(start as usize)..text.len().min(end as usize)]);
            }
        }
    }
}
