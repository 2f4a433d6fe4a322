//! A point from which restoring can start.

use super::event::{LineBreak, Wrap};

/// All that restoring needs to go on from a point outside any inverted range. The default is the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Checkpoint {
    pub original: u64,
    pub text: u64,
    /// Bytes of events that have been applied, and the position of the last of them.
    pub event_bytes: u64,
    pub(super) last_event: u64,
    /// Bytes that are left of a masked run.
    pub(super) masked: u64,
    pub(super) column: u64,
    pub(super) is_in_header: bool,
    pub(super) current: Wrap,
    pub(super) lasting: Wrap,
}

impl Checkpoint {
    pub const NUMBERS: usize = 11;

    pub fn to_numbers(self) -> [u64; Self::NUMBERS] {
        let Self { original, text, event_bytes, last_event, masked, column, is_in_header, current, lasting } =
            self;
        [
            original,
            text,
            event_bytes,
            last_event,
            masked,
            column,
            is_in_header.into(),
            current.width,
            current.line_break.0,
            lasting.width,
            lasting.line_break.0,
        ]
    }

    pub fn from_numbers(numbers: [u64; Self::NUMBERS]) -> Self {
        let [original, text, event_bytes, last_event, masked, column, in_header, ..] = numbers;
        let wrap = |at: usize| Wrap { width: numbers[at], line_break: LineBreak(numbers[at + 1]) };
        let is_in_header = in_header != 0;
        let current = wrap(7);
        let lasting = wrap(9);
        Self { original, text, event_bytes, last_event, masked, column, is_in_header, current, lasting }
    }
}
