//! What a frame holds once it is loaded, and the way from there to its original.

use std::io::{self, Write};
use std::ops::Range;

use super::header::{Checksummed, Header, Layout, Original, PAGE_BYTES};
use super::seekable::{self, Directory};
use super::{Error, model};
use crate::filter::{Checkpoint, Formatting, RESTORER_BYTES, Restorer};
use crate::grammar::{Expander, Grammar, Shape};
use crate::memory::Budget;
use crate::text::kernels::Cpu;
use crate::varint;

/// Rules that recur within this much output are copied instead of expanded.
const WINDOW_BYTES: usize = 9 << 19;

/// For the expander and the hungriest of its users, which is the search.
const MOST_BYTES_PER_SYMBOL: usize = 80;

const WRONG_LENGTH: Error = Error::Invalid("its contents differ from the stated length");

pub struct Contents {
    /// Of the original, or else of the text that the filter left of it.
    pub grammar: Grammar,
    pub formatting: Option<Formatting>,
    pub original: Original,
    /// For a grammar from a frame, the shape that it was made in.
    pub shape: Option<Shape>,
}

/// What the start of a body tells of its needs.
pub struct Needs {
    /// Enough memory for any work on the frame.
    pub bytes: usize,
    /// Symbols in its grammar.
    pub size: usize,
}

impl Needs {
    /// `start` is the first page of the body.
    pub fn of(header: &Header, start: &[u8]) -> Result<Self, Error> {
        let body_bytes = header.body_bytes as usize;
        let (symbols, size, loading) = match header.layout {
            Layout::Stored => (PAGE_BYTES.min(body_bytes), body_bytes, 0),
            Layout::Compact => {
                let (preamble, bytes) = model::survey(start, body_bytes)?;
                (preamble.symbols(), preamble.tokens() + preamble.terminals, bytes)
            }
            Layout::Seekable => {
                let directory = Directory::read(start, header)?;
                let size = directory.terminals + directory.rules.symbols + directory.sequence.symbols;
                (directory.symbols() as usize, size as usize, seekable::loader_bytes(&directory, body_bytes))
            }
        };
        Ok(Self { bytes: loading + symbols * MOST_BYTES_PER_SYMBOL + 4 * PAGE_BYTES + RESTORER_BYTES, size })
    }
}

impl Contents {
    pub fn unfiltered(grammar: Grammar, original: Original) -> Self {
        Self { grammar, formatting: None, original, shape: None }
    }

    /// Loads a body that is not stored. A compact one may be only the start, and then gives the start of the text.
    pub(super) fn decode(
        header: &Header,
        body: Vec<u8>,
        budget: &Budget,
        (threads, cpu): (usize, Cpu),
        progress: &dyn Fn(f64),
    ) -> Result<Self, Error> {
        if header.layout == Layout::Seekable {
            let directory = Directory::read(&body, header)?;
            budget.require(seekable::loader_bytes(&directory, body.len()))?;
            return seekable::load(&body, directory, header, threads, cpu);
        }
        let mut front = &body[..];
        let preamble = model::Preamble::read(&mut front, header.body_bytes as usize)?;
        let formatting = match header.is_filtered {
            true => Some(
                take_formatting(&mut front, header).ok_or(Error::Invalid("its formatting is malformed"))?,
            ),
            false => None,
        };
        let mut contents = Self {
            formatting,
            shape: Some(preamble.shape),
            ..Self::unfiltered(Grammar::default(), header.original)
        };
        let _lease = budget.lease(contents.formatting_bytes())?;
        let trailing = front.split_off(..contents.text_bytes() as usize % header.symbol_width.bytes());
        let trailing = trailing.ok_or(Error::Invalid("the last bytes are missing"))?.to_vec();
        let coded = model::Coded {
            start: body.len() - front.len(),
            is_whole: body.len() as u64 == header.body_bytes,
            body,
        };
        let is_whole = coded.is_whole;
        contents.grammar = model::decode(&preamble, coded, header.symbol_width, cpu, budget, progress)?;
        contents.grammar.trailing = if is_whole { trailing } else { Vec::new() };
        Ok(contents)
    }

    /// What a compact body has between its preamble and its range-coded part.
    pub(super) fn plain_fields(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        if let Some(Formatting { text_bytes, events }) = &self.formatting {
            varint::push(&mut bytes, *text_bytes);
            varint::push(&mut bytes, events.len() as u64);
            bytes.extend_from_slice(events);
        }
        bytes.extend_from_slice(&self.grammar.trailing);
        bytes
    }

    pub fn text_bytes(&self) -> u64 {
        self.formatting.as_ref().map_or(self.original.bytes, |formatting| formatting.text_bytes)
    }

    pub(super) fn formatting_bytes(&self) -> usize {
        self.formatting.as_ref().map_or(0, |formatting| formatting.events.len())
    }

    pub fn heap_bytes(&self) -> usize {
        self.grammar.heap_bytes() + self.formatting_bytes()
    }

    /// What these contents take while they are expanded, beside the window.
    pub(super) fn expanding_bytes(&self) -> usize {
        let restoring = if self.formatting.is_some() { RESTORER_BYTES } else { 0 };
        self.heap_bytes() + Expander::heap_bytes(&self.grammar) + restoring + PAGE_BYTES
    }

    /// An expander that leaves `extra_bytes` of the budget, and how much it leaves beyond them.
    pub(super) fn unchecked_expander(
        &self,
        budget: &Budget,
        extra_bytes: usize,
    ) -> Result<(Expander<'_>, usize), Error> {
        let spare = budget.require(self.expanding_bytes() + extra_bytes)?;
        let expander = Expander::new(&self.grammar, spare.min(WINDOW_BYTES));
        Ok((expander.ok_or(Error::Invalid("its expansion overflows"))?, spare.saturating_sub(WINDOW_BYTES)))
    }

    /// The same, but it refuses a text that differs from its stated length.
    pub fn expander(&self, budget: &Budget, extra_bytes: usize) -> Result<(Expander<'_>, usize), Error> {
        Some(self.unchecked_expander(budget, extra_bytes)?)
            .filter(|(expander, _)| expander.total() == self.text_bytes())
            .ok_or(WRONG_LENGTH)
    }

    /// Writes a part of the original, which must lie within it.
    pub(super) fn write_part(
        &self,
        part: Range<u64>,
        budget: &Budget,
        sink: &mut dyn Write,
    ) -> Result<(), Error> {
        // A window that is longer than the text to expand would only take memory.
        let expanded = part.end - if self.formatting.is_some() { 0 } else { part.start };
        let unwanted = budget.require(self.expanding_bytes())?.saturating_sub(expanded as usize);
        let (mut expander, _) = self.expander(budget, unwanted)?;
        let mut write_text = |text, sink: &mut dyn Write| expander.write(text, sink).map_err(Error::of_sink);
        match &self.formatting {
            None => write_text(part, sink),
            Some(Formatting { text_bytes, events }) => {
                restore_part(events, Checkpoint::default(), *text_bytes, part, sink, &mut write_text)
            }
        }
    }

    /// Writes the original of all the text that `write_text` gives, up to the stated length.
    /// Returns whether that is just what there was.
    pub(super) fn restore_with(
        &self,
        sink: &mut dyn Write,
        write_text: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<bool, Error> {
        let mut sink = Clipped { sink, position: 0, part: 0..self.original.bytes };
        let written = match &self.formatting {
            None => write_text(&mut sink),
            Some(formatting) => write_text(&mut Restorer::new(&formatting.events[..]).writing_to(&mut sink)),
        };
        written.map(|()| sink.position == self.original.bytes).map_err(Error::of_sink)
    }

    /// Writes all of the original, on as many of `threads` as there is room for.
    pub(super) fn write_all(
        &self,
        budget: &Budget,
        threads: usize,
        sink: &mut dyn Write,
    ) -> Result<(), Error> {
        let (mut expander, _) = self.expander(budget, 0)?;
        let is_whole = self.restore_with(sink, |sink| expander.write_all(sink))?;
        if is_whole { Ok(()) } else { Err(WRONG_LENGTH) }
    }

    /// The same, and checks the original against its checksum.
    pub(super) fn write_checked(
        &self,
        budget: &Budget,
        threads: usize,
        sink: &mut dyn Write,
    ) -> Result<(), Error> {
        let mut sink = Checksummed::new(sink, &|_| ());
        self.write_all(budget, threads, &mut sink)?;
        sink.check(self.original)
    }
}

fn take_formatting(bytes: &mut &[u8], header: &Header) -> Option<Formatting> {
    let text_bytes = varint::take(bytes).filter(|&text_bytes| header.may_have_text_of(text_bytes))?;
    let len = varint::take(bytes)? as usize;
    Some(Formatting { text_bytes, events: bytes.split_off(..len)?.to_vec() })
}

/// Writes a range of a text to a sink.
type WriteText<'a> = &'a mut dyn FnMut(Range<u64>, &mut dyn Write) -> Result<(), Error>;

/// Writes a part of a filtered original by restoring its text from a checkpoint before that part.
pub(super) fn restore_part(
    events: &[u8],
    mut from: Checkpoint,
    text_end: u64,
    part: Range<u64>,
    sink: &mut dyn Write,
    write_text: WriteText,
) -> Result<(), Error> {
    let mut sink = Clipped { sink, position: from.original, part: part.clone() };
    let mut restorer = Restorer::new(io::Cursor::new(events));
    // The events that `from` has applied are not among these.
    from.event_bytes = 0;
    restorer.go_to(from).map_err(Error::of_sink)?;
    let mut text = from.text;
    while restorer.position().0 < part.end {
        let next = text_end.min(text + (part.end - restorer.position().0).max(4096));
        if next == text {
            return Err(WRONG_LENGTH);
        }
        write_text(text..next, &mut restorer.writing_to(&mut sink))?;
        text = next;
    }
    Ok(())
}

/// Passes on only a part of what is written to it.
struct Clipped<'a> {
    sink: &'a mut dyn Write,
    position: u64,
    part: Range<u64>,
}

impl Write for Clipped<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let within = |position: u64| position.saturating_sub(self.position).min(bytes.len() as u64) as usize;
        self.sink.write_all(&bytes[within(self.part.start)..within(self.part.end)])?;
        self.position += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}
