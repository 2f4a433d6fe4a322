//! How a body holds its formatting. Events repeat as the text does, so they may have a grammar of their own.

use super::{Contents, body_of};
use crate::environment::Environment;
use crate::filter::Formatting;
use crate::format::Error;
use crate::format::container::{Header, Layout, Original};
use crate::grammar::SymbolWidth;
use crate::memory::Budget;
use crate::varint;

const NEEDS_VERSION_3: u64 = 1;
const IS_CODED: u64 = 2;

/// How the events are stored. Only an extended body states this, and any other has the default.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct EventForm {
    /// Whether restoring relies on the rules that format version 3 has added.
    pub needs_version_3: bool,
    /// The length of the events, if the body holds their grammar in place of them.
    pub coded_from: Option<u64>,
}

impl EventForm {
    pub(super) fn push_to(self, bytes: &mut Vec<u8>) {
        varint::push(
            bytes,
            u64::from(self.needs_version_3) * NEEDS_VERSION_3 + self.coded_from.map_or(0, |_| IS_CODED),
        );
        self.coded_from.into_iter().for_each(|len| varint::push(bytes, len));
    }

    /// About the most that decoding takes, for formatting of `stored_bytes`.
    pub(super) fn decoder_bytes(self, stored_bytes: usize) -> usize {
        self.coded_from.map_or(0, |len| len as usize + 64 * stored_bytes + (1 << 20))
    }

    pub(super) fn take(bytes: &mut &[u8]) -> Option<Self> {
        let flags = varint::take(bytes).filter(|&flags| flags <= NEEDS_VERSION_3 + IS_CODED)?;
        let coded_from = if flags & IS_CODED == 0 { None } else { Some(varint::take(bytes)?) };
        Some(Self { needs_version_3: flags & NEEDS_VERSION_3 != 0, coded_from })
    }
}

/// What a compact or mixing body has before its formatting.
pub(super) struct FormattingFields {
    text_bytes: u64,
    stored_bytes: usize,
    form: EventForm,
}

impl FormattingFields {
    /// `None` if the frame is not filtered, or the fields are malformed.
    pub fn take(bytes: &mut &[u8], header: &Header) -> Option<Self> {
        if !header.is_filtered {
            return None;
        }
        Some(Self {
            text_bytes: varint::take(bytes).filter(|&text_bytes| header.may_have_text_of(text_bytes))?,
            stored_bytes: varint::take(bytes)? as usize,
            form: if header.is_extended { EventForm::take(bytes)? } else { EventForm::default() },
        })
    }

    /// The length of the text of a frame that has these fields, or none.
    pub fn text_bytes(fields: Option<&Self>, header: &Header) -> u64 {
        fields.map_or(header.original.bytes, |fields| fields.text_bytes)
    }

    pub fn decoder_bytes(&self) -> usize {
        self.form.decoder_bytes(self.stored_bytes)
    }
}

/// The body of the events' grammar.
#[derive(Clone)]
pub struct CodedEvents {
    pub layout: Layout,
    pub body: Vec<u8>,
}

/// What stands in for the header of that body.
pub fn inner_header(layout: Layout, body_bytes: u64, event_bytes: u64) -> Header {
    Header {
        layout,
        body_bytes,
        ..Header::stored(Original { bytes: event_bytes, checksum: 0 }, SymbolWidth::One)
    }
}

impl CodedEvents {
    /// The grammar of the events, which are `event_bytes` long.
    pub fn load(
        &self,
        event_bytes: u64,
        budget: &Budget,
        environment: &Environment,
    ) -> Result<Contents, Error> {
        let header = inner_header(self.layout, self.body.len() as u64, event_bytes);
        let body = body_of(self.layout).ok_or(Error::MALFORMED_FORMATTING)?;
        body.load(&header, self.body.clone(), budget, environment, &|_| ())
    }
}

impl Contents {
    pub(super) fn event_form(&self) -> EventForm {
        let coded_from = self.coded_events.as_ref().map(|_| self.events().len() as u64);
        EventForm { needs_version_3: self.needs_version_3, coded_from }
    }

    pub fn events(&self) -> &[u8] {
        self.formatting.as_ref().map_or(&[], |formatting| &formatting.events)
    }

    /// The formatting as a body holds it.
    pub(in crate::format) fn stored_events(&self) -> &[u8] {
        self.coded_events.as_ref().map_or(self.events(), |coded| &coded.body)
    }

    /// Appends the formatting, if there is any, after its [`FormattingFields`].
    pub(super) fn push_formatting(&self, bytes: &mut Vec<u8>) {
        if self.formatting.is_some() {
            varint::push(bytes, self.text_bytes());
            varint::push(bytes, self.stored_events().len() as u64);
            if self.event_form() != EventForm::default() {
                self.event_form().push_to(bytes);
            }
            bytes.extend_from_slice(self.stored_events());
        }
    }

    /// Reads what [`Self::push_formatting`] has written off the front of `bytes`.
    pub(super) fn take_formatting(
        &mut self,
        bytes: &mut &[u8],
        header: &Header,
        budget: &Budget,
        environment: &Environment,
    ) -> Result<(), Error> {
        if !header.is_filtered {
            return Ok(());
        }
        let fields = FormattingFields::take(bytes, header).ok_or(Error::MALFORMED_FORMATTING)?;
        let events = bytes.split_off(..fields.stored_bytes).ok_or(Error::MALFORMED_FORMATTING)?.to_vec();
        self.formatting = Some(Formatting { text_bytes: fields.text_bytes, events });
        self.decode_events(fields.form, header.layout.for_events(), budget, environment)
    }

    /// Finishes loading the events: if `form` says that the body holds their grammar, expands that in their place.
    pub(super) fn decode_events(
        &mut self,
        form: EventForm,
        layout: Layout,
        budget: &Budget,
        environment: &Environment,
    ) -> Result<(), Error> {
        let held = self.heap_bytes();
        let Some(formatting) = &mut self.formatting else { return Ok(()) };
        self.needs_version_3 = form.needs_version_3;
        if let Some(len) = form.coded_from {
            let _lease = budget.lease(held.saturating_add(len as usize))?;
            let coded = CodedEvents { layout, body: std::mem::take(&mut formatting.events) };
            let events = coded.load(len, budget, environment)?;
            let (mut expander, _) = events.expander(budget, 0)?;
            formatting.events.try_reserve_exact(len as usize).map_err(|_| budget.shortfall(0))?;
            expander.write_all(&mut formatting.events).map_err(Error::Write)?;
            self.coded_events = Some(coded);
        }
        Ok(())
    }
}
