//! An output as the pipeline's sink.

use std::io::{self, Write};

use super::Output;
use crate::archive::FrameSink;
use crate::format::Header;
use crate::pipeline::{Figures, Sink};
use crate::system::Checksums;

/// An output, and what has gone into it.
pub struct Tally {
    pub output: Output,
    /// Of the original, frame by frame, to compare with the source afterwards.
    pub frames: Checksums,
    last: Option<Header>,
    /// Bytes of the original.
    pub read: u64,
    /// Bytes of the frames.
    pub written: u64,
}

impl Tally {
    pub fn new(output: Output) -> Self {
        Self { output, frames: Checksums::default(), last: None, read: 0, written: 0 }
    }
}

impl Write for Tally {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.output.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}

impl Sink for Tally {
    fn finish_frame(&mut self, header: &Header, _: Option<Figures>) -> io::Result<()> {
        self.frames.push(header.original.bytes, header.original.checksum);
        self.read += header.added_bytes();
        self.written += header.frame_bytes();
        self.last = Some(*header);
        self.output.finish_frame(header)
    }
}

impl FrameSink for Tally {
    fn last_header(&self) -> Option<Header> {
        self.last
    }

    fn file_bytes(&self) -> u64 {
        self.written
    }
}
