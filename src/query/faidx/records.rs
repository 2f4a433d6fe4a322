//! The records of one FASTA file, which is a whole original or a member of an archive.

use std::collections::{HashMap, HashSet};
use std::io::BufRead;
use std::ops::Range;

use crate::fasta::{self, Entry, LongRecord, NotFasta, Record, RecordFinder};
use crate::format::{self, Reader};
use crate::query::Error;

/// Hears of a member that may have been meant as FASTA, but cannot be read as that.
pub type Skipped<'a> = &'a dyn Fn(&[u8], NotFasta);

/// Picks the records with some names out of those that it is shown. Of several with one name, the first counts.
pub struct Picker<'n> {
    missing: HashSet<&'n [u8]>,
    pub found: HashMap<&'n [u8], Record>,
}

impl<'n> Picker<'n> {
    pub fn new(names: HashSet<&'n [u8]>) -> Self {
        Self { missing: names, found: HashMap::new() }
    }

    pub fn show(&mut self, record: &Record) {
        if let Some(name) = self.missing.take(&record.name[..]) {
            self.found.insert(name, record.clone());
        }
    }

    /// Looks the names up in the index of the FASTA file at `file`.
    pub fn look_up(&mut self, reader: &mut Reader, file: Range<u64>, index: &[u8]) -> Result<(), Error> {
        let mut hashes: Vec<u16> = self.missing.iter().map(|name| fasta::name_hash(name)).collect();
        hashes.sort_unstable();
        for entry in fasta::entries(index, file.end - file.start) {
            let Entry { name_hash, extent, long } =
                entry.ok_or(format::Error::Invalid("its index of records is malformed"))?;
            let Ok(place) = hashes.binary_search(&name_hash) else { continue };
            // Other names may have the same hash, so the header decides.
            let extent = file.start + extent.start..file.start + extent.end;
            let name = name_at(reader, extent.clone())?;
            if !self.missing.contains(&name[..]) {
                continue;
            }
            hashes.remove(place);
            match long {
                Some(LongRecord { sequence_offset, geometry }) => {
                    let offset = file.start + sequence_offset;
                    self.show(&Record { name, header_offset: extent.start, offset, geometry });
                }
                None => scan(reader, extent, &mut |record| {
                    self.show(record);
                    Ok(())
                })?,
            }
        }
        Ok(())
    }
}

/// The name of the record that `extent` begins with.
fn name_at(reader: &mut Reader, extent: Range<u64>) -> Result<Vec<u8>, Error> {
    let mut finder = RecordFinder::at(extent.start);
    let mut record = reader.part(extent);
    while !finder.has_name()
        && let bytes @ [_, ..] = record.fill_buf().map_err(format::Error::of_stream)?
    {
        let len = memchr::memchr(b'\n', bytes).map_or(bytes.len(), |newline| newline + 1);
        finder.feed(&bytes[..len], &mut |_| ())?;
        record.consume(len);
    }
    Ok(finder.into_name())
}

/// Visits the records in a range of the original that begins with one.
pub fn scan(
    reader: &mut Reader,
    range: Range<u64>,
    visit: &mut dyn FnMut(&Record) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut finder = RecordFinder::at(range.start);
    let mut records = reader.part(range);
    loop {
        let bytes = records.fill_buf().map_err(format::Error::of_stream)?;
        let len = bytes.len();
        let mut visited = Ok(());
        let visit = &mut |record: &Record| {
            if visited.is_ok() {
                visited = visit(record);
            }
        };
        let scanned = if len == 0 { finder.finish(visit) } else { finder.feed(bytes, visit) };
        visited?;
        scanned?;
        if len == 0 {
            return Ok(());
        }
        records.consume(len);
    }
}

/// Turns the error of a member that is not FASTA into `None`. `skipped` hears of it if the user has named the
/// member, or if it begins as FASTA does.
pub fn unless_other_file<T>(
    result: Result<T, Error>,
    member: &[u8],
    is_named: bool,
    skipped: Skipped,
) -> Result<Option<T>, Error> {
    match result {
        Err(Error::NotFasta(why)) => {
            if is_named || matches!(why, NotFasta::Irregular(_) | NotFasta::LongName(_)) {
                skipped(member, why);
            }
            Ok(None)
        }
        result => result.map(Some),
    }
}
