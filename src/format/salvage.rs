//! Restoring all that a damaged file still gives.

use std::io::Write;

use memchr::memmem;

use super::contents::Contents;
use super::header::{CRC_BYTES, Checksummed, HEADER_BYTES, Header, Layout, MAGIC, PAGE_BYTES};
use super::pages::{Pages, Span, Storage, into_storage};
use super::seekable::Walker;
use super::{Error, Frame, Reader};

/// A pipe is held in memory up to this size, and beyond it in a temporary file.
const HELD_BYTES: usize = 256 << 10;

/// A part of the original that could not be restored.
pub struct Loss {
    pub cause: Error,
    /// How many bytes were written before it.
    pub after: u64,
    /// Where it starts in the original. Unknown once a header has been lost.
    pub start: Option<u64>,
    /// Unknown where a header is lost.
    pub bytes: Option<u64>,
}

impl Reader<'_> {
    /// Writes every whole frame, and of each damaged one the text before the damage. Returns how much that is.
    pub fn salvage(&mut self, sink: &mut dyn Write, lost: impl FnMut(Loss)) -> Result<u64, Error> {
        if let Some(storage) = self.storage {
            return self.salvage_from(storage, sink, lost);
        }
        // Finding the frame after a damaged one may mean going back.
        let (mut copy, mut bytes) = (tempfile::spooled_tempfile_in(HELD_BYTES, &self.temp_dir), Vec::new());
        while self.read(PAGE_BYTES, &mut bytes)? > 0 {
            copy.write_all(&bytes).map_err(Error::TempFile)?;
        }
        self.salvage_from(&*into_storage(copy), sink, lost)
    }

    fn salvage_from(
        &self,
        storage: &dyn Storage,
        sink: &mut dyn Write,
        mut lost: impl FnMut(Loss),
    ) -> Result<u64, Error> {
        let size = storage.size().map_err(Error::Read)?;
        let (mut next, mut written, mut original_offset) = (Some(0), 0, Some(0u64));
        while let Some(offset) = next {
            (self.progress)(offset);
            let mut span = Span(storage, offset..size);
            let mut reader = Reader::within(&mut span, self.budget.clone(), self.cpu);
            reader.threads = self.threads;
            let header = match reader.next_header() {
                Ok(Some(header)) => header,
                Ok(None) => break,
                Err(cause) => {
                    lost(Loss { cause, after: written, start: original_offset.take(), bytes: None });
                    next = find_header(storage, offset + 1, size);
                    continue;
                }
            };
            let (start, mut counted) = (reader.offset, Checksummed::new(sink, &|_| ()));
            let end = start + header.sealed_body_bytes();
            next = Some(end);
            match (Frame { reader: &mut reader, header }).restore(&mut counted) {
                Ok(()) => {}
                Err(error @ (Error::Write(_) | Error::OverCap(_))) => return Err(error),
                Err(cause) => {
                    if counted.original().bytes == 0 {
                        self.write_start(Span(storage, start..size), header, &mut counted)?;
                    }
                    // Where bytes were lost or added, the next frame is not where this one says it ends.
                    // Sound pages are not searched, since a stored one may hold another `.rp` file.
                    let stride = (header.page_bytes() + CRC_BYTES) as u64;
                    match cause {
                        Error::Damaged { from, .. } if !self.frame_may_end_at(storage, end, size) => {
                            next = find_header(storage, from, size)
                        }
                        Error::Truncated { .. } => {
                            next = find_header(storage, size - (size - start) % stride, size)
                        }
                        _ => {}
                    }
                    let saved = counted.original().bytes;
                    let start = original_offset.map(|offset| offset.saturating_add(saved));
                    lost(Loss {
                        cause,
                        after: written + saved,
                        start,
                        bytes: Some(header.original.bytes - saved),
                    });
                }
            }
            written += counted.original().bytes;
            original_offset = original_offset.map(|offset| offset.saturating_add(header.original.bytes));
        }
        Ok(written)
    }

    /// Whether a header or the file's end follows, after any padding.
    fn frame_may_end_at(&self, storage: &dyn Storage, end: u64, size: u64) -> bool {
        end <= size
            && Reader::within(&mut Span(storage, end..size), self.budget.clone(), self.cpu)
                .next_header()
                .is_ok()
    }

    /// Writes as much of a damaged frame's original as depends only on sound pages.
    fn write_start(&self, mut body: Span, header: Header, sink: &mut dyn Write) -> Result<(), Error> {
        let budget = self.budget.for_original(header.original.bytes);
        let mut attempt = || match header.layout {
            Layout::Stored => Ok(()),
            Layout::Seekable => Walker::new(Pages::new(body.0, header, body.1.start), budget.clone())?
                .write(0..header.original.bytes, sink),
            Layout::Compact => {
                let (mut reader, mut sound) =
                    (Reader::within(&mut body, budget.clone(), self.cpu), Vec::new());
                // This fails where the damage is.
                let _ = Frame { reader: &mut reader, header }.read_body(&mut sound);
                let contents = Contents::decode(&header, sound, &budget, (1, self.cpu), &|_| ())?;
                let (mut expander, _) = contents.unchecked_expander(&budget, 0)?;
                contents.restore_with(sink, |sink| expander.write(0..contents.text_bytes(), sink)).map(drop)
            }
        };
        match attempt() {
            Err(error @ (Error::Write(_) | Error::OverCap(_))) => Err(error),
            _ => Ok(()),
        }
    }
}

fn is_header_at(storage: &dyn Storage, offset: u64) -> bool {
    let mut bytes = [0; HEADER_BYTES];
    storage.read_exact_at(&mut bytes, offset).is_ok() && Header::parse(&bytes, offset).is_ok()
}

/// The first sound header from this offset on. What cannot be read is passed over.
fn find_header(storage: &dyn Storage, from: u64, size: u64) -> Option<u64> {
    const SECTOR_BYTES: usize = 4096;
    (from..size).step_by(SECTOR_BYTES).find_map(|start| {
        let mut bytes = vec![0; (size - start).min((SECTOR_BYTES + MAGIC.len()) as u64) as usize];
        storage.read_exact_at(&mut bytes, start).ok()?;
        memmem::find_iter(&bytes, &MAGIC)
            .map(|at| start + at as u64)
            .find(|&offset| is_header_at(storage, offset))
    })
}
