//! The options that a file was written with, so that `add` can continue with the same ones.
//!
//! They can usually be inferred from the frames' layouts and lengths. A frame that would mislead gets a note
//! in its header, which needs format version 4.

use super::Job;
use super::job::MAX_SMALL_INPUT_BYTES;
use crate::format::{BasePart, Error, Frame, Header, LENGTH_BITS, Layout, Note, Reader, Role};

#[derive(Clone, Copy)]
pub struct WriteSettings {
    pub layout: Layout,
    pub block_bytes: Option<u64>,
    pub is_delta: bool,
    /// Whether the file looks like one input that format version 3 has split for lack of memory, with no notes.
    pub looks_split: bool,
}

impl WriteSettings {
    pub fn of(job: &Job) -> Self {
        Self {
            layout: job.layout,
            block_bytes: job.block_bytes,
            is_delta: job.delta.is_some(),
            looks_split: false,
        }
    }

    pub fn of_file(reader: &Reader) -> Result<Self, Error> {
        let mut settings =
            Self { layout: Layout::Compact, block_bytes: None, is_delta: false, looks_split: false };
        let mut lengths = FrameLengths::default();
        let mut has_noted_blocks = false;
        for frame in reader.frames() {
            let frame = frame?;
            lengths.push(&frame);
            let Some(note) = frame.header.note else {
                // One seekable frame settles it, whatever layout the later frames have.
                if settings.layout != Layout::Seekable {
                    settings.layout = layout_shown_by(&frame.header).unwrap_or(settings.layout);
                }
                continue;
            };
            settings.layout = note.asked_layout;
            let is_delta = note.base.is_some() || note.has_lost_base;
            settings.is_delta |= is_delta;
            if note.is_split || is_delta {
                settings.block_bytes = note.block_bytes;
                has_noted_blocks = true;
            }
        }
        Ok(if has_noted_blocks {
            settings
        } else {
            Self { block_bytes: lengths.block_bytes(), looks_split: lengths.looks_split(), ..settings }
        })
    }

    /// The note that a frame needs, if any. Its header must have its place.
    pub fn note_for(self, header: &Header, is_split: bool, base: Option<BasePart>) -> Option<Note> {
        let has_lost_base = self.is_delta && base.is_none();
        let hides_blocks = is_split || has_lost_base || base.is_some();
        let block_bytes = self.block_bytes.filter(|&bytes| hides_blocks && bytes >> LENGTH_BITS == 0);
        let note = Note { asked_layout: self.layout, block_bytes, is_split, has_lost_base, base };
        (hides_blocks || self.is_layout_hidden_by(header)).then_some(note)
    }

    /// Whether a frame begins its run, and does not show the layout that was asked for.
    fn is_layout_hidden_by(self, header: &Header) -> bool {
        let is_worth_a_note = match self.layout {
            Layout::Seekable => true,
            // `--best` asks for the smallest file, so the note is left out, except in an archive, which is
            // likely to be added to.
            Layout::Mixing => header.place.role == Role::Archive,
            Layout::Stored | Layout::Compact => false,
        };
        let is_first = header.place.link.offset == 0 && header.place.role != Role::MemberIndex;
        is_worth_a_note && is_first && layout_shown_by(header) != Some(self.layout)
    }
}

/// The layout that must have been asked for, if the frame proves that. Stored and compact frames prove
/// nothing, since any layout may fall back to them, and a small input is mixed by default.
fn layout_shown_by(header: &Header) -> Option<Layout> {
    let is_small_input = header.original.bytes <= MAX_SMALL_INPUT_BYTES && header.place.link.offset == 0;
    match header.layout {
        Layout::Seekable => Some(Layout::Seekable),
        Layout::Mixing if !is_small_input => Some(Layout::Mixing),
        _ => None,
    }
}

/// What the lengths of frames without notes tell of `--block-size`.
#[derive(Default)]
struct FrameLengths {
    count: u64,
    first: u64,
    last: u64,
    are_several_runs: bool,
    /// Whether any but the last differs from the first, or the last is longer.
    are_irregular: bool,
}

impl FrameLengths {
    fn push(&mut self, frame: &Frame) {
        let len = frame.header.added_bytes();
        if self.count == 0 {
            self.first = len;
        } else {
            self.are_several_runs |= frame.header.place.link.offset != frame.range().start;
            self.are_irregular |= self.last != self.first || len > self.first;
        }
        self.count += 1;
        self.last = len;
    }

    /// The block size, if the lengths must have come from `--block-size`.
    ///
    /// Format version 3 has no notes, so equal frames may also be the parts of an input that did not fit the
    /// memory. Such parts are multiples of four bytes, the last two are about equal, and they are seldom the round
    /// numbers that people ask for.
    fn block_bytes(&self) -> Option<u64> {
        let is_uneven = self.last + 8 < self.first;
        let cannot_be_split = self.is_first_asked_for() || is_uneven;
        let is_regular = self.count > 1 && self.first > 0 && !self.are_several_runs && !self.are_irregular;
        (is_regular && cannot_be_split).then_some(self.first)
    }

    fn looks_split(&self) -> bool {
        self.count > 1 && !self.are_several_runs && !self.is_first_asked_for() && self.block_bytes().is_none()
    }

    fn is_first_asked_for(&self) -> bool {
        self.first.is_multiple_of(1000) || self.first.is_multiple_of(1024) || !self.first.is_multiple_of(4)
    }
}
