//! Decoding one zstd frame, as far as its bytes go.

use std::io::{self, Read};

use ruzstd::decoding::errors::FrameDecoderError;
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use super::lookahead::Lookahead;
use super::{Error, Zip};

const MAX_FRAME_HEADER_BYTES: usize = 18;
/// A block's header is a little-endian number: one bit for "last", two for the type, and the size above those.
const BLOCK_HEADER_BYTES: usize = 3;
const MAX_BLOCK_BYTES: u32 = 128 << 10;
const CHECKSUM_BYTES: usize = 4;
/// A whole block is decoded at once, from buffers of its bytes, its literals and its matches.
const BLOCK_BUFFER_BYTES: usize = 1408 << 10;

/// The memory that decoding will take, for the frame that `source` begins with.
pub fn heap_bytes(source: &mut Lookahead<impl Read>) -> io::Result<usize> {
    // A decoder that may have no window tells which one the header asks for.
    let mut decoder = FrameDecoder::new();
    decoder.set_max_window_size(0);
    let window = match decoder.init(source.peek(MAX_FRAME_HEADER_BYTES)?) {
        Err(FrameDecoderError::WindowSizeTooBig { requested, .. }) => requested.min(1 << 48) as usize,
        _ => 0,
    };
    Ok(window.next_power_of_two() + BLOCK_BUFFER_BYTES)
}

pub struct Decoder {
    frame: FrameDecoder,
    /// What has ended the frame early. It is returned once all that was decoded before it has been read.
    failure: Option<io::Error>,
}

impl Decoder {
    pub fn open(source: &mut Lookahead<impl Read>) -> io::Result<Self> {
        let mut frame = FrameDecoder::new();
        frame.set_max_window_size(u64::MAX);
        // A new decoder grows its window by doubling, and so holds one and a half of them for a moment. One that
        // is used again allocates the whole window at once. A bad header fails both times.
        let _ = frame.init(source.peek(MAX_FRAME_HEADER_BYTES)?);
        match frame.reset(&mut *source) {
            Ok(()) => Ok(Self { frame, failure: None }),
            Err(FrameDecoderError::DictNotProvided { .. }) => Err(Error::NeedsDictionary.into()),
            Err(_) => Err(source.diagnose(Zip::Zstd)),
        }
    }

    /// Returns 0 at the frame's end, once its checksum has matched.
    pub fn read(&mut self, source: &mut Lookahead<impl Read>, into: &mut [u8]) -> io::Result<usize> {
        while self.frame.can_collect() == 0 && !self.frame.is_finished() && self.failure.is_none() {
            self.decode_block(source)?;
        }
        if let len @ 1.. = self.frame.read(into)? {
            return Ok(len);
        }
        if let Some(failure) = self.failure.take() {
            return Err(failure);
        }
        match self.frame.get_checksum_from_data() {
            Some(stored) if Some(stored) != self.frame.get_calculated_checksum() => {
                Err(Error::Damaged(Zip::Zstd).into())
            }
            _ => Ok(0),
        }
    }

    fn decode_block(&mut self, source: &mut Lookahead<impl Read>) -> io::Result<()> {
        // An uncompressed block is read here, since its start is text even if its end is cut off.
        let mut block = Vec::new();
        let mut block_bytes = 0;
        if let Some(size) = uncompressed_size(source.peek(BLOCK_HEADER_BYTES)?) {
            block_bytes = BLOCK_HEADER_BYTES + size as usize;
            block.reserve_exact(block_bytes);
            source.take(block_bytes as u64).read_to_end(&mut block)?;
        }
        if block.len() < block_bytes {
            self.end_early(&block[BLOCK_HEADER_BYTES..], source.diagnose(Zip::Zstd));
        } else if self
            .frame
            .decode_blocks(block.chain(&mut *source), BlockDecodingStrategy::UptoBlocks(1))
            .is_err()
        {
            self.end_early(&[], source.diagnose(Zip::Zstd));
        }
        Ok(())
    }

    /// The decoder holds back a window of text until its frame ends. So it is given a last block, with `text`.
    fn end_early(&mut self, text: &[u8], failure: io::Error) {
        let header = ((text.len() as u32) << 3 | 1).to_le_bytes();
        let end = header[..BLOCK_HEADER_BYTES].chain(text).chain(&[0; CHECKSUM_BYTES][..]);
        // If this fails too, there is only less to read before the error.
        let _ = self.frame.decode_blocks(end, BlockDecodingStrategy::All);
        self.failure = Some(failure);
    }
}

/// The size of the block that begins with these bytes, if it is uncompressed.
fn uncompressed_size(bytes: &[u8]) -> Option<u32> {
    let &[low, middle, high] = bytes.first_chunk()?;
    let header = u32::from_le_bytes([low, middle, high, 0]);
    let size = header >> 3;
    (header & 0b110 == 0 && size <= MAX_BLOCK_BYTES).then_some(size)
}
