//! Finding FASTA records in a `.rp` file by name, and printing their bases.

mod bases;
mod samples;

use std::collections::{HashMap, HashSet};
use std::io::{BufRead, Write};
use std::ops::Range;

use crate::archive::{self, FileMembers, Sample};
use crate::fasta::{self, Entry, NotFasta, Record, RecordFinder};
use crate::format::{self, Reader};
use crate::query::Error;
pub use bases::{Width, write_bases};

/// For each name that a listing remembers: a hash, in a table that doubles when it grows.
const BYTES_PER_NAME: usize = 32;

/// What a name stands for.
pub struct Found {
    pub record: Record,
    /// In an archive: how many members have it, and the names of the first few.
    pub members: u64,
    pub examples: Vec<Vec<u8>>,
}

/// Hears of a member that may have been meant as FASTA, but cannot be read as that.
pub type Skipped<'a> = &'a dyn Fn(&[u8], NotFasta);

/// The records that these regions may name.
pub fn find<'n>(
    reader: &mut Reader,
    regions: &[&'n [u8]],
    skipped: Skipped,
) -> Result<HashMap<&'n [u8], Found>, Error> {
    let index = record_index(reader)?;
    let len = reader.len()?;
    if index.is_empty() && archive::holds_tar(reader)? {
        return samples::find(reader, regions, skipped);
    }
    let names =
        regions.iter().flat_map(|region| fasta::readings(region)).map(|reading| reading.name).collect();
    let _lease = reader.budget().lease(index.len())?;
    let records = find_in(reader, 0..len, &index, &names)?.into_iter();
    Ok(records.map(|(name, record)| (name, Found { record, members: 0, examples: Vec::new() })).collect())
}

/// The records with these names, in the FASTA file at `file`. Of several with one name, the first counts.
/// Without an index, all of the file is read.
fn find_in<'n>(
    reader: &mut Reader,
    file: Range<u64>,
    index: &[u8],
    names: &HashSet<&'n [u8]>,
) -> Result<HashMap<&'n [u8], Record>, Error> {
    let mut found = HashMap::new();
    // For each hash, how many of its names are still sought.
    let mut sought = HashMap::<u16, usize>::new();
    names.iter().for_each(|name| *sought.entry(fasta::name_hash(name)).or_default() += 1);
    let mut visit = |record: &Record, sought: &mut HashMap<u16, usize>| {
        if let Some(&name) = names.get(&record.name[..]).filter(|&name| !found.contains_key(name)) {
            found.insert(name, record.clone());
            sought.entry(fasta::name_hash(name)).and_modify(|left| *left -= 1);
        }
        Ok(())
    };
    if index.is_empty() {
        return scan(reader, file, &mut |record| visit(record, &mut sought)).map(|()| found);
    }
    for entry in fasta::entries(index, file.end - file.start) {
        let Entry { name_hash, extent, long } =
            entry.ok_or(format::Error::Invalid("its index of records is malformed"))?;
        let extent = file.start + extent.start..file.start + extent.end;
        // Other names have the same hash, so the header decides.
        let is_sought = sought.get(&name_hash).is_some_and(|&left| left > 0);
        let name = is_sought.then(|| name_at(reader, extent.clone())).transpose()?;
        match (name.filter(|name| names.contains(&name[..])), long) {
            (None, _) => {}
            (Some(_), None) => scan(reader, extent, &mut |record| visit(record, &mut sought))?,
            (Some(name), Some(fasta::LongRecord { sequence_offset: offset, geometry })) => {
                let record =
                    Record { name, header_offset: extent.start, offset: file.start + offset, geometry };
                visit(&record, &mut sought)?
            }
        }
    }
    Ok(found)
}

/// Only a file of one frame has an index that covers it. Any other gives an empty one.
fn record_index(reader: &mut Reader) -> Result<Vec<u8>, Error> {
    let last = reader.file.last_frame()?;
    let sections = if last.range().start == 0 && !last.header.is_auxiliary() {
        reader.file.sections(&last)?
    } else {
        None
    };
    Ok(sections.map_or(Ok(Vec::new()), |mut sections| sections.record_index(reader.budget()))?)
}

/// The name of the record that `extent` begins with.
fn name_at(reader: &mut Reader, extent: Range<u64>) -> Result<Vec<u8>, Error> {
    let mut finder = RecordFinder::at(extent.start);
    let mut record = reader.part(extent);
    while !finder.has_name()
        && let bytes @ [_, ..] = record.fill_buf().map_err(format::Error::of_stream)?
    {
        let len = memchr::memchr(b'\n', bytes).map_or(bytes.len(), |newline| newline + 1);
        finder.feed(&bytes[..len], &mut |_| ()).map_err(Error::NotFasta)?;
        record.consume(len);
    }
    Ok(finder.into_name())
}

/// Writes the lines of a `.fai` file. `duplicate` hears of each record that is left out for its name.
/// In an archive, names have their samples, and offsets count from the start of the member.
pub fn list(
    reader: &mut Reader,
    sink: &mut dyn Write,
    duplicate: &dyn Fn(&[u8]),
    skipped: Skipped,
) -> Result<(), Error> {
    if !archive::holds_tar(reader)? {
        let len = reader.len()?;
        return list_file(reader, 0..len, b"", sink, duplicate);
    }
    let members = FileMembers::of(reader)?;
    let mut has_records = false;
    for Sample { name, bytes } in members.files.iter().chain(&members.links) {
        let name = name.as_deref().unwrap_or_default();
        let listed = list_file(reader, bytes.clone(), &[b"@", name].concat(), sink, duplicate);
        has_records |= samples::unless_other_file(listed, name, false, skipped)?.is_some();
    }
    if has_records { Ok(()) } else { Err(Error::NotFasta(NotFasta::NoSequence)) }
}

fn list_file(
    reader: &mut Reader,
    file: Range<u64>,
    suffix: &[u8],
    sink: &mut dyn Write,
    duplicate: &dyn Fn(&[u8]),
) -> Result<(), Error> {
    let mut seen = HashSet::new();
    let mut leases = Vec::new();
    // The names get half of the room, and the frames the rest.
    let len = reader.len()?;
    let budget = reader.budget().clone();
    let names = budget.part(reader.environment.memory.for_original(len).free() / 2);
    let _lease = budget.lease(names.free())?;
    scan(reader, file.clone(), &mut |Record { name, offset, geometry, .. }| {
        let name = &[name, suffix].concat();
        let offset = offset - file.start;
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
            .map_err(Error::output)
    })
}

/// Visits the records in a range of the original that begins with one.
fn scan(
    reader: &mut Reader,
    range: Range<u64>,
    visit: &mut dyn FnMut(&Record) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut finder = RecordFinder::at(range.start);
    let mut records = reader.part(range);
    let mut visited = Ok(());
    loop {
        let bytes = records.fill_buf().map_err(format::Error::of_stream)?;
        let visit = &mut |record: &Record| {
            if visited.is_ok() {
                visited = visit(record);
            }
        };
        let len = bytes.len();
        let found = if bytes.is_empty() { finder.finish(visit) } else { finder.feed(bytes, visit) };
        if len == 0 || found.is_err() || visited.is_err() {
            return visited.and(found.map_err(Error::NotFasta));
        }
        records.consume(len);
    }
}
