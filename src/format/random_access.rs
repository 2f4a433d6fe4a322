//! Reading any parts of a file's original, in any order.

use std::cell::OnceCell;
use std::io::{self, Write};
use std::ops::Range;

use super::frame::EXPANDED_PER_WALKED_BYTE;
use super::header::{Header, Layout};
use super::pages::{Pages, Span, Storage, into_storage};
use super::seekable::Walker;
use super::{Error, Frame, Reader};
use crate::memory::{Budget, Lease};
use crate::text::kernels::Cpu;

/// A seekable copy of a file stays in memory up to one part in this many of the room.
const ROOM_PER_COPY: usize = 8;
/// The same for the parts that are held.
const ROOM_PER_HELD: usize = 16;
/// Beside its text: its entry in the list, and the allocator's overhead.
const BYTES_PER_HELD_PART: usize = 128;

pub struct RandomAccess<'f> {
    storage: &'f dyn Storage,
    size: u64,
    frames: Vec<Placed>,
    held: OnceCell<(Vec<Held>, Lease)>,
    pub budget: Budget,
    threads: usize,
    cpu: Cpu,
}

/// A frame, where its body starts in the file, and where its text ends in the original.
#[derive(Clone, Copy)]
struct Placed {
    header: Header,
    start: u64,
    original_end: u64,
}

impl Reader<'_> {
    /// Lets `work` read the whole file at random. A pipe, or a file with compact frames, is first made seekable.
    pub fn with_random_access<T>(
        &mut self,
        work: impl FnOnce(&RandomAccess) -> Result<T, Error>,
    ) -> Result<T, Error> {
        if let Some(storage) = self.storage {
            let file = RandomAccess::new(storage, self)?;
            if file.frames.iter().all(|frame| frame.header.layout != Layout::Compact) {
                return work(&file);
            }
        }
        // Under a ratio, the room is not known before the original's size is.
        let in_memory = self.budget.for_original(0).free() / ROOM_PER_COPY;
        let (_lease, mut copy) =
            (self.budget.lease(in_memory)?, tempfile::spooled_tempfile_in(in_memory, &self.temp_dir));
        self.repack(Layout::Seekable, &mut copy).map_err(Error::of_temp_file)?;
        work(&RandomAccess::new(&*into_storage(copy), self)?)
    }
}

impl<'f> RandomAccess<'f> {
    fn new(storage: &'f dyn Storage, like: &Reader) -> Result<Self, Error> {
        let (size, mut frames, mut original_end) = (storage.size().map_err(Error::Read)?, Vec::new(), 0u64);
        let mut span = Span(storage, 0..size);
        let mut reader = Reader::within(&mut span, like.budget.clone(), like.cpu);
        while let Some(header) = reader.next_header()? {
            original_end = original_end.saturating_add(header.original.bytes);
            frames.push(Placed { header, start: reader.offset, original_end });
            like.budget.require(2 * size_of_val(&frames[..]))?;
            reader.skip(header.sealed_body_bytes())?;
        }
        let budget = like.budget.for_original(original_end);
        let budget = budget.part(budget.require(size_of_val(&frames[..]))?);
        Ok(Self {
            storage,
            size,
            frames,
            held: OnceCell::new(),
            budget,
            threads: like.threads,
            cpu: like.cpu,
        })
    }

    pub fn original_bytes(&self) -> u64 {
        self.frames.last().map_or(0, |frame| frame.original_end)
    }

    /// The index of FASTA records. Only a file of one frame has one that covers it.
    pub fn record_index(&self) -> Result<Option<Vec<u8>>, Error> {
        let [Placed { header: header @ Header { layout: Layout::Seekable, .. }, start, .. }] =
            self.frames[..]
        else {
            return Ok(None);
        };
        let index =
            Walker::new(Pages::new(self.storage, header, start), self.budget.clone())?.record_index()?;
        Ok((!index.is_empty()).then_some(index))
    }

    /// Reads ascending parts that will be asked for, and keeps as many as there is room for. Only the first call counts.
    pub fn hold(&self, parts: impl Iterator<Item = Range<u64>>) -> Result<(), Error> {
        let (mut held, mut bytes) = (Vec::new(), 0);
        for part in parts {
            let len = (part.end - part.start) as usize;
            if bytes + len + BYTES_PER_HELD_PART <= self.budget.free() / ROOM_PER_HELD {
                held.push(Held { part, text: Vec::with_capacity(len) });
                bytes += len + BYTES_PER_HELD_PART;
            }
        }
        let lease = self.budget.lease(bytes)?;
        let span =
            held.first().zip(held.last()).map_or(0..0, |(first, last)| first.part.start..last.part.end);
        if span.end - span.start <= bytes as u64 * EXPANDED_PER_WALKED_BYTE {
            self.write(span.clone(), &mut Filler { position: span.start, rest: &mut held })?;
        } else {
            held.iter_mut().try_for_each(|Held { part, text }| self.write(part.clone(), text))?;
        }
        self.held.get_or_init(|| (held, lease));
        Ok(())
    }

    /// Writes a part of the original. It is cut at the original's end.
    pub fn write(&self, part: Range<u64>, sink: &mut dyn Write) -> Result<(), Error> {
        let held = self.held.get().map_or(&[][..], |(held, _)| held);
        if let Some(Held { part: whole, text }) =
            held.get(held.partition_point(|held| held.part.end < part.end))
            && let Some(start) = part.start.checked_sub(whole.start)
            && let Some(text) = text.get(start as usize..part.end.saturating_sub(whole.start) as usize)
        {
            return sink.write_all(text).map_err(Error::Write);
        }
        let first = self.frames.partition_point(|frame| frame.original_end <= part.start);
        for &Placed { header, start, original_end } in &self.frames[first..] {
            let original_start = original_end - header.original.bytes;
            if part.end <= original_start.max(part.start) {
                break;
            }
            let mut span = Span(self.storage, start..self.size);
            let mut reader = Reader::within(&mut span, self.budget.clone(), self.cpu);
            reader.threads = self.threads;
            let within =
                part.start.saturating_sub(original_start)..part.end.min(original_end) - original_start;
            Frame { reader: &mut reader, header }.extract(within, sink)?;
        }
        Ok(())
    }
}

/// A part of the original that is in memory.
struct Held {
    part: Range<u64>,
    text: Vec<u8>,
}

/// Takes the original from `position` on, and fills the parts that lie in it.
struct Filler<'h> {
    position: u64,
    rest: &'h mut [Held],
}

impl Write for Filler<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let (start, end) = (self.position, self.position + bytes.len() as u64);
        let within = |position: u64| (position.clamp(start, end) - start) as usize;
        for Held { part, text } in self.rest.iter_mut().take_while(|held| held.part.start < end) {
            text.extend_from_slice(&bytes[within(part.start)..within(part.end)]);
        }
        let filled = self.rest.partition_point(|held| held.part.end <= end);
        self.rest = &mut std::mem::take(&mut self.rest)[filled..];
        self.position = end;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
