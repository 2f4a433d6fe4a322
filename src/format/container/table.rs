//! A file as a list of frames, which are found as they are asked for.

use std::io::Write;
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::{Frame, Storage, seal};
use crate::format::Error;
use crate::parallel::lock;

/// The frames of one file. Clones share what has been found.
#[derive(Clone)]
pub struct Container {
    pub(in crate::format) storage: Arc<dyn Storage>,
    table: Arc<Mutex<FrameTable>>,
}

impl Container {
    /// Once a pipe reaches a frame that later ones may copy from, the rest of it is also saved in `temp_dir`.
    pub fn new(storage: Arc<dyn Storage>, temp_dir: &Arc<Path>) -> Self {
        let table = FrameTable {
            kept: Vec::new(),
            thinning: 0,
            latest_step: None,
            furthest: None,
            has_passed_damage: false,
            in_bases: Vec::new(),
            temp_dir: temp_dir.clone(),
        };
        Self { storage, table: Arc::new(Mutex::new(table)) }
    }

    /// Whether it can only be read from its start to its end.
    pub fn is_pipe(&self) -> bool {
        self.storage.is_pipe()
    }

    /// The size of the file, or of a pipe so far.
    pub fn bytes(&self) -> u64 {
        self.storage.size().unwrap_or(0)
    }

    /// The frame after `previous`, or else the first.
    pub fn frame_after(&self, previous: Option<&Frame>) -> Result<Option<Frame>, Error> {
        lock(&self.table).after(previous, &*self.storage)
    }

    /// All frames in order, auxiliary ones too. An error is the last item.
    pub fn frames(&self) -> impl Iterator<Item = Result<Frame, Error>> + use<> {
        let container = self.clone();
        let mut previous = None;
        let mut has_failed = false;
        // `successors` would look one frame ahead, which a pipe cannot take back.
        std::iter::from_fn(move || {
            if has_failed {
                return None;
            }
            let next = container.frame_after(previous.as_ref()).transpose()?;
            has_failed = next.is_err();
            previous = next.as_ref().ok().copied();
            Some(next)
        })
    }

    /// The frame that holds this byte of the original, or else the last one.
    pub fn nearest_frame(&self, offset: u64) -> Result<Frame, Error> {
        lock(&self.table).find(offset, &*self.storage)
    }

    /// The frame that holds this byte of the original.
    pub fn frame_at(&self, offset: u64) -> Result<Option<Frame>, Error> {
        let frame = self.nearest_frame(offset)?;
        Ok(frame.range().contains(&offset).then_some(frame))
    }

    /// The frames of the base that `last` is part of, up to and including `last`, which must have been found
    /// already. If `known` is among them, only those after it are returned.
    pub fn base_up_to(&self, last: &Frame, known: Option<&Frame>) -> Vec<Frame> {
        let frames = &lock(&self.table).in_bases;
        let mut base = Vec::new();
        for frame in
            frames[..frames.partition_point(|frame| frame.body_start <= last.body_start)].iter().rev()
        {
            if known.is_some_and(|known| known.body_start == frame.body_start) {
                break;
            }
            base.push(*frame);
            if frame.header.base_part().is_some_and(|part| part.text_start == 0) {
                break;
            }
        }
        base.reverse();
        base
    }

    /// The last frame, or else the last whole one before the file breaks off. [`Self::check_end`] reports that.
    pub fn last_frame(&self) -> Result<Frame, Error> {
        let damage = match self.nearest_frame(u64::MAX) {
            Err(error) if error.is_damage() => error,
            found => return found,
        };
        let table = &mut *lock(&self.table);
        let last = match table.furthest() {
            Some(cut) if cut.end() > self.bytes() => {
                cut.range().start.checked_sub(1).map(|before| table.find(before, &*self.storage))
            }
            whole => whole.map(Ok),
        };
        table.has_passed_damage |= last.is_some();
        last.unwrap_or(Err(damage))
    }

    /// Fails if the file is a run of frames that is not whole. A pipe is not read any further.
    pub fn check_end(&self) -> Result<(), Error> {
        if self.is_pipe() {
            return Ok(());
        }
        let Err(error) = self.nearest_frame(u64::MAX) else { return Ok(()) };
        let table = lock(&self.table);
        let is_in_run = table.furthest().is_some_and(|frame| frame.header.is_in_run());
        if is_in_run || table.has_passed_damage || matches!(error, Error::OutOfPlace { .. }) {
            Err(error)
        } else {
            Ok(())
        }
    }

    /// Hands over the pages of a frame's body, each after its check.
    pub fn for_each_page(
        &self,
        frame: &Frame,
        visit: impl FnMut(&[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        frame.for_each_page(&*self.storage, visit)
    }

    /// Writes a frame with its body as it is, and returns its size. Its pages are checked on the way.
    pub fn copy_frame(&self, frame: &Frame, sink: &mut dyn Write) -> Result<u64, Error> {
        seal(frame.header, sink, Error::Write, |body| {
            frame.for_each_page(&*self.storage, |page| body.write_all(page).map_err(Error::Write))
        })?;
        Ok(frame.header.frame_bytes())
    }
}

/// The frames that have been found.
///
/// An endless stream has endless frames, so only evenly spread ones are kept. The others are found from those.
struct FrameTable {
    kept: Vec<Frame>,
    /// One frame in `2^thinning` is kept.
    thinning: u32,
    /// The last lookup: the previous frame's body offset, and the frame found.
    latest_step: Option<(Option<u64>, Frame)>,
    /// The furthest frame found so far, and its index in the file.
    furthest: Option<(Frame, u64)>,
    /// Whether a frame was given as the last one because the file breaks off after it.
    has_passed_damage: bool,
    /// Every frame that is part of a base, since a copy may lead to any of them.
    in_bases: Vec<Frame>,
    temp_dir: Arc<Path>,
}

impl FrameTable {
    /// This bounds the table's memory, which has no lease. A lookup then reads at most 1/512 of the headers.
    const MAX_KEPT: usize = 1024;

    fn after(
        &mut self,
        previous: Option<&Frame>,
        storage: &(dyn Storage + 'static),
    ) -> Result<Option<Frame>, Error> {
        // A pipe cannot give a header twice.
        let body_starts = |frame: Option<&Frame>| frame.map(|frame| frame.body_start);
        if let Some((before, latest)) = self.latest_step
            && before == body_starts(previous)
        {
            return Ok(Some(latest));
        }
        let Some(frame) = Frame::after(previous, storage)? else { return Ok(None) };
        self.latest_step = Some((body_starts(previous), frame));
        if self.furthest.is_none_or(|(furthest, _)| furthest.body_start < frame.body_start) {
            let number = self.furthest.map_or(0, |(_, number)| number + 1);
            self.furthest = Some((frame, number));
            self.keep(frame, number);
            if frame.header.base_part().is_some() {
                storage.keep_from_here(&self.temp_dir).map_err(Error::TempFile)?;
                self.in_bases.push(frame);
            }
        }
        Ok(Some(frame))
    }

    fn keep(&mut self, frame: Frame, number: u64) {
        if number >> self.thinning >= Self::MAX_KEPT as u64 {
            self.kept = self.kept.iter().step_by(2).copied().collect();
            self.thinning += 1;
        }
        if number.trailing_zeros() >= self.thinning {
            self.kept.push(frame);
        }
    }

    fn furthest(&self) -> Option<Frame> {
        self.furthest.map(|(frame, _)| frame)
    }

    /// The frame that holds this byte of the original, or else the last one.
    fn find(&mut self, offset: u64, storage: &(dyn Storage + 'static)) -> Result<Frame, Error> {
        let is_before = |frame: &Frame| frame.original_start <= offset;
        let kept = self.kept[..self.kept.partition_point(is_before)].last().copied();
        let known = [kept, self.latest_step.map(|(_, frame)| frame), self.furthest()];
        let mut frame =
            match known.into_iter().flatten().filter(is_before).max_by_key(|frame| frame.body_start) {
                Some(frame) => frame,
                None => self.after(None, storage)?.ok_or(Error::Empty)?,
            };
        while frame.range().end <= offset
            && let Some(next) = self.after(Some(&frame), storage)?
        {
            frame = next;
        }
        Ok(frame)
    }
}
