//! The index of records that a seekable frame holds, at about four bytes each.
//!
//! An entry has only a short hash of the name and the record's extent. The name is confirmed by reading the
//! header, and a short record is read whole. Only for a long one does the entry say how its lines run.

use std::io::{self, Write};
use std::ops::Range;

use super::scan::RecordFinder;
use super::{Geometry, Record};
use crate::varint;

/// From this many bases on, a record's entry has its geometry.
const LONG_RECORD_BASES: u64 = 32 << 10;

pub fn name_hash(name: &[u8]) -> u16 {
    crc32fast::hash(name) as u16
}

#[derive(Default)]
struct Entries {
    bytes: Vec<u8>,
    /// Of the latest header, and its distance from the one before.
    offset: u64,
    distance: u64,
}

impl Entries {
    fn push(&mut self, record: &Record) {
        // Records are often of about one size.
        let distance = record.header_offset - self.offset;
        let change = distance as i64 - self.distance as i64;
        self.offset = record.header_offset;
        self.distance = distance;
        let Geometry { bases, line_bases, line_bytes } = record.geometry;
        let is_long = bases >= LONG_RECORD_BASES;
        self.bytes.extend(name_hash(&record.name).to_le_bytes());
        varint::push(&mut self.bytes, ((change << 1 ^ change >> 63) as u64) << 1 | u64::from(is_long));
        if is_long {
            let numbers = [record.offset - record.header_offset, bases, line_bases, line_bytes];
            numbers.into_iter().for_each(|number| varint::push(&mut self.bytes, number));
        }
    }
}

/// Takes an original, and makes its index. It gives up on what is not FASTA, and then ignores the rest.
pub struct RecordIndexer {
    finder: RecordFinder,
    entries: Option<Entries>,
    most_bytes: usize,
}

impl RecordIndexer {
    /// It also gives up when the index grows beyond `most_bytes`.
    pub fn new(most_bytes: usize) -> Self {
        Self { finder: RecordFinder::default(), entries: Some(Entries::default()), most_bytes }
    }

    pub fn has_given_up(&self) -> bool {
        self.entries.is_none()
    }

    /// The index, which is empty if it has given up.
    pub fn finish(mut self) -> Vec<u8> {
        let Some(mut entries) = self.entries else { return Vec::new() };
        let scanned = self.finder.finish(&mut |record| entries.push(record));
        if scanned.is_ok() && entries.bytes.len() <= self.most_bytes { entries.bytes } else { Vec::new() }
    }
}

impl Write for RecordIndexer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.entries.take_if(|entries| {
            self.finder.feed(bytes, &mut |record| entries.push(record)).is_err()
                || entries.bytes.len() > self.most_bytes
        });
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub struct Entry {
    pub name_hash: u16,
    /// From the record's header to that of the next.
    pub extent: Range<u64>,
    /// For a long record, where its sequence starts and how that runs.
    pub long: Option<(u64, Geometry)>,
}

/// The entries of an index of an original of this size. A malformed one is `None`.
pub fn entries(mut index: &[u8], original_bytes: u64) -> impl Iterator<Item = Option<Entry>> {
    let mut offset = 0u64;
    let mut distance = 0u64;
    let mut take = move |index: &mut &[u8]| {
        let name_hash = u16::from_le_bytes(index.split_off(..2)?.try_into().ok()?);
        let mut number = || varint::take(index);
        let first = number()?;
        distance = distance.checked_add_signed((first >> 2) as i64 ^ -((first >> 1 & 1) as i64))?;
        offset = Some(offset + distance).filter(|&offset| offset < original_bytes)?;
        let long = match first % 2 {
            0 => None,
            _ => Some((
                offset + number()?,
                Geometry { bases: number()?, line_bases: number()?, line_bytes: number()? },
            )),
        };
        Some(Entry { name_hash, extent: offset..original_bytes, long })
    };
    let mut entries = std::iter::from_fn(move || (!index.is_empty()).then(|| take(&mut index))).peekable();
    std::iter::from_fn(move || {
        let mut entry = entries.next()?;
        if let (Some(entry), Some(Some(next))) = (&mut entry, entries.peek()) {
            entry.extent.end = next.extent.start;
        }
        Some(entry)
    })
}
