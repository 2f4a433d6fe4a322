//! Appending a text to a grammar, where that text is copies of the grammar's own text, and new bytes between them.
//!
//! Any range of a grammar's text is a few of its symbols: those that lie wholly within it, and whose rules do not.
//! So the work follows the number of copies, and not their length.

use std::ops::Range;

use bitvec::prelude::*;

use super::balance::{RUN_LEN, RuleMaker};
use super::lexicon::add_lengths;
use super::{Grammar, Lexicon, MAX_SYMBOLS, SymbolWidth};
use crate::text::Symbol;

/// A rule with a shorter text counts as spelled out wherever it is used: leaving it out would save little.
const MIN_REPEAT_BYTES: u64 = if cfg!(test) { 8 } else { 128 };
/// Over a longer way, it is quicker to find the next copy from the top than to go on from the last.
const MAX_SKIPPED_BYTES: u64 = 1 << 12;

/// A part of a text that an earlier text has too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TextCopy {
    /// Where it lies in its own text.
    pub start: u64,
    pub len: u64,
    /// Where it lies among the earlier texts, end to end.
    pub source: u64,
}

impl TextCopy {
    pub fn end(&self) -> u64 {
        self.start + self.len
    }

    pub fn source_end(&self) -> u64 {
        self.source + self.len
    }
}

/// How much of a text is copies.
#[derive(Clone, Copy, Default)]
pub struct Copied {
    pub count: u64,
    pub bytes: u64,
}

impl Copied {
    pub fn of(copies: &[TextCopy]) -> Self {
        Self { count: copies.len() as u64, bytes: copies.iter().map(|copy| copy.len).sum() }
    }

    pub fn add(&mut self, other: Self) {
        self.count += other.count;
        self.bytes = self.bytes.saturating_add(other.bytes);
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum SpliceError {
    /// The new bytes do not fill the gaps between the copies, or a copy lies outside the earlier texts.
    Mismatch,
    /// The grammar would pass its limit.
    TooLarge,
}

/// Appends to a grammar that has a terminal for each byte value, and a symbol in its sequence for each text.
pub struct Splicer<'g> {
    maker: RuleMaker<'g>,
    /// The most symbols that the rules may hold.
    max_size: usize,
    /// The symbols of the text so far: a name for each full run of them, and the rest.
    runs: Vec<Symbol>,
    run: Vec<Symbol>,
}

impl<'g> Splicer<'g> {
    pub fn new(grammar: &'g mut Grammar, lexicon: &'g mut Lexicon, max_size: usize) -> Self {
        let maker = RuleMaker { grammar, lexicon };
        Self { maker, max_size: max_size.min(MAX_SYMBOLS - 2 * RUN_LEN), runs: Vec::new(), run: Vec::new() }
    }

    /// Appends a text of `len` bytes: `copies`, which are in order, and between them the text of `new`.
    ///
    /// Returns the *first uses*: the ranges of the whole text that are neither copied nor a long rule's second use.
    /// Any string that is new to the grammar's text overlaps one, which may be empty.
    pub fn append(
        mut self,
        new: &Grammar,
        copies: &[TextCopy],
        len: u64,
    ) -> Result<Vec<Range<u64>>, SpliceError> {
        let base_len = self.maker.lexicon.len;
        let first_new = self.maker.grammar.symbol_count();
        let names = self.import_rules(new)?;
        let trailing = new.trailing.iter().map(|&byte| Symbol::from(byte));
        let new_symbols = new.sequence.iter().map(|symbol| names[symbol as usize]).chain(trailing);
        let mut new_bytes = Cutter { top: new_symbols, pending: Vec::new() };
        let mut first_uses = FirstUses::new(first_new..self.maker.grammar.symbol_count());
        let mut source = Source::default();
        let mut position = 0;
        for copy in copies.iter().map(Some).chain([None]) {
            let gap_end = copy.map_or(len, |copy| copy.start);
            first_uses.note(base_len + position..base_len + position);
            while position < gap_end {
                let symbol = new_bytes.next(gap_end - position, &self.maker).ok_or(SpliceError::Mismatch)?;
                first_uses.note_symbol(symbol, base_len + position, &self.maker);
                position += self.push(symbol)?;
            }
            if let Some(copy) = copy {
                self.push_range(copy.source..copy.source_end(), &mut source)?;
                position = copy.end();
            }
        }
        if position != len || new_bytes.next(u64::MAX, &self.maker).is_some() {
            return Err(SpliceError::Mismatch);
        }
        let kept = self.maker.grammar.sequence.len();
        self.finish(kept);
        Ok(first_uses.ranges)
    }

    /// Takes so many bytes off the end of the last text.
    pub fn shorten_last(mut self, bytes: u64) -> Result<(), SpliceError> {
        let RuleMaker { grammar, lexicon } = &self.maker;
        let last = grammar.sequence.iter().next_back().ok_or(SpliceError::Mismatch)?;
        let kept = grammar.sequence.len() - 1;
        let start = lexicon.len - lexicon.len_of(last);
        let len = lexicon.len_of(last).checked_sub(bytes).ok_or(SpliceError::Mismatch)?;
        self.push_range(start..start + len, &mut Source::default())?;
        self.finish(kept);
        Ok(())
    }

    /// Adds the rules of another grammar, and returns the name that each of its symbols has here.
    fn import_rules(&mut self, other: &Grammar) -> Result<Vec<Symbol>, SpliceError> {
        let width = other.symbol_width.bytes();
        let wide_terminals = if other.symbol_width == SymbolWidth::One { 0 } else { other.alphabet.len() };
        // A tree over a long rule at most doubles it.
        self.require(width * wide_terminals + 2 * other.rules.symbols().len())?;
        let mut names = Vec::with_capacity(other.symbol_count());
        for terminal in 0..other.alphabet.len() {
            names.push(self.maker.symbol_for(&other.terminal_bytes(terminal).map(Symbol::from)[..width]));
        }
        let mut symbols = Vec::new();
        for rule in 0..other.rules.len() {
            symbols.clear();
            symbols.extend(other.look_up_rule(rule, &names));
            names.push(self.maker.symbol_for(&symbols));
        }
        Ok(names)
    }

    fn require(&self, more_symbols: usize) -> Result<(), SpliceError> {
        let size = self.maker.grammar.rules.symbols().len() + more_symbols;
        if size <= self.max_size { Ok(()) } else { Err(SpliceError::TooLarge) }
    }

    /// Adds the symbols of a range of the grammar's text.
    fn push_range(&mut self, mut range: Range<u64>, source: &mut Source) -> Result<(), SpliceError> {
        if range.end > self.maker.lexicon.len {
            return Err(SpliceError::Mismatch);
        }
        while !range.is_empty() {
            let symbol = source.symbol_at(range.clone(), &self.maker).ok_or(SpliceError::Mismatch)?;
            range.start += self.push(symbol)?;
        }
        Ok(())
    }

    /// Adds a symbol to the text, and returns its length.
    #[inline]
    fn push(&mut self, symbol: Symbol) -> Result<u64, SpliceError> {
        if self.run.len() == RUN_LEN {
            self.require(2 * RUN_LEN + 2 * self.runs.len())?;
            self.runs.push(self.maker.symbol_for(&self.run));
            self.run.clear();
        }
        self.run.push(symbol);
        Ok(self.maker.lexicon.len_of(symbol))
    }

    /// Puts the text in the sequence, after the first `kept` texts.
    fn finish(mut self, kept: usize) {
        self.maker.grammar.sequence.truncate(kept);
        if !self.run.is_empty() {
            self.runs.push(self.maker.symbol_for(&self.run));
            let text = self.maker.symbol_for(&self.runs);
            self.maker.grammar.sequence.push(text);
        }
        self.maker.lexicon.measure_sequence(&self.maker.grammar.sequence, kept);
    }
}

/// Goes through the text of some symbols, in the longest symbols that fit.
struct Cutter<I> {
    top: I,
    /// What is left of each rule that it has entered.
    pending: Vec<Range<u32>>,
}

impl<I: Iterator<Item = Symbol>> Cutter<I> {
    /// The next symbol, after entering any that have more than `max_len` bytes. That is at least 1.
    #[inline]
    fn next(&mut self, max_len: u64, RuleMaker { grammar, lexicon }: &RuleMaker) -> Option<Symbol> {
        loop {
            let symbol = match self.pending.last_mut().map(Range::next) {
                Some(Some(index)) => grammar.rules.symbols().get(index as usize),
                Some(None) => {
                    self.pending.pop();
                    continue;
                }
                None => self.top.next()?,
            };
            if lexicon.len_of(symbol) <= max_len {
                return Some(symbol);
            }
            let span = grammar.rules.span(grammar.rule_of(symbol)?);
            self.pending.push(span.start as u32..span.end as u32);
        }
    }
}

/// A place in one of the grammar's texts, which is kept because the next copy mostly lies just after the last.
struct Source {
    cutter: Cutter<std::option::IntoIter<Symbol>>,
    /// What is left of that text.
    rest: Range<u64>,
}

impl Default for Source {
    fn default() -> Self {
        Self { cutter: Cutter { top: None.into_iter(), pending: Vec::new() }, rest: 0..0 }
    }
}

impl Source {
    /// The longest symbol that a range of the grammar's text begins with.
    #[inline]
    fn symbol_at(&mut self, range: Range<u64>, maker: &RuleMaker) -> Option<Symbol> {
        let RuleMaker { grammar, lexicon } = maker;
        if !self.rest.contains(&range.start) || range.start - self.rest.start > MAX_SKIPPED_BYTES {
            let texts = &grammar.sequence;
            let (index, within) = lexicon.find(texts, &lexicon.sequence_samples, 0..texts.len(), range.start);
            let text = texts.get(index);
            let start = range.start - within;
            self.cutter.top = Some(text).into_iter();
            self.cutter.pending.clear();
            self.rest = start..start + lexicon.len_of(text);
        }
        while self.rest.start < range.start {
            self.rest.start += lexicon.len_of(self.cutter.next(range.start - self.rest.start, maker)?);
        }
        let symbol = self.cutter.next(range.end - range.start, maker)?;
        self.rest.start += lexicon.len_of(symbol);
        Some(symbol)
    }
}

/// Collects the first uses of a text.
struct FirstUses {
    ranges: Vec<Range<u64>>,
    first_rule: usize,
    /// For each imported rule, whether it has been used.
    is_used: BitVec,
    /// The symbols that are still to be looked at, the next last.
    pending: Vec<Symbol>,
}

impl FirstUses {
    fn new(imported: Range<usize>) -> Self {
        Self {
            ranges: Vec::new(),
            first_rule: imported.start,
            is_used: bitvec![0; imported.len()],
            pending: Vec::new(),
        }
    }

    #[inline]
    fn note(&mut self, range: Range<u64>) {
        match self.ranges.last_mut() {
            Some(last) if range.start < last.end + MIN_REPEAT_BYTES => last.end = range.end,
            _ => self.ranges.push(range),
        }
    }

    /// Looks at a symbol of the new bytes, whose text lies at `position`.
    #[inline]
    fn note_symbol(&mut self, symbol: Symbol, mut position: u64, RuleMaker { grammar, lexicon }: &RuleMaker) {
        let mut next = Some(symbol);
        while let Some(symbol) = next {
            let end = add_lengths(position, lexicon.len_of(symbol));
            match grammar.rule_of(symbol).filter(|_| end - position >= MIN_REPEAT_BYTES) {
                Some(rule) if !self.is_used.replace(symbol as usize - self.first_rule, true) => {
                    self.pending.extend(grammar.rules.get(rule).rev());
                }
                repeated => {
                    self.note(if repeated.is_some() { end..end } else { position..end });
                    position = end;
                }
            }
            next = self.pending.pop();
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::Shape;
    use super::super::testing::{expand_naively, grammars, seeded};
    use super::*;

    fn empty() -> (Grammar, Lexicon) {
        let grammar =
            Grammar { rules: super::super::Rules::of_any_length(), ..Grammar::of_bytes(Vec::new()) };
        let lexicon = Lexicon::new(&grammar);
        (grammar, lexicon)
    }

    proptest! {
        #![proptest_config(seeded(60))]

        #[test]
        fn spliced_texts_equal_those_copied_byte_by_byte(news in prop::collection::vec(grammars(), 1..6), seed: u64) {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut grammar, mut lexicon) = empty();
            let mut whole: Vec<u8> = Vec::new();
            for new in news {
                let new_bytes = expand_naively(&new);
                let mut rest = &new_bytes[..];
                let mut text: Vec<u8> = Vec::new();
                let mut copies = Vec::new();
                while !whole.is_empty() && random.u8(..12) > 0 {
                    text.extend(rest.split_off(..random.usize(..=rest.len().min(20))).unwrap());
                    let source = random.usize(..whole.len());
                    let len = random.usize(1..=(whole.len() - source).min(2000));
                    copies.push(TextCopy { start: text.len() as u64, len: len as u64, source: source as u64 });
                    text.extend(&whole[source..source + len]);
                }
                text.extend(rest);
                Splicer::new(&mut grammar, &mut lexicon, usize::MAX).append(&new, &copies, text.len() as u64).unwrap();
                if !text.is_empty() && random.bool() {
                    let hidden = random.usize(..=text.len());
                    Splicer::new(&mut grammar, &mut lexicon, usize::MAX).shorten_last(hidden as u64).unwrap();
                    text.truncate(text.len() - hidden);
                }
                whole.extend(text);
                assert!(expand_naively(&grammar) == whole);
                assert_eq!(lexicon.len, whole.len() as u64);
            }
        }
    }

    #[test]
    fn a_text_that_is_edited_every_day_stays_shallow() {
        const LEN: u64 = 100_000;
        let mut random = fastrand::Rng::with_seed(1);
        let (mut grammar, mut lexicon) = empty();
        let first = Grammar::of_bytes(vec![7; LEN as usize]);
        Splicer::new(&mut grammar, &mut lexicon, usize::MAX).append(&first, &[], LEN).unwrap();
        for day in 0..400 {
            let mut edits: Vec<u64> =
                (0..10).map(|nth| nth * LEN / 10 + random.u64(1..LEN / 10 - 1)).collect();
            edits.push(LEN);
            let starts = std::iter::once(0).chain(edits.iter().map(|edit| edit + 1));
            let copy =
                |(start, end): (u64, &u64)| TextCopy { start, len: end - start, source: day * LEN + start };
            let copies: Vec<_> = starts.zip(&edits).map(copy).collect();
            let new = Grammar::of_bytes(vec![9; 10]);
            Splicer::new(&mut grammar, &mut lexicon, usize::MAX).append(&new, &copies, LEN).unwrap();
        }
        let depth = Shape::of(&grammar, 1).depth;
        assert!(depth < 40, "{depth}");
    }

    #[test]
    fn lengths_that_do_not_add_up_are_refused() {
        let (mut grammar, mut lexicon) = empty();
        let new = Grammar::of_bytes(b"abc".to_vec());
        let mut append =
            |copies: &[_], len| Splicer::new(&mut grammar, &mut lexicon, 99).append(&new, copies, len);
        assert!(append(&[], 3).is_ok());
        let beyond = TextCopy { start: 0, len: 2, source: 2 };
        for (copies, len) in [(&[][..], 2), (&[], 4), (&[beyond], 5)] {
            assert_eq!(append(copies, len), Err(SpliceError::Mismatch));
        }
    }
}
