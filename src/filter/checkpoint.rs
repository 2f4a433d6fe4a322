//! A point from which restoring can start.

use super::event::{LineBreak, Wrap};

/// The restorer's state at a point outside any inverted range. The default is the start of the text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Checkpoint {
    /// The offset in the original.
    pub original: u64,
    /// The offset in the text.
    pub text: u64,
    /// The offset in the coded events of the first one that has not been applied.
    pub event_bytes: u64,
    /// The text position of the last event applied, to which that of the next one is relative.
    pub(super) last_event: u64,
    /// Bytes that are left of a masked run.
    pub(super) masked: u64,
    /// Bytes since the last line break.
    pub(super) column: u64,
    pub(super) is_in_header: bool,
    /// How this line is wrapped.
    pub(super) current: Wrap,
    /// How the following lines are wrapped.
    pub(super) lasting: Wrap,
}

impl Checkpoint {
    /// A checkpoint is stored as this many numbers.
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
