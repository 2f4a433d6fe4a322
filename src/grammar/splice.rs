//! Appending a text to a grammar, where that text is copies of the grammar's own text, and new bytes between them.
//!
//! Any range of a grammar's text is a few of its symbols: those that lie wholly within it, and whose rules do not.
//! So the work follows the number of copies, and not their length.

use std::ops::Range;

use super::balance::{Part, RuleMaker};
use super::cover::Cover;
use super::{FirstUses, Grammar, Lexicon, MAX_SYMBOLS, look_up};
use crate::parallel;
use crate::text::Symbol;

/// A list of parts is *folded* into a tree with one symbol at its root. A long list is folded in batches of this
/// length, so that it need never be held whole.
const BATCH_LEN: usize = if cfg!(test) { 50 } else { 8 << 10 };
/// So many pieces make a task for a thread, and so many tasks a pass, whose parts wait in memory.
const PIECES_PER_TASK: usize = if cfg!(test) { 3 } else { 128 };
const TASKS_PER_PASS: usize = 32;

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

/// A range of the new bytes, or of the grammar's text. It is not empty.
enum Piece {
    New(Range<u64>),
    Copied(Range<u64>),
}

/// Appends to a grammar that has a terminal for each byte value, and a symbol in its sequence for each text.
pub struct Splicer<'g> {
    maker: RuleMaker<'g>,
    /// The most symbols that the rules may hold.
    max_size: usize,
    threads: usize,
    /// The list that is being folded: the root of each full batch of it, and the rest.
    roots: Vec<Part>,
    batch: Vec<Part>,
}

impl<'g> Splicer<'g> {
    pub fn new(grammar: &'g mut Grammar, lexicon: &'g mut Lexicon, max_size: usize, threads: usize) -> Self {
        let maker = RuleMaker { grammar, lexicon };
        let max_size = max_size.min(MAX_SYMBOLS - 2 * BATCH_LEN);
        Self { maker, max_size, threads, roots: Vec::new(), batch: Vec::new() }
    }

    /// Appends a text of `len` bytes: `copies`, which are in order, and between them the text of `new`.
    pub fn append(
        mut self,
        new: &Grammar,
        copies: &[TextCopy],
        len: u64,
        mut first_uses: Option<&mut FirstUses>,
    ) -> Result<(), SpliceError> {
        let new_bytes = self.import(new)?;
        if new_bytes.map_or(0, |whole| whole.len) + Copied::of(copies).bytes != len {
            return Err(SpliceError::Mismatch);
        }
        let mut position = self.maker.lexicon.len;
        let mut pieces = pieces_of(copies, len);
        while let pass @ [_, ..] =
            &pieces.by_ref().take(PIECES_PER_TASK * TASKS_PER_PASS).collect::<Vec<_>>()[..]
        {
            let covers = parallel::map_on(self.threads, pass.chunks(PIECES_PER_TASK), |task| {
                self.cover(task, new_bytes)
            });
            for (task, parts) in pass.chunks(PIECES_PER_TASK).zip(covers) {
                let parts = parts?;
                if let Some(first_uses) = &mut first_uses {
                    position = self.note_first_uses(task, &parts, position, first_uses);
                }
                self.extend(parts)?;
            }
        }
        let kept = self.maker.grammar.sequence.len();
        self.finish(kept);
        Ok(())
    }

    /// Takes so many bytes off the end of the last text.
    pub fn shorten_last(mut self, bytes: u64) -> Result<(), SpliceError> {
        let RuleMaker { grammar, lexicon } = &self.maker;
        let last = grammar.sequence.iter().next_back().ok_or(SpliceError::Mismatch)?;
        let kept = grammar.sequence.len() - 1;
        let start = lexicon.len - lexicon.len_of(last);
        let len = lexicon.len_of(last).checked_sub(bytes).ok_or(SpliceError::Mismatch)?;
        let parts = self.cover(&[Piece::Copied(start..start + len)], None)?;
        self.extend(parts)?;
        self.finish(kept);
        Ok(())
    }

    /// Adds the rules of another grammar, and returns a symbol with its text, unless that is empty.
    fn import(&mut self, other: &Grammar) -> Result<Option<Part>, SpliceError> {
        let width = other.symbol_width.bytes();
        let byte = |byte: &u8| Part { symbol: Symbol::from(*byte), len: 1 };
        let mut names = Vec::with_capacity(other.symbol_count());
        for terminal in 0..other.alphabet.len() {
            self.extend(other.terminal_bytes(terminal)[..width].iter().map(byte))?;
            names.extend(self.fold().map(|whole| whole.symbol));
        }
        for rule in 0..other.rules.len() {
            self.extend_with_symbols(other.look_up_rule(rule, &names))?;
            names.extend(self.fold().map(|whole| whole.symbol));
        }
        self.extend_with_symbols(look_up(&other.sequence, 0..other.sequence.len(), &names))?;
        self.extend(other.trailing.iter().map(byte))?;
        Ok(self.fold())
    }

    /// The parts of some pieces, end to end.
    fn cover(&self, pieces: &[Piece], new_bytes: Option<Part>) -> Result<Vec<Part>, SpliceError> {
        let mut cover = Cover::new(self.maker.grammar, self.maker.lexicon);
        for piece in pieces {
            match piece {
                Piece::New(range) => {
                    new_bytes.and_then(|whole| cover.add_from_symbol(whole.symbol, range.clone()))
                }
                Piece::Copied(range) => cover.add_from_text(range.clone()),
            }
            .ok_or(SpliceError::Mismatch)?;
            // In a deep grammar, one piece may have very many parts.
            self.require(cover.parts.len() * TASKS_PER_PASS)?;
        }
        Ok(cover.parts)
    }

    /// The pieces start at `position`. Returns where they end.
    fn note_first_uses(
        &self,
        pieces: &[Piece],
        parts: &[Part],
        mut position: u64,
        first_uses: &mut FirstUses,
    ) -> u64 {
        let mut parts = parts.iter();
        for piece in pieces {
            let (Piece::New(range) | Piece::Copied(range)) = piece;
            let end = position + (range.end - range.start);
            first_uses.note(position..position);
            while position < end
                && let Some(&part) = parts.next()
            {
                if matches!(piece, Piece::New(_)) {
                    first_uses.note_part(part, position, &self.maker);
                }
                position += part.len;
            }
        }
        position
    }

    fn require(&self, more_symbols: usize) -> Result<(), SpliceError> {
        let size = self.maker.grammar.rules.symbols().len() + more_symbols;
        if size <= self.max_size { Ok(()) } else { Err(SpliceError::TooLarge) }
    }

    /// Adds parts to the list that is being folded.
    #[inline]
    fn extend(&mut self, parts: impl IntoIterator<Item = Part>) -> Result<(), SpliceError> {
        let mut parts = parts.into_iter();
        loop {
            self.batch.extend(parts.by_ref().take(BATCH_LEN - self.batch.len()));
            if !self.end_full_batch()? {
                return Ok(());
            }
        }
    }

    #[inline]
    fn extend_with_symbols(&mut self, mut symbols: impl Iterator<Item = Symbol>) -> Result<(), SpliceError> {
        loop {
            let maker = &self.maker;
            self.batch
                .extend(symbols.by_ref().take(BATCH_LEN - self.batch.len()).map(|symbol| maker.part(symbol)));
            if !self.end_full_batch()? {
                return Ok(());
            }
        }
    }

    /// Checks that there is room to fold the list, and folds its batch if that is full.
    #[inline]
    fn end_full_batch(&mut self) -> Result<bool, SpliceError> {
        self.require(2 * (self.batch.len() + self.roots.len()))?;
        let is_full = self.batch.len() == BATCH_LEN;
        if is_full {
            self.roots.extend(self.maker.fold(&mut self.batch));
        }
        Ok(is_full)
    }

    /// Ends the list. `None` if it is empty.
    #[inline]
    fn fold(&mut self) -> Option<Part> {
        let last = self.maker.fold(&mut self.batch);
        if self.roots.is_empty() {
            return last;
        }
        self.roots.extend(last);
        self.maker.fold(&mut self.roots)
    }

    /// Puts the list's text in the sequence, after the first `kept` texts.
    fn finish(mut self, kept: usize) {
        let text = self.fold();
        let sequence = &mut self.maker.grammar.sequence;
        sequence.truncate(kept);
        if let Some(text) = text {
            sequence.push(text.symbol);
        }
        self.maker.lexicon.measure_sequence(sequence, kept);
    }
}

/// The pieces of a text of `len` bytes, in order.
fn pieces_of(copies: &[TextCopy], len: u64) -> impl Iterator<Item = Piece> {
    let mut position = 0;
    let mut new_bytes = 0;
    copies.iter().map(Some).chain([None]).flat_map(move |copy| {
        let gap = new_bytes..new_bytes + copy.map_or(len, |copy| copy.start) - position;
        new_bytes = gap.end;
        position = copy.map_or(len, TextCopy::end);
        let copied = copy.map(|copy| Piece::Copied(copy.source..copy.source_end()));
        (!gap.is_empty()).then_some(Piece::New(gap)).into_iter().chain(copied)
    })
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
                Splicer::new(&mut grammar, &mut lexicon, usize::MAX, 2).append(&new, &copies, text.len() as u64, None).unwrap();
                if !text.is_empty() && random.bool() {
                    let hidden = random.usize(..=text.len());
                    Splicer::new(&mut grammar, &mut lexicon, usize::MAX, 2).shorten_last(hidden as u64).unwrap();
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
        Splicer::new(&mut grammar, &mut lexicon, usize::MAX, 2).append(&first, &[], LEN, None).unwrap();
        for day in 0..400 {
            let mut edits: Vec<u64> =
                (0..10).map(|nth| nth * LEN / 10 + random.u64(1..LEN / 10 - 1)).collect();
            edits.push(LEN);
            let starts = std::iter::once(0).chain(edits.iter().map(|edit| edit + 1));
            let copy =
                |(start, end): (u64, &u64)| TextCopy { start, len: end - start, source: day * LEN + start };
            let copies: Vec<_> = starts.zip(&edits).map(copy).collect();
            let new = Grammar::of_bytes(vec![9; 10]);
            Splicer::new(&mut grammar, &mut lexicon, usize::MAX, 2).append(&new, &copies, LEN, None).unwrap();
        }
        let depth = Shape::of(&grammar, 1).depth;
        assert!(depth < 40, "{depth}");
    }

    #[test]
    fn lengths_that_do_not_add_up_are_refused() {
        let (mut grammar, mut lexicon) = empty();
        let new = Grammar::of_bytes(b"abc".to_vec());
        let mut append = |copies: &[_], len| {
            Splicer::new(&mut grammar, &mut lexicon, 99, 1).append(&new, copies, len, None)
        };
        assert!(append(&[], 3).is_ok());
        let beyond = TextCopy { start: 0, len: 2, source: 2 };
        for (copies, len) in [(&[][..], 2), (&[], 4), (&[beyond], 5)] {
            assert_eq!(append(copies, len), Err(SpliceError::Mismatch));
        }
    }
}
