//! FASTA as `samtools faidx` sees it: records with lines of one length, and regions within them.

mod index;
mod region;
mod scan;

pub use index::{Entry, LongRecord, RecordIndexer, entries, name_hash};
pub use region::{TO_THE_END, readings};
pub use scan::{MAX_NAME_BYTES, NotFasta, RecordFinder, base_run};

/// A line of a `.fai` file, and where the record's header starts.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Record {
    pub name: Vec<u8>,
    pub header_offset: u64,
    pub offset: u64,
    pub geometry: Geometry,
}

/// What tells where each base of a record is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Geometry {
    pub bases: u64,
    pub line_bases: u64,
    /// With the line's end.
    pub line_bytes: u64,
}

/// Of an IUPAC code, in its case. Any other byte stays as it is.
pub fn complement(base: u8) -> u8 {
    const OF_LETTERS: &[u8; 26] = b"TVGHEFCDIJMLKNOPQYSAABWXRZ";
    if base.is_ascii_alphabetic() {
        OF_LETTERS[usize::from((base | 0x20) - b'a')] | base & 0x20
    } else {
        base
    }
}
