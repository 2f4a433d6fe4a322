//! How a file was asked to be written, so that `add` can go on in the same way.
//!
//! Mostly its frames show that. Where they would mislead, they get a note, which takes format version 4.

use super::Job;
use super::job::MAX_SMALL_INPUT_BYTES;
use crate::format::{BasePart, Error, Frame, Header, LENGTH_BITS, Layout, Note, Reader, Role};

#[derive(Clone, Copy)]
pub struct Habits {
    pub layout: Layout,
    pub block_bytes: Option<u64>,
    pub is_delta: bool,
}

impl Habits {
    pub fn of(job: &Job) -> Self {
        Self { layout: job.layout, block_bytes: job.block_bytes, is_delta: job.delta.is_some() }
    }

    pub fn of_file(reader: &Reader) -> Result<Self, Error> {
        let mut habits = Self { layout: Layout::Compact, block_bytes: None, is_delta: false };
        let mut lengths = FrameLengths::default();
        let mut has_noted_blocks = false;
        for frame in reader.frames() {
            let frame = frame?;
            lengths.push(&frame);
            let Some(note) = frame.header.note else {
                // No other layout takes the place of the seekable one.
                if habits.layout != Layout::Seekable {
                    habits.layout = layout_shown_by(&frame.header).unwrap_or(habits.layout);
                }
                continue;
            };
            habits.layout = note.asked_layout;
            habits.is_delta |= note.base.is_some();
            if note.is_split || note.base.is_some() {
                habits.block_bytes = note.block_bytes;
                has_noted_blocks = true;
            }
        }
        Ok(if has_noted_blocks { habits } else { Self { block_bytes: lengths.block_bytes(), ..habits } })
    }

    /// The note that a frame needs, if any. Its header must have its place.
    pub fn note_for(self, header: &Header, is_split: bool, base: Option<BasePart>) -> Option<Note> {
        let hides_blocks = is_split || base.is_some();
        let block_bytes = self.block_bytes.filter(|&bytes| hides_blocks && bytes >> LENGTH_BITS == 0);
        let note = Note { asked_layout: self.layout, block_bytes, is_split, base };
        (hides_blocks || self.is_layout_hidden_by(header)).then_some(note)
    }

    /// Whether a frame begins its run, and does not show the layout that was asked for.
    fn is_layout_hidden_by(self, header: &Header) -> bool {
        let is_worth_a_note = match self.layout {
            Layout::Seekable => true,
            // Who asks for the smallest file would mind the note's bytes, unless it is an archive and meant to grow.
            Layout::Mixing => header.place.role == Role::Archive,
            Layout::Stored | Layout::Compact => false,
        };
        let is_first = header.place.link.offset == 0 && header.place.role != Role::MemberIndex;
        is_worth_a_note && is_first && layout_shown_by(header) != Some(self.layout)
    }
}

/// The layout of a frame, if it only comes about when it is asked for.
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
    /// Whether they are several runs, or any but the last differs from the first.
    are_irregular: bool,
}

impl FrameLengths {
    fn push(&mut self, frame: &Frame) {
        let len = frame.header.added_bytes();
        if self.count == 0 {
            self.first = len;
        } else {
            let is_in_first_run = frame.header.place.link.offset == frame.range().start;
            self.are_irregular |= !is_in_first_run || self.last != self.first || len > self.first;
        }
        self.count += 1;
        self.last = len;
    }

    /// Format version 3 has no notes, so its frames may also be the parts of an input that did not fit the memory.
    /// The last two of those share their bytes evenly, in whole symbols of four bytes. People ask for round sizes.
    fn block_bytes(&self) -> Option<u64> {
        let is_round = self.first.is_multiple_of(1000) || self.first.is_multiple_of(1024);
        let is_uneven = self.last + 8 < self.first;
        let cannot_be_split = is_round || is_uneven || !self.first.is_multiple_of(4);
        (self.count > 1 && self.first > 0 && !self.are_irregular && cannot_be_split).then_some(self.first)
    }
}
