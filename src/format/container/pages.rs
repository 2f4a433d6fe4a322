//! Reading a frame's body. Each page is checked when it is fetched, before anything that depends on it is handed on.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use super::header::{CRC_BYTES, Header, PAGE_BYTES};
use super::{Frame, Storage};
use crate::format::Error;

impl Frame {
    /// Checks and visits the pages of the body in turn.
    pub fn for_each_page(
        &self,
        storage: &(dyn Storage + 'static),
        mut visit: impl FnMut(&[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let stride = self.header.page_bytes() + CRC_BYTES;
        // Small pages are read several at a time.
        let mut batch = vec![
            0;
            (PAGE_BYTES / self.header.page_bytes() * stride)
                .min(self.header.sealed_body_bytes() as usize)
        ];
        for from in (self.body_start..self.end()).step_by(batch.len().max(1)) {
            let wanted = batch.len().min((self.end() - from) as usize);
            let read = storage.fill_at(&mut batch[..wanted], from).map_err(Error::Read)?;
            for start in (0..wanted).step_by(stride) {
                let sealed = batch[..read].get(start..wanted.min(start + stride));
                let offset = from + start as u64;
                let sealed = sealed.ok_or(Error::Truncated { at: from + read as u64 })?;
                visit(self.header.unseal((offset - self.body_start) / stride as u64, sealed, offset)?)?;
            }
        }
        Ok(())
    }
}

/// The entries of the direct-mapped table from pages to slots. That is far more than any cache has slots, so two
/// cached pages seldom collide.
const HINTS: usize = 4096;
const NO_PAGE: u64 = u64::MAX;

/// A body that is read at any position. The latest pages are kept.
pub struct Pages {
    storage: Arc<dyn Storage>,
    pub header: Header,
    /// The offset of the body in the storage.
    start: u64,
    page_bits: u32,
    /// Slots for a page and its checksum each, which are reused in turn.
    slots: Vec<u8>,
    /// The page in each slot.
    cached: Vec<u64>,
    next_slot: usize,
    /// The slot in which to look for a page, by the low bits of its index.
    hints: Box<[u16; HINTS]>,
}

impl Pages {
    /// It keeps about `cache_bytes`, and at least a page.
    pub fn new(storage: Arc<dyn Storage>, frame: &Frame, cache_bytes: usize) -> Self {
        let header = frame.header;
        let start = frame.body_start;
        let page_bits = header.page_bytes().ilog2();
        let count = (cache_bytes / header.page_bytes()).max(1);
        let slots = vec![0; count * (header.page_bytes() + CRC_BYTES)];
        let cached = vec![NO_PAGE; count];
        Self { storage, header, start, page_bits, slots, cached, next_slot: 0, hints: Box::new([0; _]) }
    }

    /// A page, which is empty beyond the body's end.
    #[inline(always)]
    pub fn page(&mut self, index: u64) -> Result<&[u8], Error> {
        let len =
            self.header.body_bytes.saturating_sub(index << self.page_bits).min(1 << self.page_bits) as usize;
        let mut slot = usize::from(self.hints[index as usize % HINTS]);
        if self.cached[slot] != index && len > 0 {
            slot = self.fetch(index, len)?;
        }
        Ok(&self.slots[slot * ((1 << self.page_bits) + CRC_BYTES)..][..len])
    }

    fn fetch(&mut self, index: u64, len: usize) -> Result<usize, Error> {
        let slot = self.next_slot;
        let stride = self.header.page_bytes() + CRC_BYTES;
        let sealed = &mut self.slots[slot * stride..][..len + CRC_BYTES];
        let from = self.start + index * stride as u64;
        self.cached[slot] = NO_PAGE;
        if self.storage.fill_at(sealed, from).map_err(Error::Read)? < sealed.len() {
            return Err(Error::Truncated { at: self.storage.size().map_err(Error::Read)? });
        }
        self.header.unseal(index, sealed, from)?;
        self.cached[slot] = index;
        self.hints[index as usize % HINTS] = slot as u16;
        self.next_slot = (slot + 1) % self.cached.len();
        Ok(slot)
    }

    /// At least 56 bits of the body from this one on, with zeros beyond its end.
    #[inline(always)]
    pub fn bits_at(&mut self, bit: u64) -> Result<u64, Error> {
        let byte = bit / 8;
        let page_bits = self.page_bits;
        let page = self.page(byte >> page_bits)?;
        match page.get(byte as usize & ((1 << page_bits) - 1)..).and_then(<[u8]>::first_chunk) {
            Some(&word) => Ok(u64::from_le_bytes(word) >> (bit % 8)),
            None => self.word_across_pages(byte).map(|word| word >> (bit % 8)),
        }
    }

    #[cold]
    fn word_across_pages(&mut self, byte: u64) -> Result<u64, Error> {
        let mut word = [0; size_of::<u64>()];
        self.write(byte..self.header.body_bytes.min(byte + word.len() as u64), &mut &mut word[..])?;
        Ok(u64::from_le_bytes(word))
    }

    /// Writes a part of the body, which must lie within it.
    pub fn write(&mut self, mut part: Range<u64>, sink: &mut dyn Write) -> Result<(), Error> {
        while !part.is_empty() {
            let within = part.start as usize % self.header.page_bytes();
            let rest = &self.page(part.start >> self.page_bits)?[within..];
            let len = rest.len().min((part.end - part.start) as usize);
            sink.write_all(&rest[..len]).map_err(Error::of_sink)?;
            part.start += len as u64;
        }
        Ok(())
    }
}
