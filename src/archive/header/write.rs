//! Writing headers, in GNU tar's format.

use tar::{EntryType, Header};

use super::{BLOCK_BYTES, NAME_FIELD_BYTES};
use crate::archive::member::{Attributes, Kind};

/// The name that GNU tar gives to the extension header of a long name.
const LONG_NAME_HEADER: &[u8] = b"././@LongLink";

/// The headers of a member with `size` bytes of contents. If it is a `hard_link`, its kind does not matter.
pub fn headers_for(
    name: &[u8],
    kind: &Kind,
    hard_link: Option<&[u8]>,
    attributes: Attributes,
    size: u64,
) -> Vec<u8> {
    let (entry_type, target) = match (hard_link, kind) {
        (Some(target), _) => (EntryType::Link, target),
        (None, Kind::SymbolicLink(target)) => (EntryType::Symlink, &target[..]),
        (None, Kind::Folder) => (EntryType::Directory, &[][..]),
        (None, _) => (EntryType::Regular, &[][..]),
    };
    let mut name = name.to_vec();
    if entry_type == EntryType::Directory {
        name.push(b'/');
    }
    let mut headers = Vec::new();
    for (text, long_type) in [(target, EntryType::GNULongLink), (&name, EntryType::GNULongName)] {
        if text.len() > NAME_FIELD_BYTES {
            // The text ends with a zero.
            let len = text.len() as u64 + 1;
            headers
                .extend(header_for(long_type, LONG_NAME_HEADER, b"", Attributes::default(), len).as_bytes());
            let end = headers.len() + len.next_multiple_of(BLOCK_BYTES) as usize;
            headers.extend(text);
            headers.resize(end, 0);
        }
    }
    headers.extend(header_for(entry_type, &name, target, attributes, size).as_bytes());
    headers
}

/// One header, with as much of `name` and `target` as fits.
fn header_for(
    entry_type: EntryType,
    name: &[u8],
    target: &[u8],
    attributes: Attributes,
    size: u64,
) -> Header {
    let mut header = Header::new_gnu();
    header.set_entry_type(entry_type);
    header.set_mode(attributes.mode);
    header.set_uid(attributes.owner);
    header.set_gid(attributes.group);
    header.set_size(size);
    let seconds = attributes.modified.seconds;
    match seconds.try_into() {
        Ok(seconds) => header.set_mtime(seconds),
        // GNU tar writes a time before 1970 in two's complement.
        Err(_) => header.as_old_mut().mtime.copy_from_slice(&i128::from(seconds).to_be_bytes()[4..]),
    }
    // The crate's own setters would tidy a link's target, and refuse some long names that are not UTF-8.
    let fields = header.as_old_mut();
    for (field, text) in [(&mut fields.name, name), (&mut fields.linkname, target)] {
        let len = text.len().min(NAME_FIELD_BYTES);
        field[..len].copy_from_slice(&text[..len]);
    }
    header.set_cksum();
    header
}
