//! The lines of a `.fai` file.

use std::collections::HashSet;
use std::io::Write;
use std::ops::Range;

use super::records::{Skipped, scan, unless_other_file};
use crate::archive::{self, FileMembers, Sample};
use crate::fasta::{Geometry, NotFasta, Record};
use crate::format::{self, Reader};
use crate::query::Error;

/// To notice duplicates, a hash of each name is kept. It takes this much in a table that doubles when it grows.
const BYTES_PER_NAME: usize = 32;

/// Writes a line for each record. `duplicate` hears of each one that is left out because an earlier one has its name.
/// In an archive, a name is followed by its sample, and offsets count from the start of the member.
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
    let members = FileMembers::of(reader, &|_| true)?;
    let mut has_records = false;
    for Sample { name, bytes } in members.files.iter().chain(&members.links) {
        let name = name.as_deref().unwrap_or_default();
        let listed = list_file(reader, bytes.clone(), &[b"@", name].concat(), sink, duplicate);
        has_records |= unless_other_file(listed, name, false, skipped)?.is_some();
    }
    if has_records { Ok(()) } else { Err(NotFasta::NoSequence.into()) }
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
    // The names get half of the memory, and the frames the rest.
    let len = reader.len()?;
    let budget = reader.budget().clone();
    let names = budget.part(reader.environment.memory.for_original(len).free() / 2);
    let _lease = budget.lease(names.free())?;
    scan(reader, file.clone(), &mut |record| {
        let name = [&record.name, suffix].concat();
        if seen.len() == seen.capacity() {
            let more = names.lease(seen.len() * BYTES_PER_NAME);
            leases.push(more.map_err(|shortfall| budget.shortfall(2 * shortfall.needed))?);
        }
        if !seen.insert(twox_hash::XxHash3_64::oneshot(&name)) {
            duplicate(&name);
            return Ok(());
        }
        let Record { offset, geometry: Geometry { bases, line_bases, line_bytes }, .. } = *record;
        let numbers = format!("\t{bases}\t{}\t{line_bases}\t{line_bytes}\n", offset - file.start);
        Ok(sink.write_all(&[&name, numbers.as_bytes()].concat()).map_err(format::Error::Write)?)
    })
}
