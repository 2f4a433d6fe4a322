//! Decoding the next frames on other threads, while one is being written.

use std::io::Write;
use std::sync::Mutex;

use super::decoder::{Context, Decoder};
use super::header::Layout;
use super::{Error, Frame};
use crate::parallel::{self, Sequencer, into_inner, lock};

/// A frame with a longer original is only loaded ahead of its turn, and expanded when it is written.
const MAX_BUFFERED_BYTES: usize = 32 << 20;
/// A thread has buffers even for a frame that then turns out not to fit its share.
const MIN_ROOM_PER_THREAD: usize = 2 << 20;

fn threads(context: &Context) -> usize {
    context.threads.min(context.budget.free() / MIN_ROOM_PER_THREAD)
}

/// The frame after this one, if it is sound, has bytes to give and ends by `end`.
fn next_within(frame: &Frame, end: u64, context: &Context) -> Option<Frame> {
    Frame::after(Some(frame), &*context.storage)
        .ok()?
        .filter(|next| !next.range().is_empty() && next.range().end <= end)
}

/// Whether this frame and the next both have bytes to give, and end by `end`.
pub fn is_worthwhile(frame: &Frame, end: u64, context: &Context) -> bool {
    !frame.range().is_empty()
        && frame.range().end < end
        && threads(context) > 1
        && next_within(frame, end, context).is_some()
}

/// Writes whole frames from `first` on, up to `end` or to one that cannot be prepared in a share of the memory.
/// Returns the last one that it has written.
pub fn copy_frames(
    first: Frame,
    end: u64,
    context: &Context,
    sink: &mut (dyn Write + Send),
) -> Result<Option<Frame>, Error> {
    let threads = threads(context);
    let order = Sequencer::default();
    let waiting = Mutex::new(Some(first));
    let written = Mutex::new((sink, None));
    let next = || {
        let mut waiting = lock(&waiting);
        let frame = waiting.take().filter(|_| !order.is_broken())?;
        *waiting = next_within(&frame, end, context);
        Some((frame, order.ticket()))
    };
    let result = parallel::on_threads(threads, || {
        let mut buffer = Vec::new();
        while let Some((frame, ticket)) = next() {
            let budget = context.budget.part(context.for_frame(&frame).budget.free() / threads);
            let prepared = prepare(
                frame,
                &Context { budget, threads: 1, progress: None, ..context.clone() },
                &mut buffer,
            );
            ticket.in_order(|| {
                let (sink, last) = &mut *lock(&written);
                match prepared.map_err(|_| None)? {
                    Some(mut decoder) => decoder.write_all(sink)?,
                    None => sink.write_all(&buffer).map_err(Error::Write)?,
                }
                context.progress.iter().for_each(|progress| progress(frame.end()));
                *last = Some(frame);
                Ok::<_, Option<Error>>(())
            })?;
        }
        Ok(())
    });
    match result {
        Err(Some(error)) => Err(error),
        Ok(()) | Err(None) => Ok(into_inner(written).1),
    }
}

/// Restores a short frame into `buffer`, and gets a decoder ready for any other.
fn prepare(frame: Frame, context: &Context, buffer: &mut Vec<u8>) -> Result<Option<Decoder>, Error> {
    // Half of a share is for the buffer, which is kept for later frames.
    let most = MAX_BUFFERED_BYTES.min(context.budget.free() / 2);
    let len = frame.header.original.bytes;
    let context = Context { budget: context.budget.part(context.budget.free() - most), ..context.clone() };
    let mut decoder = Decoder::open(frame, &context)?;
    // Walking a whole frame for want of memory would be slower than waiting for all of it.
    decoder.contents()?;
    if len > most as u64 || frame.header.layout == Layout::Stored {
        return decoder.prepare(len).map(|()| Some(decoder));
    }
    buffer.clear();
    buffer.reserve_exact(len as usize);
    decoder.write_all(buffer).map(|()| None)
}
