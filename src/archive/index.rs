//! The index of an archive, which `docs/format.md` specifies. It only saves time: the tar's headers decide.
//!
//! It has a short hash of each name, and the offset of each group of eight members. For each large FASTA file, it also
//! has the index of its records.

use std::collections::HashSet;
use std::ops::Range;

use super::header::BLOCK_BYTES;
use super::names::NameHash;
use crate::fasta::RecordIndexer;
use crate::format::{Error, Reader};
use crate::memory::Lease;
use crate::varint;

/// The members that share one offset. Finding one reads half as many headers, on average.
const GROUP_MEMBERS: usize = 8;
const MOST_HASH_BYTES: usize = 3;
/// The hashes and offsets may add one part in this many to the archive. The hashes get shorter to fit.
const PARTS_OF_ARCHIVE: u64 = 12;
/// A smaller file is scanned for a record in a moment.
const LEAST_INDEXED_FILE_BYTES: u64 = 16 << 20;
/// The index of a file's records may have one byte for this many of the file.
const FILE_BYTES_PER_INDEX_BYTE: u64 = 16 << 10;

/// What indexes the records of a file of this size, if any is worth it.
pub fn record_indexer(size: u64) -> Option<RecordIndexer> {
    (size >= LEAST_INDEXED_FILE_BYTES).then(|| RecordIndexer::new(most_record_bytes(size)))
}

pub fn most_record_bytes(file_bytes: u64) -> usize {
    (file_bytes / FILE_BYTES_PER_INDEX_BYTE) as usize
}

#[derive(Default)]
pub struct IndexWriter {
    hashes: Vec<[u8; MOST_HASH_BYTES]>,
    offsets: Vec<u8>,
    /// Of the latest group: its offset, and where that is written.
    latest: (u64, usize),
    records: Vec<u8>,
}

impl IndexWriter {
    /// Takes the next member, whose headers start at `offset`.
    pub fn push(&mut self, name: NameHash, offset: u64, is_hard_link: bool) {
        if self.hashes.len().is_multiple_of(GROUP_MEMBERS) {
            let (before, _) = std::mem::replace(&mut self.latest, (offset, self.offsets.len()));
            varint::push(&mut self.offsets, 2 * ((offset - before) / BLOCK_BYTES));
        }
        self.offsets[self.latest.1] |= u8::from(is_hard_link);
        self.hashes.push(std::array::from_fn(|byte| name.to_le_bytes()[byte]));
    }

    /// Takes the index of the records of the file whose contents start at `offset`.
    pub fn push_records(&mut self, offset: u64, records: &[u8]) {
        if !records.is_empty() {
            varint::push(&mut self.records, offset / BLOCK_BYTES);
            varint::push(&mut self.records, records.len() as u64);
            self.records.extend(records);
        }
    }

    /// The index of an archive whose other frames take `archive_bytes`.
    pub fn finish(self, archive_bytes: u64) -> Vec<u8> {
        let members = self.hashes.len();
        let room = ((archive_bytes / PARTS_OF_ARCHIVE) as usize).saturating_sub(self.offsets.len());
        // With as many hashes as members, a name has one rival on average.
        let wanted = (members.next_power_of_two().ilog2() as usize).div_ceil(8).min(MOST_HASH_BYTES);
        let hash_bytes = wanted.min(room / members.max(1));
        let mut index = Vec::new();
        varint::push(&mut index, members as u64);
        index.push(hash_bytes as u8);
        varint::push(&mut index, self.records.len() as u64);
        index.extend(self.records);
        if hash_bytes > 0 {
            index.extend(self.hashes.iter().flat_map(|hash| &hash[..hash_bytes]));
            index.extend(self.offsets);
        }
        index
    }
}

pub struct Index {
    pub members: u64,
    hash_bytes: usize,
    bytes: Vec<u8>,
    /// Within `bytes`. The offsets follow the hashes.
    records: Range<usize>,
    hashes: Range<usize>,
    _lease: Lease,
}

impl Index {
    /// `None` if no index covers the whole file.
    pub fn of(reader: &mut Reader) -> Result<Option<Self>, Error> {
        let Some((bytes, lease)) = reader.member_index()? else { return Ok(None) };
        Self::parse(bytes, lease).map(Some).ok_or(Error::Invalid("its index of members is malformed"))
    }

    fn parse(bytes: Vec<u8>, _lease: Lease) -> Option<Self> {
        let mut rest = &bytes[..];
        let (members, hash_bytes) = (varint::take(&mut rest)?, usize::from(*rest.split_off_first()?));
        let record_bytes = varint::take(&mut rest)? as usize;
        let records = bytes.len() - rest.len()..bytes.len() - rest.len() + record_bytes;
        let hashes = records.end..records.end + members as usize * hash_bytes;
        let is_sound = hash_bytes <= MOST_HASH_BYTES && hashes.end <= bytes.len();
        is_sound.then_some(Self { members, hash_bytes, bytes, records, hashes, _lease })
    }

    /// Whether looking up so many names reads fewer headers than a walk through all.
    pub(super) fn is_quicker_for(&self, names: usize) -> bool {
        let candidates = names as u64 * (1 + (self.members >> (8 * self.hash_bytes)));
        self.hash_bytes > 0 && candidates * (GROUP_MEMBERS as u64) < 2 * self.members
    }

    /// Where members with these names may be, in order: the offset of a header, and how many to read from there.
    pub(super) fn places_of(&self, names: &HashSet<NameHash>) -> impl Iterator<Item = (u64, usize)> {
        let width = self.hash_bytes.max(1);
        let mut wanted: Vec<_> = names.iter().map(|&name| name as u32 & ((1 << (8 * width)) - 1)).collect();
        wanted.sort_unstable();
        let number = |hash: &[u8]| hash.iter().rev().fold(0, |number, &byte| number << 8 | u32::from(byte));
        let hashes = self.bytes[self.hashes.clone()].chunks(GROUP_MEMBERS * width);
        hashes.zip(self.groups()).filter_map(move |(hashes, (offset, _))| {
            let last = hashes.chunks(width).rposition(|hash| wanted.binary_search(&number(hash)).is_ok());
            last.map(|last| (offset, last + 1))
        })
    }

    /// The offset of each group, and whether it has a hard link.
    fn groups(&self) -> impl Iterator<Item = (u64, bool)> {
        let (mut numbers, mut offset) = (&self.bytes[self.hashes.end..], 0u64);
        std::iter::from_fn(move || {
            let number = varint::take(&mut numbers)?;
            offset = offset.checked_add(number / 2 * BLOCK_BYTES).filter(|at| at >> 62 == 0)?;
            Some((offset, number % 2 == 1))
        })
    }

    /// Ranges of a tar of `len` bytes, in order, each of which has all the headers and contents of its members.
    pub fn closed_ranges(&self, len: u64) -> impl Iterator<Item = Range<u64>> {
        let ends = self.groups().skip(1).map(|(offset, _)| offset).chain([len]);
        self.groups()
            .zip(ends)
            .filter_map(|((start, has_link), end)| (!has_link && start < end).then_some(start..end))
    }

    /// The index of the records of the file whose contents lie at `data`, or else an empty one.
    pub fn records_of(&self, data: &Range<u64>) -> &[u8] {
        let mut rest = &self.bytes[self.records.clone()];
        let mut files = std::iter::from_fn(|| {
            let (block, len) = (varint::take(&mut rest)?, varint::take(&mut rest)?);
            Some((block * BLOCK_BYTES, rest.split_off(..len as usize)?))
        });
        let is_large = data.end - data.start >= LEAST_INDEXED_FILE_BYTES;
        is_large
            .then(|| files.find(|&(start, _)| start == data.start))
            .flatten()
            .map_or(&[], |(_, records)| records)
    }
}
