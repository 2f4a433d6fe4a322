//! Restoring all that a damaged file still gives.

use std::collections::{HashMap, HashSet};
use std::io::{self, Read, Write};

use memchr::memmem;

use super::Reader;
use super::base::{Base, SharedBase};
use super::open_frame::OpenFrame;
use crate::format::Error;
use crate::format::container::{CRC_BYTES, Frame, Layout, Link, MAGIC, Role, Storage};
use crate::parallel::lock;

/// A missing frame is looked for among this many of the following ones. The limit bounds the time and memory that
/// each break in the chain can cost.
const MAX_FRAMES_AHEAD: usize = 4096;

/// The headers of a tar begin at multiples of this, so that is where its reader can go on after a gap.
const BLOCK_BYTES: u64 = 512;

/// How lost bytes are filled in. Only a tar's are, because its headers must keep their offsets.
#[derive(Clone, Copy)]
pub struct Gaps {
    pub filler: u8,
    /// Whether an original that begins with this block is a tar, though its frames do not say so.
    pub is_tar: fn(&[u8]) -> bool,
}

/// Something that was wrong with the file.
pub struct Loss {
    pub cause: Error,
    /// How many bytes were written before it.
    pub after: u64,
    pub lost: Lost,
    /// How many bytes of filler were written for it.
    pub filled: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lost {
    /// `len` bytes from `start` of the original. `start` is `None` after a loss of unknown length.
    Bytes { start: Option<u64>, len: u64 },
    /// An unknown number of bytes.
    Unknown,
    /// All of a frame was written, but may be wrong.
    Unverified,
    /// A frame was repeated or moved, and is written once, in its place.
    Nothing,
}

/// Writes every whole frame, and of each damaged one the text before the damage. Of a tar, it also writes what a
/// seekable or stored frame still gives after the damage. Returns how many bytes it has written.
pub fn salvage(
    reader: &mut Reader,
    sink: &mut (dyn Write + Send),
    gaps: Gaps,
    lost: &mut dyn FnMut(Loss),
) -> Result<u64, Error> {
    // Finding the frame after a damaged one may mean going back.
    reader.copy_pipe()?;
    reader.is_salvaged = true;
    let mut salvage = Salvage {
        reader,
        output: Output { sink, written: 0, head: Vec::new() },
        gaps,
        is_in_archive: false,
        lost,
        sync_point: Some(SyncPoint { output: 0, original: 0 }),
        expected: Link::default(),
        restored: HashSet::new(),
        moved: HashSet::new(),
        base: Base::shared(&reader.file, &reader.environment),
        doubts_base: false,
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
        salvage.report(cause, Lost::Unknown, false)?;
    }
    Ok(salvage.output.written)
}

struct Salvage<'a> {
    reader: &'a Reader,
    output: Output<'a>,
    gaps: Gaps,
    /// Whether a frame so far has said that `pack` made it.
    is_in_archive: bool,
    lost: &'a mut dyn FnMut(Loss),
    /// An offset of the output, and the offset of the original that it stands for, as long as that is known.
    sync_point: Option<SyncPoint>,
    /// The link that the next frame should have.
    expected: Link,
    /// The frames of the latest run that have been written, by their link and checksum.
    restored: HashSet<(Link, u64)>,
    /// Where frames start that were written before their turn in the file.
    moved: HashSet<u64>,
    /// The frames that later ones may copy from, as far as their headers are sound.
    base: SharedBase,
    /// Whether the chain has broken between two sound frames. The earlier frames may then be from another file, and
    /// copies from them may give the wrong bytes.
    doubts_base: bool,
}

/// Where a damaged frame can be read again.
struct Resumed {
    /// The offset of `bytes` in the frame's original.
    offset: u64,
    bytes: Vec<u8>,
    /// The frame, ready to continue after `bytes`.
    open: OpenFrame,
}

#[derive(Clone, Copy)]
struct SyncPoint {
    output: u64,
    original: u64,
}

/// The sink, and what it has taken.
struct Output<'a> {
    sink: &'a mut (dyn Write + Send),
    written: u64,
    /// The first 512 bytes, which show whether the original is a tar.
    head: Vec<u8>,
}

impl Write for Output<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = self.sink.write(bytes)?;
        self.head.extend(bytes[..len].iter().take(BLOCK_BYTES as usize - self.head.len()));
        self.written += len as u64;
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}

impl Salvage<'_> {
    /// Takes the next frame of the file, which may follow something `unreadable`. Returns where to go on.
    fn take(&mut self, frame: Frame, mut unreadable: Option<Error>) -> Result<Option<u64>, Error> {
        let link = frame.header.place.link;
        let out_of_place = || Error::OutOfPlace { at: frame.start() };
        let is_repeated =
            link != self.expected && self.restored.contains(&(link, frame.header.original.checksum));
        if self.moved.remove(&frame.start()) || is_repeated {
            self.report(unreadable.unwrap_or_else(out_of_place), Lost::Nothing, false)?;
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
        self.is_in_archive |= header.place.role != Role::Bytes;
        self.doubts_base |= link != self.expected && unreadable.is_none();
        lock(&self.base).push(frame);
        if link != self.expected || unreadable.is_some() {
            let lost = match link.offset.checked_sub(self.expected.offset) {
                Some(len @ 1..) => Lost::Bytes { start: self.original_offset(), len },
                _ if link == self.expected && link != Link::default() => Lost::Nothing,
                _ => Lost::Unknown,
            };
            self.report(unreadable.unwrap_or(Error::OutOfPlace { at: frame.start() }), lost, true)?;
        }
        if link == Link::default() {
            self.doubts_base = false;
            self.restored.clear();
        }
        self.restored.insert((link, header.original.checksum));
        self.expected = header.next_link();

        let start = self.output.written;
        let damage = if self.may_have_wrong_base(frame)? {
            Some(Error::MissingBase)
        } else {
            self.restore_start(frame)?
        };
        let Some(mut cause) = damage.map(|cause| cause_within(&frame, cause)) else {
            return Ok(Some(frame.end()));
        };
        let next = after_damage(&frame, &cause, &*self.reader.file.storage);
        loop {
            let done = self.output.written - start;
            let resumed = self.resume(frame, done, &cause)?;
            let lost_end = resumed.as_ref().map_or(header.added_bytes(), |resumed| resumed.offset);
            let lost = match lost_end.saturating_sub(done) {
                0 if header.is_auxiliary() => Lost::Nothing,
                0 => Lost::Unverified,
                len => Lost::Bytes { start: self.original_offset(), len },
            };
            if resumed.is_none() || lost_end > done {
                // The rest of a file that was cut short may be far longer than all that is left.
                let is_followed = next.is_some() || !matches!(cause, Error::Truncated { .. });
                self.report(cause, lost, is_followed)?;
            }
            let Some(Resumed { offset, bytes, mut open }) = resumed else { return Ok(next) };
            self.output.write_all(&bytes).map_err(Error::Write)?;
            match damage_of(
                open.write(offset + bytes.len() as u64..header.visible_bytes(), &mut self.output),
            )? {
                Some(further) => cause = cause_within(&frame, further),
                None => return Ok(next),
            }
        }
    }

    fn open(&self, frame: Frame) -> Result<OpenFrame, Error> {
        let Reader { file, environment, .. } = self.reader;
        OpenFrame::in_base(frame, &self.base, file, environment)?
            .map_or_else(|| OpenFrame::new(frame, file, environment), Ok)
    }

    /// Where the base is in doubt, only the checksum of a whole frame shows that its copies are right.
    fn may_have_wrong_base(&self, frame: Frame) -> Result<bool, Error> {
        if !self.doubts_base || frame.header.copy_bytes() == 0 {
            return Ok(false);
        }
        Ok(damage_of(self.open(frame).and_then(|mut open| open.write_all(&mut io::sink())))?.is_some())
    }

    /// Writes as much of a frame's original as depends only on sound pages. Returns what has ended it early.
    fn restore_start(&mut self, frame: Frame) -> Result<Option<Error>, Error> {
        if frame.header.place.role == Role::MemberIndex {
            return damage_of(self.open(frame).and_then(|mut open| open.write_all(&mut io::sink())));
        }
        let start = self.output.written;
        let damage = damage_of(self.open(frame).and_then(|mut open| open.write_all(&mut self.output)))?;
        if damage.is_some() && self.output.written == start && frame.header.copy_bytes() == 0 {
            let Reader { file, environment, .. } = self.reader;
            damage_of(OpenFrame::until_damage(frame, file, environment).and_then(|mut open| {
                open.may_load = false;
                open.write_all(&mut self.output)
            }))?;
        }
        Ok(damage)
    }

    /// The next block of a tar that a frame still gives after its first `done` bytes. That may be the very next,
    /// since a long read can fail some way before the damage.
    fn resume(&self, frame: Frame, done: u64, cause: &Error) -> Result<Option<Resumed>, Error> {
        let header = frame.header;
        let has_copies = header.copy_bytes() > 0;
        let has_random_access =
            matches!(header.layout, Layout::Seekable | Layout::Stored) || (has_copies && !header.is_filtered);
        let is_local = matches!(cause, Error::Damaged { .. } | Error::MissingBase);
        if !self.keeps_offsets() || !has_random_access || !is_local || (has_copies && self.doubts_base) {
            return Ok(None);
        }
        let len = frame.header.added_bytes();
        let mut block = done..done + BLOCK_BYTES - self.output.written % BLOCK_BYTES;
        // A read that fails leaves a frame in the middle of a step, so each try opens it anew.
        while block.start < len
            && let Ok(mut open) = self.open(frame)
        {
            open.may_load = false;
            let mut bytes = Vec::new();
            if damage_of(open.write(block.start..block.end.min(len), &mut bytes))?.is_none() {
                return Ok(Some(Resumed { offset: block.start, bytes, open }));
            }
            block = block.end..block.end + BLOCK_BYTES;
        }
        Ok(None)
    }

    fn keeps_offsets(&self) -> bool {
        self.is_in_archive || (self.gaps.is_tar)(&self.output.head)
    }

    /// The offset in the original of the next byte of output, unless a loss of unknown length has come before.
    fn original_offset(&self) -> Option<u64> {
        self.sync_point
            .map(|sync_point| sync_point.original.saturating_add(self.output.written - sync_point.output))
    }

    /// Tells of a loss. If it is in a tar and `is_followed` by more, it is filled.
    fn report(&mut self, cause: Error, lost: Lost, is_followed: bool) -> Result<(), Error> {
        let after = self.output.written;
        let (gap, original) = match lost {
            Lost::Bytes { len, .. } => (len, self.original_offset().map(|offset| offset.saturating_add(len))),
            // The length is unknown, so pad to the next multiple of 512, where a tar reader looks for headers.
            Lost::Unknown => (BLOCK_BYTES - after % BLOCK_BYTES, None),
            Lost::Unverified | Lost::Nothing => (0, self.original_offset()),
        };
        let filled = if is_followed && self.keeps_offsets() { gap } else { 0 };
        io::copy(&mut io::repeat(self.gaps.filler).take(filled), &mut self.output).map_err(Error::Write)?;
        self.sync_point = original.map(|original| SyncPoint { output: self.output.written, original });
        (self.lost)(Loss { cause, after, lost, filled });
        Ok(())
    }
}

/// Damage in an earlier frame has been reported with that frame.
fn cause_within(frame: &Frame, cause: Error) -> Error {
    match cause {
        Error::Damaged { from, .. } if !(frame.start()..frame.end()).contains(&from) => Error::MissingBase,
        cause => cause,
    }
}

/// Returns damage to the file as a value, so that salvaging can go on. A failed write or a lack of memory stays
/// an error.
fn damage_of(result: Result<(), Error>) -> Result<Option<Error>, Error> {
    match result {
        Err(error @ (Error::Write(_) | Error::OverCap(_))) => Err(error),
        result => Ok(result.err()),
    }
}

/// Where to look for the frame after a damaged one. If bytes were lost or added, it is not where this one ends.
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
    /// A disk fails by sectors, so one read error then hides no more than it must.
    const SECTOR_BYTES: usize = 4096;
    (from..storage.size().ok()?).step_by(SECTOR_BYTES).find_map(|start| {
        let mut bytes = vec![0; SECTOR_BYTES + MAGIC.len()];
        let len = storage.fill_at(&mut bytes, start).ok()?;
        memmem::find_iter(&bytes[..len], &MAGIC)
            .map(|at| start + at as u64)
            .find(|&offset| Frame::at(offset, storage).is_ok())
    })
}
