//! Joining the lines of a sequence, and noting how to wrap them again.

use super::event::{Change, Event, LineBreak, Wrap};
use super::is_residue;
use super::run::residue_run;

/// [`Lines::join`] returns once it has made this many events, which bounds their memory.
pub const MAX_EVENTS: usize = 1024;

/// A single LF, by far the most common break.
const NEWLINE: LineBreak = LineBreak(0b100);

/// Tracks how the restorer will wrap, so that only a line which it would get wrong costs an event.
#[derive(Clone, Copy, Default)]
pub struct Lines {
    /// Residues in the present line so far.
    column: u64,
    /// How the restorer will wrap this line.
    current: Wrap,
    /// How it will wrap the following lines.
    lasting: Wrap,
    /// The wrap of the line before, if that needed an event. A wrap that is needed twice in a row becomes the
    /// lasting one.
    exception: Option<Wrap>,
}

/// What [`Lines::join`] has done.
pub struct Joined {
    /// How much of the input it has used up.
    pub input_bytes: usize,
    /// Whether the sequence ends there.
    pub has_ended: bool,
}

impl Lines {
    /// Appends the residues of the lines that `input` begins with to `text`, where they start at `position`.
    pub fn join(
        &mut self,
        input: &[u8],
        is_last: bool,
        mut position: u64,
        text: &mut Vec<u8>,
        events: &mut Vec<Event>,
    ) -> Joined {
        // Stop early enough for a whole line break, and the byte after it, to be in sight.
        let limit = input.len() - if is_last { 0 } else { LineBreak::MAX_BYTES + 1 };
        let continues = |at: usize| input.get(at).is_some_and(|&byte| is_residue(byte));
        let mut at = 0;
        loop {
            let run = residue_run(&input[at..limit]);
            text.extend_from_slice(&input[at..][..run]);
            at += run;
            self.column += run as u64;
            let line_break = match input[at..] {
                [b'\n', next, ..] if next > b' ' => Some((NEWLINE, 1)),
                _ => LineBreak::at_start_of(&input[at..]),
            };
            // Only a break between two residues is taken out.
            let Some((line_break, len)) =
                line_break.filter(|&(_, len)| self.column > 0 && continues(at + len))
            else {
                let has_ended = !continues(at);
                // If this last line is longer than the width, the restorer must not wrap it.
                if (1..self.column + u64::from(!has_ended)).contains(&self.current.width) {
                    self.change_to(Wrap::default(), position, events);
                }
                if has_ended {
                    self.column = 0;
                    self.current = self.lasting;
                }
                return Joined { input_bytes: at, has_ended };
            };
            let wrap = Wrap { width: self.column, line_break };
            if wrap == self.current {
                self.exception = None;
            } else {
                self.change_to(wrap, position, events);
            }
            at += len;
            position += run as u64;
            self.column = 0;
            self.current = self.lasting;
            if at >= limit || events.len() >= MAX_EVENTS {
                return Joined { input_bytes: at, has_ended: false };
            }
        }
    }

    /// Makes the event that sets the wrap of the line at `position`.
    fn change_to(&mut self, wrap: Wrap, position: u64, events: &mut Vec<Event>) {
        let lasts = self.exception == Some(wrap) || self.lasting.width == 0;
        events.push(Event { position, change: Change::Wrap { wrap, lasts } });
        self.current = wrap;
        self.exception = Some(wrap);
        if lasts {
            self.lasting = wrap;
        }
    }

    /// Turns wrapping off, and returns the event that says so if it was on.
    pub fn stop(&mut self) -> Option<Change> {
        (std::mem::take(self).lasting.width > 0)
            .then_some(Change::Wrap { wrap: Wrap::default(), lasts: true })
    }
}
