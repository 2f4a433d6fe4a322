//! The start of a seekable body, which says where its sections are.

use std::ops::Range;

use crate::filter::Checkpoint;
use crate::format::Error;
use crate::format::body::EventForm;
use crate::format::body::bits::{MAX_BITS, Table};
use crate::format::body::code::Code;
use crate::format::container::{Header, LENGTH_BITS};
use crate::grammar::{MAX_SYMBOLS, Shape};
use crate::varint;

/// The directory begins with its own size.
const SIZE_BYTES: usize = size_of::<u16>();

pub struct Directory {
    pub text_bytes: u64,
    pub symbol_bytes: u64,
    pub terminals: u64,
    pub rule_count: u64,
    pub shape: Shape,
    pub trailing: Vec<u8>,
    pub alphabet: Range<u64>,
    pub events: Range<u64>,
    pub checkpoints: Table<{ Checkpoint::NUMBERS }>,
    pub sequence: Stream,
    pub rules: Stream,
    pub records: Range<u64>,
    pub event_form: EventForm,
    /// For each checkpoint: how many bytes of text after it may be other than residues. The rest, up to the next
    /// checkpoint, are all residues and can be skipped. Only an extended body has this table.
    pub irregular: Table<1>,
    /// The newlines in the original up to each multiple of `line_stride`, and up to its end.
    pub line_stride: u64,
    pub newlines: Table<1>,
}

/// The tokens of the sequence, or those of all rules.
pub struct Stream {
    pub symbols: u64,
    pub code: Code,
    /// Where reading can begin: the rule's index, the offset in its text, and the bit in `tokens`.
    pub samples: Table<3>,
    pub tokens: Range<u64>,
}

impl Directory {
    /// Reads from the first page of a body, and checks that the sections fill that body.
    pub fn read(start: &[u8], header: &Header) -> Result<Self, Error> {
        Self::read_at(start, &header.without_copies(), 0)
    }

    /// The same for a body that lies at `offset` of another.
    pub fn read_at(start: &[u8], header: &Header, offset: u64) -> Result<Self, Error> {
        Self::parse(start, header, offset).ok_or(Error::Invalid("its directory does not match its size"))
    }

    fn parse(start: &[u8], header: &Header, offset: u64) -> Option<Self> {
        let size = u16::from_le_bytes(*start.first_chunk()?);
        let mut fields = Fields { bytes: start.get(SIZE_BYTES..size.into())?, end: offset + u64::from(size) };
        let [text_bytes, terminals, rule_count, rules, sequence_length, grammar_size, depth] =
            fields.numbers()?;
        let width = header.symbol_width.bytes();
        let mut directory = Self {
            text_bytes,
            symbol_bytes: width as u64,
            terminals,
            rule_count,
            shape: Shape { rules, sequence_length, grammar_size, depth },
            trailing: fields.bytes.split_off(..text_bytes as usize % width)?.to_vec(),
            alphabet: fields.section()?,
            events: fields.section()?,
            checkpoints: fields.table()?,
            sequence: fields.stream()?,
            rules: fields.stream()?,
            records: fields.section()?,
            event_form: EventForm::default(),
            irregular: Table::EMPTY,
            line_stride: 0,
            newlines: Table::EMPTY,
        };
        if header.is_extended {
            directory.event_form = EventForm::take(&mut fields.bytes)?;
            directory.irregular = fields.table()?;
            [directory.line_stride] = fields.numbers()?;
            directory.newlines = fields.table()?;
        }
        let line_samples =
            header.original.bytes.checked_sub(1).and_then(|last| last.checked_div(directory.line_stride));
        let is_sound = fields.end == offset + header.body_bytes
            && [0, directory.checkpoints.rows].contains(&directory.irregular.rows)
            && directory.newlines.rows == line_samples.map_or(0, |last| last + 1)
            && directory.alphabet.end - directory.alphabet.start == terminals * width as u64
            && (terminals > 0 || rule_count == 0)
            && (rules | sequence_length | grammar_size | depth) >> LENGTH_BITS == 0
            && 2 * rule_count <= directory.rules.symbols
            && terminals + directory.rules.symbols + directory.sequence.symbols < 2 * MAX_SYMBOLS as u64
            && directory.symbols() < MAX_SYMBOLS as u64
            && header.may_have_text_of(text_bytes);
        is_sound.then_some(directory)
    }

    pub fn symbols(&self) -> u64 {
        self.terminals + self.rule_count
    }
}

/// What is left of a directory, and where its sections so far end.
struct Fields<'a> {
    bytes: &'a [u8],
    end: u64,
}

impl Fields<'_> {
    fn numbers<const N: usize>(&mut self) -> Option<[u64; N]> {
        let mut numbers = [0; N];
        numbers.iter_mut().try_for_each(|number| varint::take(&mut self.bytes).map(|read| *number = read))?;
        Some(numbers)
    }

    fn section(&mut self) -> Option<Range<u64>> {
        let [len] = self.numbers()?;
        self.end += len;
        Some(self.end - len..self.end)
    }

    fn table<const N: usize>(&mut self) -> Option<Table<N>> {
        let [rows] = self.numbers()?;
        let widths = self.numbers::<N>()?;
        let section = self.section()?;
        let is_sound = widths.iter().all(|&width| width <= MAX_BITS.into())
            && (rows * widths.iter().sum::<u64>()).div_ceil(8) == section.end - section.start;
        is_sound.then(|| Table { rows, widths: widths.map(|width| width as u32), section })
    }

    fn stream(&mut self) -> Option<Stream> {
        let [symbols, classes] = self.numbers()?;
        let code = Code::new(self.bytes.split_off(..2 * classes as usize)?.as_chunks().0)?;
        let samples = self.table()?;
        let tokens = self.section()?;
        (symbols <= 8 * (tokens.end - tokens.start)).then_some(Stream { symbols, code, samples, tokens })
    }
}

/// A body being put together: the directory's fields, and the sections that they describe.
pub struct BodyWriter {
    directory: Vec<u8>,
    sections: Vec<Vec<u8>>,
}

impl BodyWriter {
    pub fn new() -> Self {
        Self { directory: vec![0; SIZE_BYTES], sections: Vec::new() }
    }

    pub fn numbers(&mut self, numbers: impl IntoIterator<Item = u64>) {
        numbers.into_iter().for_each(|number| varint::push(&mut self.directory, number));
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        self.directory.extend_from_slice(bytes);
    }

    pub fn section(&mut self, bytes: Vec<u8>) {
        self.numbers([bytes.len() as u64]);
        self.sections.push(bytes);
    }

    pub fn table<const N: usize>(&mut self, rows: &[[u64; N]]) {
        let (widths, packed) = Table::pack(rows);
        self.numbers([rows.len() as u64].into_iter().chain(widths.map(u64::from)));
        self.section(packed);
    }

    pub fn finish(self) -> Vec<u8> {
        let size = self.directory.len() as u16;
        let mut body = self.directory;
        body[..SIZE_BYTES].copy_from_slice(&size.to_le_bytes());
        body.reserve_exact(self.sections.iter().map(Vec::len).sum());
        self.sections.into_iter().for_each(|section| body.extend(section));
        body
    }
}
