//! The documents of a corpus: what lies between the ends of files and the special tokens.

use std::io::{self, Read};

use aho_corasick::{AhoCorasick, AhoCorasickKind, MatchKind};

/// Files are read in parts of this size, which hides the system call and stays in the cache.
const STEP_BYTES: usize = if cfg!(test) { 7 } else { 64 << 10 };

/// The files of a corpus. Each is opened when the one before has been read.
pub type Files<'a> = Box<dyn Iterator<Item = io::Result<Box<dyn Read + Send + 'a>>> + Send + 'a>;

/// The next bytes of a document.
pub struct Part<'b> {
    pub bytes: &'b [u8],
    pub ends_document: bool,
}

/// Reads the files of a corpus, and gives their text in parts, with the special tokens cut out.
pub struct Documents<'a> {
    files: Files<'a>,
    /// Absent once the file has been read to its end.
    file: Option<Box<dyn Read + Send + 'a>>,
    /// Where two begin at one place it finds the longer, as the tokenizer does when it is used.
    special_tokens: AhoCorasick,
    buffer: Vec<u8>,
    /// Where the bytes begin that have not been handed out.
    start: usize,
    /// Whether all of the last file has been handed out, so that the next must be opened.
    is_between_files: bool,
}

impl<'a> Documents<'a> {
    /// No special token may be empty.
    pub fn new(files: Files<'a>, special_tokens: &[String]) -> io::Result<Self> {
        let special_tokens = AhoCorasick::builder()
            .match_kind(MatchKind::LeftmostLongest)
            .kind(Some(AhoCorasickKind::ContiguousNFA))
            .build(special_tokens)
            .map_err(io::Error::other)?;
        Ok(Self { files, file: None, special_tokens, buffer: Vec::new(), start: 0, is_between_files: true })
    }

    /// `None` after the last file.
    pub(super) fn next_part(&mut self) -> io::Result<Option<Part<'_>>> {
        if self.is_between_files {
            let Some(file) = self.files.next().transpose()? else { return Ok(None) };
            self.file = Some(file);
            self.is_between_files = false;
        }
        // A special token that begins within this many bytes of the buffer's end may go on beyond it.
        let margin = self.special_tokens.max_pattern_len();
        while let Some(file) = self.file.as_mut().filter(|_| self.buffer.len() - self.start <= margin) {
            self.buffer.drain(..std::mem::take(&mut self.start));
            if file.take(STEP_BYTES as u64).read_to_end(&mut self.buffer)? < STEP_BYTES {
                self.file = None;
            }
        }
        let rest = &self.buffer[self.start..];
        let settled = rest.len() - if self.file.is_some() { margin } else { 0 };
        let special = if margin > 0 { self.special_tokens.find(rest) } else { None };
        let special = special.filter(|special| special.start() < settled);
        self.start += special.map_or(settled, |special| special.end());
        self.is_between_files = special.is_none() && self.file.is_none();
        let bytes = &rest[..special.map_or(settled, |special| special.start())];
        Ok(Some(Part { bytes, ends_document: special.is_some() || self.is_between_files }))
    }
}
