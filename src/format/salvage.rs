//! Restoring all that a damaged file still gives.

use std::io::Write;

use memchr::memmem;

use super::decoder::{Context, Decoder};
use super::header::{CRC_BYTES, Checksummed, Digest, Layout, MAGIC};
use super::{Error, Frame, Reader, Storage};

/// A part of the original that could not be restored.
pub struct Loss {
    pub cause: Error,
    /// How many bytes were written before it.
    pub after: u64,
    /// Where it starts in the original. Unknown once a header has been lost.
    pub start: Option<u64>,
    /// Unknown where a header is lost.
    pub bytes: Option<u64>,
}

impl Reader {
    /// Writes every whole frame, and of each damaged one the text before the damage. Returns how much that is.
    pub fn salvage(
        &mut self,
        sink: &mut (dyn Write + Send),
        mut lost: impl FnMut(Loss),
    ) -> Result<u64, Error> {
        // Finding the frame after a damaged one may mean going back.
        self.allow_seeking()?;
        let storage = &*self.context.storage;
        let (mut next, mut written, mut original_offset) = (Some(0), 0, Some(0u64));
        while let Some(offset) = next {
            let frame = match Frame::at(offset, storage) {
                Ok(Some(frame)) => frame,
                Ok(None) => break,
                Err(cause) => {
                    lost(Loss { cause, after: written, start: original_offset.take(), bytes: None });
                    next = find_header(storage, offset + 1);
                    continue;
                }
            };
            let (saved, damage) = restore_start(frame, &self.context, sink)?;
            next = damage.as_ref().map_or(Some(frame.end()), |cause| after_damage(&frame, cause, storage));
            written += saved;
            if let Some(cause) = damage {
                let start = original_offset.map(|offset| offset.saturating_add(saved));
                lost(Loss { cause, after: written, start, bytes: Some(frame.header.original.bytes - saved) });
            }
            original_offset =
                original_offset.map(|offset| offset.saturating_add(frame.header.original.bytes));
        }
        Ok(written)
    }
}

/// Writes as much of a frame's original as depends only on sound pages. Returns how much, and what ended it.
fn restore_start(
    frame: Frame,
    context: &Context,
    sink: &mut (dyn Write + Send),
) -> Result<(u64, Option<Error>), Error> {
    let damage_of = |result: Result<(), Error>| match result {
        Err(error @ (Error::Write(_) | Error::OverCap(_))) => Err(error),
        result => Ok(result.err()),
    };
    let mut sink = Checksummed(sink, Digest::default());
    let damage =
        damage_of(Decoder::open(frame, context).and_then(|mut decoder| decoder.write_all(&mut sink)))?;
    if damage.is_some() && sink.1.bytes() == 0 {
        let decoder = match frame.header.layout {
            Layout::Compact => Decoder::of_sound_pages(frame, context),
            _ => Decoder::open(frame, context),
        };
        damage_of(decoder.and_then(|mut decoder| {
            decoder.may_load = false;
            decoder.write_all(&mut sink)
        }))?;
    }
    Ok((sink.1.bytes(), damage))
}

/// Where bytes were lost or added, the next frame is not where this one says it ends.
/// Sound pages are not searched, since a stored one may hold another `.rp` file.
fn after_damage(frame: &Frame, cause: &Error, storage: &(dyn Storage + 'static)) -> Option<u64> {
    let stride = (frame.header.page_bytes() + CRC_BYTES) as u64;
    match *cause {
        Error::Damaged { from, .. } if Frame::at(frame.end(), storage).is_err() => find_header(storage, from),
        Error::Truncated { at } => find_header(storage, at - at.saturating_sub(frame.body_start) % stride),
        _ => Some(frame.end()),
    }
}

/// The first sound header from this offset on. What cannot be read is passed over.
fn find_header(storage: &(dyn Storage + 'static), from: u64) -> Option<u64> {
    const SECTOR_BYTES: usize = 4096;
    (from..storage.size().ok()?).step_by(SECTOR_BYTES).find_map(|start| {
        let mut bytes = vec![0; SECTOR_BYTES + MAGIC.len()];
        let len = storage.fill_at(&mut bytes, start).ok()?;
        memmem::find_iter(&bytes[..len], &MAGIC)
            .map(|at| start + at as u64)
            .find(|&offset| Frame::at(offset, storage).is_ok())
    })
}
