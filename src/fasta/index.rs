//! The index of records that a seekable frame holds, at about four bytes each.
//!
//! An entry has only a short hash of the name and the record's extent. The name is confirmed by reading the
//! header, and a short record is read whole. Only for a long one does the entry say how its lines run.

use std::io::{self, Write};
use std::ops::Range;

use super::scan::RecordFinder;
use super::{Geometry, Record};
use crate::varint;

/// From this many bases on, an entry also holds the geometry of its record. That adds about eight bytes, and
/// saves reading the record whole.
const LONG_RECORD_BASES: u64 = 32 << 10;
/// The same in an archive, where many members are drafts with contigs of every length. Reading this many bases
/// adds about half to the time of a region.
const LONG_CONTIG_BASES: u64 = 8 << 10;

/// The hash by which an entry names its record.
pub fn name_hash(name: &[u8]) -> u16 {
    crc32fast::hash(name) as u16
}

/// An index that is being written, record by record.
pub struct IndexEncoder {
    pub bytes: Vec<u8>,
    min_long_bases: u64,
    /// Where the latest header starts.
    offset: u64,
    /// How far that is from the header before it.
    distance: u64,
}

impl Default for IndexEncoder {
    fn default() -> Self {
        Self { bytes: Vec::new(), min_long_bases: LONG_CONTIG_BASES, offset: 0, distance: 0 }
    }
}

impl IndexEncoder {
    /// `file_start` is where the FASTA file starts, among the offsets that the record has.
    pub fn push(&mut self, record: &Record, file_start: u64) {
        // Records are often of about one size, so the change in distance is a smaller number than the distance.
        let distance = record.header_offset - file_start - self.offset;
        let change = distance as i64 - self.distance as i64;
        self.offset += distance;
        self.distance = distance;
        let Geometry { bases, line_bases, line_bytes } = record.geometry;
        let is_long = bases >= self.min_long_bases;
        self.bytes.extend(name_hash(&record.name).to_le_bytes());
        let zigzag = (change << 1 ^ change >> 63) as u64;
        varint::push(&mut self.bytes, zigzag << 1 | u64::from(is_long));
        if is_long {
            for number in [record.offset - record.header_offset, bases, line_bases, line_bytes] {
                varint::push(&mut self.bytes, number);
            }
        }
    }
}

/// Takes an original, and makes its index. It gives up on what is not FASTA, and then ignores the rest.
pub struct RecordIndexer {
    finder: RecordFinder,
    /// `None` once it has given up.
    entries: Option<IndexEncoder>,
    max_bytes: usize,
}

impl RecordIndexer {
    /// For a frame. It also gives up when the index grows beyond `max_bytes`.
    pub fn new(max_bytes: usize) -> Self {
        let entries = IndexEncoder { min_long_bases: LONG_RECORD_BASES, ..IndexEncoder::default() };
        Self { entries: Some(entries), ..Self::for_member(max_bytes) }
    }

    /// The same for a member of an archive.
    pub fn for_member(max_bytes: usize) -> Self {
        Self { finder: RecordFinder::default(), entries: Some(IndexEncoder::default()), max_bytes }
    }

    pub fn has_given_up(&self) -> bool {
        self.entries.is_none()
    }

    /// The index, which is empty if it has given up.
    pub fn finish(mut self) -> Vec<u8> {
        let Some(mut entries) = self.entries else { return Vec::new() };
        let scanned = self.finder.finish(&mut |record| entries.push(record, 0));
        if scanned.is_ok() && entries.bytes.len() <= self.max_bytes { entries.bytes } else { Vec::new() }
    }
}

impl Write for RecordIndexer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Some(entries) = &mut self.entries {
            let is_fasta = self.finder.feed(bytes, &mut |record| entries.push(record, 0)).is_ok();
            if !is_fasta || entries.bytes.len() > self.max_bytes {
                self.entries = None;
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// What the index knows of one record.
pub struct Entry {
    pub name_hash: u16,
    /// From the record's header to that of the next.
    pub extent: Range<u64>,
    pub long: Option<LongRecord>,
}

/// What finds any base of a record without reading the others.
pub struct LongRecord {
    pub sequence_offset: u64,
    pub geometry: Geometry,
}

/// The entries of an index, for an original of this size. A malformed entry is `None`.
pub fn entries(index: &[u8], original_bytes: u64) -> impl Iterator<Item = Option<Entry>> {
    let mut decoder = IndexDecoder { rest: index, original_bytes, offset: 0, distance: 0 };
    let open_ended = std::iter::from_fn(move || (!decoder.rest.is_empty()).then(|| decoder.take_entry()));
    let mut entries = open_ended.peekable();
    // A record ends where the next one starts.
    std::iter::from_fn(move || {
        let mut entry = entries.next()?;
        if let (Some(entry), Some(Some(next))) = (&mut entry, entries.peek()) {
            entry.extent.end = next.extent.start;
        }
        Some(entry)
    })
}

/// The inverse of an [`IndexEncoder`], whose `offset` and `distance` it follows.
struct IndexDecoder<'a> {
    rest: &'a [u8],
    original_bytes: u64,
    offset: u64,
    distance: u64,
}

impl IndexDecoder<'_> {
    /// The entry's extent runs to the end of the original.
    fn take_entry(&mut self) -> Option<Entry> {
        let name_hash = u16::from_le_bytes(self.rest.split_off(..2)?.try_into().ok()?);
        let mut number = || varint::take(&mut self.rest);
        let first = number()?;
        let zigzag = first >> 1;
        let change = (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64);
        self.distance = self.distance.checked_add_signed(change)?;
        self.offset =
            self.offset.checked_add(self.distance).filter(|&offset| offset < self.original_bytes)?;
        let mut long = None;
        if first & 1 == 1 {
            let sequence_offset =
                self.offset.checked_add(number()?).filter(|&at| at <= self.original_bytes)?;
            let geometry = Geometry { bases: number()?, line_bases: number()?, line_bytes: number()? };
            long = Some(LongRecord { sequence_offset, geometry });
        }
        Some(Entry { name_hash, extent: self.offset..self.original_bytes, long })
    }
}
