//! Putting formatting back into a text: first the inverted ranges, then case and line breaks.

use std::collections::VecDeque;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use memchr::{memchr, memchr2, memchr3, memrchr};

use super::checkpoint::Checkpoint;
use super::event::{Change, Event, MAX_INVERTED_BYTES, Wrap};
use super::{case, is_residue, strand};

/// The most text that one step takes, which keeps its output in the cache.
const STEP_BYTES: u64 = 32 << 10;
/// Events are read this many bytes at a time. It also bounds how many events may share a position, where the
/// filter makes only a few.
const EVENT_BUFFER_BYTES: usize = 512;
/// No event that the filter writes is longer, so more unparsed bytes than this are malformed.
const MAX_BYTES_PER_EVENT: usize = 24;
/// The memory that a [`Restorer`] takes.
pub const RESTORER_BYTES: usize = MAX_INVERTED_BYTES as usize + 4 * STEP_BYTES as usize;

/// The cause of the I/O error that bad events give.
#[derive(Debug, thiserror::Error)]
#[error("its formatting is malformed")]
pub struct Malformed;

impl From<Malformed> for io::Error {
    fn from(error: Malformed) -> Self {
        Self::other(error)
    }
}

/// A range of the text that is the reverse complement of the original.
#[derive(Clone)]
struct Inversion {
    range: Range<u64>,
    is_rna: bool,
}

/// Turns a text into its original, step by step. Its events come from `E`, which may get more of them later.
///
/// A caller that can read the text at any offset calls [`Self::wanted`] and [`Self::restore`] in turn.
/// A caller that gets it as a stream calls [`Self::push`].
pub struct Restorer<E> {
    state: Checkpoint,
    events: E,
    /// The start of an event whose end is still to be read.
    unparsed: Vec<u8>,
    /// Events that are read and not yet applied, each with its coded size.
    ahead: VecDeque<(Event, u8)>,
    /// The text position of the last event that was read. All events before that position are known.
    last_read_position: u64,
    /// The end of the last inversion that was read. The next one may not begin before it.
    last_inversion_end: u64,
    /// The inversions that are read and not yet passed.
    inversions: VecDeque<Inversion>,
    /// A buffer for the text of an inversion: what has been pushed of it so far, or a part that is being
    /// restored.
    inverted: Vec<u8>,
    /// The original, as far as it is restored and has not been taken.
    pub output: Vec<u8>,
    /// Whether the rules of format version 2 might have restored different bytes so far.
    pub needs_version_3: bool,
}

impl<E: Read + Seek> Restorer<E> {
    /// Continues from `checkpoint`, and drops any output that has not been taken.
    pub fn go_to(&mut self, checkpoint: Checkpoint) -> io::Result<()> {
        self.state = checkpoint;
        self.last_read_position = checkpoint.last_event;
        self.last_inversion_end = checkpoint.text;
        self.unparsed.clear();
        self.inverted.clear();
        self.output.clear();
        self.ahead.clear();
        self.inversions.clear();
        self.events.seek(SeekFrom::Start(checkpoint.event_bytes)).map(drop)
    }
}

impl<E: Read> Restorer<E> {
    pub fn new(events: E) -> Self {
        Self {
            state: Checkpoint::default(),
            events,
            unparsed: Vec::new(),
            ahead: VecDeque::new(),
            last_read_position: 0,
            last_inversion_end: 0,
            inversions: VecDeque::new(),
            inverted: Vec::new(),
            output: Vec::new(),
            needs_version_3: false,
        }
    }

    /// How far the original and the text have been restored.
    pub fn position(&self) -> (u64, u64) {
        (self.state.original, self.state.text)
    }

    /// The present state, unless it lies within an inversion.
    pub fn checkpoint(&self) -> Option<Checkpoint> {
        self.inversion()
            .is_none_or(|inversion| inversion.range.start == self.state.text)
            .then_some(self.state)
    }

    /// The inversion that the next byte lies in.
    fn inversion(&self) -> Option<&Inversion> {
        self.inversions.front().filter(|inversion| inversion.range.start <= self.state.text)
    }

    /// Reads events as needed, and returns how many of the next `max_bytes` have all their events read and
    /// lie on one strand. That is at least one byte.
    fn look_ahead(&mut self, max_bytes: u64) -> io::Result<u64> {
        let here = self.state.text;
        while self.ahead.is_empty() || self.last_read_position <= here {
            if self.ahead.len() > EVENT_BUFFER_BYTES {
                return Err(Malformed.into());
            }
            if !self.read_events()? {
                break;
            }
        }
        let mut len = max_bytes;
        if self.last_read_position > here {
            len = len.min(self.last_read_position - here);
        }
        if let Some(Inversion { range, .. }) = self.inversions.front() {
            let strand_switch = if range.start > here { range.start } else { range.end };
            len = len.min(strand_switch - here);
        }
        Ok(len)
    }

    /// Reads and parses the next coded events, and returns whether there were any bytes left.
    fn read_events(&mut self) -> io::Result<bool> {
        let mut buffer = [0; EVENT_BUFFER_BYTES];
        let len = self.events.read(&mut buffer)?;
        self.unparsed.extend_from_slice(&buffer[..len]);
        let mut rest = &self.unparsed[..];
        loop {
            let mut after = rest;
            let Some(event) = Event::take(&mut after, self.last_read_position) else { break };
            if let Change::Invert { len, is_rna } = event.change {
                if event.position < self.last_inversion_end {
                    return Err(Malformed.into());
                }
                self.last_inversion_end = event.position.checked_add(len).ok_or(Malformed)?;
                self.inversions
                    .push_back(Inversion { range: event.position..self.last_inversion_end, is_rna });
            }
            if event.position < self.state.text {
                return Err(Malformed.into());
            }
            self.ahead.push_back((event, (rest.len() - after.len()) as u8));
            self.last_read_position = event.position;
            rest = after;
        }
        let left = rest.len();
        self.unparsed.drain(..self.unparsed.len() - left);
        let is_at_end = len == 0;
        if left > MAX_BYTES_PER_EVENT || (is_at_end && left > 0) {
            return Err(Malformed.into());
        }
        Ok(!is_at_end)
    }

    /// The range of the text that gives the next bytes of the original: at least one, and at most
    /// `max_bytes`. Within an inversion, that range is counted from the inversion's end.
    pub fn wanted(&mut self, max_bytes: u64) -> io::Result<Range<u64>> {
        let len = self.look_ahead(max_bytes.min(STEP_BYTES))?;
        let here = self.state.text;
        let start =
            self.inversion().map_or(here, |Inversion { range, .. }| range.start + (range.end - here - len));
        Ok(start..start + len)
    }

    /// Adds the original of the text that was [`Self::wanted`] to the output.
    pub fn restore(&mut self, text: &[u8]) {
        let Some(&Inversion { is_rna, .. }) = self.inversion() else { return self.format(text) };
        let mut bases = std::mem::take(&mut self.inverted);
        bases.extend_from_slice(text);
        strand::invert(&mut bases, is_rna);
        self.format(&bases);
        bases.clear();
        self.inverted = bases;
    }

    /// Takes the next part of the text from a checkpoint on, and writes all of the original that it completes.
    pub fn push(&mut self, mut text: &[u8], sink: &mut dyn Write) -> io::Result<()> {
        while !text.is_empty() {
            let len = self.look_ahead(STEP_BYTES.min(text.len() as u64))?;
            let Some(Inversion { range, is_rna }) = self.inversion().cloned() else {
                let part = text.split_off(..len as usize).unwrap_or_default();
                let has_event =
                    self.ahead.front().is_some_and(|(event, _)| event.position < self.state.text + len);
                if self.state.is_plain() && !has_event && self.output.is_empty() {
                    self.state.pass_plain(part);
                    sink.write_all(part)?;
                } else {
                    self.format(part);
                    self.flush_output(sink)?;
                }
                continue;
            };
            let missing = (range.end - range.start) as usize - self.inverted.len();
            self.inverted.reserve_exact(missing);
            self.inverted.extend_from_slice(text.split_off(..missing.min(text.len())).unwrap_or_default());
            if self.inverted.len() as u64 == range.end - range.start {
                let mut bases = std::mem::take(&mut self.inverted);
                strand::invert(&mut bases, is_rna);
                while self.state.text < range.end {
                    let len = self.look_ahead(STEP_BYTES)? as usize;
                    self.format(&bases[(self.state.text - range.start) as usize..][..len]);
                    self.flush_output(sink)?;
                }
                bases.clear();
                self.inverted = bases;
            }
        }
        Ok(())
    }

    /// How many more bytes must be pushed to complete the inversion that has begun, if one has.
    pub fn missing_bytes(&self) -> u64 {
        let begun = self.inversion().filter(|_| !self.inverted.is_empty());
        begun.map_or(0, |Inversion { range, .. }| range.end - range.start - self.inverted.len() as u64)
    }

    /// Forgets what has been pushed of an inversion, so that restoring goes on from its start.
    pub fn drop_pushed(&mut self) {
        self.inverted.clear();
    }

    fn flush_output(&mut self, sink: &mut dyn Write) -> io::Result<()> {
        sink.write_all(&self.output)?;
        self.output.clear();
        Ok(())
    }

    /// A sink for the text, which does what [`Self::push`] does.
    pub fn writing_to<'r>(&'r mut self, sink: &'r mut dyn Write) -> impl Write {
        struct Pusher<'r, E>(&'r mut Restorer<E>, &'r mut dyn Write);

        impl<E: Read> Write for Pusher<'_, E> {
            fn write(&mut self, text: &[u8]) -> io::Result<usize> {
                self.0.push(text, self.1).map(|()| text.len())
            }

            fn flush(&mut self) -> io::Result<()> {
                self.1.flush()
            }
        }
        Pusher(self, sink)
    }

    /// Skips text that is known to be all residues, without seeing it. It stops at the text offset
    /// `text_end`, or at the offset `original` of the original if that comes first.
    pub fn skip_residues(&mut self, text_end: u64, original: u64) -> io::Result<()> {
        while self.state.text < text_end {
            let line_break = self.state.due_break().map_or(0, Wrap::break_bytes);
            if self.state.original + line_break >= original {
                break;
            }
            let known = self.look_ahead(text_end - self.state.text)?;
            if self.due_break().is_some() {
                self.state.break_line();
            }
            let len = self.apply_events(known);
            let before = self.state.text;
            let state = &mut self.state;
            if state.column == 0 && state.current == state.lasting && state.room_in_line() < u64::MAX {
                // Skip whole lines at once, but leave at least a byte: the state must lie before a line
                // break, not after it.
                let width = state.current.width;
                let line_bytes = width + state.current.break_bytes();
                let lines = ((len - 1) / width).min((original - state.original - 1) / line_bytes);
                state.text += lines * width;
                state.original += lines * line_bytes;
            }
            state.advance(
                (before + len - state.text).min(state.room_in_line()).min(original - state.original),
            );
            state.masked = state.masked.saturating_sub(state.text - before);
            self.drop_passed_inversion();
        }
        Ok(())
    }

    /// How many of the next `max_bytes` need no line break or inversion, and whether they are masked. It is 0
    /// except at the start of a line.
    pub fn uniform_bytes(&mut self, max_bytes: u64) -> io::Result<(u64, bool)> {
        if self.state.column > 0 {
            return Ok((0, false));
        }
        let known = self.look_ahead(max_bytes)?;
        let len = self.apply_events(known);
        let masked = self.state.masked;
        Ok(match masked {
            _ if self.is_reshaping() => (0, false),
            0 => (len, false),
            _ => (len.min(masked), true),
        })
    }

    /// Whether lines are being wrapped, or a range is being inverted.
    pub fn is_reshaping(&self) -> bool {
        self.state.current.width > 0 || self.state.lasting.width > 0 || self.inversion().is_some()
    }

    /// Skips whole lines, which must lie within the [`Self::uniform_bytes`].
    pub fn skip_lines(&mut self, bytes: u64) {
        self.state.advance(bytes);
        self.state.column = 0;
        self.state.masked = self.state.masked.saturating_sub(bytes);
    }

    /// Applies the events at the present position, and returns how many of the next `max_bytes` come before
    /// the next event.
    fn apply_events(&mut self, max_bytes: u64) -> u64 {
        let state = &mut self.state;
        while let Some(&(Event { position, change }, bytes)) = self.ahead.front() {
            if position > state.text {
                return max_bytes.min(position - state.text);
            }
            self.needs_version_3 |= state.is_in_header && matches!(change, Change::Wrap { .. });
            match change {
                Change::Wrap { wrap, lasts: true } => (state.current, state.lasting) = (wrap, wrap),
                Change::Wrap { wrap, lasts: false } => state.current = wrap,
                Change::Mask { len } => state.masked = len,
                Change::Invert { .. } => {}
                Change::Restart => {
                    let Checkpoint { original, text, event_bytes, .. } = *state;
                    *state = Checkpoint { original, text, event_bytes, ..Checkpoint::default() };
                }
            }
            state.event_bytes += u64::from(bytes);
            state.last_event = position;
            self.ahead.pop_front();
        }
        max_bytes
    }

    fn drop_passed_inversion(&mut self) {
        if self.inversions.front().is_some_and(|inversion| inversion.range.end <= self.state.text) {
            self.inversions.pop_front();
        }
    }

    /// Restores case and line breaks, in text whose events have all been read.
    fn format(&mut self, mut text: &[u8]) {
        // The distance to the next start or end of a header. It is kept between spans, because masks can be
        // far shorter than lines, and searching again for each would be quadratic.
        let mut known_stop = None;
        while let [first, ..] = *text {
            self.break_line_before(first);
            let was_in_header = self.state.is_in_header;
            let len = self.apply_events(text.len() as u64);
            if self.state.is_in_header != was_in_header {
                known_stop = None;
            }
            if self.state.is_plain() {
                let (plain, rest) = text.split_at(len as usize);
                self.output.extend_from_slice(plain);
                self.state.pass_plain(plain);
                text = rest;
                known_stop = None;
                continue;
            }
            let Checkpoint { masked, is_in_header, .. } = self.state;
            let find = || if is_in_header { memchr(b'\n', text) } else { memchr3(b'\n', b'>', 0, text) };
            let stop = known_stop.unwrap_or_else(|| find().map_or(usize::MAX, |stop| stop + 1));
            let uniform = if masked > 0 { len.min(masked) } else { len };
            let (span, rest) = text.split_at(stop.min(uniform as usize));
            let start = self.output.len();
            self.copy_in_lines(span);
            let is_wrapped = self.state.current.width > 0;
            if masked > 0 && !is_in_header {
                case::flip(&mut self.output[start..]);
            }
            let state = &mut self.state;
            state.masked = masked.saturating_sub(span.len() as u64);
            match span.get(stop - 1) {
                Some(b'\n') => state.end_line(),
                Some(_) => state.is_in_header = true,
                None => {}
            }
            // Version 2 masks headers too, and does not take a NUL for the start of one.
            self.needs_version_3 |=
                (masked > 0 && is_in_header) || (is_wrapped && span.get(stop - 1) == Some(&0));
            text = rest;
            known_stop = Some(stop - span.len()).filter(|&left| left > 0);
        }
        self.drop_passed_inversion();
    }

    /// Appends `span` to the output, with the line breaks that fall within it.
    #[inline]
    fn copy_in_lines(&mut self, mut span: &[u8]) {
        loop {
            let (line, rest) = span.split_at(self.state.room_in_line().min(span.len() as u64) as usize);
            self.output.extend_from_slice(line);
            self.state.advance(line.len() as u64);
            let [next, ..] = *rest else { return };
            self.break_line_before(next);
            span = rest;
        }
    }

    /// A frame's last line gets no break, even if it is full.
    #[inline]
    fn due_break(&self) -> Option<Wrap> {
        let restart = Event { position: self.state.text, change: Change::Restart };
        self.state.due_break().filter(|_| self.ahead.front().is_none_or(|(next, _)| *next != restart))
    }

    #[inline]
    fn break_line_before(&mut self, byte: u8) {
        if let Some(wrap) = self.due_break().filter(|_| is_residue(byte)) {
            wrap.line_break.push_to(&mut self.output);
            self.state.break_line();
        }
    }
}

impl Checkpoint {
    /// The length of a text up to and including its last byte that is not a residue. What follows can be
    /// skipped with [`Restorer::skip_residues`].
    pub fn irregular_bytes(text: &[u8]) -> usize {
        let is_regular = |block: &&[u8]| block.iter().fold(true, |all, &byte| all & is_residue(byte));
        let rest =
            &text[..text.len() - text.rchunks(64).take_while(is_regular).map(<[u8]>::len).sum::<usize>()];
        rest.iter().rposition(|&byte| !is_residue(byte)).map_or(0, |last| last + 1)
    }

    /// Whether nothing is wrapped or masked, so that the text is the original.
    #[inline]
    fn is_plain(&self) -> bool {
        self.masked == 0 && self.current.width == 0 && self.lasting.width == 0
    }

    /// Advances over text that is its own original.
    fn pass_plain(&mut self, text: &[u8]) {
        let (lines, rest) = text.split_at(memrchr(b'\n', text).map_or(0, |newline| newline + 1));
        if !lines.is_empty() {
            self.advance(lines.len() as u64);
            self.end_line();
        }
        self.advance(rest.len() as u64);
        self.is_in_header = self.is_in_header || memchr2(b'>', 0, rest).is_some();
    }

    /// The wrap whose break comes before the next byte, if that is a residue.
    #[inline]
    fn due_break(&self) -> Option<Wrap> {
        (self.column == self.current.width && self.column > 0 && !self.is_in_header).then_some(self.current)
    }

    #[inline]
    fn break_line(&mut self) {
        self.original += self.current.break_bytes();
        self.column = 0;
        self.current = self.lasting;
    }

    fn end_line(&mut self) {
        self.column = 0;
        self.is_in_header = false;
        self.current = self.lasting;
    }

    /// The bytes until a break may be due, or `u64::MAX` if this line gets none.
    #[inline]
    fn room_in_line(&self) -> u64 {
        if self.is_in_header || self.current.width <= self.column {
            u64::MAX
        } else {
            self.current.width - self.column
        }
    }

    #[inline]
    fn advance(&mut self, len: u64) {
        self.original += len;
        self.text += len;
        self.column += len;
    }
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use fastrand::Rng;

    use super::super::Filter;
    use super::super::testing::{collection, filter, mangle};
    use super::*;

    #[test]
    fn restoring_from_checkpoints_and_after_skips_gives_the_original() {
        let mut skipped = 0;
        for seed in 0..200 {
            let random = &mut Rng::with_seed(seed);
            let bases = random.usize(1..30_000);
            let mut original = collection(random, bases, 4);
            if seed % 2 == 1 {
                mangle(random, &mut original);
            }
            let (text, formatting) = filter(&original, Filter::Fasta);
            let mut restorer = Restorer::new(Cursor::new(&formatting.events));
            let mut checkpoints = Vec::new();
            let mut pushed = Vec::new();
            for part in text.chunks(random.usize(1..5000)) {
                checkpoints.extend(restorer.checkpoint().map(Checkpoint::to_numbers));
                restorer.push(part, &mut pushed).unwrap();
            }
            assert!(pushed == original, "seed {seed}");

            for _ in 0..10 {
                let from = Checkpoint::from_numbers(checkpoints[random.usize(..checkpoints.len())]);
                let residues =
                    text[from.text as usize..].iter().take_while(|&&byte| is_residue(byte)).count();
                let target = from.original + random.u64(..10_000);
                restorer.go_to(from).unwrap();
                restorer.skip_residues(from.text + residues as u64, target).unwrap();
                let (start, text_start) = restorer.position();
                assert!(
                    start <= target && (start + 8 >= target || text_start == from.text + residues as u64)
                );
                skipped += text_start - from.text;
                while let left @ 1.. = (text.len() as u64).min(text_start + 3000) - restorer.position().1 {
                    let wanted = restorer.wanted(random.u64(1..=left)).unwrap();
                    restorer.restore(&text[wanted.start as usize..wanted.end as usize]);
                }
                assert!(original[start as usize..].starts_with(&restorer.output), "seed {seed}");
            }
        }
        assert!(skipped > 1_000_000);
    }
}
