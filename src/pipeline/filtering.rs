//! Running the engine on the text that the sequence filter leaves of an input.

use std::fs::File;
use std::io::{self, Read, Seek, Write};

use tempfile::SpooledTempFile;

use super::ahead::{AHEAD_BYTES, read_ahead};
use super::{Error, Job};

use super::check::{EventQueue, Witness, Witnessed};
use crate::engine::{self, Feed, Outcome, Round};
use crate::filter::{self, FILTER_BYTES, Filter, Filtered, Formatting, RESTORER_BYTES, Summary};
use crate::format::{Contents, Original, WriteError};
use crate::memory::{Budget, Lease, policy};
use crate::parallel;
use crate::system::ReadAt;

/// While the engine runs, events beyond this size wait in a temporary file. The buffer has no lease, so it
/// must be small beside the lowest cap.
const MAX_BUFFERED_EVENT_BYTES: usize = 64 << 10;

/// A closure that runs the engine on the input that it is given.
pub trait RunEngine: FnOnce(Feed) -> Result<Outcome, engine::Error> {}
impl<F: FnOnce(Feed) -> Result<Outcome, engine::Error>> RunEngine for F {}

/// The grammar with what else its frame will hold, and the engine's statistics.
pub struct EngineOutput {
    pub contents: Contents,
    pub rounds: Vec<Round>,
    pub peak_workspace_bytes: usize,
}

/// How one input is filtered.
pub struct Filtering<'a> {
    filter: Option<Filter>,
    job: &'a Job<'a>,
    events: Spool,
    witness: Witness,
}

impl<'a> Filtering<'a> {
    pub fn new(job: &'a Job) -> Self {
        let events = Spool {
            file: tempfile::spooled_tempfile_in(MAX_BUFFERED_EVENT_BYTES, &job.environment.temp_dir),
            has_failed: false,
        };
        Self { filter: job.filter, job, events, witness: Witness::default() }
    }

    /// Whether the filter has work in the first `len` bytes of a file.
    pub fn finds_a_sequence(&self, file: &File, len: u64) -> Result<bool, Error> {
        let finds = |filter| filter::finds_a_sequence(ReadAt { file, offset: 0 }.take(len), filter);
        self.filter.map_or(Ok(false), finds).map_err(Error::input)
    }

    /// Whether the filter can be left on even if the input may have no sequence. That needs a spare thread and
    /// spare memory, and an input that cannot begin in the middle of an earlier record.
    pub fn may_idle(&self) -> bool {
        let Job { environment, continues, .. } = self.job;
        let spare = policy::for_reading_ahead(environment.memory.for_unknown_size().free());
        environment.threads > 1 && !continues && FILTER_BYTES + RESTORER_BYTES <= spare
    }

    /// For an input in which the filter has no work.
    pub fn turn_off(&mut self) {
        self.filter = None;
    }

    /// As [`Self::run`], for an unfiltered file that the engine reads by itself. The witness reads it too, and
    /// the two checksums show whether it changed meanwhile.
    pub fn run_in_file(
        &mut self,
        file: &File,
        len: u64,
        build: impl RunEngine,
    ) -> Result<EngineOutput, Error> {
        let feed = Feed::File(file.try_clone().map_err(Error::input)?, len);
        let (seen, built) =
            parallel::join(self.job.environment.threads > 1, || Witness::of_file(file, len), || build(feed));
        let engine_output = unfiltered(built?);
        let (witness, original) = seen.map_err(Error::input)?;
        self.witness = witness;
        if original == engine_output.contents.original {
            Ok(engine_output)
        } else {
            Err(engine::Error::InputChanged.into())
        }
    }

    /// Feeds `stream` through the filter to the engine. The events stay in their spool until
    /// [`Self::load_events`].
    pub fn run(
        &mut self,
        stream: &mut (dyn Read + Send),
        build: impl RunEngine,
    ) -> Result<EngineOutput, Error> {
        let Some(filter) = self.filter else {
            return Ok(unfiltered(build(Feed::Stream(&mut Witnessed(stream, &mut self.witness)))?));
        };
        let Job { environment, continues, .. } = self.job;
        let budget = environment.memory.for_unknown_size();
        let lease = budget.lease(FILTER_BYTES + RESTORER_BYTES)?;
        // The filter and the witness run beside the engine. A third thread separates the filter from the
        // witness, and a fourth reads ahead.
        let room = |min_threads, bytes| {
            let is_spare = environment.threads >= min_threads
                && !budget.is_minimal()
                && bytes <= policy::for_reading_ahead(budget.free());
            is_spare.then(|| budget.lease(bytes).ok()).flatten()
        };
        // Twice the buffers, because the events that queue up with a text may be as large as that text.
        let for_text = room(3, 2 * AHEAD_BYTES);
        let for_original = room(4, AHEAD_BYTES);
        let events = Tee(&mut self.events, self.witness.expect_events());
        let (built, summary) = read_ahead(stream, for_original, |original| {
            let running = Some((Filtered::new(original, filter, *continues, events), lease));
            let mut text = FilteredText { running, summary: Summary::default() };
            let built = read_ahead(&mut text, for_text, |text| {
                build(Feed::Stream(&mut Witnessed(text, &mut self.witness)))
            });
            (built, text.summary)
        });
        let original = Original { bytes: summary.original_bytes, checksum: summary.checksum };
        if self.witness.has_seen_the_end() {
            self.witness.check_formatting(original)?;
        }
        let mut engine_output = match built {
            Err(engine::Error::Input(error)) if self.events.has_failed => {
                return Err(WriteError::TempFile(error).into());
            }
            built => unfiltered(built?),
        };
        if self.events.file.stream_position().map_err(WriteError::TempFile)? > 0 {
            let contents = &mut engine_output.contents;
            contents.formatting =
                Some(Formatting { text_bytes: contents.original.bytes, events: Vec::new() });
            contents.original = original;
        }
        Ok(engine_output)
    }

    /// Moves the events from their spool into `contents`, now that the engine has freed its memory.
    pub fn load_events(&mut self, contents: &mut Contents, budget: &Budget) -> Result<(), WriteError> {
        let held = contents.heap_bytes();
        let file = &mut self.events.file;
        let Some(Formatting { events, .. }) = &mut contents.formatting else { return Ok(()) };
        let len = file.stream_position().map_err(WriteError::TempFile)? as usize;
        budget.require(held + len)?;
        *events = vec![0; len];
        file.rewind().and_then(|()| file.read_exact(events)).map_err(WriteError::TempFile)
    }

    /// The events, and what was seen of them and of the text.
    pub fn finish(self) -> (SpooledTempFile, Witness) {
        (self.events.file, self.witness)
    }
}

fn unfiltered(outcome: Outcome) -> EngineOutput {
    let original = Original { bytes: outcome.original_bytes, checksum: outcome.checksum };
    let contents = Contents::unfiltered(outcome.grammar, original);
    EngineOutput { contents, rounds: outcome.rounds, peak_workspace_bytes: outcome.peak_workspace_bytes }
}

/// The filter's text. At its end the filter is dropped, so that the engine's rounds get that memory.
struct FilteredText<R, W> {
    running: Option<(Filtered<R, W>, Lease)>,
    summary: Summary,
}

impl<R: Read, W: Write> Read for FilteredText<R, W> {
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

/// Holds the events. A failed write reaches the engine as an error in reading its input, so `has_failed`
/// records that the temporary file was to blame.
struct Spool {
    file: SpooledTempFile,
    has_failed: bool,
}

/// Writes the events to their spool, and shows them to the witness.
struct Tee<'s>(&'s mut Spool, EventQueue);

impl Write for Tee<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Self(spool, witnessed) = self;
        let len = spool.file.write(bytes).inspect_err(|_| spool.has_failed = true)?;
        witnessed.push(&bytes[..len]);
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.file.flush()
    }
}
