//! The ways to read one frame.

use std::io::Write;
use std::ops::Range;

use super::contents::{Contents, Needs};
use super::header::{CRC_BYTES, Checksummed, Header, Layout, PAGE_BYTES};
use super::pages::Pages;
use super::seekable::Walker;
use super::{Error, Reader};
use crate::grammar::{Expander, Grammar, Shape};
use crate::memory::Budget;

/// Of the time that restoring a compact frame takes.
const LOADING_SHARE: f64 = 0.6;
/// Walking to a byte of text takes about as long as loading this many bytes of a seekable body.
const BODY_BYTES_PER_WALKED_BYTE: u64 = 16;
/// Or as expanding this many from a loaded grammar.
pub(super) const EXPANDED_PER_WALKED_BYTE: u64 = 128;

/// A frame whose header has been read. One of its methods must read or skip the body.
#[must_use]
pub struct Frame<'r, 's> {
    pub(super) reader: &'r mut Reader<'s>,
    pub header: Header,
}

impl<'s> Frame<'_, 's> {
    /// Reports a share of this frame as done.
    fn progress(&self) -> impl Fn(f64) + use<'s> {
        let (progress, start, size) =
            (self.reader.progress, self.reader.offset, self.header.sealed_body_bytes());
        move |share| progress(start + (size as f64 * share) as u64)
    }

    fn loading_share(&self) -> f64 {
        if self.header.layout == Layout::Compact { LOADING_SHARE } else { 0.0 }
    }

    pub fn budget(&self) -> Budget {
        self.reader.budget.for_original(self.header.original.bytes)
    }

    pub fn original_bytes(&self) -> u64 {
        self.header.original.bytes
    }

    /// Whether the frame holds a grammar of its original. Any other frame is best read by [`Self::restore`].
    pub fn has_grammar(&self) -> bool {
        self.header.layout != Layout::Stored && !self.header.is_filtered
    }

    /// Writes all of the original, and checks it against its checksum.
    pub fn restore(mut self, sink: &mut dyn Write) -> Result<(), Error> {
        let (expected, progress, loading) = (self.header.original, self.progress(), self.loading_share());
        let written = |bytes| progress(loading + (1.0 - loading) * bytes as f64 / expected.bytes as f64);
        let mut sink = Checksummed::new(sink, &written);
        match self.header.layout {
            Layout::Stored => self.write_body(0..expected.bytes, &mut sink)?,
            _ => self.load()?.write_all(&self.budget(), self.reader.threads, &mut sink)?,
        }
        sink.check(expected)
    }

    pub fn skip(self) -> Result<(), Error> {
        self.reader.skip(self.header.sealed_body_bytes())
    }

    /// Writes a part of the original, which must lie within it. All of it is checked against its checksum.
    pub fn extract(mut self, part: Range<u64>, sink: &mut dyn Write) -> Result<(), Error> {
        let (header, budget) = (self.header, self.budget());
        let is_whole = part == (0..header.original.bytes);
        if let (Layout::Seekable, Some(storage)) = (header.layout, self.reader.storage) {
            let mut pages = Pages::new(storage, header, self.reader.offset);
            // A loaded frame that is filtered is restored from its start.
            let before = if header.is_filtered { part.start } else { 0 };
            let is_short = part.end - part.start
                <= header.body_bytes / BODY_BYTES_PER_WALKED_BYTE + before / EXPANDED_PER_WALKED_BYTE;
            let loading = |needs: Needs| needs.bytes.max(2 * header.body_bytes as usize);
            if is_short || loading(Needs::of(&header, pages.page(0)?)?) > budget.free() {
                let mut sink = Checksummed::new(sink, &|_| ());
                Walker::new(pages, budget)?.write(part, &mut sink)?;
                return if is_whole { sink.check(header.original) } else { Ok(()) }
                    .and_then(|()| self.skip());
            }
        }
        match header.layout {
            _ if is_whole => self.restore(sink),
            Layout::Stored => self.write_body(part, sink),
            _ => self.load()?.write_part(part, &budget, sink),
        }
    }

    /// Hands over the text as grammars, each with the shape that it was made in. A stored frame comes page by
    /// page, and a filtered one gives the text that the filter left. `visit` needs `extra_bytes` of memory.
    pub fn with_grammars(
        mut self,
        extra_bytes: impl Fn(&Grammar) -> usize,
        mut visit: impl FnMut(&mut Expander, Shape) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (header, budget, progress) = (self.header, self.budget(), self.progress());
        let mut visit = |contents: Contents| {
            let shape = contents.shape.unwrap_or_else(|| Shape::of(&contents.grammar));
            visit(&mut contents.expander(&budget, extra_bytes(&contents.grammar))?.0, shape)
        };
        if header.layout != Layout::Stored {
            return visit(self.load()?);
        }
        self.for_each_page(0..header.body_bytes, |start, page| {
            progress(start as f64 / header.body_bytes as f64);
            let original = super::Original { bytes: page.len() as u64, ..header.original };
            visit(Contents::unfiltered(Grammar::literal(page, header.symbol_width), original))
        })
    }

    /// Skims the frame for the memory that it needs.
    pub(super) fn needs(mut self) -> Result<Needs, Error> {
        let mut start = Vec::new();
        self.write_body(0..self.header.body_bytes.min(self.header.page_bytes() as u64), &mut start)?;
        Needs::of(&self.header, &start)
    }

    /// Loads a frame that is not stored.
    pub fn load(&mut self) -> Result<Contents, Error> {
        let (progress, loading, mut body) = (self.progress(), self.loading_share(), Vec::new());
        self.read_body(&mut body)?;
        let resources = (self.reader.threads, self.reader.cpu);
        Contents::decode(&self.header, body, &self.budget(), resources, &|share| progress(loading * share))
    }

    /// After an error, `body` has the pages before it, if they fit the memory.
    pub(super) fn read_body(&mut self, body: &mut Vec<u8>) -> Result<(), Error> {
        let (header, budget) = (self.header, self.budget());
        let body_bytes = header.body_bytes as usize;
        let fits = budget.require(2 * body_bytes).is_ok() && body.try_reserve_exact(body_bytes).is_ok();
        // Read even when it is too large, because damage is the likelier cause and the better message.
        self.for_each_page(0..header.body_bytes, |start, page| {
            if fits || start == 0 {
                body.extend_from_slice(page);
            }
            Ok(())
        })?;
        if fits {
            Ok(())
        } else {
            Err(budget.shortfall(Needs::of(&header, body)?.bytes.max(2 * body_bytes)).into())
        }
    }

    pub(super) fn write_body(&mut self, part: Range<u64>, sink: &mut dyn Write) -> Result<(), Error> {
        self.for_each_page(part.clone(), |start, page| {
            let within = |position: u64| position.saturating_sub(start).min(page.len() as u64) as usize;
            sink.write_all(&page[within(part.start)..within(part.end)]).map_err(Error::Write)
        })
    }

    /// Checks and visits the pages that hold `part` of the body, and skips the others.
    fn for_each_page(
        &mut self,
        part: Range<u64>,
        mut visit: impl FnMut(u64, &[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (reader, header) = (&mut *self.reader, &self.header);
        let (page_bytes, end) = (header.page_bytes() as u64, reader.offset + header.sealed_body_bytes());
        let stride = page_bytes + CRC_BYTES as u64;
        let (mut index, last, mut batch) =
            (part.start / page_bytes, part.end.div_ceil(page_bytes), Vec::new());
        reader.skip(index * stride)?;
        while index < last {
            // Small pages are read several at a time.
            let count = (last - index).min(PAGE_BYTES as u64 / page_bytes);
            let (from, wanted) = (reader.offset, (count * stride).min(end - reader.offset) as usize);
            let read = reader.read(wanted, &mut batch)?;
            for start in (0..wanted).step_by(stride as usize) {
                let sealed = batch.get(start..wanted.min(start + stride as usize));
                let sealed = sealed.ok_or(Error::Truncated { at: from + read as u64 })?;
                visit(index * page_bytes, header.unseal(index, sealed, from + start as u64)?)?;
                index += 1;
            }
        }
        reader.skip(end - reader.offset)
    }
}
