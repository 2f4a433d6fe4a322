//! The decoder of one stream, and the memory that it takes.

use std::io::{self, Read};

use bzip2::bufread::BzDecoder;
use flate2::bufread::GzDecoder;

use super::lookahead::Lookahead;
use super::{Zip, xz, zstd};

/// What any decoder takes beside its window: its tables, and its code, which other work does not map.
const DECODER_BYTES: usize = 256 << 10;
/// For each step of bzip2's level, a block has 100,000 symbols of four bytes.
const BZIP2_LEVEL_BYTES: usize = 400_000;

pub enum Stream<R: Read> {
    Gzip(Box<GzDecoder<Lookahead<R>>>),
    Xz(xz::Decoder, Lookahead<R>),
    Zstd(Box<zstd::Decoder>, Lookahead<R>),
    Bzip2(BzDecoder<Lookahead<R>>),
}

/// The memory that decoding will take, for the stream that `source` begins with.
pub fn heap_bytes(zip: Zip, source: &mut Lookahead<impl Read>) -> io::Result<usize> {
    let window = match zip {
        Zip::Gzip => 0,
        Zip::Xz => xz::window_bytes(source)?,
        Zip::Zstd => zstd::heap_bytes(source)?,
        Zip::Bzip2 => usize::from(source.peek(4)?[3] - b'0') * BZIP2_LEVEL_BYTES,
    };
    Ok(window + DECODER_BYTES)
}

impl<R: Read> Stream<R> {
    /// `max_bytes` bounds a window that the stream names only later.
    pub fn open(zip: Zip, mut source: Lookahead<R>, max_bytes: usize) -> io::Result<Self> {
        Ok(match zip {
            Zip::Gzip => Self::Gzip(GzDecoder::new(source).into()),
            Zip::Xz => Self::Xz(xz::Decoder::new(max_bytes)?, source),
            Zip::Zstd => Self::Zstd(zstd::Decoder::open(&mut source)?.into(), source),
            Zip::Bzip2 => Self::Bzip2(BzDecoder::new(source)),
        })
    }

    /// Returns 0 at the stream's end, once its checksum has matched.
    pub fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Gzip(decoder) => decoder.read(into).map_err(|_| decoder.get_mut().diagnose(Zip::Gzip)),
            Self::Xz(decoder, source) => decoder.read(source, into),
            Self::Zstd(decoder, source) => decoder.read(source, into),
            Self::Bzip2(decoder) => decoder.read(into).map_err(|_| decoder.get_mut().diagnose(Zip::Bzip2)),
        }
    }

    /// The bytes after the stream.
    pub fn into_source(self) -> Lookahead<R> {
        match self {
            Self::Gzip(decoder) => decoder.into_inner(),
            Self::Xz(_, source) | Self::Zstd(_, source) => source,
            Self::Bzip2(decoder) => decoder.into_inner(),
        }
    }
}
