//! FASTA as `samtools faidx` sees it: records with lines of one length, and regions within them.

mod index;
mod region;
mod scan;

pub use index::{Entry, IndexEncoder, LongRecord, RecordIndexer, entries, name_hash};
pub use region::{Region, TO_THE_END};
pub use scan::{MAX_NAME_BYTES, NotFasta, RecordFinder, base_run};

/// A line of a `.fai` file, and where the record's header starts.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Record {
    pub name: Vec<u8>,
    pub header_offset: u64,
    /// Where the sequence starts.
    pub offset: u64,
    pub geometry: Geometry,
}

/// How a sequence is wrapped in lines, from which the offset of any base follows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Geometry {
    pub bases: u64,
    pub line_bases: u64,
    /// The bytes of a full line, with its line break.
    pub line_bytes: u64,
}

/// The complement of an IUPAC code, in the same case. Any other byte stays as it is.
pub fn complement(base: u8) -> u8 {
    const COMPLEMENTS_OF_A_TO_Z: &[u8; 26] = b"TVGHEFCDIJMLKNOPQYSAABWXRZ";
    if base.is_ascii_alphabetic() {
        COMPLEMENTS_OF_A_TO_Z[usize::from((base | 0x20) - b'a')] | base & 0x20
    } else {
        base
    }
}
