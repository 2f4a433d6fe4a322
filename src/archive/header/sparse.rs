//! The map of a sparse file, which says where in the file each stored *segment* belongs.
//!
//! GNU's own format has the map in the main header and the blocks after it. The pax format has it in records,
//! or at the start of the contents, which is also how bsdtar writes it.

use std::ops::Range;

use tar::{GnuExtSparseHeader, GnuHeader, GnuSparseHeader, Header};

use super::pax::{SparseRecords, Text};
use super::{BLOCK_BYTES, MAX_SIZE};
use crate::archive::Error;

pub struct Map {
    /// The file's size, with its holes.
    pub size: u64,
    pub segments: Vec<Range<u64>>,
}

/// The map of a member, if it is sparse. `data` begins after the main header, and is moved on past the map.
pub fn map_of(
    header: &Header,
    records: SparseRecords,
    data: &mut Range<u64>,
    text: &mut Text,
) -> Result<Option<Map>, Error> {
    let (size, numbers) = if let Some(gnu) = header.as_gnu().filter(|_| header.entry_type().is_gnu_sparse()) {
        text.rest = data.start..u64::MAX;
        let numbers = read_gnu_map(gnu, text)?;
        // The stated size leaves out the map's further blocks.
        *data = text.rest.start..text.rest.start + (data.end - data.start);
        (gnu.real_size().map_err(|_| text.malformed())?, numbers)
    } else if let Some(size) = records.size.filter(|_| records.is_map_in_contents) {
        text.rest = data.clone();
        let numbers = read_map_in_contents(text)?;
        data.start = text.rest.start.next_multiple_of(BLOCK_BYTES).min(data.end);
        (size, numbers)
    } else if let Some(size) = records.size {
        (size, records.numbers)
    } else {
        return Ok(None);
    };
    checked(size, &numbers, data.end - data.start).map(Some).ok_or(text.malformed())
}

/// The offsets and lengths in a main header, and in the blocks that go on with it.
fn read_gnu_map(header: &GnuHeader, text: &mut Text) -> Result<Vec<u64>, Error> {
    let mut numbers = Vec::new();
    let mut take = |entries: &[GnuSparseHeader], text: &mut Text| {
        for entry in entries.iter().filter(|entry| !entry.is_empty()) {
            text.hold(2 * size_of::<u64>())?;
            for number in [entry.offset(), entry.length()] {
                numbers.push(number.map_err(|_| text.malformed())?);
            }
        }
        Ok::<_, Error>(())
    };
    take(&header.sparse, text)?;
    let mut has_more = header.is_extended();
    while has_more {
        let mut block = GnuExtSparseHeader::new();
        for byte in block.as_mut_bytes() {
            *byte = text.next()?;
        }
        take(block.sparse(), text)?;
        has_more = block.is_extended();
    }
    Ok(numbers)
}

/// The number of segments, and then their offsets and lengths, each on a line.
fn read_map_in_contents(text: &mut Text) -> Result<Vec<u64>, Error> {
    let mut numbers = Vec::new();
    for _ in 0..2 * text.number(b"\n")? {
        text.hold(size_of::<u64>())?;
        numbers.push(text.number(b"\n")?);
    }
    Ok(numbers)
}

/// `None` unless the segments are in order, lie within the file, and have no more bytes than are stored.
fn checked(size: u64, numbers: &[u64], stored_bytes: u64) -> Option<Map> {
    let (pairs, []) = numbers.as_chunks() else { return None };
    let mut segments = Vec::new();
    let mut end = 0;
    let mut left = stored_bytes;
    for &[offset, len] in pairs.iter().filter(|&&[_, len]| len > 0) {
        if offset < end {
            return None;
        }
        end = offset.checked_add(len)?;
        left = left.checked_sub(len)?;
        segments.push(offset..end);
    }
    (end <= size && size < MAX_SIZE).then_some(Map { size, segments })
}
