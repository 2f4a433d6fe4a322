//! The sections of a seekable body that lead into its original: events, checkpoints and the index of records.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use super::INCONSISTENT;
use super::directory::Directory;
use crate::filter::Checkpoint;
use crate::format::filtered::Events;
use crate::format::pages::Pages;
use crate::format::{Error, Frame, Storage};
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

    pub(in crate::format) fn events(
        &self,
        frame: &Frame,
        storage: &Arc<dyn Storage>,
        _budget: &Budget,
    ) -> Result<Box<dyn Events>, Error> {
        let pages = Pages::new(storage.clone(), frame, CACHE_BYTES / 4);
        Ok(Box::new(EventsInPlace { pages, range: self.directory.events.clone(), position: 0 }))
    }

    /// The last checkpoint that is not after this byte of the original.
    pub(in crate::format) fn landmark_before(&mut self, offset: u64) -> Result<Landmark, Error> {
        let (Directory { checkpoints, text_bytes, .. }, pages) = (&self.directory, &mut self.pages);
        let row = checkpoints.rows_up_to(pages, &[offset])?.checked_sub(1).ok_or(INCONSISTENT)?;
        let checkpoint = Checkpoint::from_numbers(checkpoints.row(pages, row)?);
        if checkpoint.original > offset || checkpoint.text > *text_bytes {
            return Err(INCONSISTENT);
        }
        Ok(Landmark { checkpoint, residues: 0..0 })
    }
}

struct EventsInPlace {
    pages: Pages,
    range: Range<u64>,
    position: u64,
}

impl Read for EventsInPlace {
    fn read(&mut self, mut into: &mut [u8]) -> io::Result<usize> {
        let start = self.range.end.min(self.range.start + self.position);
        let len = (self.range.end - start).min(into.len() as u64);
        self.pages.write(start..start + len, &mut into).map_err(io::Error::other)?;
        self.position += len;
        Ok(len as usize)
    }
}

impl Seek for EventsInPlace {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let SeekFrom::Start(position) = to else { return Err(io::ErrorKind::Unsupported.into()) };
        self.position = position;
        Ok(position)
    }
}
