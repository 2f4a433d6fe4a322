//! A member of a tar, as its headers describe it. The `tar` crate knows their fields and dialects.

use std::io::{self, Read};
use std::ops::Range;

use tar::{Entry, EntryType, Header};

use super::names::sample_of;

/// Headers and contents are padded to blocks of this size.
pub const BLOCK_BYTES: u64 = 512;
/// A longer name or link needs a header of its own.
const MAX_NAME_BYTES: usize = 100;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kind {
    File,
    /// A file from `tar --sparse`, whose holes are not stored.
    Sparse,
    Folder,
    /// With its target.
    SymbolicLink(Vec<u8>),
    /// Another name for an earlier member, with the name of that.
    HardLink(Vec<u8>),
    /// A device, a pipe or an unknown extension, with the letter that `ls -l` has for it.
    Other(char),
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Attributes {
    pub mode: u32,
    pub owner: u64,
    pub group: u64,
    /// Seconds since 1970.
    pub modified: i64,
}

#[derive(Clone, Debug)]
pub struct Member {
    pub name: Vec<u8>,
    pub kind: Kind,
    pub attributes: Attributes,
    /// Of the file, with its holes.
    pub size: u64,
    /// Where its headers, contents and padding lie in the tar.
    pub extent: Range<u64>,
    /// Where its contents lie. Those of a hard link are its target's.
    pub data: Range<u64>,
}

impl Member {
    /// Whether `data` is the contents of a file, byte for byte.
    pub fn is_file(&self) -> bool {
        matches!(self.kind, Kind::File | Kind::HardLink(_))
    }

    /// A sparse file in pax format, or a hard link to what is no plain file of this tar.
    pub fn is_unreadable_file(&self) -> bool {
        matches!(self.kind, Kind::Other('S' | 'h'))
    }

    /// What `faidx` and `locate` call it.
    pub fn sample(&self) -> &[u8] {
        sample_of(&self.name)
    }

    /// Its ranges count from the end of its headers. `None` for an entry that describes the tar itself.
    pub(super) fn of(entry: &mut Entry<impl Read>) -> io::Result<Option<Self>> {
        let name = entry.path_bytes().into_owned();
        let size = entry.size();
        let header = entry.header().clone();
        let target = || entry.link_name_bytes().unwrap_or_default().into_owned();
        let mut kind = match header.entry_type() {
            // Old tars mark a folder only by its slash.
            EntryType::Regular if name.ends_with(b"/") => Kind::Folder,
            EntryType::Regular | EntryType::Continuous => Kind::File,
            EntryType::GNUSparse => Kind::Sparse,
            EntryType::Directory => Kind::Folder,
            EntryType::Symlink => Kind::SymbolicLink(target()),
            EntryType::Link => Kind::HardLink(target()),
            EntryType::XGlobalHeader => return Ok(None),
            EntryType::Char => Kind::Other('c'),
            EntryType::Block => Kind::Other('b'),
            EntryType::Fifo => Kind::Other('p'),
            // A folder of `tar --listed-incremental`.
            other if other.as_byte() == b'D' => Kind::Folder,
            _ => Kind::Other('?'),
        };
        // Some writers leave these fields blank.
        let mut attributes = Attributes {
            mode: header.mode().unwrap_or(0o600),
            owner: header.uid().unwrap_or(0),
            group: header.gid().unwrap_or(0),
            modified: header.mtime().unwrap_or(0) as i64,
        };
        for extension in entry.pax_extensions()?.into_iter().flatten().flatten() {
            if extension.key_bytes().starts_with(b"GNU.sparse.") {
                kind = Kind::Other('S');
            } else if let (b"mtime", Ok(time)) = (extension.key_bytes(), extension.value()) {
                let seconds = time.parse().map(|seconds: f64| seconds.floor() as i64);
                attributes.modified = seconds.unwrap_or(attributes.modified);
            }
        }
        let stored = if kind == Kind::Sparse { header.entry_size()? } else { size };
        let end = Some(stored).filter(|end| end >> 62 == 0).ok_or(io::ErrorKind::InvalidData)?;
        let extent = 0..end.next_multiple_of(BLOCK_BYTES);
        let data = 0..end;
        Ok(Some(Self { name, kind, attributes, size, extent, data }))
    }
}

/// Whether a text that begins with this block is a tar.
pub fn begins_tar(start: &[u8]) -> bool {
    start.get(..BLOCK_BYTES as usize).is_some_and(|block| {
        let mut header = Header::from_byte_slice(block).clone();
        let stated = header.cksum().ok();
        header.set_cksum();
        stated.is_some() && stated == header.cksum().ok()
    })
}

/// Shows `visit` each member of a tar that can be read only once, with its contents, until it gives false.
pub fn for_each_in_stream<E>(
    tar: &mut dyn Read,
    failed: impl Fn(io::Error) -> E,
    mut visit: impl FnMut(&Member, &mut dyn Read) -> Result<bool, E>,
) -> Result<(), E> {
    let mut archive = tar::Archive::new(tar);
    archive.set_ignore_zeros(true);
    for entry in archive.entries().map_err(&failed)? {
        let mut entry = entry.map_err(&failed)?;
        if let Some(member) = Member::of(&mut entry).map_err(&failed)?
            && !visit(&member, &mut entry)?
        {
            break;
        }
    }
    Ok(())
}

/// The headers of a new member, in GNU tar's format.
pub fn headers_for(name: &[u8], kind: &Kind, attributes: Attributes, size: u64) -> io::Result<Vec<u8>> {
    let (entry_type, slash, target): (_, &[u8], &[u8]) = match kind {
        Kind::Folder => (EntryType::Directory, b"/", b""),
        Kind::SymbolicLink(target) => (EntryType::Symlink, b"", target),
        Kind::HardLink(target) => (EntryType::Link, b"", target),
        _ => (EntryType::Regular, b"", b""),
    };
    let mut builder = tar::Builder::new(Vec::new());
    let mut header = new_header(entry_type, attributes, size);
    // The crate's own setters would tidy a link's target, and refuse some long names that are not UTF-8.
    let fields = header.as_old_mut();
    for (field, text, long_type) in [
        (&mut fields.linkname, target, EntryType::GNULongLink),
        (&mut fields.name, &[name, slash].concat()[..], EntryType::GNULongName),
    ] {
        field.iter_mut().zip(text).for_each(|(slot, &byte)| *slot = byte);
        if text.len() > MAX_NAME_BYTES {
            let mut long = new_header(long_type, Attributes::default(), text.len() as u64 + 1);
            long.as_old_mut().name[..13].copy_from_slice(b"././@LongLink");
            long.set_cksum();
            builder.append(&long, text.chain(&[0][..]))?;
        }
    }
    header.set_cksum();
    Ok([builder.get_ref(), &header.as_bytes()[..]].concat())
}

fn new_header(
    entry_type: EntryType,
    Attributes { mode, owner, group, modified }: Attributes,
    size: u64,
) -> Header {
    let mut header = Header::new_gnu();
    header.set_entry_type(entry_type);
    header.set_mode(mode);
    header.set_uid(owner);
    header.set_gid(group);
    header.set_size(size);
    match modified.try_into() {
        Ok(seconds) => header.set_mtime(seconds),
        // GNU tar writes a time before 1970 in two's complement.
        Err(_) => header.as_old_mut().mtime.copy_from_slice(&i128::from(modified).to_be_bytes()[4..]),
    }
    header
}
