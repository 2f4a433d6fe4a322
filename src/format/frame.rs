//! Finding the frames of a file, from header to header.

use std::ops::Range;

use super::header::{HEADER_BYTES, Header, MAX_HEADER_BYTES, PAGE_BYTES};
use super::{Error, Link, Storage};

/// A frame, and where it lies in its file and in the original.
#[derive(Clone, Copy, Debug)]
pub struct Frame {
    pub header: Header,
    pub(super) body_start: u64,
    pub(super) original_start: u64,
}

impl Frame {
    /// The frame after `previous`, or else the first. Its run must be unbroken.
    pub(super) fn after(
        previous: Option<&Self>,
        storage: &(dyn Storage + 'static),
    ) -> Result<Option<Self>, Error> {
        let (offset, original_start) = previous.map_or((0, 0), |frame| (frame.end(), frame.range().end));
        let link = previous.map_or_else(Link::default, |frame| frame.header.next_link());
        match Self::at(offset, storage)? {
            Some(frame) if frame.header.place.link != link => Err(Error::OutOfPlace { at: frame.start() }),
            None if link != Link::default() => Err(Error::Truncated { at: offset }),
            frame => Ok(frame.map(|frame| Self { original_start, ..frame })),
        }
    }

    /// The frame at `offset` of a file, or after the zeros there, with which tar and tapes pad a file.
    pub(super) fn at(mut offset: u64, storage: &(dyn Storage + 'static)) -> Result<Option<Self>, Error> {
        let mut bytes = [0; MAX_HEADER_BYTES];
        loop {
            let mut len @ 1.. = storage.fill_at(&mut bytes[..HEADER_BYTES], offset).map_err(Error::Read)?
            else {
                return match storage.size().map_err(Error::Read)? {
                    0 => Err(Error::Empty),
                    at if at < offset => Err(Error::Truncated { at }),
                    _ => Ok(None),
                };
            };
            if len == HEADER_BYTES {
                let size = Header::size_of(&bytes);
                len += storage.fill_at(&mut bytes[len..size], offset + len as u64).map_err(Error::Read)?;
            }
            match Header::parse(&bytes[..len], offset) {
                Err(Error::TrailingJunk { .. }) if bytes[0] == 0 => offset = after_zeros(offset, storage)?,
                header => {
                    return Ok(Some(Self {
                        header: header?,
                        body_start: offset + len as u64,
                        original_start: 0,
                    }));
                }
            }
        }
    }

    /// Where it starts in the file.
    pub fn start(&self) -> u64 {
        self.end() - self.header.frame_bytes()
    }

    pub fn end(&self) -> u64 {
        self.body_start + self.header.sealed_body_bytes()
    }

    /// Its part of the file's original.
    pub fn range(&self) -> Range<u64> {
        self.original_start..self.original_start.saturating_add(self.header.added_bytes())
    }
}

fn after_zeros(mut offset: u64, storage: &dyn Storage) -> Result<u64, Error> {
    let mut bytes = vec![0; PAGE_BYTES / 16];
    loop {
        let len = storage.read_at(&mut bytes, offset).map_err(Error::Read)?;
        let zeros = bytes[..len].iter().take_while(|&&byte| byte == 0).count();
        offset += zeros as u64;
        if zeros < len || len == 0 {
            return Ok(offset);
        }
    }
}

/// The frames of a file, as far as they have been asked for.
///
/// An endless stream has endless frames, so only evenly spread ones are kept. The others are found from those.
#[derive(Default)]
pub struct Table {
    kept: Vec<Frame>,
    /// Every 2 to this power of frames, one is kept.
    thinning: u32,
    /// The one that was found last, after where the body of the one before it starts.
    latest_step: Option<(Option<u64>, Frame)>,
    /// The last one in the file that is known, and its number.
    furthest: Option<(Frame, u64)>,
}

impl Table {
    const MAX_KEPT: usize = 1024;

    pub fn after(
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

    pub fn furthest(&self) -> Option<Frame> {
        self.furthest.map(|(frame, _)| frame)
    }

    /// The frame that holds this byte of the original, or else the last one.
    pub fn find(&mut self, offset: u64, storage: &(dyn Storage + 'static)) -> Result<Frame, Error> {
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
