//! The copies of a delta frame. They end its body in every layout, and can be read from any sampled one on.

use std::ops::Range;

use super::bits::{BitWriter, MAX_BITS, Table};
use super::code::{Code, Counts, Token};
use crate::format::Error;
use crate::format::container::{BasePart, Pages};
use crate::grammar::TextCopy;
use crate::memory::Budget;
use crate::varint;

/// A reader can start at every 128th copy. Each such sample takes as many bytes as five copies, and reading on
/// from one takes about a microsecond.
const COPIES_PER_SAMPLE: u64 = 128;
/// A bound on the fields before the samples: the count, three codes of 200 classes, and the samples' widths.
const MAX_FIELD_BYTES: u64 = 2 << 10;

const MALFORMED: Error = Error::Invalid("its copies are malformed");

/// The state between two copies, from which the next is read.
#[derive(Clone, Copy, Default)]
struct Position {
    /// The copies, and the bytes of the text, that have been passed.
    copies: u64,
    text: u64,
    /// How many of those bytes are new.
    new_bytes: u64,
    /// Where the last copy ended in the base.
    source: u64,
    bit: u64,
}

impl Position {
    /// The new bytes before a copy, its length, and how far its source is from where the last copy would have gone on.
    fn tokens_of(&self, copy: &TextCopy) -> [Token; 3] {
        let new_bytes = copy.start - self.text;
        let distance = copy.source as i64 - (self.source + new_bytes) as i64;
        [Token::length(new_bytes + 1), Token::length(copy.len), Token::signed(distance)]
    }

    fn pass(&mut self, copy: &TextCopy) {
        self.copies += 1;
        self.new_bytes += copy.start - self.text;
        self.text = copy.end();
        self.source = copy.source_end();
    }
}

pub fn encode_copies(copies: &[TextCopy]) -> Vec<u8> {
    let mut counts = [Counts::new(), Counts::new(), Counts::new()];
    let mut position = Position::default();
    for copy in copies {
        for (counts, token) in counts.iter_mut().zip(position.tokens_of(copy)) {
            counts.add(token);
        }
        position.pass(copy);
    }
    let code_lengths = counts.map(|counts| counts.code_lengths());
    let codes = code_lengths
        .each_ref()
        .map(|lengths| Code::new(lengths).expect("Huffman's lengths make a prefix code"));

    let mut tokens = BitWriter::default();
    let mut samples = Vec::new();
    let mut position = Position::default();
    for copy in copies {
        if position.copies > 0 && position.copies.is_multiple_of(COPIES_PER_SAMPLE) {
            samples.push([position.text, position.new_bytes, position.source, tokens.position()]);
        }
        for (code, token) in codes.iter().zip(position.tokens_of(copy)) {
            code.write(token, &mut tokens);
        }
        position.pass(copy);
    }

    let mut bytes = Vec::new();
    varint::push(&mut bytes, copies.len() as u64);
    for lengths in code_lengths {
        bytes.push(lengths.len() as u8);
        bytes.extend(lengths.as_flattened());
    }
    let (widths, packed) = Table::pack(&samples);
    bytes.extend(widths.map(|width| width as u8));
    bytes.extend(packed);
    bytes.extend(tokens.finish());
    bytes
}

/// Where some bytes of a delta frame's text come from.
pub enum Piece {
    /// A range of the frame's new bytes.
    New(Range<u64>),
    /// A range of the base.
    Copied(Range<u64>),
}

/// A frame's copies, where they lie in its body.
pub struct Copies {
    pages: Pages,
    part: BasePart,
    count: u64,
    codes: [Code; 3],
    /// The [`Position`] before every so many copies: its text, new bytes, source and bit.
    samples: Table<4>,
    /// Before the copy that was looked at last, since the next look is mostly at that one or the one after.
    position: Position,
}

impl Copies {
    /// `part` must have copies.
    pub fn open(mut pages: Pages, part: BasePart) -> Result<Self, Error> {
        let end = pages.header.body_bytes;
        let start = end - part.copy_bytes;
        let mut fields = Vec::new();
        pages.write(start..end.min(start + MAX_FIELD_BYTES), &mut fields)?;
        let (count, codes, samples) = parse_fields(&fields, start).ok_or(MALFORMED)?;
        // Each of a copy's three tokens takes a bit at least.
        if end.checked_sub(samples.section.end).is_none_or(|token_bytes| 3 * count > 8 * token_bytes) {
            return Err(MALFORMED);
        }
        Ok(Self { pages, part, count, codes, samples, position: Position::default() })
    }

    /// The result counts toward `budget`.
    pub fn read_all(&mut self, budget: &Budget) -> Result<Vec<TextCopy>, Error> {
        budget.require(self.count as usize * size_of::<TextCopy>())?;
        let mut copies = Vec::with_capacity(self.count as usize);
        let mut position = Position::default();
        while let Some(copy) = self.next(&mut position)? {
            copies.push(copy);
        }
        Ok(copies)
    }

    /// The piece that this byte of the text lies in, from that byte on. It is not empty.
    pub fn piece_at(&mut self, offset: u64) -> Result<Piece, Error> {
        let row = self.samples.rows_up_to(&mut self.pages, &[offset])?;
        if self.position.text > offset || self.position.copies < row * COPIES_PER_SAMPLE {
            self.position = Position::default();
            if row > 0 {
                let [text, new_bytes, source, bit] = self.samples.row(&mut self.pages, row - 1)?;
                self.position = Position { copies: row * COPIES_PER_SAMPLE, text, new_bytes, source, bit };
            }
        }
        for _ in 0..=COPIES_PER_SAMPLE {
            let before = self.position;
            let passed = offset.checked_sub(before.text).ok_or(MALFORMED)?;
            let mut after = before;
            let copy = self.next(&mut after)?;
            let gap_end = copy.map_or(self.part.text_bytes, |copy| copy.start);
            if offset < gap_end {
                return Ok(Piece::New(before.new_bytes + passed..before.new_bytes + gap_end - before.text));
            }
            let copy = copy.ok_or(MALFORMED)?;
            if offset < copy.end() {
                return Ok(Piece::Copied(copy.source + (offset - copy.start)..copy.source_end()));
            }
            self.position = after;
        }
        Err(MALFORMED)
    }

    /// Reads the copy at a position, and passes it. It lies within the text, and its source before that.
    #[inline]
    fn next(&mut self, position: &mut Position) -> Result<Option<TextCopy>, Error> {
        if position.copies >= self.count {
            return Ok(None);
        }
        let mut read = |code: &Code| {
            let word = self.pages.bits_at(8 * self.samples.section.end + position.bit)?;
            let (token, bits) = code.read(word).ok_or(MALFORMED)?;
            position.bit += bits;
            Ok::<_, Error>(token)
        };
        let new_bytes = read(&self.codes[0])?.number - 1;
        let len = read(&self.codes[1])?.number;
        let distance = read(&self.codes[2])?.to_signed();
        let source = (position.source + new_bytes).checked_add_signed(distance).ok_or(MALFORMED)?;
        let copy = TextCopy { start: position.text + new_bytes, len, source };
        if copy.end() > self.part.text_bytes || copy.source_end() > self.part.text_start {
            return Err(MALFORMED);
        }
        position.pass(&copy);
        Ok(Some(copy))
    }
}

/// The count, the codes and the samples, from fields that lie at `start` of the body.
fn parse_fields(fields: &[u8], start: u64) -> Option<(u64, [Code; 3], Table<4>)> {
    let mut rest = fields;
    let count = varint::take(&mut rest)?;
    let mut take_code = || {
        let classes = usize::from(*rest.split_off_first()?);
        Code::new(rest.split_off(..2 * classes)?.as_chunks().0)
    };
    let codes = [take_code()?, take_code()?, take_code()?];
    let (widths, rest) = rest.split_first_chunk::<4>()?;
    let widths = widths.map(u32::from);
    let rows = count.checked_sub(1)? / COPIES_PER_SAMPLE;
    let first = start + (fields.len() - rest.len()) as u64;
    let section = first..first + (rows * u64::from(widths.iter().sum::<u32>())).div_ceil(8);
    widths.iter().all(|&width| width <= MAX_BITS).then_some((count, codes, Table { rows, widths, section }))
}
