//! The write loop under `--delta`: each frame copies what it can from the frames before it.
//!
//! ```text
//! Source --cut--> Text --find_copies--> copies + new bytes --engine--> frame --> Output
//!                            ^                                           |
//!                            +-------- Anchors <---- Joined <--- load ---+
//! ```
//! Each frame joins the base by being decoded from its encoded bytes, so the writer's base is exactly the one
//! that a reader will build.

mod cut;
mod frame;
mod keep;
#[cfg(test)]
mod tests;

use std::io::{Read, Seek};
use std::sync::atomic::Ordering;
use std::sync::mpsc;
use std::thread;

use super::error::Mismatch;
use super::output::Output;
use super::{Compromise, Delta, Error, Job, Source};
use crate::delta::{self, Anchors, MinLengths};
use crate::filter::Precedent;
use crate::format::{self, EncodedFrame, Joined, WriteError};
use crate::grammar::{SymbolCrcs, TextCopy};
use crate::memory::{Budget, Lease};
use cut::{Cutter, Text};
pub use keep::frames_as_base;

/// What is left to do when the base has outgrown the memory.
pub struct Unfinished<'a> {
    pub cause: Error,
    /// The bytes that are in no frame yet.
    pub rest: Box<dyn Read + Send + 'a>,
}

/// Writes frames for as long as the base fits.
pub fn compress<'a>(
    job: &Job,
    delta: &Delta,
    source: &'a mut dyn Source,
    output: &mut Output,
) -> Result<Option<Unfinished<'a>>, Error> {
    let source_end = source.len().map(|len| job.start.link.offset + len);
    let started = Writer::new(job, delta, source_end);
    let (mut writer, precedent) = match started {
        Ok(started) => started,
        Err(cause) if cause.is_about_size() => return Ok(Some(Unfinished { cause, rest: Box::new(source) })),
        Err(error) => return Err(error),
    };
    let mut cutter = Cutter::new(job, source, precedent, &writer.budget());
    writer.cutting_bytes = cutter.max_heap_bytes();
    let is_abandoned = cutter.abandon_flag();
    let mut unwritten = Vec::new();
    let written = for_each_text(&mut cutter, job.environment.threads > 1, &mut unwritten, |text| {
        writer
            .write(text, output)
            .inspect_err(|error| is_abandoned.store(!error.is_about_size(), Ordering::Relaxed))
    });
    drop(writer);
    match written {
        Ok(()) => Ok(None),
        Err(cause) if cause.is_about_size() => {
            let mut original =
                tempfile::tempfile_in(&job.environment.temp_dir).map_err(WriteError::TempFile)?;
            for text in unwritten {
                text?.restore(&mut original).map_err(WriteError::TempFile)?;
            }
            original.rewind().map_err(WriteError::TempFile)?;
            Ok(Some(Unfinished { cause, rest: Box::new(original.chain(cutter.into_rest())) }))
        }
        Err(error) => Err(error),
    }
}

/// Calls `write` on each text, while another thread may cut the next. `write` empties the `Option` as soon as
/// the text is in the output. If it fails, `unwritten` gets the texts that were read from the source and not
/// written, so that the fallback can compress them.
fn for_each_text(
    cutter: &mut Cutter,
    in_parallel: bool,
    unwritten: &mut Vec<Result<Text, Error>>,
    mut write: impl FnMut(&mut Option<Text>) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut write_all = |texts: &mut dyn Iterator<Item = Result<Text, Error>>| {
        for text in texts {
            let mut text = Some(text?);
            write(&mut text).inspect_err(|_| unwritten.extend(text.take().map(Ok)))?;
        }
        Ok(())
    };
    if !in_parallel {
        return write_all(cutter);
    }
    let (sender, receiver) = mpsc::sync_channel(0);
    let threaded = thread::scope(|scope| {
        let cutter = &mut *cutter;
        let cut = move || cutter.find_map(|text| sender.send(text).err());
        let helper = thread::Builder::new().spawn_scoped(scope, cut).ok()?;
        let written = write_all(&mut receiver.into_iter());
        Some((written, helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))))
    });
    // The system may refuse the thread.
    let Some((written, refused)) = threaded else { return write_all(cutter) };
    unwritten.extend(refused.map(|mpsc::SendError(text)| text));
    written
}

/// Makes the frame of each text, and keeps the base and its index up to date.
struct Writer<'a> {
    job: &'a Job<'a>,
    /// What a cap like `-m 0.5x` refers to: the size of the whole original if it is known, or else the size so far.
    original_bytes: u64,
    is_size_known: bool,
    /// The memory for cutting the next text meanwhile. It is set aside on one thread too, to get the same frames.
    cutting_bytes: usize,
    joined: Joined,
    anchors: Anchors,
    /// The CRC of each symbol of the base, with which a frame's text is checked without expanding it.
    crcs: SymbolCrcs,
    /// For the anchors and the CRCs.
    lease: Option<Lease>,
}

impl<'a> Writer<'a> {
    /// Also returns the case and strands of the earlier frames' sequences. The filter must give new sequences the
    /// same ones, or no copies would be found.
    fn new(job: &'a Job, delta: &Delta, source_end: Option<u64>) -> Result<(Self, Precedent), Error> {
        let joined = delta.earlier.join().map_err(Error::of_earlier)?;
        let mut writer = Self {
            job,
            original_bytes: source_end.unwrap_or(job.start.link.offset),
            is_size_known: source_end.is_some(),
            cutting_bytes: 0,
            joined,
            anchors: Anchors::new(delta.sampling),
            crcs: SymbolCrcs::default(),
            lease: None,
        };
        let precedent =
            if job.filter.is_some() { precedent_of(&writer.joined) } else { Precedent::default() };
        writer.index()?;
        Ok((writer, precedent))
    }

    fn budget(&self) -> Budget {
        self.job.environment.memory.for_original(self.original_bytes)
    }

    /// Writes the frame of the text in `slot`, and then empties `slot`. It can still fail after that, if the
    /// frame does not fit the base.
    fn write(&mut self, slot: &mut Option<Text>, output: &mut Output) -> Result<(), Error> {
        let Some(text) = slot else { return Ok(()) };
        if !self.is_size_known {
            self.original_bytes += text.original.bytes;
        }
        let budget = self.budget();
        if let Some(shortfall) = text.shortfall {
            (self.job.on_fallback)(Compromise::ShortOfMemory(shortfall.into()));
        }
        // Under a ratio, a stream's first texts have little room, and the next one brings its own.
        let _cutting =
            budget.lease(if text.is_last { 0 } else { self.cutting_bytes.min(budget.free() / 4) })?;
        let lease = budget.lease(text.heap_bytes())?;
        let copies = self.find_copies(&text.bytes, output)?;
        let job = Job { environment: self.job.environment.silent().within(&budget), ..self.job.clone() };
        let mut made = frame::make(&job, text, copies)?;
        let has_next = !text.is_last;
        output.place(&mut made, has_next);
        let header = made.frame.header;
        // A frame with copies can only be checked as part of the base, so it is joined before it is written. Any
        // other has been checked already, and is joined afterwards, if a later frame may copy from it.
        let has_copies = header.copy_bytes() > 0;
        let bytes = if has_copies || has_next { Some(bytes_of(&made.frame, &budget)?) } else { None };
        let unjoined = match bytes {
            Some(bytes) if has_copies => {
                self.join(bytes)?;
                self.check_last(text)?;
                None
            }
            bytes => bytes,
        };
        output.write(made, has_next, &job.environment)?;
        *slot = None;
        drop(lease);
        unjoined.map_or(Ok(()), |bytes| self.join(bytes))
    }

    fn find_copies(&mut self, text: &[u8], output: &Output) -> Result<Vec<TextCopy>, Error> {
        if !output.can_extend_base(text.len() as u64) {
            return Err(WriteError::TooLarge.into());
        }
        if self.joined.text_bytes() == 0 {
            return Ok(Vec::new());
        }
        self.index()?;
        let Self { joined, anchors, job, .. } = self;
        let min = MinLengths::for_cost(joined.bits_per_new_byte());
        let base = &|window| joined.expander(window);
        Ok(delta::find_copies(text, joined.last_text_start(), anchors, min, base, job.environment.threads))
    }

    /// Indexes the text that has joined the base since the last call.
    fn index(&mut self) -> Result<(), Error> {
        let first_uses =
            self.joined.first_uses.as_mut().map(|uses| std::mem::take(&mut uses.ranges)).unwrap_or_default();
        let threads = self.job.environment.threads;
        let beside = self.joined.grammar().crc_bytes() + threads * delta::THREAD_BYTES;
        self.lease = None;
        self.lease = Some(self.budget().lease(self.anchors.heap_bytes_with(&first_uses) + beside)?);
        self.anchors.add(&first_uses, &|window| self.joined.expander(window), threads);
        self.lease = None;
        self.lease = Some(self.budget().lease(self.anchors.heap_bytes_with(&[]) + beside)?);
        Ok(())
    }

    fn join(&mut self, frame: Vec<u8>) -> Result<(), Error> {
        let budget = self.budget();
        let _lease = budget.lease(frame.len())?;
        let joined = format::load_encoded(frame, &budget, &self.job.environment.silent())
            .and_then(|contents| self.joined.append(contents, &budget, self.job.environment.threads));
        joined.map_err(|error| match error {
            format::Error::OverCap(shortfall) => shortfall.into(),
            _ => Mismatch::Frame.into(),
        })
    }

    /// Checks the CRC of the text that was joined last. With `--verify`, also restores its original and checks that.
    fn check_last(&mut self, text: &Text) -> Result<(), Error> {
        if self.crcs.of_last(self.joined.grammar()) != Some(text.witness.text_crc()) {
            return Err(Mismatch::Copies.into());
        }
        if self.job.verifies {
            let mut restored = format::Digest::default();
            if self.joined.restore_last(delta::THREAD_BYTES, &mut restored).is_err()
                || restored.get() != text.original
            {
                return Err(Mismatch::Frame.into());
            }
        }
        Ok(())
    }
}

fn bytes_of(frame: &EncodedFrame, budget: &Budget) -> Result<Vec<u8>, WriteError> {
    let len = frame.header.frame_bytes() as usize;
    budget.require(len)?;
    let mut bytes = Vec::with_capacity(len);
    frame.write_to(&mut bytes).map(|()| bytes)
}

/// The strands and the case of the sequences in a base.
fn precedent_of(joined: &Joined) -> Precedent {
    let mut precedent = Precedent::default();
    let mut base = joined.expander(delta::THREAD_BYTES);
    for range in joined.first_uses.iter().flat_map(|uses| &uses.ranges) {
        let mut start = range.start;
        while let text @ [_, ..] = base.text(start..range.end) {
            precedent.learn(text);
            start += text.len() as u64;
        }
    }
    precedent
}
