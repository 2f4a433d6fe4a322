//! Finding the frames of a file, from header to header.

use std::ops::Range;

use super::header::{HEADER_BYTES, Header, MAX_HEADER_BYTES, PAGE_BYTES};
use super::{Link, Storage};
use crate::format::Error;

/// A frame, and where it lies in its file and in the original.
#[derive(Clone, Copy, Debug)]
pub struct Frame {
    pub header: Header,
    pub(in crate::format) body_start: u64,
    pub(in crate::format) original_start: u64,
}

impl Frame {
    /// The frame after `previous`, or else the first. Its run must be unbroken.
    pub(in crate::format) fn after(
        previous: Option<&Self>,
        storage: &(dyn Storage + 'static),
    ) -> Result<Option<Self>, Error> {
        let (offset, original_start) = previous.map_or((0, 0), |frame| (frame.end(), frame.range().end));
        let link = previous.map_or_else(Link::default, |frame| frame.header.next_link());
        let text_start = previous.map_or(0, |frame| frame.header.next_text_start());
        let follows = |header: &Header| {
            header.place.link == link
                && header.base_part().is_none_or(|part| [0, text_start].contains(&part.text_start))
        };
        match Self::at(offset, storage)? {
            Some(frame) if !follows(&frame.header) => Err(Error::OutOfPlace { at: frame.start() }),
            None if link != Link::default() => Err(Error::Truncated { at: offset }),
            frame => Ok(frame.map(|frame| Self { original_start, ..frame })),
        }
    }

    /// The frame at `offset` of a file. Zeros there are skipped, since tar and tape drives pad files with them.
    /// Its `original_start` is 0, because the frames before it are not known.
    pub(in crate::format) fn at(
        mut offset: u64,
        storage: &(dyn Storage + 'static),
    ) -> Result<Option<Self>, Error> {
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

    /// The same body under a header with another link or note. [`Self::start`] is then wrong if the header's
    /// size has changed.
    pub fn with_header(self, header: Header) -> Self {
        Self { header, ..self }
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
