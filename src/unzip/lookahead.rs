//! The zipped bytes, on their way to a decoder.

use std::io::{self, BufRead, Read};

use super::{Error, Zip};

/// A buffered reader that can peek. A decoder reports every failure alike, so this also remembers whether the
/// input ended, or could not be read.
pub struct Lookahead<R> {
    source: R,
    buffer: Box<[u8]>,
    start: usize,
    end: usize,
    /// Whether a decoder has asked for bytes beyond the end.
    is_starved: bool,
    /// The source's own error, of which the decoder only got a copy.
    failure: Option<io::Error>,
}

impl<R: Read> Lookahead<R> {
    /// The buffer's size: enough to hide the system call, and to peek at any header.
    pub const BYTES: usize = 32 << 10;

    pub fn new(source: R) -> Self {
        let buffer = vec![0; Self::BYTES].into();
        Self { source, buffer, start: 0, end: 0, is_starved: false, failure: None }
    }

    /// The next bytes, without using them up. Fewer than `len` only at the end.
    pub fn peek(&mut self, len: usize) -> io::Result<&[u8]> {
        while self.end - self.start < len {
            self.buffer.copy_within(self.start..self.end, 0);
            self.end -= self.start;
            self.start = 0;
            match self.source.read(&mut self.buffer[self.end..]) {
                Ok(0) => break,
                Ok(read) => self.end += read,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(&self.buffer[self.start..self.end])
    }

    /// Why a decoder of these bytes has failed.
    pub fn diagnose(&mut self, zip: Zip) -> io::Error {
        let fault = if self.is_starved { Error::Cut(zip) } else { Error::Damaged(zip) };
        self.failure.take().unwrap_or_else(|| fault.into())
    }
}

impl<R: Read> BufRead for Lookahead<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        match self.peek(1).map(<[u8]>::is_empty) {
            Ok(is_empty) => self.is_starved = is_empty,
            Err(error) => {
                let copy = io::Error::new(error.kind(), error.to_string());
                self.failure = Some(error);
                return Err(copy);
            }
        }
        Ok(&self.buffer[self.start..self.end])
    }

    fn consume(&mut self, len: usize) {
        self.start += len;
    }
}

impl<R: Read> Read for Lookahead<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(into)?;
        self.consume(len);
        Ok(len)
    }
}
