//! Finding the records in a stream of FASTA.

use memchr::memchr;

use super::{Geometry, Record};

/// A name is held in memory, so it needs a bound. Real ones have under a hundred bytes.
pub const MAX_NAME_BYTES: usize = 64 << 10;

/// Why a file has no records to look up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NotFasta {
    #[error("it is not FASTA: it does not begin with a line such as >name")]
    NoHeader,
    #[error("it is FASTQ, not FASTA")]
    Fastq,
    #[error("it is not FASTA with lines of one length in each record: see line {0}")]
    Irregular(u64),
    #[error("it is not FASTA: the name in line {0} is longer than {MAX_NAME_BYTES} bytes")]
    LongName(u64),
    #[error("it is not FASTA: a name is longer than {MAX_NAME_BYTES} bytes")]
    LongHeader,
    #[error("it is not FASTA: it has no sequence")]
    NoSequence,
}

/// Where in a record the next byte lies.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Position {
    /// At the start of a line that can only be blank or a header.
    #[default]
    BetweenRecords,
    Name,
    /// In a header, after its name.
    Description,
    /// At the start of a line that may go on with the sequence.
    LineStart,
    Line,
}

/// Finds the records of a file that comes in parts of any size, by the rules of `samtools faidx`.
#[derive(Default)]
pub struct RecordFinder {
    position: Position,
    /// The offset of the next byte.
    offset: u64,
    /// How many have been passed, for the line numbers in errors.
    newlines: u64,
    /// The record that is being read.
    record: Record,
    /// The bytes and the bases of the present line so far.
    line_bytes: u64,
    line_bases: u64,
    has_header: bool,
    has_records: bool,
}

impl RecordFinder {
    /// For a part of a file that starts at this offset.
    pub fn at(offset: u64) -> Self {
        Self { offset, ..Self::default() }
    }

    /// Whether the name of the present record is complete.
    pub fn has_name(&self) -> bool {
        self.has_header && self.position != Position::Name
    }

    /// The name of the record that has not ended.
    pub fn into_name(self) -> Vec<u8> {
        self.record.name
    }

    /// Takes the next bytes, and visits each record with a sequence once it has ended.
    pub fn feed(&mut self, mut bytes: &[u8], visit: &mut dyn FnMut(&Record)) -> Result<(), NotFasta> {
        while !bytes.is_empty() {
            let taken = self.step(bytes, visit)?;
            self.newlines += u64::from(bytes[..taken].last() == Some(&b'\n'));
            self.offset += taken as u64;
            bytes = &bytes[taken..];
        }
        Ok(())
    }

    /// Ends the file, whose last line needs no newline.
    pub fn finish(&mut self, visit: &mut dyn FnMut(&Record)) -> Result<(), NotFasta> {
        if self.position == Position::Line {
            self.line_bytes += 1;
            self.end_line()?;
        }
        self.end_record(visit);
        if self.has_records { Ok(()) } else { Err(NotFasta::NoSequence) }
    }

    /// Takes the start of `bytes`, at most to the end of a line, and returns how many bytes that was.
    #[inline]
    fn step(&mut self, bytes: &[u8], visit: &mut dyn FnMut(&Record)) -> Result<usize, NotFasta> {
        let rest_of_line =
            || memchr(b'\n', bytes).map_or((bytes.len(), false), |newline| (newline + 1, true));
        match (self.position, bytes[0]) {
            (Position::BetweenRecords | Position::LineStart, b'>') => {
                self.end_record(visit);
                self.record.header_offset = self.offset;
                self.position = Position::Name;
                self.has_header = true;
            }
            (Position::BetweenRecords, b'\r' | b'\n') | (Position::LineStart, b'\n') => {
                self.position = Position::BetweenRecords
            }
            // A byte-order mark, which files that were joined have in the middle too.
            (Position::BetweenRecords | Position::LineStart, 0xEF | 0xBB | 0xBF) => {
                self.position = Position::BetweenRecords
            }
            (Position::BetweenRecords, _) if self.has_header => {
                return Err(NotFasta::Irregular(self.newlines + 1));
            }
            (Position::BetweenRecords, b'@') => return Err(NotFasta::Fastq),
            (Position::BetweenRecords, _) => return Err(NotFasta::NoHeader),
            (Position::Name, byte) if !ends_name(byte) => {
                if self.record.name.len() == MAX_NAME_BYTES {
                    return Err(NotFasta::LongName(self.newlines + 1));
                }
                self.record.name.push(byte);
            }
            (Position::Name, byte) if byte != b'\n' && self.record.name.is_empty() => {}
            (Position::Name | Position::Description, _) => {
                let (len, has_ended) = rest_of_line();
                self.record.offset = self.offset + len as u64;
                self.position = if has_ended { Position::LineStart } else { Position::Description };
                return Ok(len);
            }
            (Position::LineStart | Position::Line, _) => {
                let (len, has_ended) = rest_of_line();
                self.line_bytes += len as u64;
                self.line_bases += count_bases(&bytes[..len]);
                self.position = Position::Line;
                if has_ended {
                    self.end_line()?;
                }
                return Ok(len);
            }
        }
        Ok(1)
    }

    /// The first line sets the record's width. A shorter one must be its last, and a longer one is an error.
    fn end_line(&mut self) -> Result<(), NotFasta> {
        let bytes = std::mem::take(&mut self.line_bytes);
        let bases = std::mem::take(&mut self.line_bases);
        let geometry = &mut self.record.geometry;
        if geometry.line_bytes == 0 {
            geometry.line_bytes = bytes;
            geometry.line_bases = bases;
        }
        geometry.bases += bases;
        self.position =
            if bytes < geometry.line_bytes { Position::BetweenRecords } else { Position::LineStart };
        if bytes > geometry.line_bytes { Err(NotFasta::Irregular(self.newlines + 1)) } else { Ok(()) }
    }

    fn end_record(&mut self, visit: &mut dyn FnMut(&Record)) {
        if self.record.geometry.line_bytes > 0 {
            self.has_records = true;
            visit(&self.record);
        }
        self.record.name.clear();
        self.record.geometry = Geometry::default();
    }
}

fn ends_name(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}

/// How many bases `bytes` begin with.
pub fn base_run(bytes: &[u8]) -> usize {
    // Blocks of 16 are tested without a branch, which the compiler turns into one vector comparison.
    let is_all_bases = |block: &&[u8]| block.iter().fold(true, |all, byte| all & byte.is_ascii_graphic());
    let whole: usize = bytes.chunks_exact(16).take_while(is_all_bases).map(<[u8]>::len).sum();
    whole + bytes[whole..].iter().take_while(|byte| byte.is_ascii_graphic()).count()
}

/// Every visible character counts as a base.
fn count_bases(line: &[u8]) -> u64 {
    // Counts of one byte are added in vectors. A block is the largest multiple of 32 that cannot overflow one.
    let count = |block: &[u8]| {
        block.iter().fold(0u8, |count, byte| count.wrapping_add(byte.is_ascii_graphic().into()))
    };
    line.chunks(224).map(|block| u64::from(count(block))).sum()
}
