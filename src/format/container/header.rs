//! A frame's header, and the checksums that cover every byte of it and of its body.

use std::hash::Hasher;
use std::io::{self, Write};

use twox_hash::XxHash3_64;

use super::note::{NOTE_BYTES, Note};
use super::run::{Link, Place, Role};
use crate::format::Error;
use crate::grammar::SymbolWidth;

pub const MAGIC: [u8; 4] = *b"\x89RP\n";
/// The newest version. A frame has the lowest version that holds it.
pub const VERSION: u8 = 4;
/// The fixed part that every header has, up to and including its first CRC.
pub const HEADER_BYTES: usize = 35;
/// The header of a frame in a run, which adds a link and a second CRC.
pub const LINKED_HEADER_BYTES: usize = HEADER_BYTES + LINK_BYTES + CRC_BYTES;
/// The longest header, which has both a link and a note.
pub const MAX_HEADER_BYTES: usize = LINKED_HEADER_BYTES + NOTE_BYTES;
const LINK_BYTES: usize = 16;
pub const CRC_BYTES: usize = 4;
/// The body is cut into pages of this size, each followed by its CRC. The CRCs add less than 0.01%, and a
/// reader has to hold only one page to check it.
pub const PAGE_BYTES: usize = 64 << 10;
/// Smaller pages suit a seekable body, of which a few bytes are read in many places.
const SEEKABLE_PAGE_BYTES: usize = 4 << 10;
/// The bits of the header's *kind* byte: two for the layout, and six flags.
const LAYOUT: u8 = 3;
const FILTERED: u8 = 4;
const EXTENDED: u8 = 8;
const IN_RUN: u8 = 16;
const HAS_NEXT: u8 = 32;
const ARCHIVE: u8 = 64;
const MEMBER_INDEX: u8 = 128;
/// A bit of the byte that holds the symbol width, since the kind has none left.
const HAS_NOTE: u8 = 128;
/// The second CRC covers the header from its first CRC on. It must not start at byte 0: any bytes followed by
/// their own CRC leave the same remainder, so it would then not tie the link and the note to the fields before.
const SECOND_CRC_START: usize = HEADER_BYTES - CRC_BYTES;
/// Bits in the length of a frame's original.
pub const LENGTH_BITS: u32 = 40;

/// The length and checksum of the bytes that a frame restores.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Original {
    pub bytes: u64,
    /// XXH3-64.
    pub checksum: u64,
}

/// Computes the length and the checksum of what is written to it.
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

/// Passes bytes on to a sink, and computes their [`Digest`].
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
    /// As a grammar in few bytes, which must be loaded whole.
    Compact = 1,
    /// As a grammar of which any part can be read from the file, without loading the rest.
    Seekable = 2,
    /// As the long rules of a grammar, with the bytes between them predicted: the fewest bytes, and slow to load.
    Mixing = 3,
}

impl Layout {
    pub(super) fn from_bits(bits: u8) -> Self {
        [Self::Stored, Self::Compact, Self::Seekable, Self::Mixing][usize::from(bits & LAYOUT)]
    }

    /// The layout of the inner body that holds the coded events of a frame with this layout.
    pub fn for_events(self) -> Self {
        if self == Self::Mixing { Self::Compact } else { self }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Header {
    pub layout: Layout,
    /// Whether the grammar is that of what the sequence filter left.
    pub is_filtered: bool,
    /// Whether the body has the fields that format version 3 adds.
    pub is_extended: bool,
    pub symbol_width: SymbolWidth,
    pub original: Original,
    pub body_bytes: u64,
    pub place: Place,
    pub note: Option<Note>,
}

/// Whether a file that starts with these bytes is meant as a `.rp` file, even if its magic is damaged.
pub fn is_rp(start: &[u8]) -> bool {
    start.starts_with(&MAGIC) || matches!(Header::parse(start, 0), Err(Error::Damaged { .. }))
}

/// Whether a file that starts with these bytes is an archive.
pub fn begins_archive(start: &[u8]) -> bool {
    Header::parse(start, 0).is_ok_and(|header| header.place.role == Role::Archive)
}

impl Header {
    pub fn stored(original: Original, symbol_width: SymbolWidth) -> Self {
        Self {
            layout: Layout::Stored,
            is_filtered: false,
            is_extended: false,
            symbol_width,
            original,
            body_bytes: original.bytes,
            place: Place::default(),
            note: None,
        }
    }

    fn kind(&self) -> u8 {
        let Place { has_next, role, .. } = self.place;
        let flags = [
            (self.is_filtered, FILTERED),
            (self.is_extended, EXTENDED),
            (self.is_in_run(), IN_RUN),
            (has_next, HAS_NEXT),
            (role == Role::Archive, ARCHIVE),
            (role == Role::MemberIndex, MEMBER_INDEX),
        ];
        flags.into_iter().fold(self.layout as u8, |kind, (is_set, bit)| kind | if is_set { bit } else { 0 })
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        let kind = self.kind();
        let has_note = if self.note.is_some() { HAS_NOTE } else { 0 };
        bytes.extend([self.version(), kind, self.symbol_width as u8 | has_note]);
        bytes.extend(
            [self.original.bytes, self.body_bytes, self.original.checksum]
                .into_iter()
                .flat_map(u64::to_le_bytes),
        );
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        if self.is_in_run() {
            bytes
                .extend([self.place.link.offset, self.place.link.chain].map(u64::to_le_bytes).as_flattened());
        }
        bytes.extend(self.note.into_iter().flat_map(Note::to_bytes));
        if bytes.len() > HEADER_BYTES {
            bytes.extend(crc32fast::hash(&bytes[SECOND_CRC_START..]).to_le_bytes());
        }
        bytes
    }

    /// The size of a header that begins with these [`HEADER_BYTES`].
    pub fn size_of(start: &[u8]) -> usize {
        let is_since = |version| start.starts_with(&MAGIC) && (version..=VERSION).contains(&start[4]);
        header_bytes(is_since(3) && start[5] & IN_RUN != 0, is_since(4) && start[6] & HAS_NOTE != 0)
    }

    /// The first version that has such frames.
    fn version(&self) -> u8 {
        match self.kind() {
            _ if self.layout == Layout::Mixing || self.note.is_some() => 4,
            0 | 1 => 1,
            2..8 => 2,
            _ => 3,
        }
    }

    /// Parses the header that `whole` begins with. `whole` may be too short only if the file ends there.
    /// `offset` is its position in the file, for errors.
    pub fn parse(whole: &[u8], offset: u64) -> Result<Self, Error> {
        let bytes = &whole[..whole.len().min(HEADER_BYTES)];
        let end = offset + bytes.len() as u64;
        let has_magic = bytes.iter().zip(MAGIC).all(|(&byte, magic)| byte == magic);
        let crc_matches = bytes.len() == HEADER_BYTES && {
            let (fields, crc) = bytes[MAGIC.len()..].split_at(HEADER_BYTES - MAGIC.len() - CRC_BYTES);
            crc32fast::hash(&[&MAGIC, fields].concat()).to_le_bytes() == crc
        };
        match (has_magic, crc_matches) {
            (true, true) => {}
            (true, false) if bytes.len() < HEADER_BYTES => return Err(Error::Truncated { at: end }),
            (true, false) | (false, true) => return Err(Error::Damaged { from: offset, to: end - 1 }),
            (false, false) if offset > 0 => return Err(Error::TrailingJunk { at: offset }),
            (false, false) => return Err(other_format(bytes)),
        }
        if bytes[4] > VERSION {
            return Err(Error::Newer { found: bytes[4], known: VERSION });
        }
        let end = offset + Self::size_of(bytes) as u64;
        let whole =
            whole.get(..Self::size_of(bytes)).ok_or(Error::Truncated { at: offset + whole.len() as u64 })?;
        let number =
            |at: usize| whole[at..at + 8].iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte));
        if whole.len() > HEADER_BYTES
            && whole[SECOND_CRC_START..]
                .split_last_chunk()
                .is_none_or(|(covered, &crc)| crc32fast::hash(covered).to_le_bytes() != crc)
        {
            return Err(Error::Damaged { from: offset, to: end - 1 });
        }
        let kind = bytes[5];
        let has_link = bytes[4] >= 3 && kind & IN_RUN != 0;
        let link = if has_link { Link { offset: number(35), chain: number(43) } } else { Link::default() };
        let note =
            whole[HEADER_BYTES + usize::from(has_link) * LINK_BYTES..].first_chunk().and_then(Note::parse);
        let layout = Layout::from_bits(kind);
        let role = match kind {
            MEMBER_INDEX.. => Role::MemberIndex,
            ARCHIVE.. => Role::Archive,
            _ => Role::Bytes,
        };
        let unknown = Error::Invalid("its header has an unknown field");
        let Some(symbol_width) = SymbolWidth::from_bytes(bytes[6] & !HAS_NOTE) else { return Err(unknown) };
        let header = Self {
            layout,
            is_filtered: kind & FILTERED != 0 && layout != Layout::Stored,
            is_extended: kind & EXTENDED != 0 && (layout == Layout::Seekable || kind & FILTERED != 0),
            symbol_width,
            original: Original { bytes: number(7), checksum: number(23) },
            body_bytes: number(15),
            place: Place { link, has_next: kind & HAS_NEXT != 0, role },
            note,
        };
        if bytes[4] != header.version()
            || kind != header.kind()
            || (bytes[6] & HAS_NOTE != 0) != note.is_some()
        {
            return Err(unknown);
        }
        if (header.original.bytes | header.body_bytes) >> LENGTH_BITS != 0 {
            return Err(Error::Invalid("a length is over the format's limit"));
        }
        if !header.has_sound_note() {
            return Err(Error::Invalid("its note does not match its header"));
        }
        if layout == Layout::Stored && header.copy_bytes() == 0 && header.body_bytes != header.original.bytes
        {
            return Err(Error::WRONG_LENGTH);
        }
        Ok(header)
    }

    pub fn page_bytes(&self) -> usize {
        if self.layout == Layout::Seekable { SEEKABLE_PAGE_BYTES } else { PAGE_BYTES }
    }

    /// Whether the frame's text can be this long. The filter only ever takes bytes out of the original.
    pub fn may_have_text_of(&self, bytes: u64) -> bool {
        if self.is_filtered { bytes <= self.original.bytes } else { bytes == self.original.bytes }
    }

    pub fn frame_bytes(&self) -> u64 {
        header_bytes(self.is_in_run(), self.note.is_some()) as u64 + self.sealed_body_bytes()
    }

    /// The size of the body with its checksums.
    pub fn sealed_body_bytes(&self) -> u64 {
        self.body_bytes + self.body_bytes.div_ceil(self.page_bytes() as u64) * CRC_BYTES as u64
    }

    /// A page's CRC. It also covers the original's checksum and the page's index, so that a page from another
    /// frame or position is detected.
    pub fn page_crc(&self, index: u64, page: &[u8]) -> [u8; CRC_BYTES] {
        let mut crc = crc32fast::Hasher::new();
        crc.update(&self.original.checksum.to_le_bytes());
        crc.update(&index.to_le_bytes());
        crc.update(page);
        crc.finalize().to_le_bytes()
    }

    /// Checks a page that is followed by its CRC, and returns the page alone. `offset` is its position in the
    /// file, for errors.
    pub(super) fn unseal<'p>(&self, index: u64, sealed: &'p [u8], offset: u64) -> Result<&'p [u8], Error> {
        let (page, crc) = sealed.split_at(sealed.len() - CRC_BYTES);
        if self.page_crc(index, page) == crc {
            Ok(page)
        } else {
            Err(Error::Damaged { from: offset, to: offset + sealed.len() as u64 - 1 })
        }
    }
}

fn header_bytes(has_link: bool, has_note: bool) -> usize {
    HEADER_BYTES
        + usize::from(has_link) * LINK_BYTES
        + usize::from(has_note) * NOTE_BYTES
        + usize::from(has_link || has_note) * CRC_BYTES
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
