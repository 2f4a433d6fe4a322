//! What a frame holds once it is loaded, and the memory that it takes.

use std::io::{self, Write};

use super::events::{CodedEvents, EventForm};
use super::header::{Header, Layout, Original, PAGE_BYTES};
use super::seekable::{self, Directory};
use super::{Error, model};
use crate::filter::{Formatting, RESTORER_BYTES, Restorer};
use crate::grammar::{Expander, Expansion, Grammar, Shape};
use crate::memory::Budget;
use crate::text::kernels::Cpu;
use crate::varint;

/// Rules that recur within this much output are copied instead of expanded.
const WINDOW_BYTES: usize = 9 << 19;

/// For the expander and the hungriest of its users, which is the search.
const MAX_BYTES_PER_SYMBOL: usize = 80;

pub const WRONG_LENGTH: Error = Error::Invalid("its contents differ from the stated length");

#[derive(Clone)]
pub struct Contents {
    /// Of the original, or else of the text that the filter left of it.
    pub grammar: Grammar,
    pub formatting: Option<Formatting>,
    /// Whether the formatting relies on the rules that format version 3 has added.
    pub needs_version_3: bool,
    pub coded_events: Option<CodedEvents>,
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
                let mut fields = &start[preamble.to_bytes().len().min(start.len())..];
                let form = header.is_filtered.then(|| take_formatting_fields(&mut fields, header)).flatten();
                let events = form.map_or(0, |(_, len, form)| form.decoder_bytes(len));
                (preamble.symbols(), preamble.tokens() + preamble.terminals, bytes + events)
            }
            Layout::Seekable => {
                let directory = Directory::read(start, header)?;
                let size = directory.terminals + directory.rules.symbols + directory.sequence.symbols;
                (directory.symbols() as usize, size as usize, seekable::loader_bytes(&directory, body_bytes))
            }
        };
        Ok(Self { bytes: loading + symbols * MAX_BYTES_PER_SYMBOL + 4 * PAGE_BYTES + RESTORER_BYTES, size })
    }
}

impl Contents {
    pub fn unfiltered(grammar: Grammar, original: Original) -> Self {
        Self { grammar, formatting: None, needs_version_3: false, coded_events: None, original, shape: None }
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
            let form = directory.event_form;
            let mut contents = seekable::load(&body, directory, header, threads, cpu)?;
            drop(body);
            return contents.decode_events(form, header.layout, budget, cpu).map(|()| contents);
        }
        let mut front = &body[..];
        let preamble = model::Preamble::read(&mut front, header.body_bytes as usize)?;
        let mut contents =
            Self { shape: Some(preamble.shape), ..Self::unfiltered(Grammar::default(), header.original) };
        if header.is_filtered {
            let (text_bytes, len, form) =
                take_formatting_fields(&mut front, header).ok_or(Error::MALFORMED_FORMATTING)?;
            let events = front.split_off(..len).ok_or(Error::MALFORMED_FORMATTING)?.to_vec();
            contents.formatting = Some(Formatting { text_bytes, events });
            contents.decode_events(form, header.layout, budget, cpu)?;
        }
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
        if self.formatting.is_some() {
            varint::push(&mut bytes, self.text_bytes());
            varint::push(&mut bytes, self.stored_events().len() as u64);
            if self.event_form() != EventForm::default() {
                self.event_form().push_to(&mut bytes);
            }
            bytes.extend_from_slice(self.stored_events());
        }
        bytes.extend_from_slice(&self.grammar.trailing);
        bytes
    }

    pub fn text_bytes(&self) -> u64 {
        self.formatting.as_ref().map_or(self.original.bytes, |formatting| formatting.text_bytes)
    }

    pub(super) fn formatting_bytes(&self) -> usize {
        self.events().len() + self.coded_events.as_ref().map_or(0, |coded| coded.body.len())
    }

    pub fn heap_bytes(&self) -> usize {
        self.grammar.heap_bytes() + self.formatting_bytes()
    }

    /// What these contents take while they are expanded, beside the window.
    pub fn expanding_bytes(&self) -> usize {
        // A bit for each symbol says whether its text can be skipped.
        let restoring =
            self.formatting.as_ref().map_or(0, |_| RESTORER_BYTES + self.grammar.symbol_count() / 8);
        self.heap_bytes() + Expander::heap_bytes(&self.grammar) + restoring + PAGE_BYTES
    }

    /// An expansion that leaves `extra_bytes` of the budget, and how much it leaves beyond them.
    pub(super) fn unchecked_expansion(
        &self,
        budget: &Budget,
        extra_bytes: usize,
    ) -> Result<(Expansion, usize), Error> {
        let spare = budget.require(self.expanding_bytes() + extra_bytes)?;
        let expansion = Expansion::new(&self.grammar, PAGE_BYTES + spare.min(WINDOW_BYTES));
        Ok((expansion.ok_or(Error::Invalid("its expansion overflows"))?, spare.saturating_sub(WINDOW_BYTES)))
    }

    /// The same, but it refuses a text that differs from its stated length.
    pub(super) fn expansion(&self, budget: &Budget, extra_bytes: usize) -> Result<(Expansion, usize), Error> {
        Some(self.unchecked_expansion(budget, extra_bytes)?)
            .filter(|(expansion, _)| expansion.total(&self.grammar) == self.text_bytes())
            .ok_or(WRONG_LENGTH)
    }

    /// The same, together with the grammar.
    pub fn expander(&self, budget: &Budget, extra_bytes: usize) -> Result<(Expander<'_>, usize), Error> {
        self.expansion(budget, extra_bytes)
            .map(|(expansion, spare)| (Expander::of(&self.grammar, expansion), spare))
    }

    /// Writes the original of the text that `write_text` gives from its start.
    pub(super) fn restore_with(
        &self,
        sink: &mut dyn Write,
        write_text: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        match &self.formatting {
            None => write_text(sink),
            Some(formatting) => write_text(&mut Restorer::new(&formatting.events[..]).writing_to(sink)),
        }
    }
}

/// The length of the text, and the length and the form of the formatting that follows.
fn take_formatting_fields(bytes: &mut &[u8], header: &Header) -> Option<(u64, usize, EventForm)> {
    let text_bytes = varint::take(bytes).filter(|&text_bytes| header.may_have_text_of(text_bytes))?;
    let len = varint::take(bytes)? as usize;
    Some((text_bytes, len, if header.is_extended { EventForm::take(bytes)? } else { EventForm::default() }))
}
