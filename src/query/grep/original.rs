//! Showing a scanner parts of a frame's original.

use std::ops::Range;

use memchr::memrchr;

use super::scanner::Scanner;
use super::table::Case;

use crate::format::{Contents, Cursor, Error};
use crate::grammar::Expander;
use crate::memory::Budget;

/// After each step of this size, an expansion asks whether the scanner wants more. That is under a
/// millisecond of wasted work.
const STEP_BYTES: u64 = if cfg!(test) { 100 } else { 1 << 20 };
/// Fewer lines in one case are quicker to scan than to find in the grammar.
const MIN_UNIFORM_BYTES: u64 = if cfg!(test) { 16 } else { 4 << 10 };

pub trait ShowOriginal {
    /// Writes the original of a range of the grammar's text, until the scanner has had enough.
    fn show(&mut self, range: Range<u64>, scanner: &mut Scanner) -> Result<(), Error>;
}

/// The original of a frame that is not filtered. The expander is made when it is first needed, since a count
/// expands nothing.
pub struct Expanded<'a> {
    contents: &'a Contents,
    budget: &'a Budget,
    index_room: usize,
    expander: Option<Expander<'a>>,
}

impl<'a> Expanded<'a> {
    pub fn new(contents: &'a Contents, budget: &'a Budget, index_room: usize) -> Self {
        Self { contents, budget, index_room, expander: None }
    }
}

impl ShowOriginal for Expanded<'_> {
    fn show(&mut self, mut range: Range<u64>, scanner: &mut Scanner) -> Result<(), Error> {
        // A grammar whose text differs from the stated length gets no index, so it comes here, and is refused.
        let expander = match &mut self.expander {
            Some(expander) => expander,
            none => none.insert(self.contents.expander(self.budget, self.index_room)?.0),
        };
        while !range.is_empty() && !scanner.is_done() {
            let end = range.end.min(range.start + STEP_BYTES);
            expander.write(range.start..end, scanner).map_err(|error| scanner.name_failure(error))?;
            range.start = end;
        }
        Ok(())
    }
}

/// The original of a filtered frame. It only goes forward.
pub struct Restored<'a> {
    text: Expander<'a>,
    cursor: Cursor<&'a [u8]>,
}

impl<'a> Restored<'a> {
    pub fn new(contents: &'a Contents, budget: &Budget, index_room: usize) -> Result<Self, Error> {
        Ok(Self {
            text: contents.expander(budget, index_room)?.0,
            cursor: Cursor::new(contents.events(), contents.text_bytes()),
        })
    }

    /// Finds the next *uniform* lines: whole lines that are the same in the text and the original, but
    /// perhaps for their case. All before them is shown to the scanner. The caller must then show or
    /// [skip](Self::skip_to) them.
    pub fn next_uniform_lines(&mut self, scanner: &mut Scanner) -> Result<Option<(Range<u64>, Case)>, Error> {
        while self.cursor.text_position() < self.text.total() && !scanner.is_done() {
            let (Range { start, end }, is_masked) = self.cursor.uniform_text()?;
            // The first line may go on from the frame before.
            if end - start >= MIN_UNIFORM_BYTES
                && scanner.open_line() == Some(b"")
                && let Some(end) = self.last_line_start(start + MIN_UNIFORM_BYTES - 1..end)
            {
                return Ok(Some((start..end, if is_masked { Case::Flipped } else { Case::Same })));
            }
            let end = self.text.total().min(start + STEP_BYTES);
            scanner.feed(self.cursor.read_lines(&mut self.text, end)?)?;
        }
        Ok(None)
    }

    /// Passes over uniform lines.
    pub fn skip_to(&mut self, line_start: u64) {
        self.cursor.skip_lines(line_start);
    }

    /// The position after the last newline in `range`.
    fn last_line_start(&mut self, mut range: Range<u64>) -> Option<u64> {
        let mut step = self.text.max_part_bytes().min(64);
        while !range.is_empty() {
            let start = range.start.max(range.end.saturating_sub(step));
            if let Some(newline) = memrchr(b'\n', self.text.text(start..range.end)) {
                return Some(start + newline as u64 + 1);
            }
            range.end = start;
            step = (2 * step).min(self.text.max_part_bytes());
        }
        None
    }
}

impl ShowOriginal for Restored<'_> {
    fn show(&mut self, range: Range<u64>, scanner: &mut Scanner) -> Result<(), Error> {
        self.skip_to(range.start);
        while self.cursor.text_position() < range.end && !scanner.is_done() {
            scanner.feed(self.cursor.read(&mut self.text, range.end)?)?;
        }
        Ok(())
    }
}
