//! Finding FASTA records in a `.rp` file by name, and printing their bases.

use std::collections::{HashMap, HashSet};
use std::io::{self, Write};
use std::ops::Range;

use crate::fasta::{self, Entry, NotFasta, Record, RecordFinder};
use crate::format::{Error, RandomAccess};

/// For each name that a listing remembers: a hash, in a table that doubles when it grows.
const BYTES_PER_NAME: usize = 32;
/// Nearly all names are shorter than this.
const HEADER_START_BYTES: u64 = 128;

/// The records with these names. Of several with one name, the first counts.
pub fn find<'n>(file: &RandomAccess, names: &HashSet<&'n [u8]>) -> Result<HashMap<&'n [u8], Record>, Error> {
    let mut found = HashMap::new();
    let mut visit = |record: &Record| {
        if let Some(&name) = names.get(&record.name[..]) {
            found.entry(name).or_insert_with(|| record.clone());
        }
        Ok(())
    };
    let Some(index) = file.record_index()? else {
        return scan(file, 0..file.original_bytes(), &mut visit).map(|()| found);
    };
    let _lease = file.budget.lease(index.len())?;
    let mut hashes: Vec<u16> = names.iter().map(|name| fasta::name_hash(name)).collect();
    hashes.sort_unstable();
    let mut candidates = Vec::new();
    for entry in fasta::entries(&index, file.original_bytes()) {
        let entry = entry.ok_or(Error::Invalid("its index of records is malformed"))?;
        if hashes.binary_search(&entry.name_hash).is_ok() && !has_other_name(file, &entry.extent, names)? {
            candidates.push(entry);
            file.budget.require(2 * size_of_val(&candidates[..]))?;
        }
    }
    // A short record is read for its geometry, and later for its bases.
    file.hold(candidates.iter().filter(|entry| entry.long.is_none()).map(|entry| entry.extent.clone()))?;
    for Entry { extent, long, .. } in candidates {
        match long {
            None => scan(file, extent, &mut visit)?,
            Some((offset, geometry)) => {
                let name = feed(file, extent.start..offset, &mut |_| Ok(()))?.into_name();
                visit(&Record { name, header_offset: extent.start, offset, geometry })?;
            }
        }
    }
    Ok(found)
}

/// Whether the start of a record's header shows that only its hash is that of a name.
fn has_other_name(file: &RandomAccess, extent: &Range<u64>, names: &HashSet<&[u8]>) -> Result<bool, Error> {
    let mut start = Vec::new();
    file.write(extent.start + 1..extent.end.min(extent.start + HEADER_START_BYTES), &mut start)?;
    let end = start.iter().position(|&byte| fasta::ends_name(byte));
    Ok(end.is_some_and(|end| end > 0 && !names.contains(&start[..end])))
}

/// Writes the lines of a `.fai` file. `duplicate` hears of each record that is left out for its name.
pub fn list(
    file: &RandomAccess,
    sink: &mut dyn Write,
    mut duplicate: impl FnMut(&[u8]),
) -> Result<(), Error> {
    let (mut seen, mut leases) = (HashSet::new(), Vec::new());
    // The names get half of the room, and the frames the rest.
    let names = file.budget.part(file.budget.free() / 2);
    let _lease = file.budget.lease(names.free())?;
    scan(file, 0..file.original_bytes(), &mut |Record { name, offset, geometry, .. }| {
        if seen.len() == seen.capacity() {
            let more = names.lease(seen.len() * BYTES_PER_NAME);
            leases.push(more.map_err(|shortfall| file.budget.shortfall(2 * shortfall.needed))?);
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
    file: &RandomAccess,
    Record { offset, geometry, .. }: &Record,
    bases: Range<u64>,
    width: u64,
    sink: &mut dyn Write,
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
    let (mut lines, mut column, mut written) = (Vec::new(), 0, 0);
    // Blanks within a line put its bases further on than its geometry says, and samtools then reads on.
    while written < count && part.start < file.original_bytes() {
        for_each_chunk(file, part.clone(), |chunk| {
            lines.clear();
            let mut rest = chunk;
            while written < count && !rest.is_empty() {
                let most = rest.len().min((width - column).min(count - written) as usize);
                let len = fasta::base_run(&rest[..most]);
                lines.extend_from_slice(&rest[..len]);
                (column, written, rest) = (column + len as u64, written + len as u64, &rest[len.max(1)..]);
                if column == width {
                    lines.push(b'\n');
                    column = 0;
                }
            }
            sink.write_all(&lines).map_err(Error::Write)
        })?;
        part = part.end..part.end.saturating_add(part.end - part.start);
    }
    sink.write_all(if column > 0 { b"\n" } else { b"" }).map(|()| written).map_err(Error::Write)
}

type Visit<'a> = &'a mut dyn FnMut(&Record) -> Result<(), Error>;

/// Visits the records in a part of the original that begins with one.
fn scan(file: &RandomAccess, part: Range<u64>, visit: Visit) -> Result<(), Error> {
    let mut finder = feed(file, part, visit)?;
    with_visitor(visit, |visit| finder.finish(visit))
}

/// The same, but the last record has not ended.
fn feed(file: &RandomAccess, part: Range<u64>, visit: Visit) -> Result<RecordFinder, Error> {
    let mut finder = RecordFinder::at(part.start);
    for_each_chunk(file, part, |chunk| with_visitor(visit, |visit| finder.feed(chunk, visit)))?;
    Ok(finder)
}

/// Gives `work` a visitor that cannot fail, and keeps the first failure of `visit`.
fn with_visitor(
    visit: Visit,
    work: impl FnOnce(&mut dyn FnMut(&Record)) -> Result<(), NotFasta>,
) -> Result<(), Error> {
    let mut visited = Ok(());
    let scanned = work(&mut |record| {
        if visited.is_ok() {
            visited = visit(record);
        }
    });
    visited.and(scanned.map_err(Error::NotFasta))
}

fn for_each_chunk(
    file: &RandomAccess,
    part: Range<u64>,
    visit: impl FnMut(&[u8]) -> Result<(), Error>,
) -> Result<(), Error> {
    struct Sink<F>(F);

    impl<F: FnMut(&[u8]) -> Result<(), Error>> Write for Sink<F> {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0(bytes).map(|()| bytes.len()).map_err(io::Error::other)
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    file.write(part, &mut Sink(visit)).map_err(|error| match error {
        Error::Write(error) => error.downcast().unwrap_or_else(Error::Write),
        error => error,
    })
}
