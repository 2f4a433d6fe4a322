//! The headers of a tar, in the dialects that GNU tar and bsdtar write.
//!
//! A member has one main header of 512 bytes. What does not fit there comes in *extension headers* before it:
//! GNU's long names, or pax records. The `tar` crate knows the fields of a single header. The sequence is read here,
//! because the crate splits pax records at newlines, holds them all in memory, and has no pax sparse files.

mod pax;
mod sparse;
mod write;

use std::ops::Range;

use tar::Header;

use super::member::{Attributes, Kind, Member, Time};
use super::{Error, ReadAt};
use crate::memory::{Budget, GrowingLease};
use pax::{Overrides, Text};
pub use write::headers_for;

/// Headers and contents are padded to blocks of this size.
pub const BLOCK_BYTES: u64 = 512;
/// Two blocks of zeros end a tar.
pub const END_MARK_BYTES: u64 = 2 * BLOCK_BYTES;
/// The size of a main header's fields for a name and for a link's target.
pub const NAME_FIELD_BYTES: usize = 100;
/// No file is this large, and sums of smaller sizes cannot overflow.
const MAX_SIZE: u64 = 1 << 62;

pub type Block = [u8; BLOCK_BYTES as usize];

/// What lies at one place in a tar.
pub enum Entry {
    /// Its hard link, if it is one, is not resolved yet.
    Member(Member),
    /// Pax records that hold for all later members, and where they lie.
    GlobalHeader(Range<u64>),
    /// A block of zeros. Two of them end a tar, and more may pad it.
    Zeros,
    /// There are no more bytes.
    End,
}

/// Reads the entries of one tar.
#[derive(Clone)]
pub struct Parser {
    /// What global headers have set so far.
    global: Overrides,
    /// Long names and the maps of sparse files are held in memory, and a header may ask for any amount.
    budget: Budget,
}

impl Parser {
    pub fn new(budget: &Budget) -> Self {
        Self { global: Overrides::default(), budget: budget.clone() }
    }

    /// The entry that begins at `start`. The tar is read in order, and not beyond the entry's headers.
    pub fn entry_at(&mut self, tar: &mut dyn ReadAt, start: u64) -> Result<Entry, Error> {
        let mut lease = GrowingLease::new(&self.budget);
        let mut overrides = self.global.clone();
        let mut at = start;
        loop {
            let mut block = [0; BLOCK_BYTES as usize];
            let len = tar.fill_at(at, &mut block)?;
            match len {
                0 if at == start => return Ok(Entry::End),
                0 => return Err(Error::Cut),
                _ if at == start && is_zeros(&block) => return Ok(Entry::Zeros),
                _ if !is_header(&block) => return Err(Error::BadHeader { at }),
                _ => {}
            }
            let header = Header::from_byte_slice(&block);
            let data =
                at + BLOCK_BYTES..at + BLOCK_BYTES + stated_size(header).ok_or(Error::BadHeader { at })?;
            let end = data.end.next_multiple_of(BLOCK_BYTES);
            let mut text = Text::new(tar, data, at, &mut lease);
            match header.entry_type().as_byte() {
                // A pax record counts for more than a long name does, whichever comes first.
                b'L' => _ = overrides.name.get_or_insert(text.name(u64::MAX)?),
                b'K' => _ = overrides.target.get_or_insert(text.name(u64::MAX)?),
                b'x' | b'X' => overrides.read(&mut text)?,
                b'g' if at == start => return self.read_global(header, &mut text, start..end),
                b'g' => _ = self.read_global(header, &mut text, at..end)?,
                _ => {
                    return member_of(header, overrides, start..at + BLOCK_BYTES, &mut text)
                        .map(Entry::Member);
                }
            }
            at = end;
        }
    }

    fn read_global(&mut self, header: &Header, text: &mut Text, extent: Range<u64>) -> Result<Entry, Error> {
        let mut read = self.global.clone();
        read.read(text)?;
        self.global = Overrides {
            owner: read.owner,
            group: read.group,
            modified: read.modified,
            ..Overrides::default()
        };
        let Some(name) = read.label else { return Ok(Entry::GlobalHeader(extent)) };
        Ok(Entry::Member(Member {
            name,
            kind: Kind::Label,
            hard_link: None,
            is_repeat: false,
            attributes: Attributes { mode: 0, ..attributes_of(header, &self.global) },
            size: 0,
            data: extent.end..extent.end,
            extent,
            segments: None,
        }))
    }
}

/// The member whose main header is the last block of `headers`. `text` begins after that.
fn member_of(
    header: &Header,
    overrides: Overrides,
    headers: Range<u64>,
    text: &mut Text,
) -> Result<Member, Error> {
    let attributes = attributes_of(header, &overrides);
    let name = overrides.sparse.name.clone().or(overrides.name).unwrap_or_else(|| header.path_bytes().into());
    let target = || overrides.target.unwrap_or_else(|| header.link_name_bytes().unwrap_or_default().into());
    let flag = header.entry_type().as_byte();
    let mut hard_link = None;
    let kind = match flag {
        b'1' => {
            hard_link = Some(target());
            Kind::UnresolvedLink
        }
        b'2' => Kind::SymbolicLink(target()),
        b'3' => Kind::Special('c'),
        b'4' => Kind::Special('b'),
        b'6' => Kind::Special('p'),
        b'M' => Kind::Special('M'),
        b'V' => Kind::Label,
        // `D` is a folder of `tar --listed-incremental`.
        b'5' | b'D' => Kind::Folder,
        // Old tars mark a folder only by its slash.
        _ if name.ends_with(b"/") => Kind::Folder,
        // POSIX has a reader take any type that it does not know as a file.
        _ => Kind::File,
    };
    // Some writers state the size of a folder or of a link's target, though no contents follow.
    let stored_bytes = match flag {
        b'5' => 0,
        b'1' => overrides.size.unwrap_or(0),
        _ => overrides.size.or(stated_size(header)).unwrap_or(0),
    };
    let mut data = headers.end..headers.end + stored_bytes;
    let sparse = sparse::map_of(header, overrides.sparse, &mut data, text)?;
    Ok(Member {
        name,
        kind,
        hard_link,
        is_repeat: false,
        attributes,
        size: sparse.as_ref().map_or(stored_bytes, |sparse| sparse.size),
        extent: headers.start..data.end.next_multiple_of(BLOCK_BYTES),
        data,
        segments: sparse.map(|sparse| sparse.segments.into()),
    })
}

fn attributes_of(header: &Header, overrides: &Overrides) -> Attributes {
    // Some writers leave these fields blank.
    let seconds = header.mtime().unwrap_or(0) as i64;
    let is_label = header.entry_type().as_byte() == b'V';
    Attributes {
        mode: header.mode().unwrap_or(if is_label { 0 } else { 0o600 }),
        owner: overrides.owner.unwrap_or_else(|| header.uid().unwrap_or(0)),
        group: overrides.group.unwrap_or_else(|| header.gid().unwrap_or(0)),
        modified: overrides.modified.unwrap_or(Time { seconds, nanoseconds: 0 }),
    }
}

/// The bytes that a header says follow it. `None` if that is no number.
fn stated_size(header: &Header) -> Option<u64> {
    let is_blank = header.as_old().size.iter().all(|byte| b"\0 ".contains(byte));
    if is_blank { Some(0) } else { header.entry_size().ok().filter(|&size| size < MAX_SIZE) }
}

pub fn is_zeros(block: &Block) -> bool {
    *block == [0; BLOCK_BYTES as usize]
}

/// Whether a block has the checksum of a header: the sum of its bytes, with blanks in the checksum's place.
pub fn is_header(block: &Block) -> bool {
    const CHECKSUM_FIELD: Range<usize> = 148..156;
    let Ok(stated) = Header::from_byte_slice(block).cksum() else { return false };
    let mut bytes = *block;
    bytes[CHECKSUM_FIELD].fill(b' ');
    // Some old writers take the bytes as signed.
    stated == bytes.iter().map(|&byte| u32::from(byte)).sum::<u32>()
        || stated as i32 == bytes.iter().map(|&byte| i32::from(byte as i8)).sum::<i32>()
}

/// Whether a text that begins with these bytes is a tar.
pub fn begins_tar(start: &[u8]) -> bool {
    start.first_chunk().is_some_and(is_header)
}
