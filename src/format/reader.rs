//! The one way from a `.rp` file to its original: a table of frames, and a decoder that stays open.

use std::io::{self, BufRead, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::Arc;

use super::contents::Needs;
use super::decoder::{Context, Decoder};
use super::frame::{Frame, Table};
use super::header::{Header, Layout, PAGE_BYTES};
use super::pages::Pages;
use super::seekable::Sections;
use super::{Contents, Error, Role, ahead, into_storage};
use crate::grammar::Grammar;
use crate::memory::{Budget, Lease, Shortfall, policy};

/// Reading ahead starts this small after a seek, and doubles up to the second size.
const READ_AHEAD_BYTES: Range<u64> = 512..PAGE_BYTES as u64;

/// Offsets are those of the original. A pipe only goes forward, until [`Self::allow_seeking`] is called.
///
/// As a stream, its errors are I/O errors that [`Error::of_stream`] turns back.
pub struct Reader {
    pub(super) context: Context,
    table: Table,
    decoder: Option<Decoder>,
    position: u64,
    /// What has been read ahead, where it starts, and the error that ended it.
    buffer: Vec<u8>,
    buffer_start: u64,
    buffer_error: Option<Error>,
    has_passed_damage: bool,
    index_damage: Option<Error>,
    /// Whether salvaging has told of all damage already.
    pub(super) is_salvaged: bool,
    _copy: Option<Lease>,
}

impl Reader {
    pub fn new(context: Context) -> Self {
        let (table, decoder, position, buffer, buffer_start, buffer_error, _copy) = Default::default();
        Self {
            context,
            table,
            decoder,
            position,
            buffer,
            buffer_start,
            buffer_error,
            has_passed_damage: false,
            index_damage: None,
            is_salvaged: false,
            _copy,
        }
    }

    pub fn context(&self) -> &Context {
        &self.context
    }

    pub fn budget(&self) -> &Budget {
        &self.context.budget
    }

    /// The size of the file, or of a pipe so far.
    pub fn file_bytes(&self) -> u64 {
        self.context.storage.size().unwrap_or(0)
    }

    /// Copies a pipe, of which no more than the first header has been read, to memory or a temporary file.
    pub fn allow_seeking(&mut self) -> Result<(), Error> {
        let Context { storage, budget, temp_dir, .. } = &mut self.context;
        if storage.is_pipe() {
            // Under a ratio, the room is not known before the original's size is.
            let in_memory = policy::for_copy_of_pipe(budget.for_original(0).free());
            let mut copy = tempfile::spooled_tempfile_in(in_memory, temp_dir);
            storage.copy_to(u64::MAX, &mut copy, Error::Read, Error::TempFile)?;
            let held = if copy.is_rolled() { 0 } else { storage.size().map_err(Error::Read)? as usize };
            self._copy = Some(budget.lease(held)?);
            *storage = into_storage(copy).into();
        }
        Ok(())
    }

    /// The frame after `previous`, or else the first.
    pub fn next_frame(&mut self, previous: Option<&Frame>) -> Result<Option<Frame>, Error> {
        self.table.after(previous, &*self.context.storage)
    }

    /// The frame that holds this byte.
    pub fn frame_at(&mut self, offset: u64) -> Result<Option<Frame>, Error> {
        let frame = self.table.find(offset, &*self.context.storage)?;
        Ok(frame.range().contains(&offset).then_some(frame))
    }

    /// The last frame, or else the last whole one before the file breaks off. [`Self::finish`] reports that.
    pub fn last_frame(&mut self) -> Result<Frame, Error> {
        let storage = &*self.context.storage;
        let damage = match self.table.find(u64::MAX, storage) {
            Err(error) if error.is_damage() => error,
            found => return found,
        };
        let last = match self.table.furthest() {
            Some(cut) if cut.end() > self.file_bytes() => {
                cut.range().start.checked_sub(1).map(|before| self.table.find(before, storage))
            }
            whole => whole.map(Ok),
        };
        let Some(last) = last else { return Err(damage) };
        self.has_passed_damage = true;
        last
    }

    /// The length of the original, up to the end of [`Self::last_frame`].
    pub fn len(&mut self) -> Result<u64, Error> {
        self.last_frame().map(|frame| frame.range().end)
    }

    /// Fails if the file is a run of frames that is not whole, even where nothing that was read depends on that.
    /// A pipe is not read any further.
    pub fn finish(&mut self) -> Result<(), Error> {
        if self.context.storage.is_pipe() || self.is_salvaged {
            return Ok(());
        }
        self.index_damage.take().map_or(Ok(()), Err)?;
        let Err(error) = self.table.find(u64::MAX, &*self.context.storage) else { return Ok(()) };
        let is_in_run = self.table.furthest().is_some_and(|frame| frame.header.is_in_run());
        if is_in_run || self.has_passed_damage || matches!(error, Error::OutOfPlace { .. }) {
            Err(error)
        } else {
            Ok(())
        }
    }

    pub(super) fn decoder(&mut self, frame: &Frame) -> Result<&mut Decoder, Error> {
        self.decoder.take_if(|open| open.frame.body_start != frame.body_start);
        Ok(match &mut self.decoder {
            Some(open) => open,
            none => none.insert(Decoder::open(*frame, &self.context)?),
        })
    }

    /// A frame's grammar and formatting, unless it is stored. They count toward [`Self::budget_for`] the frame.
    pub fn contents(&mut self, frame: &Frame) -> Result<Option<Arc<Contents>>, Error> {
        self.decoder(frame)?.contents()
    }

    /// The same for work that can do with the original instead. `None` too if the frame is seekable, and is better
    /// left where it lies because it cannot be expanded under the cap.
    pub fn contents_if_fit(&mut self, frame: &Frame) -> Result<Option<Arc<Contents>>, Error> {
        let can_walk = frame.header.layout == Layout::Seekable && !self.context.storage.is_pipe();
        let budget = self.budget_for(frame);
        match self.contents(frame) {
            Ok(Some(contents)) if can_walk && contents.expanding_bytes() > budget.free() => {}
            Err(Error::OverCap(_)) if can_walk => {}
            contents => return contents,
        }
        self.close_frame();
        self.decoder(frame)?.may_load = false;
        Ok(None)
    }

    /// The same as [`Self::contents`], to keep.
    pub fn take_contents(&mut self, frame: &Frame) -> Result<Option<Contents>, Error> {
        let contents = self.contents(frame)?;
        self.close_frame();
        Ok(contents.map(Arc::unwrap_or_clone))
    }

    /// Makes now what the first read from this frame would make.
    pub fn prepare(&mut self, frame: &Frame) -> Result<(), Error> {
        self.decoder(frame)?.prepare(0)
    }

    /// Gives back the memory of the open frame.
    pub fn close_frame(&mut self) {
        self.decoder = None;
    }

    pub fn budget_for(&self, frame: &Frame) -> Budget {
        self.budget().for_original(frame.header.original.bytes)
    }

    /// The indexes of a seekable frame that is read where it lies.
    pub fn sections(&self, frame: &Frame) -> Result<Option<Sections>, Error> {
        let storage = &self.context.storage;
        (frame.header.layout == Layout::Seekable && !storage.is_pipe())
            .then(|| Sections::open(frame, storage))
            .transpose()
    }

    /// The index of an archive's members, if the file is one run that ends with one. It must be able to seek.
    /// The members can be found without a damaged one, which [`Self::finish`] then reports.
    pub fn member_index(&mut self) -> Result<Option<(Vec<u8>, Lease)>, Error> {
        let last = self.last_frame()?;
        let Header { place, original, .. } = last.header;
        if place.role != Role::MemberIndex || place.link.offset != last.range().start || original.bytes == 0 {
            return Ok(None);
        }
        let lease = self.budget().lease(2 * original.bytes as usize)?;
        let mut index = Vec::new();
        // A decoder of its own leaves the open frame as it is.
        match Decoder::open(last, &self.context).and_then(|mut decoder| decoder.write_all(&mut index)) {
            Err(error) if error.is_damage() => {
                self.index_damage = Some(error);
                Ok(None)
            }
            read => read.map(|()| Some((index, lease))),
        }
    }

    /// Writes a range, cut at the original's end, and returns where it has ended.
    /// Each frame that it covers is checked against its checksum.
    pub fn copy(&mut self, mut range: Range<u64>, sink: &mut (dyn Write + Send)) -> Result<u64, Error> {
        // The decoder has passed what was read ahead, and going back would cost it time.
        if let Some(ahead @ [_, ..]) = self.buffer.get(range.start.wrapping_sub(self.buffer_start) as usize..)
        {
            let len = (range.end - range.start).min(ahead.len() as u64);
            sink.write_all(&ahead[..len as usize]).map_err(Error::Write)?;
            range.start += len;
            if range.is_empty() {
                return Ok(range.end);
            }
            self.buffer_error.take().map_or(Ok(()), Err)?;
        }
        let storage = self.context.storage.clone();
        let mut frame = match range.start {
            0 if !storage.is_pipe() || self.decoder.is_none() => {
                self.next_frame(None)?.ok_or(Error::Empty)?
            }
            start => self.table.find(start, &*storage)?,
        };
        let mut works_ahead = self.context.threads > 1 && !storage.is_pipe();
        loop {
            let Range { start, end } = frame.range();
            if works_ahead && range.start <= start && ahead::is_worthwhile(&frame, range.end, &self.context) {
                // This stops at a frame that needs all the memory or is damaged. From there, the loop takes one at a time.
                self.decoder = None;
                works_ahead = false;
                let last = ahead::copy_frames(frame, range.end, &self.context, sink)?;
                match last {
                    Some(last) => frame = self.table.find(last.range().start, &*storage)?,
                    None => continue,
                }
            } else if frame.header.place.role == Role::MemberIndex {
                self.decoder(&frame)?.write_all(&mut io::sink())?;
            } else if range.start < end || range.start <= start {
                let part =
                    range.start.max(start) - start..range.end.clamp(range.start.max(start), end) - start;
                self.decoder(&frame)?.write(part, sink)?;
            }
            let end = frame.range().end;
            if end >= range.end {
                return Ok(range.end);
            }
            if storage.is_pipe() {
                // The next frame of a live stream may be long in coming.
                sink.flush().map_err(Error::Write)?;
            }
            let Some(next) = self.next_frame(Some(&frame))? else { return Ok(end) };
            frame = next;
        }
    }

    /// Writes all of the original, and returns its length.
    pub fn copy_all(&mut self, sink: &mut (dyn Write + Send)) -> Result<u64, Error> {
        self.copy(0..u64::MAX, sink)
    }

    /// Skims the file for room that is enough for any work on it, keeping all grammars or one at a time.
    pub fn survey(&mut self, keeps_grammars: bool) -> Result<Shortfall, Error> {
        let mut one = 0;
        let mut all = 0;
        let mut previous = None;
        while let Some(frame) = self.next_frame(previous.as_ref())? {
            let mut pages = Pages::new(self.context.storage.clone(), &frame, 0);
            let Needs { bytes, size } = Needs::of(&frame.header, pages.page(0)?)?;
            one = one.max(bytes);
            all += Grammar::most_join_bytes(size, 1);
            previous = Some(frame);
        }
        Ok(Shortfall { needed: if keeps_grammars { one + all } else { one } })
    }

    /// Reads ahead from the position, within one frame. Bytes that come before an error are handed out first.
    fn refill(&mut self) -> Result<(), Error> {
        let goes_on = self.position == self.buffer_start + self.buffer.len() as u64;
        if let Some(error) = self.buffer_error.take().filter(|_| goes_on) {
            return Err(error);
        }
        let len = if goes_on { 2 * self.buffer.len() as u64 } else { 0 }
            .clamp(READ_AHEAD_BYTES.start, READ_AHEAD_BYTES.end);
        let mut buffer = std::mem::take(&mut self.buffer);
        buffer.clear();
        self.buffer_start = self.position;
        let Some(frame) = self.frame_at(self.position)? else { return Ok(()) };
        let start = self.position - frame.range().start;
        let read =
            self.decoder(&frame)?.write(start..frame.header.original.bytes.min(start + len), &mut buffer);
        self.buffer = buffer;
        match read {
            Err(error) if !self.buffer.is_empty() => self.buffer_error = Some(error),
            read => read?,
        }
        Ok(())
    }
}

impl BufRead for Reader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.position.wrapping_sub(self.buffer_start) >= self.buffer.len() as u64 {
            self.refill().map_err(io::Error::other)?;
        }
        Ok(&self.buffer[(self.position - self.buffer_start) as usize..])
    }

    fn consume(&mut self, bytes: usize) {
        self.position += bytes as u64;
    }
}

impl Read for Reader {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?.read(into).inspect(|&len| self.consume(len))
    }
}

impl Seek for Reader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(distance) => self.position.checked_add_signed(distance),
            SeekFrom::End(distance) => self.len().map_err(io::Error::other)?.checked_add_signed(distance),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

impl Reader {
    /// A range as a stream, which reads no further than it is asked to.
    pub fn part(&mut self, range: Range<u64>) -> io::Take<&mut Self> {
        self.position = range.start;
        self.take(range.end.saturating_sub(range.start))
    }
}
