//! Joining the lines of a sequence, and noting how to wrap them again.

use super::event::{Change, Event, LineBreak, Wrap};
use super::is_residue;
use super::run::residue_run;

/// Joining stops at this many events, which bounds their memory.
pub const MAX_EVENTS: usize = 1024;

/// By far the most common break: LF, under the leading one.
const NEWLINE: LineBreak = LineBreak(0b100);

/// Follows how the restorer will wrap, so that only a line which it would get wrong costs an event.
#[derive(Clone, Copy, Default)]
pub struct Lines {
    /// Residues in the present line so far.
    column: u64,
    current: Wrap,
    lasting: Wrap,
    /// The wrap of the line before, if that needed an event. Asked for twice in a row, it is made to last.
    exception: Option<Wrap>,
}

/// What [`Lines::join`] has done.
pub struct Joined {
    pub input_bytes: usize,
    /// Whether what follows is no part of the sequence.
    pub has_ended: bool,
}

impl Lines {
    /// Appends the residues of the lines that `input` begins with to `text`, where they start at `position`.
    pub fn join(
        &mut self,
        input: &[u8],
        is_last: bool,
        position: u64,
        text: &mut Vec<u8>,
        events: &mut Vec<Event>,
    ) -> Joined {
        // What follows a line is always in sight.
        let limit = input.len() - if is_last { 0 } else { LineBreak::MAX_BYTES + 1 };
        let continues = |at: usize| input.get(at).is_some_and(|&byte| is_residue(byte));
        let mut at = 0;
        let mut position = position;
        loop {
            let run = residue_run(&input[at..limit]);
            text.extend_from_slice(&input[at..][..run]);
            at = at + run;
            self.column = self.column + run as u64;
            let line_break = match input[at..] {
                [b'\n', next, ..] if next > b' ' => Some((NEWLINE, 1)),
                _ => LineBreak::at_start_of(&input[at..]),
            };
            let Some((line_break, len)) =
                line_break.filter(|&(_, len)| self.column > 0 && continues(at + len))
            else {
                let has_ended = !continues(at);
                if (1..self.column + u64::from(!has_ended)).contains(&self.current.width) {
                    self.change_to(Wrap::default(), position, events);
                }
                if has_ended {
                    self.column = 0;
                    self.current = self.lasting;
                }
                return Joined { input_bytes: at, has_ended };
            };
            match (Wrap { width: self.column, line_break }) {
                wrap if wrap == self.current => self.exception = None,
                wrap => self.change_to(wrap, position, events),
            }
            at = at + len;
            position = position + run as u64;
            self.column = 0;
            self.current = self.lasting;
            if at >= limit || events.len() >= MAX_EVENTS {
                return Joined { input_bytes: at, has_ended: false };
            }
        }
    }

    fn change_to(&mut self, wrap: Wrap, position: u64, events: &mut Vec<Event>) {
        let lasts = self.exception == Some(wrap) || self.lasting.width == 0;
        events.push(Event { position, change: Change::Wrap { wrap, lasts } });
        self.current = wrap;
        self.exception = Some(wrap);
        if lasts {
            self.lasting = wrap;
        }
    }

    /// What turns wrapping off, if it is on.
    pub fn stop(&mut self) -> Option<Change> {
        (std::mem::take(self).lasting.width > 0)
            .then_some(Change::Wrap { wrap: Wrap::default(), lasts: true })
    }
}
