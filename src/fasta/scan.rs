//! Finding the records in a stream of FASTA.

use memchr::memchr;

use super::{Geometry, Record};

pub const MAX_NAME_BYTES: usize = 64 << 10;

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

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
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

#[derive(Default)]
pub struct RecordFinder {
    state: State,
    offset: u64,
    newlines: u64,
    record: Record,
    /// Of the present line so far.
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
        self.has_header && self.state != State::Name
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
            self.offset = self.offset + taken as u64;
            bytes = &bytes[taken..];
        }
        Ok(())
    }

    pub fn finish(&mut self, visit: &mut dyn FnMut(&Record)) -> Result<(), NotFasta> {
        if self.state == State::Line {
            self.line_bytes += 1;
            self.end_line()?;
        }
        self.end_record(visit);
        if self.has_records { Ok(()) } else { Err(NotFasta::NoSequence) }
    }

    /// Returns how many bytes it has taken, which go no further than the end of a line.
    #[inline]
    fn step(&mut self, bytes: &[u8], visit: &mut dyn FnMut(&Record)) -> Result<usize, NotFasta> {
        let rest_of_line =
            || memchr(b'\n', bytes).map_or((bytes.len(), false), |newline| (newline + 1, true));
        match (self.state, bytes[0]) {
            (State::BetweenRecords | State::LineStart, b'>') => {
                self.end_record(visit);
                self.record.header_offset = self.offset;
                self.state = State::Name;
                self.has_header = true;
            }
            (State::BetweenRecords, b'\r' | b'\n') | (State::LineStart, b'\n') => {
                self.state = State::BetweenRecords
            }
            // A byte-order mark, which files that were joined have in the middle too.
            (State::BetweenRecords | State::LineStart, 0xEF | 0xBB | 0xBF) => {
                self.state = State::BetweenRecords
            }
            (State::BetweenRecords, _) if self.has_header => {
                return Err(NotFasta::Irregular(self.newlines + 1));
            }
            (State::BetweenRecords, b'@') => return Err(NotFasta::Fastq),
            (State::BetweenRecords, _) => return Err(NotFasta::NoHeader),
            (State::Name, byte) if !ends_name(byte) => {
                if self.record.name.len() == MAX_NAME_BYTES {
                    return Err(NotFasta::LongName(self.newlines + 1));
                }
                self.record.name.push(byte);
            }
            (State::Name, byte) if byte != b'\n' && self.record.name.is_empty() => {}
            (State::Name | State::Description, _) => {
                let (len, has_ended) = rest_of_line();
                self.record.offset = self.offset + len as u64;
                self.state = if has_ended { State::LineStart } else { State::Description };
                return Ok(len);
            }
            (State::LineStart | State::Line, _) => {
                let (len, has_ended) = rest_of_line();
                self.line_bytes += len as u64;
                self.line_bases += count_bases(&bytes[..len]);
                self.state = State::Line;
                if has_ended {
                    self.end_line()?;
                }
                return Ok(len);
            }
        }
        Ok(1)
    }

    fn end_line(&mut self) -> Result<(), NotFasta> {
        let bytes = std::mem::take(&mut self.line_bytes);
        let bases = std::mem::take(&mut self.line_bases);
        let geometry = &mut self.record.geometry;
        if geometry.line_bytes == 0 {
            geometry.line_bytes = bytes;
            geometry.line_bases = bases;
        }
        geometry.bases += bases;
        self.state = if bytes < geometry.line_bytes { State::BetweenRecords } else { State::LineStart };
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
    let is_all_bases = |block: &&[u8]| block.iter().fold(true, |all, byte| all & byte.is_ascii_graphic());
    let whole: usize = bytes.chunks_exact(16).take_while(is_all_bases).map(<[u8]>::len).sum();
    whole + bytes[whole..].iter().take_while(|byte| byte.is_ascii_graphic()).count()
}

/// Every visible character counts as a base.
fn count_bases(line: &[u8]) -> u64 {
    // Counts that fit a byte are added in vectors.
    let count = |block: &[u8]| {
        block.iter().fold(0u8, |count, byte| count.wrapping_add(byte.is_ascii_graphic().into()))
    };
    line.chunks(224).map(|block| u64::from(count(block))).sum()
}
