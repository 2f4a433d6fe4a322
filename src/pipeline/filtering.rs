//! Running the engine on the text that the sequence filter leaves of an input.

use std::io::{self, Read, Seek, Write};

use tempfile::SpooledTempFile;

use super::Error;
use crate::engine::{self, Input, Outcome};
use crate::filter::{self, FILTER_BYTES, Filter, Filtered, Formatting, Summary};
use crate::format::{Contents, Original, WriteError};
use crate::memory::{Budget, Lease};

/// While the engine runs, events beyond this size wait in a temporary file.
const EVENT_BYTES: usize = 64 << 10;

/// How one input is filtered.
pub struct Filtering<'a> {
    pub filter: Option<Filter>,
    /// Whether the input is a block after the first, and so may begin within a record.
    pub continues: bool,
    pub budget: &'a Budget,
    pub temp_dir: &'a std::path::Path,
}

impl Filtering<'_> {
    /// What the frame of `input` holds, and the engine's peak workspace. `build` runs the engine.
    pub fn run(
        &self,
        input: Input,
        build: impl FnOnce(Input) -> Result<Outcome, engine::Error>,
    ) -> Result<(Contents, usize), Error> {
        match (self.filter, input) {
            (Some(filter), Input::Stream(stream)) => self.run_on_stream(filter, stream, build),
            // The engine is quicker and smaller on a file, which it can read again.
            (Some(filter), Input::File(mut file, len)) => {
                let changes = filter::changes_anything((&file).take(len), filter).map_err(Error::input)?;
                file.rewind().map_err(Error::input)?;
                if changes {
                    self.run_on_stream(filter, &mut file.take(len), build)
                } else {
                    Ok(unfiltered(build(Input::File(file, len))?))
                }
            }
            (None, input) => Ok(unfiltered(build(input)?)),
        }
    }

    fn run_on_stream(
        &self,
        filter: Filter,
        stream: &mut dyn Read,
        build: impl FnOnce(Input) -> Result<Outcome, engine::Error>,
    ) -> Result<(Contents, usize), Error> {
        let mut spool =
            Spool { file: tempfile::spooled_tempfile_in(EVENT_BYTES, self.temp_dir), has_failed: false };
        let lease = self.budget.lease(FILTER_BYTES).map_err(WriteError::from)?;
        let running = Some((Filtered::new(stream, filter, self.continues, &mut spool), lease));
        let mut text = Text { running, summary: Summary::default() };
        let (built, summary) = (build(Input::Stream(&mut text)), text.summary);
        drop(text);
        let (mut contents, peak) = match built {
            Err(engine::Error::Input(error)) if spool.has_failed => {
                return Err(WriteError::Storage(error).into());
            }
            built => unfiltered(built?),
        };
        let len = spool.file.stream_position().map_err(WriteError::Storage)? as usize;
        if len > 0 {
            let budget = self.budget.for_original(summary.original_bytes);
            budget.require(contents.heap_bytes() + len).map_err(WriteError::from)?;
            let mut events = vec![0; len];
            spool
                .file
                .rewind()
                .and_then(|()| spool.file.read_exact(&mut events))
                .map_err(WriteError::Storage)?;
            contents.formatting = Some(Formatting { text_bytes: contents.original.bytes, events });
            contents.original = Original { bytes: summary.original_bytes, checksum: summary.checksum };
        }
        Ok((contents, peak))
    }
}

fn unfiltered(outcome: Outcome) -> (Contents, usize) {
    let original = Original { bytes: outcome.original_bytes, checksum: outcome.checksum };
    (Contents::unfiltered(outcome.grammar, original), outcome.peak_workspace_bytes)
}

/// The filter's text. At its end the filter is dropped, so that the engine's rounds get that memory.
struct Text<R, W> {
    running: Option<(Filtered<R, W>, Lease)>,
    summary: Summary,
}

impl<R: Read, W: Write> Read for Text<R, W> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let Some((filtered, _)) = &mut self.running else { return Ok(0) };
        let len = filtered.read(into)?;
        if len == 0 && !into.is_empty() {
            self.summary = filtered.summary();
            self.running = None;
        }
        Ok(len)
    }
}

/// The events. It notes its own failure, which reaches the engine as one to read the input.
struct Spool {
    file: SpooledTempFile,
    has_failed: bool,
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes).inspect_err(|_| self.has_failed = true)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
