//! Moving through a frame's original, given its text and its events.

use std::io::Read;
use std::ops::Range;

use memchr::memrchr;

use super::text::ReadText;
use crate::filter::Restorer;
use crate::format::Error;

/// A position in an original. It goes forward by restoring the text there, or by skipping text unseen.
pub struct Cursor<E> {
    pub(super) restorer: Restorer<E>,
    text_bytes: u64,
    /// The text of the latest step.
    step: Vec<u8>,
}

impl<E: Read> Cursor<E> {
    /// At the start of an original whose text is so long.
    pub fn new(events: E, text_bytes: u64) -> Self {
        Self { restorer: Restorer::new(events), text_bytes, step: Vec::new() }
    }

    pub fn original_position(&self) -> u64 {
        self.restorer.position().0
    }

    pub fn text_position(&self) -> u64 {
        self.restorer.position().1
    }

    /// Restores the next part of the text, at least a byte and at most up to `text_end`, and returns its original.
    pub fn read(&mut self, text: &mut impl ReadText, text_end: u64) -> Result<&[u8], Error> {
        self.fetch(text, text_end)?;
        self.restorer.restore(&self.step);
        Ok(&self.restorer.output)
    }

    /// The same, but it stops at the start of a line where it can, so that [`Self::uniform_text`] can go on.
    pub fn read_lines(&mut self, text: &mut impl ReadText, text_end: u64) -> Result<&[u8], Error> {
        self.fetch(text, text_end)?;
        if !self.restorer.is_reshaping()
            && let Some(newline) = memrchr(b'\n', &self.step)
        {
            self.step.truncate(newline + 1);
        }
        self.restorer.restore(&self.step);
        Ok(&self.restorer.output)
    }

    fn fetch(&mut self, text: &mut impl ReadText, text_end: u64) -> Result<(), Error> {
        self.restorer.output.clear();
        self.step.clear();
        let wanted = self.restorer.wanted(text_end - self.text_position()).map_err(Error::of_sink)?;
        if wanted.end > self.text_bytes {
            return Err(Error::MALFORMED_FORMATTING);
        }
        text.write(wanted, &mut self.step)
    }

    /// Passes over text that is known to be all residues: up to `text_end`, and not beyond `original_end`.
    pub fn skip_residues(&mut self, text_end: u64, original_end: u64) -> Result<(), Error> {
        self.restorer.output.clear();
        self.restorer.skip_residues(text_end, original_end).map_err(Error::of_sink)
    }

    /// At the start of a line: the range of text from here on that equals its original except perhaps in case, and
    /// whether its case is flipped. Anywhere else, the range is empty.
    pub fn uniform_text(&mut self) -> Result<(Range<u64>, bool), Error> {
        let start = self.text_position();
        let (len, is_masked) =
            self.restorer.uniform_bytes(self.text_bytes - start).map_err(Error::of_sink)?;
        Ok((start..start + len, is_masked))
    }

    /// Passes over [`Self::uniform_text`], up to the start of a line.
    pub fn skip_lines(&mut self, line_start: u64) {
        if let bytes @ 1.. = line_start.saturating_sub(self.text_position()) {
            self.restorer.skip_lines(bytes);
        }
    }
}
