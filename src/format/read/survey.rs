//! What a file holds beside its original: its grammars, their needs, and its index of members.

use std::sync::Arc;

use super::Reader;
use super::joined::BYTES_PER_RULE_SYMBOL;
use super::load::{MAX_BYTES_PER_SYMBOL, load_frame, needs_of, room_for};
use super::open_frame::OpenFrame;
use crate::format::Error;
use crate::format::body::Contents;
use crate::format::body::Needs;
use crate::format::body::seekable::Walker;
use crate::format::container::{Frame, Header, Layout, Pages, Role};
use crate::grammar::Grammar;
use crate::memory::{Lease, Shortfall};
use crate::parallel::lock;

/// For estimating a joined grammar: a coded copy takes a byte or more as a rule, and seldom adds more than this
/// many symbols.
const SYMBOLS_PER_COPY_BYTE: usize = 8;

/// A frame's own grammar, copies and formatting, to keep. `None` if its body is its original.
pub fn take_contents(reader: &mut Reader, frame: &Frame) -> Result<Option<Contents>, Error> {
    if frame.header.layout == Layout::Stored && frame.header.copy_bytes() == 0 {
        return Ok(None);
    }
    if frame.header.base_part().is_some() {
        let budget = reader.environment.memory.for_original(frame.range().end);
        return load_frame(frame, &reader.file, &budget, &reader.environment).map(Some);
    }
    let contents = reader.open(frame)?.contents()?;
    reader.close_frame();
    Ok(contents.map(Arc::unwrap_or_clone))
}

/// The whole text of a frame in a base, including its copies and its hidden zeros.
pub fn whole_text_of(reader: &Reader, frame: &Frame) -> Result<(Vec<u8>, Lease), Error> {
    let part = frame.header.base_part().ok_or(Error::MissingBase)?;
    let base = &mut lock(&reader.base);
    let index = base.reach(frame)?;
    let lease = base.budget().lease(part.text_bytes as usize)?;
    let mut text = Vec::new();
    base.write(index, part.range(), &mut text)?;
    text.resize(part.text_bytes as usize, 0);
    Ok((text, lease))
}

pub fn text_bytes_of(reader: &Reader, frame: &Frame) -> Result<u64, Error> {
    Ok(needs(reader, frame)?.text_bytes)
}

fn needs(reader: &Reader, frame: &Frame) -> Result<Needs, Error> {
    needs_of(&frame.header, Pages::new(reader.file.storage.clone(), frame, 0).page(0)?)
}

/// The memory that is enough for any command on this file, judged by the first page of each frame.
/// `keeps_grammars` is for a command that holds all grammars at once.
pub fn room_needed(reader: &Reader, keeps_grammars: bool) -> Result<Shortfall, Error> {
    let mut for_one = 0;
    let mut for_all = 0;
    let mut for_base = 0;
    for frame in reader.file.frames() {
        let frame = frame?;
        let mut needs = needs(reader, &frame)?;
        if let Some(part) = frame.header.base_part() {
            needs.size += SYMBOLS_PER_COPY_BYTE * part.copy_bytes as usize;
            for_base += 2 * BYTES_PER_RULE_SYMBOL * needs.size + MAX_BYTES_PER_SYMBOL * needs.symbols;
        }
        for_one = for_one.max(for_base + room_for(&needs));
        if frame.header.layout == Layout::Seekable {
            // It is walked before it is loaded, which for a small frame takes more.
            for_one = for_one.max(Walker::HEAP_BYTES);
        }
        for_all += Grammar::max_join_bytes(needs.size, 1);
    }
    Ok(Shortfall { needed: if keeps_grammars { for_one + for_all } else { for_one } })
}

/// The index of an archive's members, if the file is one run that ends with one. The reader must be able to seek.
/// A damaged index gives `None`, since the tar's headers can be walked instead. [`Reader::finish`] reports it.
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
