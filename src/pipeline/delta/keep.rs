//! Making the frames of any file a base for new ones. Their bodies stay as they are, and only their headers change.

use std::io::Read;

use crate::format::{
    self, BasePart, Error, Frame, Header, LENGTH_BITS, Link, MAX_HIDDEN_BYTES, Place, Reader,
};
use crate::pipeline::settings::WriteSettings;

/// The frames that hold the first `unchanged_bytes` of the original, with headers that make them one run and
/// part of a base.
///
/// A tar ends with zeros, which must not come before the members that are added. The frame that holds them is
/// kept all the same, and its note marks them as hidden, so that it need not be compressed again.
pub fn frames_as_base(
    reader: &mut Reader,
    unchanged_bytes: u64,
    settings: WriteSettings,
) -> Result<Vec<Frame>, Error> {
    let mut kept: Vec<Frame> = Vec::new();
    for frame in reader.frames() {
        let frame = frame?;
        let range = frame.range();
        if range.is_empty() {
            continue;
        }
        let surplus = range.end.saturating_sub(unchanged_bytes);
        if range.start >= unchanged_bytes || !can_hide(reader, &frame, surplus)? {
            break;
        }
        let previous = kept.last().map(|previous| previous.header);
        let mut part = match frame.header.base_part() {
            Some(part) => part,
            None => part_after(previous, format::text_bytes_of(reader, &frame)?),
        };
        part.hidden_bytes += surplus;
        let link = previous.map_or_else(Link::default, |previous| previous.next_link());
        let mut header =
            Header { place: Place { link, has_next: true, ..frame.header.place }, ..frame.header };
        header.note = settings.note_for(&header, false, Some(part));
        kept.push(frame.with_header(header));
    }
    Ok(kept)
}

/// Whether a frame ends with so many zeros, and its note can say so.
fn can_hide(reader: &mut Reader, frame: &Frame, bytes: u64) -> Result<bool, Error> {
    if bytes > MAX_HIDDEN_BYTES - frame.header.hidden_bytes() {
        return Ok(false);
    }
    let end = frame.range().end;
    for byte in reader.part(end - bytes..end).bytes() {
        if byte.map_err(Error::of_stream)? != 0 {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The place in the base for a frame that was not part of one. It begins a new base if the last one would pass
/// the format's limit.
fn part_after(previous: Option<Header>, text_bytes: u64) -> BasePart {
    let end = previous.map_or(0, |previous| previous.next_text_start());
    let text_start = if (end + text_bytes) >> LENGTH_BITS == 0 { end } else { 0 };
    BasePart { text_start, text_bytes, ..BasePart::default() }
}
