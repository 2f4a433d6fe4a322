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

    /// If the source is a file that can be read more than once: that file and its length. The source then
    /// counts as consumed.
    fn take_file(&mut self) -> io::Result<Option<(File, u64)>> {
        Ok(None)
    }

    /// Whether the file from [`Self::take_file`] is unchanged. `read` is the length and checksum of all that
    /// was read from it, if they are known.
    fn is_unchanged(&self, _read: Option<Original>) -> bool {
        true
    }

    /// If the last read gave the first bytes of a member of an archive, the size of that member.
    fn begun_member_bytes(&self) -> Option<u64> {
        None
    }

    /// Waits up to `patience` for input, and returns whether a read would now return without blocking.
    fn is_ready(&self, _patience: Duration) -> io::Result<bool> {
        Ok(true)
    }
}

/// Makes any reader a source, which has no known length and can be read only once.
pub struct Stream<R>(pub R);

impl<R: Read> Read for Stream<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.0.read(into)
    }
}

impl<R: Read + Send> Source for Stream<R> {}
