//! Restoring all frames of a file, several at once where that is possible.

use std::io::Write;
use std::sync::Mutex;

use super::contents::Contents;
use super::header::{Header, Layout};
use super::pages::{Span, Storage};
use super::{Error, Frame, Reader};
use crate::memory::Budget;
use crate::ordered;
use crate::parallel::lock;
use crate::text::kernels::Cpu;

/// A frame with a longer original is only loaded ahead of its turn, and expanded when it is written.
const MOST_HELD_BYTES: usize = 32 << 20;

/// A thread has buffers even for a frame that then turns out not to fit its share.
const LEAST_ROOM_PER_THREAD: usize = 1 << 20;

/// A frame, and where its body starts.
type Task = (Header, u64);

/// What has been done for a frame ahead of its turn.
enum Prepared {
    Original(Vec<u8>),
    Loaded(Box<Contents>),
    /// It is stored, and too long to hold.
    Nothing,
}

impl Reader<'_> {
    /// Writes the originals of all frames, and returns their length.
    pub fn restore_all(&mut self, sink: &mut dyn Write) -> Result<u64, Error> {
        let mut written = 0;
        if let Some(storage) = self.storage.filter(|_| self.threads > 1) {
            written += self.restore_in_parallel(storage, sink)?;
        }
        while let Some(frame) = self.next_frame()? {
            written += frame.original_bytes();
            frame.restore(sink)?;
            // The next frame of a live stream may be long in coming.
            sink.flush().map_err(Error::Write)?;
        }
        Ok(written)
    }

    /// Restores frames up to the first that cannot be prepared in a share of the memory. That one is left to
    /// the caller, who has all the memory for it or else finds what is wrong with it.
    fn restore_in_parallel(&mut self, storage: &dyn Storage, sink: &mut dyn Write) -> Result<u64, Error> {
        let threads = self.threads.min(self.budget.free() / LEAST_ROOM_PER_THREAD).max(1);
        let (size, cpu) = (storage.size().map_err(Error::Read)?, self.cpu);
        let mut tasks =
            Tasks { storage, offset: self.offset, size, budget: self.budget.clone(), cpu }.peekable();
        let Some(first) = tasks.next().filter(|_| tasks.peek().is_some()) else { return Ok(0) };
        // One frame is being written while the others are prepared.
        let (budget, most_ahead) = (self.budget.clone(), threads + 1);
        let share = &|header: &Header| {
            budget.part(budget.for_original(header.original.bytes).free() / (most_ahead + 1))
        };
        let buffers = &Mutex::new(Vec::new());
        let work = |(header, start): Task| {
            let mut span = Span(storage, start..size);
            let frame = Frame { reader: &mut Reader::within(&mut span, share(&header), cpu), header };
            (header, start, prepare(frame, buffers).ok())
        };
        let mut written = 0;
        let write = |(header, start, prepared): (Header, u64, Option<Prepared>)| {
            match prepared.ok_or(None)? {
                Prepared::Original(mut original) => {
                    sink.write_all(&original).map_err(Error::Write)?;
                    original.clear();
                    lock(buffers).push(original);
                }
                Prepared::Loaded(contents) => contents.write_checked(&share(&header), threads, sink)?,
                Prepared::Nothing => {
                    let mut span = Span(storage, start..size);
                    Frame { reader: &mut Reader::within(&mut span, share(&header), cpu), header }
                        .restore(sink)?;
                }
            }
            sink.flush().map_err(Error::Write)?;
            written += header.original.bytes;
            self.skip(start + header.sealed_body_bytes() - self.offset)?;
            (self.progress)(self.offset);
            Ok(())
        };
        match ordered::map(
            [first].into_iter().chain(tasks),
            (threads - 1, most_ahead),
            || Some(work),
            work,
            write,
        ) {
            Err(Some(error)) => Err(error),
            Ok(()) | Err(None) => Ok(written),
        }
    }
}

fn prepare(mut frame: Frame, buffers: &Mutex<Vec<Vec<u8>>>) -> Result<Prepared, Error> {
    // Half of a share is for the buffer, which is kept for later frames.
    let (budget, len) = (frame.budget(), frame.original_bytes() as usize);
    let most_held = MOST_HELD_BYTES.min(budget.free() / 2);
    let _lease = budget.lease(most_held)?;
    if len <= most_held {
        let mut original = lock(buffers).pop().unwrap_or_default();
        original.reserve_exact(len);
        frame.restore(&mut original)?;
        return Ok(Prepared::Original(original));
    }
    if frame.header.layout == Layout::Stored {
        return Ok(Prepared::Nothing);
    }
    let contents = frame.load()?;
    budget.require(contents.expanding_bytes())?;
    Ok(Prepared::Loaded(Box::new(contents)))
}

/// The frames of a file, up to the first whose header cannot be read.
struct Tasks<'f> {
    storage: &'f dyn Storage,
    offset: u64,
    size: u64,
    budget: Budget,
    cpu: Cpu,
}

impl Iterator for Tasks<'_> {
    type Item = Task;

    fn next(&mut self) -> Option<Task> {
        let mut span = Span(self.storage, self.offset..self.size);
        let mut reader = Reader::within(&mut span, self.budget.clone(), self.cpu);
        let header = reader.next_header().ok()??;
        self.offset = reader.offset + header.sealed_body_bytes();
        Some((header, reader.offset))
    }
}
