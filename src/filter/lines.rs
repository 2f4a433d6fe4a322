//! Joining the lines of a sequence, and noting how to wrap them again.

use wide::u8x16;

use super::event::{Change, Event, LineBreak, Wrap};
use super::is_residue;

/// Joining stops at this many events, which bounds their memory.
pub const MOST_EVENTS: usize = 1024;

/// How many residues `bytes` begin with.
#[inline]
pub fn residue_run(bytes: &[u8]) -> usize {
    let (blocks, rest) = bytes.as_chunks::<16>();
    for (index, &block) in blocks.iter().enumerate() {
        let block = u8x16::new(block);
        let is_within = |values: u8x16, first: u8, last: u8| {
            let above_first = values - u8x16::splat(first);
            above_first.min(u8x16::splat(last - first)).simd_eq(above_first)
        };
        let residues = is_within(block | u8x16::splat(0x20), b'a', b'z')
            | is_within(block, b'-', b'.')
            | block.simd_eq(u8x16::splat(b'*'));
        let mask = residues.to_bitmask();
        if mask != 0xFFFF {
            return 16 * index + mask.trailing_ones() as usize;
        }
    }
    16 * blocks.len() + rest.iter().take_while(|&&byte| is_residue(byte)).count()
}

/// Follows how the restorer will wrap, so that only a line which it would get wrong costs an event.
#[derive(Clone, Copy, Default)]
pub struct Lines {
    /// Residues in the present line so far.
    column: u64,
    pub longest: u64,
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
        let limit = input.len() - if is_last { 0 } else { LineBreak::MOST_BYTES + 1 };
        let continues = |at: usize| input.get(at).is_some_and(|&byte| is_residue(byte));
        let (mut at, mut position) = (0, position);
        loop {
            let run = residue_run(&input[at..limit]);
            text.extend_from_slice(&input[at..][..run]);
            (at, self.column) = (at + run, self.column + run as u64);
            self.longest = self.longest.max(self.column);
            let line_break = LineBreak::at_start_of(&input[at..]);
            let Some((line_break, len)) =
                line_break.filter(|&(_, len)| self.column > 0 && continues(at + len))
            else {
                let has_ended = !continues(at);
                if (1..self.column + u64::from(!has_ended)).contains(&self.current.width) {
                    self.change_to(Wrap::default(), position, events);
                }
                if has_ended {
                    (self.column, self.current) = (0, self.lasting);
                }
                return Joined { input_bytes: at, has_ended };
            };
            match (Wrap { width: self.column, line_break }) {
                wrap if wrap == self.current => self.exception = None,
                wrap => self.change_to(wrap, position, events),
            }
            (at, position, self.column, self.current) = (at + len, position + run as u64, 0, self.lasting);
            if at >= limit || events.len() >= MOST_EVENTS {
                return Joined { input_bytes: at, has_ended: false };
            }
        }
    }

    fn change_to(&mut self, wrap: Wrap, position: u64, events: &mut Vec<Event>) {
        let lasts = self.exception == Some(wrap) || self.lasting.width == 0;
        events.push(Event { position, change: Change::Wrap { wrap, lasts } });
        (self.current, self.exception) = (wrap, Some(wrap));
        if lasts {
            self.lasting = wrap;
        }
    }

    /// Goes on at `column` of a line, with no wrapping in force.
    pub fn restart_at(&mut self, column: u64) {
        *self = Self { column, longest: self.longest, ..Self::default() };
    }

    /// Turns wrapping off from `position` on, where other data than records follows.
    pub fn stop(&mut self, position: u64, events: &mut Vec<Event>) {
        if self.lasting.width > 0 {
            events.push(Event { position, change: Change::Wrap { wrap: Wrap::default(), lasts: true } });
        }
        self.restart_at(0);
    }
}
