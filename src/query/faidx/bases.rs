//! Printing a region of a record, on either strand.

use std::io::{self, Write};
use std::ops::Range;

use crate::fasta::{self, Record};
use crate::format::{Error, Reader};

/// The reverse strand is read backward in steps of so many bases. That bounds the memory, and makes each seek
/// negligible.
const REVERSED_BASES: u64 = 128 << 10;

/// The bases on each line of the output.
#[derive(Clone, Copy)]
pub enum Width {
    Bases(u64),
    OfRecord,
}

/// How bases are printed.
#[derive(Clone, Copy)]
pub struct Style {
    pub width: Width,
    /// Whether as their reverse complement.
    pub is_reversed: bool,
}

/// Writes those of `bases` that the record has, or else their reverse complement, and returns how many they are.
pub fn write_bases(
    reader: &mut Reader,
    record: &Record,
    bases: Range<u64>,
    Style { width, is_reversed }: Style,
    sink: &mut (dyn Write + Send),
) -> Result<u64, Error> {
    let width = if let Width::Bases(width) = width { width } else { record.geometry.line_bases };
    let mut lines = Lines { sink, width, column: 0, bytes: Vec::new() };
    let count = if is_reversed {
        copy_reversed(reader, record, bases, &mut lines)?
    } else {
        copy_bases(reader, record, bases, &mut lines)?
    };
    if lines.column > 0 {
        lines.sink.write_all(b"\n").map_err(Error::Write)?;
    }
    Ok(count)
}

fn copy_reversed(
    reader: &mut Reader,
    record: &Record,
    bases: Range<u64>,
    sink: &mut (dyn Write + Send),
) -> Result<u64, Error> {
    let mut end = bases.end.min(record.geometry.bases);
    let mut count = 0;
    let mut step = Vec::new();
    while end > bases.start {
        let start = end.saturating_sub(REVERSED_BASES).max(bases.start);
        step.clear();
        let len @ 1.. = copy_bases(reader, record, start..end, &mut step)? else { break };
        step.reverse();
        for base in &mut step {
            *base = fasta::complement(*base);
        }
        sink.write_all(&step).map_err(Error::Write)?;
        end = start;
        count += len;
    }
    Ok(count)
}

/// Writes those of `bases` that the record has, with nothing between them, and returns how many they are.
fn copy_bases(
    reader: &mut Reader,
    Record { offset, geometry, .. }: &Record,
    bases: Range<u64>,
    sink: &mut (dyn Write + Send),
) -> Result<u64, Error> {
    let count = bases.end.min(geometry.bases).saturating_sub(bases.start);
    if count == 0 || geometry.line_bases == 0 {
        return Ok(0);
    }
    let position = |base: u64| {
        (base / geometry.line_bases)
            .saturating_mul(geometry.line_bytes)
            .saturating_add(offset + base % geometry.line_bases)
    };
    let mut part = position(bases.start)..position(bases.start + count - 1).saturating_add(1);
    let mut only_bases = OnlyBases { sink, left: count, bases: Vec::new() };
    // Blanks within a line put its bases further on than its geometry says, and samtools then reads on.
    while only_bases.left > 0
        && reader.copy(part.clone(), &mut only_bases)? == part.end
        && part.end < u64::MAX
    {
        part = part.end..part.end.saturating_add(part.end - part.start);
    }
    Ok(count - only_bases.left)
}

/// Passes on the first `left` bases of what is written, and drops line breaks and blanks.
struct OnlyBases<'a> {
    sink: &'a mut (dyn Write + Send),
    left: u64,
    bases: Vec<u8>,
}

impl Write for OnlyBases<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut rest = bytes;
        self.bases.clear();
        while self.left > 0 && !rest.is_empty() {
            let len = fasta::base_run(&rest[..self.left.min(rest.len() as u64) as usize]);
            self.bases.extend_from_slice(&rest[..len]);
            self.left -= len as u64;
            rest = &rest[rest.len().min(len + 1)..];
        }
        self.sink.write_all(&self.bases).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Wraps bases in lines.
struct Lines<'a> {
    sink: &'a mut (dyn Write + Send),
    width: u64,
    column: u64,
    bytes: Vec<u8>,
}

impl Write for Lines<'_> {
    fn write(&mut self, bases: &[u8]) -> io::Result<usize> {
        let mut rest = &bases[..bases.len().min(32 << 10)];
        let taken = rest.len();
        self.bytes.clear();
        while let Some(line @ [_, ..]) =
            rest.split_off(..(self.width - self.column).min(rest.len() as u64) as usize)
        {
            self.bytes.extend_from_slice(line);
            self.column += line.len() as u64;
            if self.column == self.width {
                self.bytes.push(b'\n');
                self.column = 0;
            }
        }
        self.sink.write_all(&self.bytes).map(|()| taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
