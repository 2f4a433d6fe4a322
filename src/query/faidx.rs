//! Finding FASTA records in a `.rp` file by name, and printing their bases.

use std::collections::{HashMap, HashSet};
use std::io::{self, BufRead, Write};
use std::ops::Range;

use crate::fasta::{self, Entry, Record, RecordFinder};
use crate::format::{Error, Reader};

/// For each name that a listing remembers: a hash, in a table that doubles when it grows.
const BYTES_PER_NAME: usize = 32;

/// The records with these names. Of several with one name, the first counts.
pub fn find<'n>(reader: &mut Reader, names: &HashSet<&'n [u8]>) -> Result<HashMap<&'n [u8], Record>, Error> {
    let mut found = HashMap::new();
    let mut visit = |record: &Record| {
        if let Some(&name) = names.get(&record.name[..]) {
            found.entry(name).or_insert_with(|| record.clone());
        }
        Ok(())
    };
    let (index, len) = (record_index(reader)?, reader.len()?);
    if index.is_empty() {
        return scan(reader, 0..len, &mut visit).map(|()| found);
    }
    let _lease = reader.budget().lease(index.len())?;
    let hashes: HashSet<u16> = names.iter().map(|name| fasta::name_hash(name)).collect();
    for entry in fasta::entries(&index, len) {
        let Entry { name_hash, extent, long } =
            entry.ok_or(Error::Invalid("its index of records is malformed"))?;
        // Other names have the same hash, so the header decides.
        let name = hashes.contains(&name_hash).then(|| name_at(reader, extent.clone())).transpose()?;
        match (name.filter(|name| names.contains(&name[..])), long) {
            (None, _) => {}
            (Some(_), None) => scan(reader, extent, &mut visit)?,
            (Some(name), Some((offset, geometry))) => {
                visit(&Record { name, header_offset: extent.start, offset, geometry })?
            }
        }
    }
    Ok(found)
}

/// Only a file of one frame has an index that covers it. Any other gives an empty one.
fn record_index(reader: &mut Reader) -> Result<Vec<u8>, Error> {
    let last = reader.last_frame()?;
    let sections =
        if last.range().start == 0 && !last.header.is_auxiliary() { reader.sections(&last)? } else { None };
    sections.map_or(Ok(Vec::new()), |mut sections| sections.record_index(reader.budget()))
}

/// The name of the record that `extent` begins with.
fn name_at(reader: &mut Reader, extent: Range<u64>) -> Result<Vec<u8>, Error> {
    let (mut finder, mut record) = (RecordFinder::at(extent.start), reader.part(extent));
    while !finder.has_name()
        && let bytes @ [_, ..] = record.fill_buf().map_err(Error::of_stream)?
    {
        let len = memchr::memchr(b'\n', bytes).map_or(bytes.len(), |newline| newline + 1);
        finder.feed(&bytes[..len], &mut |_| ()).map_err(Error::NotFasta)?;
        record.consume(len);
    }
    Ok(finder.into_name())
}

/// Writes the lines of a `.fai` file. `duplicate` hears of each record that is left out for its name.
pub fn list(
    reader: &mut Reader,
    sink: &mut dyn Write,
    mut duplicate: impl FnMut(&[u8]),
) -> Result<(), Error> {
    let (mut seen, mut leases) = (HashSet::new(), Vec::new());
    // The names get half of the room, and the frames the rest.
    let (len, budget) = (reader.len()?, reader.budget().clone());
    let names = budget.part(budget.for_original(len).free() / 2);
    let _lease = budget.lease(names.free())?;
    scan(reader, 0..len, &mut |Record { name, offset, geometry, .. }| {
        if seen.len() == seen.capacity() {
            let more = names.lease(seen.len() * BYTES_PER_NAME);
            leases.push(more.map_err(|shortfall| budget.shortfall(2 * shortfall.needed))?);
        }
        if !seen.insert(twox_hash::XxHash3_64::oneshot(name)) {
            duplicate(name);
            return Ok(());
        }
        sink.write_all(name)
            .and_then(|()| {
                writeln!(
                    sink,
                    "\t{}\t{offset}\t{}\t{}",
                    geometry.bases, geometry.line_bases, geometry.line_bytes
                )
            })
            .map_err(Error::Write)
    })
}

/// Writes those of `bases` that the record has, in lines of `width`, and returns how many they are.
pub fn write_bases(
    reader: &mut Reader,
    record: &Record,
    bases: Range<u64>,
    width: u64,
    sink: &mut (dyn Write + Send),
) -> Result<u64, Error> {
    let mut lines = Lines { sink, width, column: 0, bytes: Vec::new() };
    let count = copy_bases(reader, record, bases, &mut lines)?;
    lines.sink.write_all(if lines.column > 0 { b"\n" } else { b"" }).map(|()| count).map_err(Error::Write)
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

/// Passes on so many bases, and nothing else.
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
            (self.left, rest) = (self.left - len as u64, &rest[rest.len().min(len + 1)..]);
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

/// Visits the records in a range of the original that begins with one.
fn scan(
    reader: &mut Reader,
    range: Range<u64>,
    visit: &mut dyn FnMut(&Record) -> Result<(), Error>,
) -> Result<(), Error> {
    let (mut finder, mut records, mut visited) = (RecordFinder::at(range.start), reader.part(range), Ok(()));
    loop {
        let bytes = records.fill_buf().map_err(Error::of_stream)?;
        let visit = &mut |record: &Record| {
            if visited.is_ok() {
                visited = visit(record);
            }
        };
        let (len, found) =
            (bytes.len(), if bytes.is_empty() { finder.finish(visit) } else { finder.feed(bytes, visit) });
        if len == 0 || found.is_err() || visited.is_err() {
            return visited.and(found.map_err(Error::NotFasta));
        }
        records.consume(len);
    }
}
