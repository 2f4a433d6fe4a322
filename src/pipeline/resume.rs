//! Continuing an existing file: its first frames are kept, and the original of the others is compressed again.

use std::io::{self, Read, Seek, SeekFrom, Write};

use super::delta::frames_as_base;
use super::settings::WriteSettings;
use super::{Delta, Job};
use crate::format::{self, EarlierFrames, Error, Frame, Layout, Place, Reader};
use crate::grammar::SymbolWidth;
use crate::memory::{Lease, policy};

/// Up to this much of the old original is copied at once, rather than streamed from a second reader that would
/// decode its frame again. It is enough for the padding at the end of a tar.
const SMALL_REST_BYTES: u64 = 64 << 10;

/// The point from which a file is rewritten, and the options that it was written with.
pub struct Resumption {
    kept: Kept,
    /// The place of the first new frame in its run.
    start: Place,
    /// Where that frame starts in the original.
    pub offset: u64,
    settings: WriteSettings,
}

/// The frames of the old file that are copied without being compressed again.
enum Kept {
    /// All that lies before this frame, which is made anew.
    Before(Frame),
    /// These frames, with new headers. The new ones copy from them.
    AsBase(EarlierFrames),
}

impl Resumption {
    /// Plans to continue a file whose original stays the same up to `unchanged_bytes`. Also returns the old
    /// original from [`Self::offset`] on, which has to be compressed again.
    pub fn at(
        reader: &mut Reader,
        unchanged_bytes: u64,
        wants_delta: bool,
    ) -> Result<(Self, Earlier), Error> {
        let settings = WriteSettings::of_file(reader)?;
        let changed = first_changed_frame(reader, if settings.looks_split { 0 } else { unchanged_bytes })?;
        if !settings.is_delta && !wants_delta {
            let start = Place { has_next: false, ..changed.header.place };
            let offset = changed.range().start;
            let earlier = Earlier::of(reader, offset)?;
            reader.close_frame();
            return Ok((Self { kept: Kept::Before(changed), start, offset, settings }, earlier));
        }
        let frames = frames_as_base(reader, unchanged_bytes, settings)?;
        let link = frames.last().map(|last| last.header.next_link()).unwrap_or_default();
        let start = Place { link, has_next: false, role: changed.header.place.role };
        let earlier = Earlier::of(reader, link.offset)?;
        let kept = Kept::AsBase(EarlierFrames::new(reader, frames));
        Ok((Self { kept, start, offset: link.offset, settings }, earlier))
    }

    /// Whether the new frames copy from the earlier ones.
    pub fn is_delta(&self) -> bool {
        matches!(self.kept, Kept::AsBase(_))
    }

    /// Whether the new frames go on with a run that begins the file.
    pub fn is_in_first_run(&self) -> bool {
        self.start.link.offset == self.offset
    }

    /// Writes the frames that stay, and returns their size.
    pub fn copy_frames(&self, reader: &Reader, sink: &mut dyn Write) -> Result<u64, Error> {
        match &self.kept {
            Kept::Before(changed) => reader
                .file
                .frames()
                .take_while(|frame| !frame.as_ref().is_ok_and(|frame| frame.start() >= changed.start()))
                .map(|frame| reader.file.copy_frame(&frame?, sink))
                .sum(),
            Kept::AsBase(base) => base.frames.iter().map(|frame| reader.file.copy_frame(frame, sink)).sum(),
        }
    }

    /// Gives a job its starting place, and the file's own settings wherever the user has chosen none.
    pub fn continued<'a>(&self, mut job: Job<'a>) -> Job<'a> {
        match &self.kept {
            Kept::Before(changed) if job.recipe.symbol_width == SymbolWidth::One => {
                job.recipe.symbol_width = changed.header.symbol_width;
                job.filter = job.filter.filter(|_| changed.header.symbol_width == SymbolWidth::One);
            }
            Kept::Before(_) => {}
            Kept::AsBase(earlier) => {
                // Copies begin and end at any byte.
                job.recipe.symbol_width = SymbolWidth::One;
                job.delta = Some(Delta { earlier: earlier.clone(), ..job.delta.unwrap_or_default() });
            }
        }
        let layout = self.settings.layout;
        if layout == Layout::Seekable || (layout == Layout::Mixing && job.is_default_layout) {
            job.layout = layout;
            job.is_default_layout = false;
        }
        let block_bytes = job.block_bytes.or(self.settings.block_bytes);
        Job { start: self.start, continues: self.start.link.offset > 0, block_bytes, ..job }
    }
}

/// The frame that holds the first changed byte, or else the last. The parts of a block that was split for want of
/// memory count as one frame, since there may be more memory now.
fn first_changed_frame(reader: &Reader, unchanged_bytes: u64) -> Result<Frame, Error> {
    let mut changed = reader.file.frame_after(None)?.ok_or(Error::Empty)?;
    let mut follows_split = false;
    for frame in reader.frames() {
        let frame = frame?;
        if frame.range().start > unchanged_bytes {
            break;
        }
        let note = frame.header.note.filter(|note| note.is_split);
        let offset = frame.header.place.link.offset;
        let block_bytes = note.and_then(|note| note.block_bytes).unwrap_or(u64::MAX);
        if !follows_split || note.is_none() || offset.is_multiple_of(block_bytes) {
            changed = frame;
        }
        follows_split = note.is_some();
    }
    Ok(changed)
}

/// A stream of the old file's original, from some offset to its end.
pub struct Earlier {
    /// Dropped at the end, which gives the decoder's room to the engine.
    bytes: Option<(Box<dyn Read + Send>, Lease)>,
    position: u64,
}

impl Earlier {
    /// The original from `position` on. The reader's budget must be the engine's too.
    pub fn of(reader: &mut Reader, position: u64) -> Result<Self, Error> {
        let len = reader.len()?;
        let budget = reader.environment.memory.for_original(len);
        let room = policy::for_source(budget.free());
        let is_small = len.saturating_sub(position) <= SMALL_REST_BYTES;
        let has_own_reader = !is_small && format::room_needed(reader, false)?.needed <= room;
        let bytes: Box<dyn Read + Send> = if has_own_reader {
            let mut own = reader.fork(reader.environment.silent().within(&budget.part(room)));
            own.seek(SeekFrom::Start(position)).map_err(Error::of_stream)?;
            Box::new(own)
        } else {
            // Decode all of it now, so that the decoder's memory is free again before the engine starts.
            let mut copy =
                tempfile::spooled_tempfile_in(SMALL_REST_BYTES as usize, &reader.environment.temp_dir);
            if position < len {
                reader.copy(position..len, &mut copy).map_err(Error::of_temp_file)?;
            }
            copy.rewind().map_err(Error::TempFile)?;
            Box::new(copy)
        };
        if has_own_reader {
            reader.close_frame();
        }
        let lease = budget.lease(if has_own_reader { room } else { 0 })?;
        Ok(Self { bytes: Some((bytes, lease)), position })
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    /// Skips by reading, since a frame is compared with its checksum only if it is read whole.
    pub fn skip_to(&mut self, position: u64) -> io::Result<()> {
        let len = position.saturating_sub(self.position);
        io::copy(&mut self.take(len), &mut io::sink()).map(drop)
    }

    /// Reads to the end, so that the last frame is checked too.
    pub fn finish(mut self) -> io::Result<()> {
        self.skip_to(u64::MAX)
    }
}

impl Read for Earlier {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = self.bytes.as_mut().map_or(Ok(0), |(bytes, _)| bytes.read(into))?;
        self.bytes.take_if(|_| len == 0 && !into.is_empty());
        self.position += len as u64;
        Ok(len)
    }
}
