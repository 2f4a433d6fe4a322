//! Sorting out the blocks that are noise, which are stored as they are and need no engine.

use std::io::{self, Read, Seek, Write};

use tempfile::SpooledTempFile;

use super::blocks::Bytes;
use super::noise::{self, NoiseTest};
use super::{Error, Job};
use crate::format::{self, Checksummed, Digest, EncodedFrame, Original, Storage, WriteError, into_storage};
use crate::memory::{Budget, Lease, policy};
use crate::system::ReadAt;

pub enum Triaged<'a> {
    Noise(EncodedFrame),
    /// The same bytes, from their start.
    Other(Bytes<'a>),
}

pub fn triage<'a>(job: &Job, bytes: Bytes<'a>) -> Result<Triaged<'a>, Error> {
    let memory = &job.environment.memory;
    let budget = memory.for_unknown_size();
    let noise = |original, storage: Box<dyn Storage>| {
        Triaged::Noise(EncodedFrame::stored(original, job.recipe.symbol_width, storage))
    };
    let mut stream = match bytes {
        Bytes::Stream(stream) => stream,
        Bytes::File(file, len) => {
            let original =
                read_noise(&mut ReadAt { file: &file, offset: 0 }.take(len), &mut io::sink(), budget)?;
            return Ok(match original {
                Some(original) => noise(original, Box::new(file)),
                None => Triaged::Other(Bytes::File(file, len)),
            });
        }
    };
    let room = policy::for_noise(memory.for_original(0).free());
    let mut spool = tempfile::spooled_tempfile_in(room.max(noise::STEP_BYTES), &job.environment.temp_dir);
    if let Some(original) = read_noise(&mut stream, &mut spool, budget)? {
        return Ok(noise(original, into_storage(spool)));
    }
    let len = spool.stream_position().and_then(|len| spool.rewind().map(|()| len));
    let len = len.map_err(WriteError::TempFile)? as usize;
    let lease = budget.lease(if spool.is_rolled() { 0 } else { len })?;
    Ok(Triaged::Other(Bytes::Stream(Box::new(SpooledStart(Some((spool, lease))).chain(stream)))))
}

/// Copies `input` for as long as it looks random. Returns its length and checksum if all of it does.
fn read_noise(
    input: &mut dyn Read,
    copy: &mut dyn Write,
    budget: &Budget,
) -> Result<Option<Original>, Error> {
    let _lease = budget.lease(noise::TABLE_BYTES + 2 * noise::STEP_BYTES)?;
    let mut test = NoiseTest::new();
    let mut step = Vec::with_capacity(noise::STEP_BYTES);
    let mut copy = Checksummed(copy, Digest::default());
    while input.take(noise::STEP_BYTES as u64).read_to_end(&mut step).map_err(Error::input)? > 0 {
        copy.write_all(&step).map_err(WriteError::TempFile)?;
        if !test.passes(&step) {
            return Ok(None);
        }
        step.clear();
    }
    let original = copy.1.get();
    Ok((noise::MIN_BYTES..1 << format::LENGTH_BITS).contains(&original.bytes).then_some(original))
}

/// Replays the bytes that the noise test took from a stream, and frees their memory once they are read.
struct SpooledStart(Option<(SpooledTempFile, Lease)>);

impl Read for SpooledStart {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = self.0.as_mut().map_or(Ok(0), |(spool, _)| spool.read(into))?;
        self.0.take_if(|_| len == 0 && !into.is_empty());
        Ok(len)
    }
}
