//! The decoder of one stream, and the memory that it takes.

use std::io::{self, Read};

use bzip2::bufread::BzDecoder;
use flate2::bufread::GzDecoder;
use lzma_rust2::XzReader;
use ruzstd::decoding::errors::FrameDecoderError;
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use super::lookahead::Lookahead;
use super::{Error, Zip};
use crate::memory::Shortfall;

/// What any decoder takes beside its window: its tables, and its code, which other work does not map.
const DECODER_BYTES: usize = 256 << 10;
/// zstd decodes a whole block at once, from buffers of its literals and its matches.
const ZSTD_BLOCK_BYTES: usize = 1280 << 10;
const MAX_ZSTD_HEADER_BYTES: usize = 18;
const XZ_HEADER_BYTES: usize = 12;
/// For each step of bzip2's level, a block has 100,000 symbols of four bytes.
const BZIP2_LEVEL_BYTES: usize = 400_000;

pub enum Stream<R: Read> {
    Gzip(Box<GzDecoder<Lookahead<R>>>),
    /// With the room that a block may take.
    Xz(Box<XzReader<Lookahead<R>>>, usize),
    Zstd(Box<FrameDecoder>, Lookahead<R>),
    Bzip2(BzDecoder<Lookahead<R>>),
}

/// What the decoder of the stream that `source` begins with will take.
pub fn heap_bytes(zip: Zip, source: &mut Lookahead<impl Read>) -> io::Result<usize> {
    let window = match zip {
        Zip::Gzip => 0,
        Zip::Xz => xz_window(source)?,
        Zip::Zstd => zstd_window(source.peek(MAX_ZSTD_HEADER_BYTES)?).next_power_of_two() + ZSTD_BLOCK_BYTES,
        Zip::Bzip2 => usize::from(source.peek(4)?[3] - b'0') * BZIP2_LEVEL_BYTES,
    };
    Ok(window + DECODER_BYTES)
}

/// The window of the first block. A bad header gives 0, and the decoder will refuse it.
fn xz_window(source: &mut Lookahead<impl Read>) -> io::Result<usize> {
    let Some(&words @ 1..) = source.peek(XZ_HEADER_BYTES + 1)?.get(XZ_HEADER_BYTES) else { return Ok(0) };
    let end = XZ_HEADER_BYTES + 4 * usize::from(words);
    let header = source.peek(end)?.get(XZ_HEADER_BYTES..end).unwrap_or_default();
    // LZMA2 is the last filter: its id, the size of its one property, and the window as a tiny float.
    Ok(match header.windows(3).rfind(|filter| filter.starts_with(&[0x21, 1])) {
        Some(&[_, _, code @ ..=40]) => (2 | usize::from(code) & 1) << (code / 2 + 11),
        _ => 0,
    })
}

/// A decoder that may have no window tells which one the header asks for.
fn zstd_window(header: &[u8]) -> usize {
    let mut decoder = FrameDecoder::new();
    decoder.set_max_window_size(0);
    match decoder.init(header) {
        Err(FrameDecoderError::WindowSizeTooBig { requested, .. }) => requested.min(1 << 48) as usize,
        _ => 0,
    }
}

impl<R: Read> Stream<R> {
    /// `room` bounds the later blocks of xz, each of which may name a window of its own.
    pub fn open(zip: Zip, mut source: Lookahead<R>, room: usize) -> io::Result<Self> {
        Ok(match zip {
            Zip::Gzip => Self::Gzip(GzDecoder::new(source).into()),
            Zip::Xz => {
                let kibibytes = u32::try_from(room >> 10).unwrap_or(u32::MAX);
                Self::Xz(XzReader::new_mem_limit(source, false, kibibytes).into(), room)
            }
            Zip::Zstd => {
                let mut decoder = Box::new(FrameDecoder::new());
                decoder.set_max_window_size(u64::MAX);
                match decoder.init(&mut source) {
                    Ok(()) => Self::Zstd(decoder, source),
                    Err(FrameDecoderError::DictNotProvided { .. }) => Err(Error::NeedsDictionary)?,
                    Err(_) => return Err(source.diagnose(zip)),
                }
            }
            Zip::Bzip2 => Self::Bzip2(BzDecoder::new(source)),
        })
    }

    /// Gives 0 at the stream's end, once its checksum has matched.
    pub fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Gzip(decoder) => decoder.read(into).map_err(|_| decoder.get_mut().diagnose(Zip::Gzip)),
            Self::Xz(decoder, room) => decoder.read(into).map_err(|error| match error.kind() {
                // The decoder does not tell how much it wanted. Windows come in powers of two.
                io::ErrorKind::OutOfMemory => io::Error::other(Shortfall { needed: room.saturating_mul(2) }),
                _ => decoder.inner_mut().diagnose(Zip::Xz),
            }),
            Self::Zstd(decoder, source) => {
                read_zstd(decoder, source, into).ok_or_else(|| source.diagnose(Zip::Zstd))
            }
            Self::Bzip2(decoder) => decoder.read(into).map_err(|_| decoder.get_mut().diagnose(Zip::Bzip2)),
        }
    }

    /// The bytes after the stream.
    pub fn into_source(self) -> Lookahead<R> {
        match self {
            Self::Gzip(decoder) => decoder.into_inner(),
            Self::Xz(decoder, _) => decoder.into_inner(),
            Self::Zstd(_, source) => source,
            Self::Bzip2(decoder) => decoder.into_inner(),
        }
    }
}

fn read_zstd(decoder: &mut FrameDecoder, source: &mut dyn Read, into: &mut [u8]) -> Option<usize> {
    while decoder.can_collect() == 0 && !decoder.is_finished() {
        decoder.decode_blocks(&mut *source, BlockDecodingStrategy::UptoBlocks(1)).ok()?;
    }
    let len = decoder.read(into).ok()?;
    // The decoder leaves it to its caller to compare the checksums.
    let is_sound = |stored| Some(stored) == decoder.get_calculated_checksum();
    (len > 0 || decoder.get_checksum_from_data().is_none_or(is_sound)).then_some(len)
}
