//! A frame's header, and the checksums that cover every byte of it and of its body.

use std::hash::Hasher;
use std::io::{self, Write};

use twox_hash::XxHash3_64;

use super::Error;
use crate::grammar::SymbolWidth;

pub const MAGIC: [u8; 4] = *b"\x89RP\n";
/// The newest version. A frame that needs nothing of it is written as version 1.
pub const VERSION: u8 = 2;
pub const HEADER_BYTES: usize = 35;
pub const MOST_HEADER_BYTES: usize = HEADER_BYTES;
pub const CRC_BYTES: usize = 4;
/// The body is cut into pages of this size, each followed by its checksum.
pub const PAGE_BYTES: usize = 64 << 10;
/// Smaller pages suit a seekable body, of which a few bytes are read in many places.
const SEEKABLE_PAGE_BYTES: usize = 4 << 10;
/// In the header's kind, above the layout.
const FILTERED: u8 = 4;
/// Bits in the length of a frame's original.
pub const LENGTH_BITS: u32 = 40;

/// What a frame restores.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Original {
    pub bytes: u64,
    /// XXH3-64.
    pub checksum: u64,
}

/// Takes the length and the checksum of what is written to it.
#[derive(Default)]
pub struct Digest(u64, XxHash3_64);

impl Digest {
    pub fn bytes(&self) -> u64 {
        self.0
    }

    pub fn get(&self) -> Original {
        Original { bytes: self.0, checksum: self.1.finish() }
    }
}

impl Write for Digest {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len() as u64;
        Hasher::write(&mut self.1, bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Takes the digest of what passes through it to a sink.
pub struct Checksummed<W>(pub W, pub Digest);

impl<W: Write> Write for Checksummed<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write_all(bytes).and_then(|()| self.1.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// How a body holds its original.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// As it is.
    Stored = 0,
    /// As a grammar in the fewest bytes, which must be loaded whole.
    Compact = 1,
    /// As a grammar that can be read where it lies.
    Seekable = 2,
}

#[derive(Clone, Copy, Debug)]
pub struct Header {
    pub layout: Layout,
    /// Whether the grammar is that of what the sequence filter left.
    pub is_filtered: bool,
    pub symbol_width: SymbolWidth,
    pub original: Original,
    pub body_bytes: u64,
}

/// Whether a file that starts with these bytes is meant as a `.rp` file, even if its magic is damaged.
pub fn is_rp(start: &[u8]) -> bool {
    start.starts_with(&MAGIC) || matches!(Header::parse(start, 0), Err(Error::Damaged { .. }))
}

impl Header {
    pub(super) fn stored(original: Original, symbol_width: SymbolWidth) -> Self {
        Self {
            layout: Layout::Stored,
            is_filtered: false,
            symbol_width,
            original,
            body_bytes: original.bytes,
        }
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        let kind = self.layout as u8 | if self.is_filtered { FILTERED } else { 0 };
        bytes.extend([version_for(kind), kind, self.symbol_width as u8]);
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
        let (kind, layouts) = (bytes[5], [Layout::Stored, Layout::Compact, Layout::Seekable]);
        let layout = layouts
            .get(usize::from(kind & !FILTERED))
            .filter(|_| kind != FILTERED && bytes[4] == version_for(kind));
        let (&layout, symbol_width) = layout
            .zip(SymbolWidth::from_bytes(bytes[6]))
            .ok_or(Error::Invalid("its header has an unknown field"))?;
        let header = Self {
            layout,
            is_filtered: kind & FILTERED != 0,
            symbol_width,
            original: Original { bytes: number(7), checksum: number(23) },
            body_bytes: number(15),
        };
        if (header.original.bytes | header.body_bytes) >> LENGTH_BITS != 0 {
            return Err(Error::Invalid("a length is over the format's limit"));
        }
        if layout == Layout::Stored && header.body_bytes != header.original.bytes {
            return Err(Error::Invalid("its contents differ from the stated length"));
        }
        Ok(header)
    }

    pub fn page_bytes(&self) -> usize {
        if self.layout == Layout::Seekable { SEEKABLE_PAGE_BYTES } else { PAGE_BYTES }
    }

    /// The filter only ever takes bytes out.
    pub(super) fn may_have_text_of(&self, bytes: u64) -> bool {
        if self.is_filtered { bytes <= self.original.bytes } else { bytes == self.original.bytes }
    }

    pub fn frame_bytes(&self) -> u64 {
        HEADER_BYTES as u64 + self.sealed_body_bytes()
    }

    /// The size of the body with its checksums.
    pub fn sealed_body_bytes(&self) -> u64 {
        self.body_bytes + self.body_bytes.div_ceil(self.page_bytes() as u64) * CRC_BYTES as u64
    }

    /// It depends on the frame and the index, so that a page in the wrong place is found out.
    pub fn page_crc(&self, index: u64, page: &[u8]) -> [u8; CRC_BYTES] {
        let mut crc = crc32fast::Hasher::new();
        crc.update(&self.original.checksum.to_le_bytes());
        crc.update(&index.to_le_bytes());
        crc.update(page);
        crc.finalize().to_le_bytes()
    }

    /// Checks a page with its checksum, which was read at `offset` of a file, and returns it without.
    pub(super) fn unseal<'p>(&self, index: u64, sealed: &'p [u8], offset: u64) -> Result<&'p [u8], Error> {
        let (page, crc) = sealed.split_at(sealed.len() - CRC_BYTES);
        if self.page_crc(index, page) == crc {
            Ok(page)
        } else {
            Err(Error::Damaged { from: offset, to: offset + sealed.len() as u64 - 1 })
        }
    }
}

/// The first version that has frames of this kind.
fn version_for(kind: u8) -> u8 {
    if kind <= Layout::Compact as u8 { 1 } else { 2 }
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
