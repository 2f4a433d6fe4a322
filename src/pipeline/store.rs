//! Storing noise as it is, without the engine.

use std::io::{self, Read, Seek, Write};

use tempfile::SpooledTempFile;

use super::noise::{self, NoiseTest};
use super::{Error, Job, Share};
use crate::engine::{self, Feed};
use crate::format::{self, Checksummed, Header, Original, WriteError};
use crate::memory::{Budget, Lease, policy};

impl Job<'_> {
    /// Writes a stored frame and returns its header if `input` is noise, and else hands `input` to `build`.
    pub(super) fn store_or_else(
        &self,
        input: Feed,
        share: &Share,
        sink: &mut dyn Write,
        build: impl FnOnce(Feed, &mut dyn Write) -> Result<(), Error>,
    ) -> Result<Option<Header>, Error> {
        let header = match input {
            Feed::File(mut file, len) => {
                let original = read_noise(&mut (&file).take(len), &mut io::sink(), &share.budget)?;
                file.rewind().map_err(Error::input)?;
                let Some(original) = original else {
                    return build(Feed::File(file, len), sink).map(|()| None);
                };
                let header = self.store(&mut file, original, sink)?;
                file.rewind().map(|()| header).map_err(Error::input)?
            }
            Feed::Stream(stream) => {
                let room = policy::for_noise(share.budget.for_original(0).free());
                let mut spool = tempfile::spooled_tempfile_in(room.max(noise::STEP_BYTES), &self.temp_dir);
                let original = read_noise(stream, &mut spool, &share.budget)?;
                let len = spool.stream_position().and_then(|len| spool.rewind().map(|()| len));
                let len = len.map_err(WriteError::TempFile)? as usize;
                let Some(original) = original else {
                    let held = if spool.is_rolled() { 0 } else { len };
                    let start = Start(Some((spool, share.budget.lease(held).map_err(WriteError::from)?)));
                    return build(Feed::Stream(&mut start.chain(stream)), sink).map(|()| None);
                };
                self.store(&mut spool, original, sink)?
            }
        };
        sink.flush().map(|()| Some(header)).map_err(Error::output)
    }

    fn store(&self, noise: &mut dyn Read, original: Original, sink: &mut dyn Write) -> Result<Header, Error> {
        format::write_stored(original, self.recipe.symbol_width, sink, Error::output, |body| {
            let copied = for_each_step(&mut noise.take(original.bytes), |step| {
                body.write_all(step).map(|()| true).map_err(Error::output)
            })?;
            // The frame's last page is still held back, so no reader can take a torn copy for a whole one.
            if copied == Some(original) { Ok(()) } else { Err(Error::Engine(engine::Error::InputChanged)) }
        })
    }
}

/// Copies `input` for as long as it looks random. Describes it if all of it does.
fn read_noise(
    input: &mut dyn Read,
    copy: &mut dyn Write,
    budget: &Budget,
) -> Result<Option<Original>, Error> {
    let _lease = budget.lease(noise::TABLE_BYTES + 2 * noise::STEP_BYTES).map_err(WriteError::from)?;
    let mut test = NoiseTest::new();
    let original = for_each_step(input, |step| {
        copy.write_all(step).map_err(WriteError::TempFile)?;
        Ok(test.passes(step))
    })?;
    Ok(original.filter(|original| (noise::LEAST_BYTES..1 << format::LENGTH_BITS).contains(&original.bytes)))
}

/// Describes all of `input`, unless `goes_on` stops the reading.
fn for_each_step(
    input: &mut dyn Read,
    mut goes_on: impl FnMut(&[u8]) -> Result<bool, Error>,
) -> Result<Option<Original>, Error> {
    let (mut step, mut nowhere) = (Vec::with_capacity(noise::STEP_BYTES), io::sink());
    let mut read = Checksummed::new(&mut nowhere, &|_| ());
    while input.take(noise::STEP_BYTES as u64).read_to_end(&mut step).map_err(Error::input)? > 0 {
        if !goes_on(&step)? {
            return Ok(None);
        }
        read.write_all(&step).map_err(Error::output)?;
        step.clear();
    }
    Ok(Some(read.original()))
}

/// The start of a stream, read again. Its memory is given back at its end.
struct Start(Option<(SpooledTempFile, Lease)>);

impl Read for Start {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = self.0.as_mut().map_or(Ok(0), |(spool, _)| spool.read(into))?;
        self.0.take_if(|_| len == 0 && !into.is_empty());
        Ok(len)
    }
}
