//! The index of an archive, which `docs/format.md` specifies. It only saves time: the tar's headers decide.
//!
//! It has a short hash of each name, and the offset of each group of a few members. For each large FASTA file, it also
//! has the index of its records.

use std::ops::Range;

use super::header::BLOCK_BYTES;
use super::names::{fasta_stem, is_annotation, name_hash, sample_of};
use crate::format::{self, Error, Reader};
use crate::memory::Lease;
use crate::varint;

/// A group has at most 2^3 members, which share one offset. Finding one reads half their headers on average.
const MAX_GROUP_BITS: u8 = 3;
/// Smaller groups are faster and take more offsets. The smallest size is chosen that leaves this many bytes of the
/// compressed archive for each offset, so that the offsets' few bytes hardly show.
const MIN_BYTES_PER_GROUP: u64 = 1024;
/// Enough to tell 16 million members apart, and the most that the two bits in [`Form`] can say.
const MAX_HASH_BYTES: usize = 3;
/// The hashes and offsets may add at most a twelfth to the archive, since they only save time. The hashes get
/// shorter to fit.
const ARCHIVE_BYTES_PER_INDEX_BYTE: u64 = 12;
/// A smaller FASTA file gets no index of records, since scanning it takes only a moment.
const MIN_INDEXED_FILE_BYTES: u64 = 512 << 10;
/// Any file's index of records may have one byte for this many of the file. That is enough for chromosomes, and
/// does not show beside the few bytes that a near-copy adds to the grammar.
const FILE_BYTES_PER_INDEX_BYTE: u64 = 16 << 10;
/// A draft assembly has many more records, so its index may have one byte for this many of the file. That is
/// enough for contigs of 1,200 bases on average.
const DRAFT_BYTES_PER_INDEX_BYTE: u64 = 256;
/// This holds about 14,000 contigs. The memory is reserved for each genome before any is read.
const MAX_DRAFT_INDEX_BYTES: u64 = 64 << 10;
/// A draft's index is kept only while all indexes of records add at most 1/36 to the archive. A near-copy
/// compresses to so little that its index could otherwise outweigh it.
const ARCHIVE_BYTES_PER_RECORD_INDEX_BYTE: u64 = 36;

/// How large the index of the records of a file with this name and size may be. `None` if it is not worth one.
pub fn max_record_bytes(name: &[u8], size: u64) -> Option<usize> {
    let may_be_draft = fasta_stem(name).is_some() && !is_annotation(name);
    let for_draft =
        if may_be_draft { (size / DRAFT_BYTES_PER_INDEX_BYTE).min(MAX_DRAFT_INDEX_BYTES) } else { 0 };
    (size >= MIN_INDEXED_FILE_BYTES).then(|| for_draft.max(size / FILE_BYTES_PER_INDEX_BYTE) as usize)
}

/// The two hashes that an index may have for a member: of its path, and of its sample.
#[derive(Clone, Copy)]
pub struct Keys([u32; 2]);

impl Keys {
    pub fn of(name: &[u8]) -> Self {
        Self([name, sample_of(name)].map(|name| name_hash(name) as u32))
    }
}

/// The byte that says how an index is laid out.
#[derive(Clone, Copy)]
struct Form {
    hash_bytes: usize,
    group_bits: u8,
    /// Whether the hashes are of sample names instead of paths. A path can still be looked up, by its sample name.
    is_by_sample: bool,
}

impl Form {
    fn to_byte(self) -> u8 {
        self.hash_bytes as u8 | self.group_bits << 2 | u8::from(self.is_by_sample) << 4
    }

    fn parse(byte: u8) -> Option<Self> {
        let hash_bytes = usize::from(byte & 3);
        let group_bits = byte >> 2 & 3;
        (byte < 32).then_some(Self { hash_bytes, group_bits, is_by_sample: byte & 16 != 0 })
    }

    fn hash_of(self, Keys(keys): Keys) -> u32 {
        keys[usize::from(self.is_by_sample)] & ((1 << (8 * self.hash_bytes)) - 1)
    }
}

struct Entry {
    keys: Keys,
    offset: u64,
    is_hard_link: bool,
}

#[derive(Default)]
pub struct IndexWriter {
    entries: Vec<Entry>,
    files: Vec<IndexedFile>,
}

/// A FASTA file, and the index of its records.
struct IndexedFile {
    data: Range<u64>,
    records: Box<[u8]>,
}

impl IndexWriter {
    /// Takes the next member, whose headers start at `offset`.
    pub fn push(&mut self, keys: Keys, offset: u64, is_hard_link: bool) {
        self.entries.push(Entry { keys, offset, is_hard_link });
    }

    /// Takes the index of the records of the file whose contents lie at `data`.
    pub fn push_records(&mut self, data: Range<u64>, records: &[u8]) {
        if !records.is_empty() {
            self.files.push(IndexedFile { data, records: records.into() });
        }
    }

    /// The index of an archive whose other frames take `archive_bytes`.
    pub fn finish(self, archive_bytes: u64) -> Vec<u8> {
        let members = self.entries.len();
        let is_cheap = |&bits: &u8| (members >> bits) as u64 * MIN_BYTES_PER_GROUP <= archive_bytes;
        let group_bits = (0..MAX_GROUP_BITS).find(is_cheap).unwrap_or(MAX_GROUP_BITS);
        let offsets = self.offsets(group_bits);
        let room = ((archive_bytes / ARCHIVE_BYTES_PER_INDEX_BYTE) as usize).saturating_sub(offsets.len());
        // With as many hash values as members, a lookup meets about one false candidate.
        let wanted = (members.next_power_of_two().ilog2() as usize).div_ceil(8).min(MAX_HASH_BYTES);
        let hash_bytes = wanted.min(room / members.max(1));
        let form = Form { hash_bytes, group_bits, is_by_sample: self.has_distinct_samples() };
        let mut index = Vec::new();
        varint::push(&mut index, members as u64);
        index.push(form.to_byte());
        let records = self.records(archive_bytes);
        varint::push(&mut index, records.len() as u64);
        index.extend(records);
        if hash_bytes > 0 {
            let hashes = self.entries.iter().map(|entry| form.hash_of(entry.keys).to_le_bytes());
            index.extend(hashes.flat_map(|hash| hash.into_iter().take(hash_bytes)));
            index.extend(offsets);
        }
        index
    }

    /// The indexes of records. Those of drafts are kept, in order, while they fit their share of the archive.
    fn records(&self, archive_bytes: u64) -> Vec<u8> {
        let mut bytes = Vec::new();
        for IndexedFile { data, records } in &self.files {
            let len = records.len() as u64;
            let is_small = len <= (data.end - data.start) / FILE_BYTES_PER_INDEX_BYTE;
            if is_small || bytes.len() as u64 + len <= archive_bytes / ARCHIVE_BYTES_PER_RECORD_INDEX_BYTE {
                varint::push(&mut bytes, data.start / BLOCK_BYTES);
                varint::push(&mut bytes, len);
                bytes.extend_from_slice(records);
            }
        }
        bytes
    }

    fn offsets(&self, group_bits: u8) -> Vec<u8> {
        let mut offsets = Vec::new();
        let mut before = 0;
        for group in self.entries.chunks(1 << group_bits) {
            let blocks = (group[0].offset - std::mem::replace(&mut before, group[0].offset)) / BLOCK_BYTES;
            varint::push(&mut offsets, 2 * blocks + u64::from(group.iter().any(|entry| entry.is_hard_link)));
        }
        offsets
    }

    /// Whether the members are better hashed by sample than by path. In a collection of genomes only the genomes
    /// count, since each may have a `protein.faa` and a `genomic.gff` beside it.
    fn has_distinct_samples(&self) -> bool {
        /// A lookup reads the headers of all members with the same sample name, so only a few may share one.
        const MAX_NAMESAKES: usize = 4;
        let members_before =
            |file: &IndexedFile| self.entries.partition_point(|entry| entry.offset < file.data.start);
        let genomes = self.files.iter().filter_map(|file| self.entries[..members_before(file)].last());
        let counted: Vec<_> =
            if self.files.is_empty() { self.entries.iter().collect() } else { genomes.collect() };
        let mut samples: Vec<_> =
            counted.iter().map(|Entry { keys: Keys([_, sample]), .. }| *sample).collect();
        samples.sort_unstable();
        samples.chunk_by(u32::eq).all(|namesakes| namesakes.len() <= MAX_NAMESAKES)
    }
}

/// Where a search for a name must look.
pub struct Place {
    /// The offset in the tar of the first member's headers.
    pub offset: u64,
    /// How many members to read from there.
    pub members: usize,
}

pub struct Index {
    pub members: u64,
    form: Form,
    bytes: Vec<u8>,
    /// Within `bytes`. The offsets follow the hashes.
    records: Range<usize>,
    hashes: Range<usize>,
    _lease: Lease,
}

impl Index {
    /// `None` if no index covers the whole file.
    pub fn of(reader: &mut Reader) -> Result<Option<Self>, Error> {
        let Some((bytes, lease)) = format::member_index(reader)? else { return Ok(None) };
        Self::parse(bytes, lease).map(Some).ok_or(Error::Invalid("its index of members is malformed"))
    }

    fn parse(bytes: Vec<u8>, _lease: Lease) -> Option<Self> {
        let mut rest = &bytes[..];
        let members = varint::take(&mut rest)?;
        let form = Form::parse(*rest.split_off_first()?)?;
        let record_bytes = varint::take(&mut rest)? as usize;
        let records = bytes.len() - rest.len()..bytes.len() - rest.len() + record_bytes;
        let hashes = records.end..records.end + members as usize * form.hash_bytes;
        (hashes.end <= bytes.len()).then_some(Self { members, form, bytes, records, hashes, _lease })
    }

    /// Where the members with these paths may be, in order. `None` if a walk through all headers is quicker.
    pub fn places_of_paths<'n>(&self, paths: impl Iterator<Item = &'n [u8]>) -> Option<Vec<Place>> {
        self.places_of(paths.map(Keys::of))
    }

    /// The same for names that are samples or paths.
    pub fn places_of_samples<'n>(&self, names: impl Iterator<Item = &'n [u8]>) -> Option<Vec<Place>> {
        let keys = names.map(Keys::of).flat_map(|Keys(keys)| keys.map(|key| Keys([key; 2])));
        self.form.is_by_sample.then(|| self.places_of(keys))?
    }

    fn places_of(&self, keys: impl Iterator<Item = Keys>) -> Option<Vec<Place>> {
        let Form { hash_bytes: width @ 1.., group_bits, .. } = self.form else { return None };
        let mut wanted: Vec<_> = keys.map(|keys| self.form.hash_of(keys)).collect();
        wanted.sort_unstable();
        wanted.dedup();
        let candidates = wanted.len() as u64 * (1 + (self.members >> (8 * width)));
        let number = |hash: &[u8]| hash.iter().rev().fold(0, |number, &byte| number << 8 | u32::from(byte));
        let hashes = self.bytes[self.hashes.clone()].chunks(width << group_bits);
        let places = hashes.zip(self.groups()).filter_map(|(hashes, (offset, _))| {
            let last = hashes.chunks(width).rposition(|hash| wanted.binary_search(&number(hash)).is_ok());
            last.map(|last| Place { offset, members: last + 1 })
        });
        (candidates < (2 * self.members) >> group_bits).then(|| places.collect())
    }

    /// The offset of each group, and whether it has a hard link.
    fn groups(&self) -> impl Iterator<Item = (u64, bool)> {
        let mut numbers = &self.bytes[self.hashes.end..];
        let mut offset = 0u64;
        std::iter::from_fn(move || {
            let number = varint::take(&mut numbers)?;
            offset = offset.checked_add(number / 2 * BLOCK_BYTES).filter(|at| at >> 62 == 0)?;
            Some((offset, number % 2 == 1))
        })
    }

    /// The groups of a tar of `len` bytes that are self-contained, as ranges in order. A group with a hard link is
    /// left out, since the link's contents may lie elsewhere.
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
            let block = varint::take(&mut rest)?;
            let len = varint::take(&mut rest)?;
            Some((block * BLOCK_BYTES, rest.split_off(..len as usize)?))
        });
        let is_large = data.end - data.start >= MIN_INDEXED_FILE_BYTES;
        is_large
            .then(|| files.find(|&(start, _)| start == data.start))
            .flatten()
            .map_or(&[], |(_, records)| records)
    }
}
