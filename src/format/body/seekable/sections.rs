//! The sections of a seekable body that lead into its original: events, checkpoints, records and lines.

use std::ops::Range;
use std::sync::Arc;

use super::directory::Directory;
use super::{INCONSISTENT, Walker};
use crate::filter::Checkpoint;
use crate::format::body::inner_header;
use crate::format::container::{Container, Pages};
use crate::format::{Error, Frame, Layout, Storage};
use crate::memory::Budget;

/// Enough for the pages of a binary search.
const CACHE_BYTES: usize = 64 << 10;

pub struct Sections {
    pages: Pages,
    directory: Directory,
}

/// A checkpoint, and text after it that is known to be all residues.
pub struct Landmark {
    pub checkpoint: Checkpoint,
    pub residues: Range<u64>,
}

/// A body's events, to be read where they lie.
pub enum StoredEvents {
    /// They are this range of the body.
    Plain(Box<Pages>, Range<u64>),
    /// They are the text of a grammar of their own.
    Coded(Box<Walker>),
}

impl Container {
    /// The indexes of a frame, if it is seekable and can be read where it lies.
    pub fn sections(&self, frame: &Frame) -> Result<Option<Sections>, Error> {
        if frame.header.layout != Layout::Seekable || self.is_pipe() {
            return Ok(None);
        }
        Sections::open(frame, &self.storage).map(Some)
    }
}

impl Sections {
    pub(in crate::format) fn open(frame: &Frame, storage: &Arc<dyn Storage>) -> Result<Self, Error> {
        let mut pages = Pages::new(storage.clone(), frame, CACHE_BYTES);
        Ok(Self { directory: Directory::read(pages.page(0)?, &frame.header)?, pages })
    }

    /// The index of FASTA records, which is empty if there is none.
    pub fn record_index(&mut self, budget: &Budget) -> Result<Vec<u8>, Error> {
        let range = self.directory.records.clone();
        budget.require((range.end - range.start) as usize)?;
        let mut bytes = Vec::with_capacity((range.end - range.start) as usize);
        self.pages.write(range, &mut bytes).map(|()| bytes)
    }

    /// Where to start looking for the `nth` newline, counted from 1: an offset, and the newlines before it.
    /// That is the frame's end if it has fewer.
    pub fn before_newline(&mut self, nth: u64) -> Result<(u64, u64), Error> {
        let Directory { newlines, line_stride, .. } = &self.directory;
        let Some(row) = newlines.rows_up_to(&mut self.pages, &[nth - 1])?.checked_sub(1) else {
            return Ok((0, 0));
        };
        let count =
            Some(newlines.get(&mut self.pages, row, 0)?).filter(|&count| count < nth).ok_or(INCONSISTENT)?;
        Ok((((row + 1) * line_stride).min(self.pages.header.visible_bytes()), count))
    }

    pub(in crate::format) fn events(
        &self,
        frame: &Frame,
        storage: &Arc<dyn Storage>,
        budget: &Budget,
    ) -> Result<StoredEvents, Error> {
        let mut pages = Pages::new(storage.clone(), frame, CACHE_BYTES);
        let range = self.directory.events.clone();
        let Some(len) = self.directory.event_form.coded_from else {
            return Ok(StoredEvents::Plain(Box::new(pages), range));
        };
        let header = inner_header(Layout::Seekable, range.end - range.start, len);
        let mut start = Vec::new();
        pages.write(range.start..range.end.min(range.start + header.page_bytes() as u64), &mut start)?;
        let walker =
            Walker::new(pages, Directory::read_at(&start, &header, range.start)?, CACHE_BYTES, budget);
        Ok(StoredEvents::Coded(Box::new(walker)))
    }

    /// The last checkpoint that is not after this byte of the original.
    pub(in crate::format) fn landmark_before(&mut self, offset: u64) -> Result<Landmark, Error> {
        let Directory { checkpoints, irregular, text_bytes, .. } = &self.directory;
        let pages = &mut self.pages;
        let row = checkpoints.rows_up_to(pages, &[offset])?.checked_sub(1).ok_or(INCONSISTENT)?;
        let checkpoint = Checkpoint::from_numbers(checkpoints.row(pages, row)?);
        if checkpoint.original > offset || checkpoint.text > *text_bytes {
            return Err(INCONSISTENT);
        }
        if irregular.rows == 0 {
            return Ok(Landmark { checkpoint, residues: 0..0 });
        }
        let end = if row + 1 < checkpoints.rows {
            Checkpoint::from_numbers(checkpoints.row(pages, row + 1)?).text
        } else {
            *text_bytes
        };
        Ok(Landmark {
            checkpoint,
            residues: checkpoint.text + irregular.get(pages, row, 0)?..end.min(*text_bytes),
        })
    }
}
