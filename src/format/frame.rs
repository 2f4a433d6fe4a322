//! A frame's header, and the checksums that cover every byte of it and of its body.

use std::hash::Hasher;
use std::io::{self, Write};

use twox_hash::XxHash3_64;

use super::Error;
use crate::grammar::SymbolWidth;

pub const MAGIC: [u8; 4] = *b"\x89RP\n";
pub const VERSION: u8 = 1;
pub const HEADER_BYTES: usize = 35;
pub const CRC_BYTES: usize = 4;
/// The body is cut into pieces of this size, each followed by its checksum.
pub const PIECE_BYTES: usize = 64 << 10;
/// Bits in the length of a frame's original.
pub const LENGTH_BITS: u32 = 40;

/// What a frame restores.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Original {
    pub bytes: u64,
    /// XXH3-64.
    pub checksum: u64,
}

/// Takes the length and the checksum of what passes through it.
pub struct Checksummed<'a> {
    sink: &'a mut dyn Write,
    hash: XxHash3_64,
    bytes: u64,
    progress: &'a dyn Fn(u64),
}

impl<'a> Checksummed<'a> {
    pub fn new(sink: &'a mut dyn Write, progress: &'a dyn Fn(u64)) -> Self {
        Self { sink, hash: XxHash3_64::new(), bytes: 0, progress }
    }

    pub fn original(&self) -> Original {
        Original { bytes: self.bytes, checksum: self.hash.finish() }
    }
}

impl Write for Checksummed<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.hash.write(bytes);
        self.bytes += bytes.len() as u64;
        (self.progress)(self.bytes);
        self.sink.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Header {
    /// The body is the original itself, and no grammar.
    pub is_stored: bool,
    pub symbol_width: SymbolWidth,
    pub original: Original,
    pub body_bytes: u64,
}

/// Whether a file that starts with these bytes is meant as a `.rp` file, even if its magic is damaged.
pub fn is_rp(start: &[u8]) -> bool {
    start.starts_with(&MAGIC) || matches!(Header::parse(start, 0), Err(Error::Damaged { .. }))
}

impl Header {
    pub fn to_bytes(self) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        bytes.extend([VERSION, u8::from(!self.is_stored), self.symbol_width as u8]);
        bytes.extend(
            [self.original.bytes, self.body_bytes, self.original.checksum]
                .into_iter()
                .flat_map(u64::to_le_bytes),
        );
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    /// Reads the header at `offset` of a file from `bytes`, which are fewer than a header only at its end.
    pub fn parse(bytes: &[u8], offset: u64) -> Result<Self, Error> {
        let end = offset + bytes.len() as u64;
        let has_magic = bytes.iter().zip(MAGIC).all(|(&byte, magic)| byte == magic);
        let is_sealed = bytes.len() == HEADER_BYTES && {
            let (fields, crc) = bytes[MAGIC.len()..].split_at(HEADER_BYTES - MAGIC.len() - CRC_BYTES);
            crc32fast::hash(&[&MAGIC, fields].concat()).to_le_bytes() == crc
        };
        match (has_magic, is_sealed) {
            (true, true) => {}
            (true, false) if bytes.len() < HEADER_BYTES => return Err(Error::Truncated { at: end }),
            (true, false) | (false, true) => return Err(Error::Damaged { from: offset, to: end - 1 }),
            (false, false) if offset > 0 => return Err(Error::TrailingJunk { at: offset }),
            (false, false) => return Err(other_format(bytes)),
        }
        if bytes[4] > VERSION {
            return Err(Error::Newer { found: bytes[4] });
        }
        let number =
            |at: usize| bytes[at..at + 8].iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte));
        let symbol_width = SymbolWidth::from_bytes(bytes[6]).filter(|_| bytes[4] == VERSION && bytes[5] <= 1);
        let header = Self {
            is_stored: bytes[5] == 0,
            symbol_width: symbol_width.ok_or(Error::Invalid("its header has an unknown field"))?,
            original: Original { bytes: number(7), checksum: number(23) },
            body_bytes: number(15),
        };
        if (header.original.bytes | header.body_bytes) >> LENGTH_BITS != 0 {
            return Err(Error::Invalid("a length is over the format's limit"));
        }
        if header.is_stored && header.body_bytes != header.original.bytes {
            return Err(Error::Invalid("its contents differ from the stated length"));
        }
        Ok(header)
    }

    /// The size of the body with its checksums.
    pub fn sealed_body_bytes(&self) -> u64 {
        self.body_bytes + self.body_bytes.div_ceil(PIECE_BYTES as u64) * CRC_BYTES as u64
    }

    /// It depends on the frame and the index, so that a piece in the wrong place is found out.
    pub fn piece_crc(&self, index: u64, piece: &[u8]) -> [u8; CRC_BYTES] {
        let mut crc = crc32fast::Hasher::new();
        crc.update(&self.original.checksum.to_le_bytes());
        crc.update(&index.to_le_bytes());
        crc.update(piece);
        crc.finalize().to_le_bytes()
    }
}

fn other_format(start: &[u8]) -> Error {
    let known: [(&[u8], _); 5] = [
        (b"\x1F\x8B", "gzip"),
        (b"\xFD7zXZ\0", "xz"),
        (b"\x28\xB5\x2F\xFD", "zstd"),
        (b"BZh", "bzip2"),
        (b"\x04\x22\x4D\x18", "lz4"),
    ];
    known
        .into_iter()
        .find(|(magic, _)| start.starts_with(magic))
        .map_or(Error::Foreign, |(_, name)| Error::OtherCompressor(name))
}
