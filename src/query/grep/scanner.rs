//! Selecting lines, and their context, from text that is written a part at a time.

use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;

use memchr::{memchr, memchr_iter, memrchr};

use super::backlog::Backlog;
use super::matcher::{MatchState, Matcher};
use crate::format::Error;

/// A sink's answer to whether more texts should be searched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    GoOn,
    Stop,
}

/// Takes what a search finds, in order.
pub trait Sink {
    /// Only a [`Selection`] that lists gives lines.
    fn line(&mut self, line: Line) -> io::Result<()>;

    /// A text is over, and this many of its lines were selected.
    fn end(&mut self, selected: u64) -> io::Result<Flow>;

    /// Whether it must hear of the members in which no line is selected.
    fn wants_every_member(&self) -> bool {
        true
    }

    /// From now on, only what [`Self::begin_member`] has begun is a text.
    fn enter_archive(&mut self) {}

    fn begin_member(&mut self, _name: &[u8]) {}

    /// The file, or this member of it, is in a compressed format. Its bytes are searched as they are.
    fn note_compressed(&mut self, _member: Option<&[u8]>, _format: &str) {}

    /// More of the text may be long in coming.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Which lines are wanted.
#[derive(Clone, Copy, Debug)]
pub struct Selection {
    /// Otherwise lines are only counted.
    pub lists: bool,
    /// Selects the lines that do not match.
    pub inverts: bool,
    /// The search ends after this many selected lines, and the context after them.
    pub max_lines: u64,
    /// Lines of context around each selected one.
    pub before: u64,
    pub after: u64,
    /// Makes [`Search::has_matched`](super::Search::has_matched) reliable. Frames are then scanned until a line
    /// has matched, because the summaries of a grammar count only the selected lines.
    pub watches_for_match: bool,
}

impl Selection {
    /// Counts all lines that match.
    pub const COUNT: Self = Self {
        lists: false,
        inverts: false,
        max_lines: u64::MAX,
        before: 0,
        after: 0,
        watches_for_match: false,
    };
}

/// A selected line, or one of its context.
pub struct Line<'l, 'a> {
    /// Counted from 1.
    pub number: u64,
    /// Its positions in the text, without the newline.
    pub bytes: Range<u64>,
    pub is_selected: bool,
    text: &'l mut Backlog<'a>,
    matcher: &'l mut Matcher,
}

impl Line<'_, '_> {
    /// Writes a part of the line.
    pub fn copy(&mut self, part: Range<u64>, sink: &mut impl Write) -> io::Result<()> {
        self.text.copy(part, sink)
    }

    /// Of the matches that are not empty and start at `from` or later, the leftmost and longest.
    pub fn find_match(&mut self, from: u64) -> io::Result<Option<Range<u64>>> {
        self.matcher.find_match(self.text, &self.bytes, from)
    }
}

/// Takes a text through [`Write`], and gives the sink its selected lines. Once it has selected enough, it
/// ignores the rest of the text. It can be used for one text after another.
pub struct Scanner<'a> {
    pub(super) matcher: &'a mut Matcher,
    pub(super) selection: Selection,
    pub(super) sink: &'a mut dyn Sink,
    /// Whether any line that was scanned has matched, in this text or an earlier one.
    pub(super) has_matched: bool,
    text: Backlog<'a>,
    /// Beyond this many bytes, the text that is held goes to a temporary file.
    max_in_memory: usize,
    /// How many lines of this text have been selected.
    selected: u64,
    /// The position and the number of the *open* line: the one whose newline has not come yet.
    open_start: u64,
    open_number: u64,
    /// The matcher's state, when the open line is too long to be matched in one go.
    open_state: Option<MatchState>,
    /// The start and the count of the *held* lines: unlisted ones just before the open line, which may yet be
    /// listed as context.
    held_start: u64,
    held_lines: u64,
    /// Lines that are still due as context after the last selected one.
    after_due: u64,
}

impl<'a> Scanner<'a> {
    /// Text is taken in parts of at most this size, which stay in the cache.
    const STEP_BYTES: usize = 64 << 10;

    pub(super) fn new(
        matcher: &'a mut Matcher,
        mut selection: Selection,
        sink: &'a mut dyn Sink,
        max_in_memory: usize,
        temp_dir: &'a Path,
    ) -> Self {
        if !selection.lists {
            selection.before = 0;
            selection.after = 0;
        }
        Self {
            text: Backlog::new(matcher.folds_case, temp_dir),
            matcher,
            selection,
            sink,
            max_in_memory,
            has_matched: false,
            selected: 0,
            open_start: 0,
            open_number: 1,
            open_state: None,
            held_start: 0,
            held_lines: 0,
            after_due: 0,
        }
    }

    /// Whether nothing more of this text can change the result.
    pub fn is_done(&self) -> bool {
        self.selected == self.selection.max_lines && self.after_due == 0
    }

    /// The same as `write_all`, with an error that says what has failed.
    pub(super) fn feed(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.write_all(bytes).map_err(|error| self.name_failure(error))
    }

    /// Tells a failure of the temporary file from one of the sink.
    pub(super) fn name_failure(&self, error: io::Error) -> Error {
        if self.text.has_failed { Error::TempFile(error) } else { Error::Write(error) }
    }

    /// Ends the text, whose last line needs no newline.
    pub(super) fn finish(&mut self) -> Result<Flow, Error> {
        if self.open_start < self.text.end() {
            self.feed(b"\n")?;
        }
        self.end_text().map_err(Error::Write)
    }

    /// Ends a text that breaks off. Its last line may be incomplete, so that is selected only if it would match
    /// whatever followed.
    pub(super) fn break_off(&mut self) -> Result<Flow, Error> {
        if self.is_done() || self.text.has_failed {
            return self.end_text().map_err(Error::Write);
        }
        let state = self.open_state.unwrap_or_else(|| {
            let start = self.matcher.line_start();
            self.matcher.read(start, self.text.searched(self.open_start..self.text.end()))
        });
        let is_sure = state.has_matched() || !self.matcher.looks_around() && self.matcher.accepts(state);
        if is_sure && !self.selection.inverts { self.finish() } else { self.end_text().map_err(Error::Write) }
    }

    /// Tells the sink the count, and gets ready for another text.
    fn end_text(&mut self) -> io::Result<Flow> {
        self.text.clear();
        self.open_start = 0;
        self.open_number = 1;
        self.open_state = None;
        self.held_start = 0;
        self.held_lines = 0;
        self.after_due = 0;
        self.sink.end(std::mem::take(&mut self.selected))
    }

    /// The open line so far, unless it is too long to be kept in memory.
    pub(super) fn open_line(&self) -> Option<&[u8]> {
        self.open_state.is_none().then(|| self.text.searched(self.open_start..self.text.end()))
    }

    /// How many lines must be written before any is skipped.
    pub(super) fn lines_due(&self) -> u64 {
        self.after_due.max(u64::from(self.open_start < self.text.end()))
    }

    /// Passes over whole lines that are not to be listed, and drops what there is of the open one.
    pub(super) fn skip(&mut self, lines: u64, bytes: u64) {
        self.open_start = self.text.end() + bytes;
        self.open_number += lines;
        self.held_start = self.open_start;
        self.held_lines = 0;
        self.text.release(self.open_start);
    }

    /// Adds selected lines that were counted in a grammar, and never written. `start` stands for the line
    /// that is open after them: any text will do that leads the matcher to the same state.
    pub(super) fn add_counted(&mut self, selected: u64, start: &[u8]) -> Result<(), Error> {
        self.add_selected(selected);
        self.skip(0, 0);
        self.feed(start)
    }

    fn add_selected(&mut self, lines: u64) {
        self.selected = self.selected.saturating_add(lines).min(self.selection.max_lines);
    }

    /// Takes the lines from the open one to `end`, which are all in memory.
    fn scan_lines(&mut self, end: u64) -> io::Result<()> {
        while self.open_start < end && !self.is_done() {
            let start = self.open_start;
            let Some(found) = self.matcher.find_line(self.text.searched(start..end)) else {
                return self.take_lines_without_match(end);
            };
            self.take_lines_without_match(start + found.start as u64)?;
            self.take_line(start + found.end as u64, true)?;
        }
        Ok(())
    }

    fn take_lines_without_match(&mut self, end: u64) -> io::Result<()> {
        while self.open_start < end && (self.selection.inverts && self.selection.lists || self.after_due > 0)
        {
            let next = self.text.after_lines(self.open_start, 1)?;
            self.take_line(next - 1, false)?;
        }
        if self.open_start == end || !self.selection.inverts && !self.selection.lists {
            return self.pass(0, end);
        }
        let lines = memchr_iter(b'\n', self.text.searched(self.open_start..end)).count() as u64;
        if self.selection.inverts {
            self.add_selected(lines);
        }
        self.pass(lines, end)
    }

    /// Takes the open line, whose newline is at `end`.
    fn take_line(&mut self, end: u64, matches: bool) -> io::Result<()> {
        self.has_matched |= matches;
        let is_selected = matches != self.selection.inverts && self.selected < self.selection.max_lines;
        if is_selected {
            for number in self.open_number - self.held_lines..self.open_number {
                let start = self.held_start;
                let next = self.text.after_lines(self.held_start, 1)?;
                self.list(number, start..next - 1, false)?;
                self.held_start = next;
            }
            self.selected += 1;
            self.after_due = self.selection.after;
        } else if self.after_due > 0 {
            self.after_due -= 1;
        } else {
            return self.pass(1, end + 1);
        }
        self.list(self.open_number, self.open_start..end, is_selected)?;
        self.open_start = end + 1;
        self.open_number += 1;
        self.held_start = self.open_start;
        self.held_lines = 0;
        Ok(())
    }

    fn list(&mut self, number: u64, bytes: Range<u64>, is_selected: bool) -> io::Result<()> {
        if !self.selection.lists {
            return Ok(());
        }
        self.sink.line(Line { number, bytes, is_selected, text: &mut self.text, matcher: self.matcher })
    }

    /// Moves past `lines` lines, which end at `end`, without listing them. Holds as many as the context may
    /// need.
    fn pass(&mut self, lines: u64, end: u64) -> io::Result<()> {
        self.open_start = end;
        self.open_number += lines;
        let surplus = (self.held_lines + lines).saturating_sub(self.selection.before);
        self.held_lines = self.held_lines + lines - surplus;
        self.held_start =
            if self.held_lines == 0 { end } else { self.text.after_lines(self.held_start, surplus)? };
        Ok(())
    }

    /// Keeps the text in memory within its limit. An open line that is too long for that is matched in parts
    /// from here on.
    fn make_room(&mut self) -> io::Result<()> {
        self.text.release(self.held_start);
        if self.text.bytes_in_memory() <= self.max_in_memory {
            return Ok(());
        }
        let open = self.open_start..self.text.end();
        if self.open_state.is_none() {
            if open.end - open.start <= self.max_in_memory as u64 / 2 {
                return self.text.spill(open.start);
            }
            let start = self.matcher.line_start();
            self.open_state = Some(self.matcher.read(start, self.text.searched(open.clone())));
        }
        if !self.selection.lists {
            self.text.release(open.end);
        }
        self.text.spill(open.end)
    }
}

impl Write for Scanner<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.is_done() {
            return Ok(bytes.len());
        }
        let start = self.text.end();
        let bytes = &bytes[..bytes.len().min(Self::STEP_BYTES)];
        self.text.push(bytes);
        if let Some(state) = self.open_state.take() {
            let newline = memchr(b'\n', bytes);
            let end = start + newline.unwrap_or(bytes.len()) as u64;
            let state = self.matcher.read(state, self.text.searched(start..end));
            if newline.is_some() {
                let matches = self.matcher.accepts(state);
                self.take_line(end, matches)?;
            } else {
                self.open_state = Some(state);
            }
        }
        if let Some(last) = memrchr(b'\n', bytes) {
            self.scan_lines(start + last as u64 + 1)?;
        }
        self.make_room()?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}
