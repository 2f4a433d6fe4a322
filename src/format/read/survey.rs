//! What a file holds beside its original: its grammars, their needs, and its index of members.

use std::sync::Arc;

use super::Reader;
use super::open_frame::{OpenFrame, needs_of, room_for};
use crate::format::Error;
use crate::format::body::Contents;
use crate::format::body::seekable::Walker;
use crate::format::container::{Frame, Header, Layout, Pages, Role};
use crate::grammar::Grammar;
use crate::memory::{Lease, Shortfall};

/// A frame's grammar and formatting, to keep. `None` if it is stored.
pub fn take_contents(reader: &mut Reader, frame: &Frame) -> Result<Option<Contents>, Error> {
    let contents = reader.open(frame)?.contents()?;
    reader.close_frame();
    Ok(contents.map(Arc::unwrap_or_clone))
}

/// Skims the file for room that is enough for any work on it, keeping all grammars or one at a time.
pub fn room_needed(reader: &Reader, keeps_grammars: bool) -> Result<Shortfall, Error> {
    let mut for_one = 0;
    let mut for_all = 0;
    for frame in reader.file.frames() {
        let frame = frame?;
        let needs = needs_of(&frame.header, Pages::new(reader.file.storage.clone(), &frame, 0).page(0)?)?;
        for_one = for_one.max(room_for(&needs));
        if frame.header.layout == Layout::Seekable {
            // It is walked before it is loaded, which for a small frame takes more.
            for_one = for_one.max(Walker::HEAP_BYTES);
        }
        for_all += Grammar::max_join_bytes(needs.size, 1);
    }
    Ok(Shortfall { needed: if keeps_grammars { for_one + for_all } else { for_one } })
}

/// The index of an archive's members, if the file is one run that ends with one. The reader must be able to seek.
/// The members can be found without a damaged one, which [`Reader::finish`] then reports.
pub fn member_index(reader: &mut Reader) -> Result<Option<(Vec<u8>, Lease)>, Error> {
    let last = reader.file.last_frame()?;
    let Header { place, original, .. } = last.header;
    if place.role != Role::MemberIndex || place.link.offset != last.range().start || original.bytes == 0 {
        return Ok(None);
    }
    let lease = reader.budget().lease(2 * original.bytes as usize)?;
    let mut index = Vec::new();
    // The reader's own frame stays open.
    let open = OpenFrame::new(last, &reader.file, &reader.environment);
    match open.and_then(|mut open| open.write_all(&mut index)) {
        Err(error) if error.is_damage() => {
            reader.index_damage = Some(error);
            Ok(None)
        }
        read => read.map(|()| Some((index, lease))),
    }
}
