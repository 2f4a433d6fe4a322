//! Reading a frame's body at any position. Each page is checked when it is fetched, and kept for a while.

use std::fs::File;
use std::io::{self, Read, Write};
use std::ops::Range;

use super::header::{CRC_BYTES, Header, PAGE_BYTES};
use super::{Error, Source};
use crate::system;

/// Bytes that can be read at any offset, by several threads at once.
pub trait Storage: Send + Sync {
    /// Fails with `UnexpectedEof` where the bytes are not all there.
    fn read_exact_at(&self, into: &mut [u8], offset: u64) -> io::Result<()>;
    fn size(&self) -> io::Result<u64>;
}

impl dyn Storage {
    /// Writes the first `len` bytes, and names a failure on either side.
    pub fn copy_to<E>(
        &self,
        len: u64,
        sink: &mut dyn Write,
        unreadable: impl Fn(io::Error) -> E,
        unwritable: impl Fn(io::Error) -> E,
    ) -> Result<(), E> {
        let mut buffer = vec![0; PAGE_BYTES];
        (0..len).step_by(PAGE_BYTES).try_for_each(|done| {
            let part = &mut buffer[..PAGE_BYTES.min((len - done) as usize)];
            self.read_exact_at(part, done).map_err(&unreadable)?;
            sink.write_all(part).map_err(&unwritable)
        })
    }
}

/// A file is read and not mapped, because a mapped file that shrinks ends the process with a signal.
impl Storage for File {
    fn read_exact_at(&self, into: &mut [u8], offset: u64) -> io::Result<()> {
        system::read_exact_at(self, into, offset)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }
}

impl Storage for Vec<u8> {
    fn read_exact_at(&self, into: &mut [u8], offset: u64) -> io::Result<()> {
        self.get(offset as usize..).unwrap_or_default().read_exact(into)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.len() as u64)
    }
}

/// What has been written to a spooled file, wherever it now lies.
pub fn into_storage(spool: tempfile::SpooledTempFile) -> Box<dyn Storage> {
    match spool.into_inner() {
        tempfile::SpooledData::InMemory(bytes) => Box::new(bytes.into_inner()),
        tempfile::SpooledData::OnDisk(file) => Box::new(file),
    }
}

/// A range of a storage, read from its start to its end.
pub struct Span<'f>(pub &'f dyn Storage, pub Range<u64>);

impl Read for Span<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = self.1.end.saturating_sub(self.1.start).min(into.len() as u64) as usize;
        self.0.read_exact_at(&mut into[..len], self.1.start)?;
        self.1.start += len as u64;
        Ok(len)
    }
}

impl Source for Span<'_> {
    fn skip(&mut self, bytes: u64) -> io::Result<u64> {
        let bytes = bytes.min(self.1.end.saturating_sub(self.1.start));
        self.1.start += bytes;
        Ok(bytes)
    }
}

const CACHE_BYTES: usize = 1 << 20;
const HINTS: usize = 4096;
const NO_PAGE: u64 = u64::MAX;

pub struct Pages<'f> {
    storage: &'f dyn Storage,
    pub header: Header,
    /// Of the body in the storage.
    start: u64,
    page_bits: u32,
    /// Slots for a page and its checksum each, which are reused in turn.
    slots: Vec<u8>,
    /// The page in each slot.
    held: Vec<u64>,
    next_slot: usize,
    /// The slot in which to look for a page, by the low bits of its index.
    hints: Box<[u16; HINTS]>,
}

impl<'f> Pages<'f> {
    pub const HEAP_BYTES: usize = CACHE_BYTES + PAGE_BYTES;

    pub fn new(storage: &'f dyn Storage, header: Header, start: u64) -> Self {
        let (page_bits, count) = (header.page_bytes().ilog2(), CACHE_BYTES / header.page_bytes());
        let (slots, held) = (vec![0; count * (header.page_bytes() + CRC_BYTES)], vec![NO_PAGE; count]);
        Self { storage, header, start, page_bits, slots, held, next_slot: 0, hints: Box::new([0; _]) }
    }

    /// A page, which is empty beyond the body's end.
    #[inline(always)]
    pub fn page(&mut self, index: u64) -> Result<&[u8], Error> {
        let len =
            self.header.body_bytes.saturating_sub(index << self.page_bits).min(1 << self.page_bits) as usize;
        let mut slot = usize::from(self.hints[index as usize % HINTS]);
        if self.held[slot] != index && len > 0 {
            slot = self.fetch(index, len)?;
        }
        Ok(&self.slots[slot * ((1 << self.page_bits) + CRC_BYTES)..][..len])
    }

    fn fetch(&mut self, index: u64, len: usize) -> Result<usize, Error> {
        let (slot, stride) = (self.next_slot, self.header.page_bytes() + CRC_BYTES);
        let (sealed, from) =
            (&mut self.slots[slot * stride..][..len + CRC_BYTES], self.start + index * stride as u64);
        self.held[slot] = NO_PAGE;
        self.storage.read_exact_at(sealed, from).map_err(|error| {
            match (error.kind(), self.storage.size()) {
                (io::ErrorKind::UnexpectedEof, Ok(at)) => Error::Truncated { at },
                _ => Error::Read(error),
            }
        })?;
        self.header.unseal(index, sealed, from)?;
        (self.held[slot], self.hints[index as usize % HINTS]) = (index, slot as u16);
        self.next_slot = (slot + 1) % self.held.len();
        Ok(slot)
    }

    /// At least 56 bits of the body from this one on, with zeros beyond its end.
    #[inline(always)]
    pub fn bits_at(&mut self, bit: u64) -> Result<u64, Error> {
        let (byte, page_bits) = (bit / 8, self.page_bits);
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
            sink.write_all(&rest[..len]).map_err(Error::Write)?;
            part.start += len as u64;
        }
        Ok(())
    }
}
