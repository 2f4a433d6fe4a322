//! Where the bytes to compress come from.

use std::fs::File;
use std::io::{self, Read};
use std::time::Duration;

use crate::format::Original;

/// Anything that gives bytes to compress. The defaults are those of a stream.
pub trait Source: Read + Send {
    /// The bytes that are left to read, if that is known.
    fn len(&self) -> Option<u64> {
        None
    }

    /// A file that can give all the bytes again and again, and their number. They then count as read.
    fn take_file(&mut self) -> io::Result<Option<(File, u64)>> {
        Ok(None)
    }

    /// Whether that file still has the bytes that it had at first. `read` is all that it gave, if that is known.
    fn is_unchanged(&self, _read: Option<Original>) -> bool {
        true
    }

    /// If the last read gave the first bytes of a member of an archive, the size of that member.
    fn begun_member_bytes(&self) -> Option<u64> {
        None
    }

    /// Whether a read would return at once, after waiting for that no longer than `patience`.
    fn is_ready(&self, _patience: Duration) -> io::Result<bool> {
        Ok(true)
    }
}

/// A source that can do no more than give its bytes once.
pub struct Stream<R>(pub R);

impl<R: Read> Read for Stream<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.0.read(into)
    }
}

impl<R: Read + Send> Source for Stream<R> {}
