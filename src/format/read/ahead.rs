//! Decoding the next frames on other threads, while one is being written.

use std::io::Write;
use std::sync::Mutex;

use super::open_frame::{OpenFrame, report};
use crate::environment::Environment;
use crate::format::Error;
use crate::format::container::{Container, Frame, Layout};
use crate::parallel::{self, Sequencer, into_inner, lock};

/// Each thread buffers a whole original until its turn, so this bounds the memory even without a cap. A frame
/// with a longer one is only loaded ahead of its turn, and is expanded when it is written.
const MAX_BUFFERED_BYTES: usize = 32 << 20;
/// Each thread allocates buffers before it knows whether a frame fits its share, so a low cap allows few threads.
const MIN_ROOM_PER_THREAD: usize = 2 << 20;

fn threads(environment: &Environment) -> usize {
    environment.threads.min(environment.memory.for_unknown_size().free() / MIN_ROOM_PER_THREAD)
}

/// Whether a frame has bytes to give, and needs no other frame for that.
fn stands_alone(frame: &Frame) -> bool {
    !frame.range().is_empty() && frame.header.base_part().is_none()
}

/// The frame after this one, if it is sound, stands alone and ends by `end`.
fn next_within(frame: &Frame, end: u64, file: &Container) -> Option<Frame> {
    Frame::after(Some(frame), &*file.storage)
        .ok()?
        .filter(|next| stands_alone(next) && next.range().end <= end)
}

/// Whether this frame and the next both stand alone, and end by `end`.
pub fn is_worthwhile(frame: &Frame, end: u64, file: &Container, environment: &Environment) -> bool {
    stands_alone(frame)
        && frame.range().end < end
        && threads(environment) > 1
        && next_within(frame, end, file).is_some()
}

/// Writes whole frames from `first` on, up to `end` or to one that cannot be prepared in a share of the memory.
/// Returns the last one that it has written.
pub fn copy_frames(
    first: Frame,
    end: u64,
    file: &Container,
    environment: &Environment,
    sink: &mut (dyn Write + Send),
) -> Result<Option<Frame>, Error> {
    let threads = threads(environment);
    let order = Sequencer::default();
    let waiting = Mutex::new(Some(first));
    let written = Mutex::new((sink, None));
    let next = || {
        let mut waiting = lock(&waiting);
        let frame = waiting.take().filter(|_| !order.is_broken())?;
        *waiting = next_within(&frame, end, file);
        Some((frame, order.ticket()))
    };
    let result = parallel::on_threads(threads, || {
        let mut buffer = Vec::new();
        while let Some((frame, ticket)) = next() {
            let prepared = prepare(frame, file, environment, threads, &mut buffer);
            ticket.in_order(|| {
                let (sink, last) = &mut *lock(&written);
                // `Err(None)` stops the threads without an error. The caller then reads this frame with all the
                // memory, and reports any damage itself.
                match prepared.map_err(|_| None)? {
                    Some(mut open) => open.write_all(sink)?,
                    None => sink.write_all(&buffer).map_err(Error::Write)?,
                }
                report(&frame, file, environment, 1.0, 1.0);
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

/// Restores a short frame into `buffer`, and gets any other ready. The memory is shared among `threads`.
fn prepare(
    frame: Frame,
    file: &Container,
    environment: &Environment,
    threads: usize,
    buffer: &mut Vec<u8>,
) -> Result<Option<OpenFrame>, Error> {
    let len = frame.header.original.bytes;
    let budget = environment.memory.for_original(len);
    let share = budget.free() / threads;
    // Half of a share is for the buffer, which is kept for later frames.
    let buffer_bytes = MAX_BUFFERED_BYTES.min(share / 2);
    let own = Environment { threads: 1, ..environment.silent().within(&budget.part(share - buffer_bytes)) };
    let mut open = OpenFrame::new(frame, file, &own)?;
    // Load it or fail. Reading a whole seekable frame in place, because it does not fit this share, would be
    // slower than leaving it to the caller, which has all the memory.
    open.contents()?;
    if len > buffer_bytes as u64 || frame.header.layout == Layout::Stored {
        return open.prepare(len).map(|()| Some(open));
    }
    buffer.clear();
    buffer.reserve_exact(len as usize);
    open.write_all(buffer).map(|()| None)
}
