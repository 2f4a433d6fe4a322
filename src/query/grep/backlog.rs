//! The text that may still be printed: its end in memory, and what does not fit there in a temporary file.
//!
//! ```text
//! file_start     released          recent.start                 end
//!     |  (unwanted)  |  in the file     |       in memory        |
//! ```

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;

use crate::system;

/// The temporary file is read in blocks of this size: large enough to hide the system call, and small beside
/// any cap.
const READ_BYTES: u64 = if cfg!(test) { 8 } else { 32 << 10 };

/// A part of the text that is in memory, and its position in the text.
struct Block {
    start: u64,
    bytes: Vec<u8>,
    /// The same in lower case, if that is what is searched.
    folded: Option<Vec<u8>>,
}

impl Block {
    fn new(folds_case: bool) -> Self {
        Self { start: 0, bytes: Vec::new(), folded: folds_case.then(Vec::new) }
    }

    fn end(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }

    fn push(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
        if let Some(folded) = &mut self.folded {
            folded.extend(bytes.iter().map(u8::to_ascii_lowercase));
        }
    }

    /// Past the end, this leaves an empty block at `position`.
    fn drop_before(&mut self, position: u64) {
        let len = (position.min(self.end()) - self.start) as usize;
        self.bytes.drain(..len);
        if let Some(folded) = &mut self.folded {
            folded.drain(..len);
        }
        self.start = position;
    }

    /// The indices in this block of a part of the text. The part must start in the block, and is cut at its
    /// end.
    fn within(&self, part: Range<u64>) -> Range<usize> {
        (part.start - self.start) as usize..(part.end.min(self.end()) - self.start) as usize
    }

    fn searched(&self, part: Range<u64>) -> &[u8] {
        &self.folded.as_ref().unwrap_or(&self.bytes)[self.within(part)]
    }
}

/// Holds the lines that a scanner may still have to print. Positions are offsets in the whole text.
pub struct Backlog<'a> {
    recent: Block,
    /// Nothing before this position will be read again.
    released: u64,
    temp_dir: &'a Path,
    file: Option<File>,
    /// The position of the file's first byte.
    file_start: u64,
    /// The block that was last read back from the file.
    last_read: Block,
    /// Whether the temporary file has failed. That tells its error from one of the output.
    pub has_failed: bool,
}

impl<'a> Backlog<'a> {
    pub fn new(folds_case: bool, temp_dir: &'a Path) -> Self {
        let recent = Block::new(folds_case);
        let last_read = Block::new(folds_case);
        Self { recent, released: 0, temp_dir, file: None, file_start: 0, last_read, has_failed: false }
    }

    /// Begins another text, and keeps the buffers.
    pub fn clear(&mut self) {
        for block in [&mut self.recent, &mut self.last_read] {
            block.drop_before(block.end());
            block.start = 0;
        }
        self.released = 0;
        self.file_start = 0;
    }

    pub fn end(&self) -> u64 {
        self.recent.end()
    }

    pub fn bytes_in_memory(&self) -> usize {
        self.recent.bytes.len()
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.recent.push(bytes);
    }

    /// Says that the text before `position` is no longer needed. If that is beyond the end, the text goes on
    /// from there.
    pub fn release(&mut self, position: u64) {
        self.released = self.released.max(position);
        // Dropping bytes moves the rest, so it waits until more is dropped than moved.
        if position.saturating_sub(self.recent.start) > self.end().saturating_sub(position) {
            self.recent.drop_before(position);
        }
    }

    /// Moves the text before `position` out of memory.
    pub fn spill(&mut self, position: u64) -> io::Result<()> {
        let part = self.released.max(self.recent.start)..position;
        if !part.is_empty() {
            self.append_to_file(part).inspect_err(|_| self.has_failed = true)?;
        }
        self.recent.drop_before(position.max(self.recent.start));
        Ok(())
    }

    fn append_to_file(&mut self, part: Range<u64>) -> io::Result<()> {
        let file = match &self.file {
            Some(file) => file,
            None => self.file.insert(tempfile::tempfile_in(self.temp_dir)?),
        };
        // Once most of the file is unwanted, the rest moves to its front.
        if self.released - self.file_start >= part.start - self.released {
            for start in (self.released..part.start).step_by(READ_BYTES as usize) {
                let mut bytes = vec![0; READ_BYTES.min(part.start - start) as usize];
                system::read_exact_at(file, &mut bytes, start - self.file_start)?;
                system::write_all_at(file, &bytes, start - self.released)?;
            }
            self.file_start = self.released;
        }
        let offset = part.start - self.file_start;
        system::write_all_at(file, &self.recent.bytes[self.recent.within(part)], offset)
    }

    /// A part that is still in memory, in the case that the matcher wants.
    pub fn searched(&self, part: Range<u64>) -> &[u8] {
        self.recent.searched(part)
    }

    /// The start of a part, up to the end of its block, in the case that the matcher wants.
    #[inline]
    pub fn searched_start(&mut self, part: Range<u64>) -> io::Result<&[u8]> {
        Ok(self.block_at(part.start)?.searched(part))
    }

    #[inline]
    pub fn copy(&mut self, mut part: Range<u64>, sink: &mut impl Write) -> io::Result<()> {
        while !part.is_empty() {
            let block = self.block_at(part.start)?;
            sink.write_all(&block.bytes[block.within(part.clone())])?;
            part.start = block.end();
        }
        Ok(())
    }

    /// The position after the next `count` newlines from `position` on. The text must have that many.
    pub fn after_lines(&mut self, mut position: u64, mut count: u64) -> io::Result<u64> {
        while count > 0 {
            let bytes = self.searched_start(position..u64::MAX)?;
            for newline in memchr::memchr_iter(b'\n', bytes) {
                count -= 1;
                if count == 0 {
                    return Ok(position + newline as u64 + 1);
                }
            }
            position += bytes.len() as u64;
        }
        Ok(position)
    }

    #[inline]
    fn block_at(&mut self, position: u64) -> io::Result<&Block> {
        if position >= self.recent.start {
            return Ok(&self.recent);
        }
        if !(self.last_read.start..self.last_read.end()).contains(&position) {
            self.read_block(position).inspect_err(|_| self.has_failed = true)?;
        }
        Ok(&self.last_read)
    }

    #[cold]
    fn read_block(&mut self, position: u64) -> io::Result<()> {
        // From a multiple of the size, so that a step back seldom needs another block.
        let start = (position - position % READ_BYTES).max(self.released);
        let mut bytes = vec![0; READ_BYTES.min(self.recent.start - start) as usize];
        let file = self.file.as_ref().ok_or(io::ErrorKind::NotFound)?;
        system::read_exact_at(file, &mut bytes, start - self.file_start)?;
        self.last_read = Block { start, ..Block::new(self.recent.folded.is_some()) };
        self.last_read.push(&bytes);
        Ok(())
    }
}
