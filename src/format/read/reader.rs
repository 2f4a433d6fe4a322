//! The one way from a `.rp` file to its original: its frames, of which one is open at a time.

use std::io::{self, BufRead, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::Arc;

use super::ahead;
use super::base::{Base, SharedBase};
use super::idle::IdleFrames;
use super::load::{needs_of, room_for};
use super::open_frame::OpenFrame;
use super::span::Span;
use crate::environment::Environment;
use crate::format::Contents;
use crate::format::Error;
use crate::format::container::{Container, Frame, PAGE_BYTES, Pages, Role, Storage, into_storage};
use crate::memory::{Budget, Lease, policy};
use crate::parallel::lock;

/// Reading ahead starts this small after a seek, and doubles up to the second size.
const READ_AHEAD_BYTES: Range<u64> = 512..PAGE_BYTES as u64;

/// Offsets are those of the original. A pipe only goes forward, until [`Self::allow_seeking`] is called.
///
/// As a stream, its errors are I/O errors that [`Error::of_stream`] turns back.
pub struct Reader {
    pub file: Container,
    pub environment: Environment,
    /// Whether a damaged frame gives what its sound pages spell before it fails, as it does when it is salvaged.
    pub reads_damaged_frames: bool,
    open_frame: Option<OpenFrame>,
    idle: IdleFrames,
    /// The one that was read last.
    pub(super) base: SharedBase,
    position: u64,
    /// What has been read ahead, where it starts, and the error that ended it.
    buffer: Vec<u8>,
    buffer_start: u64,
    buffer_error: Option<Error>,
    /// What is wrong with the index of members, which was done without.
    pub(super) index_damage: Option<Error>,
    /// Whether salvaging has told of all damage already.
    pub(super) is_salvaged: bool,
    /// For the copy of a pipe.
    _lease: Option<Lease>,
}

impl Reader {
    pub fn new(storage: Arc<dyn Storage>, environment: Environment) -> Self {
        let file = Container::new(storage, &environment.temp_dir);
        Self {
            base: Base::shared(&file, &environment),
            file,
            environment,
            reads_damaged_frames: false,
            open_frame: None,
            idle: IdleFrames::default(),
            position: 0,
            buffer: Vec::new(),
            buffer_start: 0,
            buffer_error: None,
            index_damage: None,
            is_salvaged: false,
            _lease: None,
        }
    }

    /// Another reader of the same file, with a frame of its own open.
    pub fn fork(&self, environment: Environment) -> Self {
        Self::new(self.file.storage.clone(), environment)
    }

    /// For what is held while frames come and go. Each open frame has its own budget, which these leases lower.
    pub fn budget(&self) -> &Budget {
        self.environment.memory.for_unknown_size()
    }

    /// Copies a pipe, of which no more than the first header has been read, to memory or a temporary file.
    /// What is no `.rp` data at all is refused first, since it may be endless.
    pub fn allow_seeking(&mut self) -> Result<(), Error> {
        match self.file.is_pipe().then(|| self.file.frame_after(None)) {
            Some(Err(error)) if !error.is_damage() => Err(error),
            _ => self.copy_pipe(),
        }
    }

    pub(super) fn copy_pipe(&mut self) -> Result<(), Error> {
        if self.file.is_pipe() {
            // Under a ratio, the room is not known before the original's size is.
            let in_memory = policy::for_copy_of_pipe(self.environment.memory.for_original(0).free());
            let mut copy = tempfile::spooled_tempfile_in(in_memory, &self.environment.temp_dir);
            self.file.storage.copy_to(u64::MAX, &mut copy, Error::Read, Error::TempFile)?;
            let held = if copy.is_rolled() { 0 } else { self.file.bytes() as usize };
            self._lease = Some(self.budget().lease(held)?);
            self.file = Container::new(into_storage(copy).into(), &self.environment.temp_dir);
            self.base = Base::shared(&self.file, &self.environment);
        }
        Ok(())
    }

    /// The frames that hold the original, in order.
    pub fn frames(&self) -> impl Iterator<Item = Result<Frame, Error>> + use<> {
        self.file.frames().filter(|frame| !frame.as_ref().is_ok_and(|frame| frame.header.is_auxiliary()))
    }

    /// Opens a frame in place of the one that was open, unless it is that one.
    pub fn open(&mut self, frame: &Frame) -> Result<&mut OpenFrame, Error> {
        if let Some(left) = self.open_frame.take_if(|open| open.frame.body_start != frame.body_start)
            && !self.file.is_pipe()
        {
            self.idle.leave(left);
        }
        if self.open_frame.is_none() && frame.header.base_part().is_none() {
            self.open_frame = self.idle.take(frame);
            self.make_room_for(frame);
        }
        let Self { file, environment, base, .. } = self;
        Ok(match &mut self.open_frame {
            Some(open) => open,
            none => none.insert(match OpenFrame::in_base(*frame, base, file, environment)? {
                Some(open) => open,
                None if self.reads_damaged_frames => OpenFrame::until_damage(*frame, file, environment)?,
                None => OpenFrame::new(*frame, file, environment)?,
            }),
        })
    }

    /// Gives up the idle frames and the base, as far as this frame may need their memory.
    fn make_room_for(&mut self, frame: &Frame) {
        let has_base = lock(&self.base).has_frames();
        if (self.idle.is_empty() && !has_base) || self.file.is_pipe() {
            return;
        }
        let budget = self.environment.memory.for_original(frame.header.original.bytes);
        let needed = Pages::new(self.file.storage.clone(), frame, 0)
            .page(0)
            .and_then(|page| needs_of(&frame.header, page))
            .map_or(usize::MAX, |needs| room_for(&needs));
        self.idle.make_room(&budget, needed);
        if budget.free() < needed {
            lock(&self.base).clear();
        }
    }

    /// The grammar and formatting of a span, and the budget that they count toward. `None` if its original is to be
    /// read instead: it is stored or damaged, or its grammar does not fit and it can be read without.
    pub fn load(&mut self, span: &Span) -> Result<Option<(Arc<Contents>, Budget)>, Error> {
        if !span.is_base() {
            let open = self.open(&span.last)?;
            return Ok(open.contents_if_fit()?.map(|contents| (contents, open.budget.clone())));
        }
        self.open_frame = None;
        let base = &mut lock(&self.base);
        let last = base.reach(&span.last)?;
        base.prepare(last, span.range.end - span.range.start);
        // The joined grammar has a lease of its own, and is not to count twice.
        let budget = base.budget();
        Ok(base
            .joined_with(last)
            .map(|joined| (joined.contents(), budget.part(budget.free() + joined.heap_bytes()))))
    }

    /// Lets the frames that it joins from now on serve as [`EarlierFrames`](super::EarlierFrames) too.
    pub fn expect_writer(&mut self) {
        self.open_frame = None;
        lock(&self.base).expect_writer();
    }

    /// Gives back the memory of the open frame, and of its base.
    pub fn close_frame(&mut self) {
        self.open_frame = None;
        self.idle = IdleFrames::default();
        self.base = Base::shared(&self.file, &self.environment);
    }

    /// The length of the original, as far as the file is whole. If damaged frames are read, a cut one counts
    /// in full.
    pub fn len(&self) -> Result<u64, Error> {
        let whole = self.file.last_frame().map(|frame| frame.range().end);
        if self.reads_damaged_frames
            && self.file.nearest_frame(u64::MAX).is_err()
            && let Some(last) = self.file.frames().map_while(Result::ok).last()
        {
            return Ok(last.range().end);
        }
        whole
    }

    /// Fails if the file is not whole, even where nothing that was read depends on that.
    pub fn finish(&mut self) -> Result<(), Error> {
        if self.is_salvaged {
            return Ok(());
        }
        self.index_damage.take().map_or_else(|| self.file.check_end(), Err)
    }

    /// Writes a range, cut at the original's end, and returns where it has ended.
    /// Each frame that it covers is checked against its checksum.
    pub fn copy(&mut self, mut range: Range<u64>, sink: &mut (dyn Write + Send)) -> Result<u64, Error> {
        // The open frame has passed what was read ahead, and going back would cost it time.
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
        let file = self.file.clone();
        let mut frame = match range.start {
            0 if !file.is_pipe() || self.open_frame.is_none() => {
                file.frame_after(None)?.ok_or(Error::Empty)?
            }
            start => file.nearest_frame(start)?,
        };
        if !file.is_pipe() && frame.header.base_part().is_some() && range.end > frame.range().end {
            self.prepare_base(&frame, &range)?;
        }
        let mut works_ahead = self.environment.threads > 1 && !file.is_pipe();
        loop {
            let Range { start, end } = frame.range();
            if works_ahead
                && range.start <= start
                && ahead::is_worthwhile(&frame, range.end, &file, &self.environment)
            {
                // This stops at a frame that needs all the memory or is damaged. From there, the loop takes one at a time.
                self.open_frame = None;
                works_ahead = false;
                let last = ahead::copy_frames(frame, range.end, &file, &self.environment, sink)?;
                match last {
                    Some(last) => frame = file.nearest_frame(last.range().start)?,
                    None => continue,
                }
            } else if frame.header.place.role == Role::MemberIndex {
                self.open(&frame)?.write_all(&mut io::sink())?;
            } else if range.start < end || range.start <= start {
                let part =
                    range.start.max(start) - start..range.end.clamp(range.start.max(start), end) - start;
                self.open(&frame)?.write(part, sink)?;
            }
            let end = frame.range().end;
            if end >= range.end {
                return Ok(range.end);
            }
            if file.is_pipe() {
                // The next frame of a live stream may be long in coming.
                sink.flush().map_err(Error::Write)?;
            }
            let Some(next) = file.frame_after(Some(&frame))? else { return Ok(end) };
            frame = next;
        }
    }

    /// Joins at once what a range needs of its first frame's base, so that one window serves all those frames.
    fn prepare_base(&mut self, first: &Frame, range: &Range<u64>) -> Result<(), Error> {
        let Some(span) = self.file.span_at(first.range().start)? else { return Ok(()) };
        let end = range.end.min(span.range.end);
        let last = self.file.nearest_frame(end - 1)?;
        let base = &mut lock(&self.base);
        let index = base.reach(&last)?;
        base.prepare(index, end.saturating_sub(range.start));
        Ok(())
    }

    /// A range as a stream, which reads no further than it is asked to.
    pub fn part(&mut self, range: Range<u64>) -> io::Take<&mut Self> {
        self.position = range.start;
        self.take(range.end.saturating_sub(range.start))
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
        let Some(frame) = self.file.frame_at(self.position)? else { return Ok(()) };
        let start = self.position - frame.range().start;
        let read =
            self.open(&frame)?.write(start..frame.header.visible_bytes().min(start + len), &mut buffer);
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
