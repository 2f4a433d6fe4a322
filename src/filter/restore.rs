//! Putting formatting back into a text: first the inverted ranges, then case and line breaks.

use std::io::{self, Read, Seek, SeekFrom, Write};

use memchr::{memchr, memchr2};

use super::event::{Change, Event, LineBreak, MOST_INVERTED_BYTES, Wrap};
use super::{case, is_residue, strand};

/// Restored bytes are handed on when there are this many.
const OUTPUT_BYTES: usize = 64 << 10;
/// The most memory that a [`Restorer`] takes.
pub const RESTORER_BYTES: usize = MOST_INVERTED_BYTES as usize + 2 * OUTPUT_BYTES;

/// The cause of the I/O error that bad events give.
#[derive(Debug, thiserror::Error)]
#[error("its formatting is malformed")]
pub struct Malformed;

impl From<Malformed> for io::Error {
    fn from(error: Malformed) -> Self {
        Self::other(error)
    }
}

/// All that restoring needs to go on from a point outside any inverted range. The default is the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Checkpoint {
    pub original: u64,
    pub text: u64,
    /// Bytes of events that have been applied, and the position of the last of them.
    pub event_bytes: u64,
    last_event: u64,
    /// Bytes that are left of a masked run.
    masked: u64,
    column: u64,
    is_in_header: bool,
    current: Wrap,
    lasting: Wrap,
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
        let (is_in_header, current, lasting) = (in_header != 0, wrap(7), wrap(9));
        Self { original, text, event_bytes, last_event, masked, column, is_in_header, current, lasting }
    }
}

/// A position in the coded events.
#[derive(Clone, Copy)]
struct Cursor<'e> {
    /// The event that is next, and its bytes.
    next: Option<(Event, usize)>,
    rest: &'e [u8],
}

impl Cursor<'_> {
    fn advance(&mut self, previous: u64) -> Result<(), Malformed> {
        let before = self.rest.len();
        self.next = match before {
            0 => None,
            _ => Some((Event::take(&mut self.rest, previous).ok_or(Malformed)?, before - self.rest.len())),
        };
        Ok(())
    }

    /// The next inverted range's start, length and kind.
    fn find_inversion(&mut self) -> Result<Option<(u64, u64, bool)>, Malformed> {
        while let Some((Event { position, change }, _)) = self.next {
            self.advance(position)?;
            if let Change::Invert { len, is_rna } = change {
                return Ok(Some((position, len, is_rna)));
            }
        }
        Ok(None)
    }
}

/// Takes a text, and writes its original to a sink. The last bytes get there with [`Self::hand_on`].
pub struct Restorer<'e, W> {
    sink: W,
    /// After the text that is restored, which leaves out `inverted`.
    state: Checkpoint,
    events: Cursor<'e>,
    inversions: Cursor<'e>,
    next_inversion: Option<(u64, u64, bool)>,
    /// The part of a inverted range that has come so far.
    inverted: Vec<u8>,
    output: Vec<u8>,
}

impl<'e, W: Write> Restorer<'e, W> {
    /// `events` are those that `from` has not applied.
    pub fn new(events: &'e [u8], from: Checkpoint, sink: W) -> io::Result<Self> {
        let mut events = Cursor { next: None, rest: events };
        events.advance(from.last_event)?;
        if events.next.is_some_and(|(event, _)| event.position < from.text) {
            return Err(Malformed.into());
        }
        let mut inversions = events;
        let next_inversion = inversions.find_inversion()?;
        Ok(Self {
            sink,
            state: from,
            events,
            inversions,
            next_inversion,
            inverted: Vec::new(),
            output: Vec::new(),
        })
    }

    /// Bytes of text that would end the inverted range which has begun. With none, there is a checkpoint here.
    pub fn missing_bytes(&self) -> u64 {
        self.next_inversion
            .filter(|_| !self.inverted.is_empty())
            .map_or(0, |(_, len, _)| len - self.inverted.len() as u64)
    }

    /// The latest point outside a inverted range.
    pub fn checkpoint(&self) -> Checkpoint {
        self.state
    }

    /// Writes out all that is restored so far.
    pub fn hand_on(&mut self) -> io::Result<()> {
        self.sink.write_all(&self.output)?;
        self.output.clear();
        Ok(())
    }

    /// Restores case and line breaks.
    fn format(&mut self, mut text: &[u8]) -> io::Result<()> {
        while let [first, ..] = *text {
            let (state, before) = (&mut self.state, self.output.len());
            if state.column == state.current.width
                && state.column > 0
                && !state.is_in_header
                && is_residue(first)
            {
                state.current.line_break.push_to(&mut self.output);
                (state.column, state.current) = (0, state.lasting);
            }
            let mut len = text.len().min(OUTPUT_BYTES) as u64;
            while let Some((Event { position, change }, bytes)) = self.events.next {
                if position > state.text {
                    len = len.min(position - state.text);
                    break;
                }
                match change {
                    Change::Wrap { wrap, lasts: true } => (state.current, state.lasting) = (wrap, wrap),
                    Change::Wrap { wrap, lasts: false } => state.current = wrap,
                    Change::Mask { len } => state.masked = len,
                    Change::Invert { .. } => {}
                }
                (state.event_bytes, state.last_event) = (state.event_bytes + bytes as u64, position);
                self.events.advance(position)?;
            }
            // A stretch ends where anything changes: at an event, a mask's end, a wrap, a header or a line.
            for limit in [state.masked, state.current.width.saturating_sub(state.column)] {
                len = if limit > 0 { len.min(limit) } else { len };
            }
            let ahead = &text[..len as usize];
            let stop = if state.is_in_header { memchr(b'\n', ahead) } else { memchr2(b'\n', b'>', ahead) };
            let (stretch, rest) = text.split_at(stop.map_or(ahead.len(), |stop| stop + 1));
            self.output.extend_from_slice(stretch);
            if state.masked > 0 {
                let start = self.output.len() - stretch.len();
                case::flip(&mut self.output[start..]);
                state.masked -= stretch.len() as u64;
            }
            state.column += stretch.len() as u64;
            match stop.map(|stop| stretch[stop]) {
                Some(b'\n') => (state.column, state.is_in_header, state.current) = (0, false, state.lasting),
                Some(_) => state.is_in_header = true,
                None => {}
            }
            state.text += stretch.len() as u64;
            state.original += (self.output.len() - before) as u64;
            text = rest;
            if self.output.len() >= OUTPUT_BYTES {
                self.hand_on()?;
            }
        }
        Ok(())
    }
}

impl<W: Write> Write for Restorer<'_, W> {
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        let (start, len, is_rna) = self.next_inversion.unwrap_or((u64::MAX, 0, false));
        // Inverted ranges must not overlap.
        let before_inversion = start.checked_sub(self.state.text).ok_or(Malformed)?;
        if before_inversion > 0 {
            let plain = &text[..before_inversion.min(text.len() as u64) as usize];
            return self.format(plain).map(|()| plain.len());
        }
        let taken = text.len().min(len as usize - self.inverted.len());
        self.inverted.reserve_exact(len as usize - self.inverted.len());
        self.inverted.extend_from_slice(&text[..taken]);
        if self.inverted.len() == len as usize {
            let mut bases = std::mem::take(&mut self.inverted);
            strand::invert(&mut bases, is_rna);
            self.format(&bases)?;
            bases.clear();
            (self.inverted, self.next_inversion) = (bases, self.inversions.find_inversion()?);
        }
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.hand_on()?;
        self.sink.flush()
    }
}

/// Restores a text whose events may not fit in memory, holding `most_bytes` of them at a time.
/// That must be more than the events of one inverted range.
pub fn restore_in_steps(
    mut text: impl Read,
    mut events: impl Read + Seek,
    most_bytes: usize,
    mut sink: impl Write,
) -> io::Result<()> {
    let (mut from, mut held) = (Checkpoint::default(), Vec::new());
    loop {
        held.clear();
        events.seek(SeekFrom::Start(from.event_bytes))?;
        let is_last = events.by_ref().take(most_bytes as u64).read_to_end(&mut held)? < most_bytes;
        // The step ends at the last whole event, or before the inverted range in which that lies.
        let (mut rest, mut whole, mut position, mut inversion) = (&held[..], 0, from.last_event, 0..0);
        while let Some(event) = Event::take(&mut rest, position) {
            (whole, position) = (held.len() - rest.len(), event.position);
            if let Change::Invert { len, .. } = event.change {
                inversion = position..position + len;
            }
        }
        let end = if is_last {
            u64::MAX
        } else if inversion.contains(&position) {
            inversion.start
        } else {
            position
        };
        let len = end.checked_sub(from.text).filter(|&len| len > 0).ok_or(Malformed)?;
        let mut restorer = Restorer::new(&held[..whole], from, &mut sink)?;
        io::copy(&mut text.by_ref().take(len), &mut restorer)?;
        restorer.flush()?;
        if is_last {
            return Ok(());
        }
        from = restorer.checkpoint();
    }
}
