//! Restoring all that a damaged file still gives.

use std::collections::{HashMap, HashSet};
use std::io::{self, Write};

use memchr::memmem;

use super::Reader;
use super::open_frame::OpenFrame;
use crate::format::Error;
use crate::format::container::{CRC_BYTES, Checksummed, Digest, Frame, Layout, Link, MAGIC, Role, Storage};

/// A frame that is out of its place is looked for among so many of the next.
const MAX_FRAMES_AHEAD: usize = 4096;

/// Something that was wrong with the file.
pub struct Loss {
    pub cause: Error,
    /// How many bytes were written before it.
    pub after: u64,
    pub lost: Lost,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lost {
    /// So many bytes, which start here in the original. That is unknown after [`Self::Unknown`].
    Bytes {
        start: Option<u64>,
        len: u64,
    },
    Unknown,
    /// All of a frame was written, but may be wrong.
    Unverified,
    /// A frame was repeated or moved, and is written once, in its place.
    Nothing,
}

/// Writes every whole frame, and of each damaged one the text before the damage. Returns how much that is.
pub fn salvage(
    reader: &mut Reader,
    sink: &mut (dyn Write + Send),
    lost: &mut dyn FnMut(Loss),
) -> Result<u64, Error> {
    // Finding the frame after a damaged one may mean going back.
    reader.allow_seeking()?;
    reader.is_salvaged = true;
    let mut salvage = Salvage {
        reader,
        sink,
        lost,
        written: 0,
        original_offset: Some(0),
        expected: Link::default(),
        restored: HashSet::new(),
        moved: HashSet::new(),
    };
    let storage = &*reader.file.storage;
    let mut next = Some(0);
    let mut unreadable = None;
    while let Some(offset) = next {
        next = match Frame::at(offset, storage) {
            Ok(Some(frame)) => salvage.take(frame, unreadable.take())?,
            Ok(None) => None,
            Err(cause) => {
                unreadable.get_or_insert(cause);
                find_header(storage, offset + 1)
            }
        };
    }
    let is_cut = salvage.expected != Link::default();
    if let Some(cause) = unreadable.or(is_cut.then(|| Error::Truncated { at: reader.file.bytes() })) {
        salvage.report(cause, Lost::Unknown);
    }
    Ok(salvage.written)
}

struct Salvage<'a> {
    reader: &'a Reader,
    sink: &'a mut (dyn Write + Send),
    lost: &'a mut dyn FnMut(Loss),
    written: u64,
    original_offset: Option<u64>,
    /// The link that the next frame should have.
    expected: Link,
    /// The frames of the latest run that have been written, by their link and checksum.
    restored: HashSet<(Link, u64)>,
    /// Where frames start that were written before their turn in the file.
    moved: HashSet<u64>,
}

impl Salvage<'_> {
    /// Takes the next frame of the file, which may follow something `unreadable`. Returns where to go on.
    fn take(&mut self, frame: Frame, mut unreadable: Option<Error>) -> Result<Option<u64>, Error> {
        let link = frame.header.place.link;
        let out_of_place = || Error::OutOfPlace { at: frame.start() };
        let is_repeated =
            link != self.expected && self.restored.contains(&(link, frame.header.original.checksum));
        if self.moved.remove(&frame.start()) || is_repeated {
            self.report(unreadable.unwrap_or_else(out_of_place), Lost::Nothing);
            return Ok(Some(frame.end()));
        }
        for earlier in self.moved_from_before(&frame) {
            self.moved.insert(earlier.start());
            self.restore(earlier, unreadable.take())?;
        }
        self.restore(frame, unreadable)
    }

    /// The frames that belong between the last one written and this one, and lie further on in the file.
    fn moved_from_before(&self, frame: &Frame) -> Vec<Frame> {
        let mut link = frame.header.place.link;
        let mut earlier = Vec::new();
        if link != self.expected {
            let after = |frame: &Frame| Frame::at(frame.end(), &*self.reader.file.storage).ok()?;
            let later: Vec<_> = std::iter::successors(after(frame), after).take(MAX_FRAMES_AHEAD).collect();
            let mut by_next_link: HashMap<_, _> =
                later.into_iter().rev().map(|frame| (frame.header.next_link(), frame)).collect();
            while ![self.expected, Link::default()].contains(&link)
                && let Some(before) = by_next_link.remove(&link)
            {
                link = before.header.place.link;
                earlier.insert(0, before);
            }
        }
        earlier
    }

    fn restore(&mut self, frame: Frame, unreadable: Option<Error>) -> Result<Option<u64>, Error> {
        let header = frame.header;
        let link = frame.header.place.link;
        if link != self.expected || unreadable.is_some() {
            let lost = match link.offset.checked_sub(self.expected.offset) {
                Some(len @ 1..) => Lost::Bytes { start: self.original_offset, len },
                _ if link == self.expected && link != Link::default() => Lost::Nothing,
                _ => Lost::Unknown,
            };
            self.report(unreadable.unwrap_or(Error::OutOfPlace { at: frame.start() }), lost);
        }
        if link == Link::default() {
            self.restored.clear();
        }
        self.restored.insert((link, header.original.checksum));
        self.expected = header.next_link();

        let is_index = header.place.role == Role::MemberIndex;
        let (saved, damage) = if is_index {
            restore_start(frame, self.reader, &mut io::sink())
        } else {
            restore_start(frame, self.reader, self.sink)
        }?;
        let saved = saved.min(header.added_bytes());
        self.written += saved;
        self.original_offset = self.original_offset.map(|offset| offset.saturating_add(saved));
        let Some(cause) = damage else { return Ok(Some(frame.end())) };
        let next = after_damage(&frame, &cause, &*self.reader.file.storage);
        self.report(
            cause,
            match header.added_bytes() - saved {
                0 if header.is_auxiliary() => Lost::Nothing,
                0 => Lost::Unverified,
                len => Lost::Bytes { start: self.original_offset, len },
            },
        );
        Ok(next)
    }

    fn report(&mut self, cause: Error, lost: Lost) {
        self.original_offset = match lost {
            Lost::Bytes { len, .. } => self.original_offset.map(|offset| offset.saturating_add(len)),
            Lost::Unknown => None,
            Lost::Unverified | Lost::Nothing => self.original_offset,
        };
        (self.lost)(Loss { cause, after: self.written, lost });
    }
}

/// Writes as much of a frame's original as depends only on sound pages. Returns how much, and what ended it.
fn restore_start(
    frame: Frame,
    Reader { file, environment, .. }: &Reader,
    sink: &mut (dyn Write + Send),
) -> Result<(u64, Option<Error>), Error> {
    let damage_of = |result: Result<(), Error>| match result {
        Err(error @ (Error::Write(_) | Error::OverCap(_))) => Err(error),
        result => Ok(result.err()),
    };
    let mut sink = Checksummed(sink, Digest::default());
    let damage =
        damage_of(OpenFrame::new(frame, file, environment).and_then(|mut open| open.write_all(&mut sink)))?;
    if damage.is_some() && sink.1.bytes() == 0 {
        let open = match frame.header.layout {
            Layout::Seekable => OpenFrame::new(frame, file, environment),
            _ => OpenFrame::of_sound_pages(frame, file, environment),
        };
        damage_of(open.and_then(|mut open| {
            open.may_load = false;
            open.write_all(&mut sink)
        }))?;
    }
    Ok((sink.1.bytes(), damage))
}

/// Where bytes were lost or added, the next frame is not where this one says it ends.
/// Sound pages are not searched, since a stored one may hold another `.rp` file.
fn after_damage(frame: &Frame, cause: &Error, storage: &(dyn Storage + 'static)) -> Option<u64> {
    let stride = (frame.header.page_bytes() + CRC_BYTES) as u64;
    match *cause {
        Error::Damaged { from, .. } if Frame::at(frame.end(), storage).is_err() => find_header(storage, from),
        Error::Truncated { at } => find_header(storage, at - at.saturating_sub(frame.body_start) % stride),
        _ => Some(frame.end()),
    }
}

/// The first sound header from this offset on. What cannot be read is passed over.
fn find_header(storage: &(dyn Storage + 'static), from: u64) -> Option<u64> {
    const SECTOR_BYTES: usize = 4096;
    (from..storage.size().ok()?).step_by(SECTOR_BYTES).find_map(|start| {
        let mut bytes = vec![0; SECTOR_BYTES + MAGIC.len()];
        let len = storage.fill_at(&mut bytes, start).ok()?;
        memmem::find_iter(&bytes[..len], &MAGIC)
            .map(|at| start + at as u64)
            .find(|&offset| Frame::at(offset, storage).is_ok())
    })
}
