//! Decoding one xz stream with liblzma, which gives every byte that a cut stream still holds.

use std::io::{self, BufRead, Read};

use liblzma::stream::{self, Action, Status};

use super::lookahead::Lookahead;
use super::{Error, Zip};

const STREAM_HEADER_BYTES: usize = 12;
/// How a block header lists the LZMA2 filter: its id, and the size of its one property.
const LZMA2_FILTER: [u8; 2] = [0x21, 1];

/// The window of the first block. A bad header gives 0, and the decoder will refuse it.
pub fn window_bytes(source: &mut Lookahead<impl Read>) -> io::Result<usize> {
    // A block's header begins with its own length, in words of four bytes.
    let Some(&words @ 1..) = source.peek(STREAM_HEADER_BYTES + 1)?.get(STREAM_HEADER_BYTES) else {
        return Ok(0);
    };
    let end = STREAM_HEADER_BYTES + 4 * usize::from(words);
    let header = source.peek(end)?.get(STREAM_HEADER_BYTES..end).unwrap_or_default();
    // LZMA2 is the last filter. Its property is the window's size, with one bit of mantissa.
    Ok(match header.windows(3).rfind(|filter| filter.starts_with(&LZMA2_FILTER)) {
        Some(&[_, _, code @ ..=40]) => (2 | usize::from(code) & 1) << (code / 2 + 11),
        _ => 0,
    })
}

pub struct Decoder {
    stream: stream::Stream,
    max_bytes: usize,
    /// The error is returned once the bytes that were decoded before it have been.
    failure: Option<stream::Error>,
}

impl Decoder {
    /// `max_bytes` bounds the later blocks, each of which may name a window of its own.
    pub fn new(max_bytes: usize) -> io::Result<Self> {
        Ok(Self {
            stream: stream::Stream::new_stream_decoder(max_bytes as u64, 0)?,
            max_bytes,
            failure: None,
        })
    }

    /// Returns 0 at the stream's end, once its checksum has matched.
    pub fn read(&mut self, source: &mut Lookahead<impl Read>, into: &mut [u8]) -> io::Result<usize> {
        while self.failure.is_none() {
            let read_before = self.stream.total_in();
            let written_before = self.stream.total_out();
            let status = self.stream.process(source.fill_buf()?, into, Action::Run);
            source.consume((self.stream.total_in() - read_before) as usize);
            let len = (self.stream.total_out() - written_before) as usize;
            self.failure = match status {
                Ok(Status::StreamEnd) => return Ok(len),
                // Two calls in a row have made no progress, so the input has ended.
                Ok(Status::MemNeeded) => Some(stream::Error::Data),
                status => status.err(),
            };
            if len > 0 {
                return Ok(len);
            }
        }
        Err(match self.failure {
            // The decoder does not tell how much it wanted. Windows come in powers of two.
            Some(stream::Error::MemLimit | stream::Error::Mem) => {
                Error::WindowTooLarge { needed: self.max_bytes.saturating_mul(2) }.into()
            }
            _ => source.diagnose(Zip::Xz),
        })
    }
}
