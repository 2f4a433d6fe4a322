//! Lines by their numbers, as `sed -n` and `tail -n` print them.

use std::io::{BufRead, Write};
use std::ops::RangeInclusive;

use memchr::{memchr_iter, memrchr_iter};

use crate::format::{Error, Reader};

/// The first step back from the end, which holds the usual ten lines. Each further step is twice as long.
const MIN_BACKWARD_BYTES: u64 = 2 << 10;
/// Longer steps would save no time, and are held in memory.
const MAX_BACKWARD_BYTES: u64 = 256 << 10;

/// Writes those of these lines, counted from 1, that the original has.
pub fn write(
    reader: &mut Reader,
    lines: RangeInclusive<u64>,
    sink: &mut (dyn Write + Send),
) -> Result<(), Error> {
    let (first, last) = lines.into_inner();
    let start = pass_newlines(reader, 0, first - 1, None)?;
    pass_newlines(reader, start, last - first + 1, Some(sink)).map(drop)
}

/// Writes the last `count` lines.
pub fn write_last(reader: &mut Reader, count: u64, sink: &mut (dyn Write + Send)) -> Result<(), Error> {
    reader.allow_seeking()?;
    let len = reader.len()?;
    // The last byte begins no line, even if it is a newline.
    let mut end = len.saturating_sub(1);
    let mut left = count;
    let mut step = MIN_BACKWARD_BYTES;
    let mut bytes = Vec::new();
    let mut start = if count == 0 { len } else { 0 };
    while left > 0 && end > 0 {
        let from = end.saturating_sub(step);
        bytes.clear();
        reader.copy(from..end, &mut bytes)?;
        for newline in memrchr_iter(b'\n', &bytes).take(left as usize) {
            left -= 1;
            start = if left == 0 { from + newline as u64 + 1 } else { 0 };
        }
        end = from;
        step = (2 * step).min(MAX_BACKWARD_BYTES);
    }
    reader.copy(start..len, sink).map(drop)
}

/// Reads from `offset` past `left` newlines, or to the end of the original, and returns the offset there.
/// What it passes goes to the sink. If there is none, it jumps ahead by a frame's index of lines.
fn pass_newlines(
    reader: &mut Reader,
    mut offset: u64,
    mut left: u64,
    mut sink: Option<&mut (dyn Write + Send)>,
) -> Result<u64, Error> {
    while left > 0
        && let Some(frame) = reader.file.frame_at(offset)?
    {
        if sink.is_none()
            && offset == frame.range().start
            && let Some(mut sections) = reader.file.sections(&frame)?
        {
            let (bytes, newlines) = sections.before_newline(left)?;
            offset += bytes;
            left -= newlines;
        }
        let mut rest = reader.part(offset..frame.range().end);
        while left > 0
            && let bytes @ [_, ..] = rest.fill_buf().map_err(Error::of_stream)?
        {
            let newlines = left.min(memchr_iter(b'\n', bytes).count() as u64);
            let last = if newlines == left { memchr_iter(b'\n', bytes).nth(left as usize - 1) } else { None };
            let len = last.map_or(bytes.len(), |newline| newline + 1);
            if let Some(sink) = &mut sink {
                sink.write_all(&bytes[..len]).map_err(Error::Write)?;
            }
            rest.consume(len);
            offset += len as u64;
            left -= newlines;
        }
        // The next frame of a live stream may be long in coming.
        if let Some(sink) = &mut sink {
            sink.flush().map_err(Error::Write)?;
        }
    }
    Ok(offset)
}
