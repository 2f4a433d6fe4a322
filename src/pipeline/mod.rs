//! From input to frames: runs the engine over a whole input or block by block, within one budget.

mod blocks;
mod export;
mod filtering;

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Mutex;

use crate::engine::{self, Observer, Recipe, Resources, Round};
use crate::filter::Filter;
use crate::format::{self, Contents, Layout, Original, WriteError};
use crate::memory::policy::LEAST_ROOM;
use crate::memory::{Budget, Shortfall};
use crate::parallel::{into_inner, lock};
use crate::text::kernels::Cpu;
pub use export::stored_grammars;
use filtering::Filtering;

/// A file or a stream to compress.
pub trait Source: format::Source + Send {
    /// The bytes that are left to read, if that is known.
    fn len(&self) -> Option<u64>;
    /// The file and its length, if it is a regular one that is read from its start.
    fn whole_file(&mut self) -> io::Result<Option<(File, u64)>>;
    fn is_at_end(&mut self) -> io::Result<bool>;
    fn is_unchanged(&self) -> bool;
}

/// Hears how the work goes. An input in blocks reports only the bytes that are done.
pub trait Progress: Observer {
    /// This share of the grammar has been coded.
    fn encoded(&self, share: f64);
    fn blocks_done(&self, bytes: u64, total: Option<u64>);
}

pub struct Job<'a> {
    pub recipe: Recipe,
    pub filter: Option<Filter>,
    pub layout: Layout,
    pub block_bytes: Option<u64>,
    pub threads: usize,
    pub temp_dir: PathBuf,
    pub budget: Budget,
    pub progress: &'a dyn Progress,
    /// Whether [`Built::rounds`] is wanted.
    pub keeps_rounds: bool,
}

/// One grammar, with all that is needed to write its frame.
pub struct Built<'a> {
    pub contents: Contents,
    pub peak_workspace_bytes: usize,
    pub rounds: Vec<Round>,
    pub resources: format::Resources<'a>,
}

/// What to do with each grammar. It may write to the sink, and runs on any thread.
pub type Make<'a, T> = &'a (dyn Fn(Built, &mut dyn Write) -> Result<T, WriteError> + Sync);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Engine(engine::Error),
    #[error(transparent)]
    Write(#[from] WriteError),
}

impl From<engine::Error> for Error {
    fn from(error: engine::Error) -> Self {
        let engine::Error::OverCap { most_symbols, most_size } = error else { return Self::Engine(error) };
        Self::Write(Shortfall { needed: format::most_encoder_bytes(most_symbols, most_size) }.into())
    }
}

impl Error {
    fn input(error: io::Error) -> Self {
        Self::Engine(engine::Error::Input(error))
    }

    fn output(error: io::Error) -> Self {
        Self::Write(WriteError::Output(error))
    }
}

/// What one run of the engine may use.
#[derive(Clone)]
struct Share<'a> {
    budget: Budget,
    threads: usize,
    progress: Option<&'a dyn Progress>,
    /// Whether its input is a block after the first.
    continues: bool,
}

impl Job<'_> {
    /// Writes the frames of `source`. `written` hears of each, and of its size.
    pub fn compress(
        &self,
        source: &mut dyn Source,
        sink: &mut (dyn Write + Send),
        mut written: impl FnMut(Original, u64) + Send,
    ) -> Result<(), Error> {
        let write: Make<_> =
            &|built, sink| format::write_frame(built.contents, self.layout, &built.resources, sink);
        self.run(source, sink, write, |header| written(header.original, header.frame_bytes()))
    }

    /// Builds the grammar of each block, or of the whole input. `collect` gets the results in order.
    pub fn run<T: Send>(
        &self,
        source: &mut dyn Source,
        sink: &mut (dyn Write + Send),
        make: Make<T>,
        mut collect: impl FnMut(T) + Send,
    ) -> Result<(), Error> {
        let len = source.len();
        let result = match self.block_for(len) {
            Some(block) => {
                self.run_blocks(source, block, self.room_for_blocks(len), sink, make, &mut collect)
            }
            None => self.run_whole(source, sink, make).map(collect),
        };
        result.map_err(|error| self.for_any_block(error, len, false))
    }

    fn run_whole<T>(&self, source: &mut dyn Source, sink: &mut dyn Write, make: Make<T>) -> Result<T, Error> {
        let budget = source.len().map_or_else(|| self.budget.clone(), |len| self.budget.for_original(len));
        let share = Share { budget, threads: self.threads, progress: Some(self.progress), continues: false };
        let Some((file, len)) = source.whole_file().map_err(Error::input)? else {
            return self.run_one(engine::Input::Stream(source), &share, sink, make);
        };
        // A frame of a file that has changed must not reach a pipe, where it could not be taken back.
        let shared = Mutex::new(&mut *source);
        let checked: Make<T> = &|built, sink| match lock(&shared).is_unchanged() {
            true => make(built, sink),
            false => Err(WriteError::Output(io::Error::other(engine::Error::InputChanged))),
        };
        let made = self.run_one(engine::Input::File(file, len), &share, sink, checked)?;
        // Whoever shares standard input expects it to be used up.
        source.skip(len).map_err(Error::input)?;
        Ok(made)
    }

    fn run_one<T>(
        &self,
        input: engine::Input,
        share: &Share,
        sink: &mut dyn Write,
        make: Make<T>,
    ) -> Result<T, Error> {
        if share.budget.free() < LEAST_ROOM {
            let bytes = match input {
                engine::Input::File(_, len) => len,
                engine::Input::Stream(stream) => io::copy(stream, &mut io::sink()).map_err(Error::input)?,
            };
            return Err(engine::Error::over_cap_for(bytes, &self.recipe).into());
        }
        let rounds = self.keeps_rounds.then(Mutex::default);
        let observer = Recorder { progress: share.progress.map_or(&(), |progress| progress), rounds };
        let resources = Resources::new(share.budget.clone(), share.threads, self.temp_dir.clone());
        let filtering = Filtering {
            filter: self.filter,
            continues: share.continues,
            budget: &share.budget,
            temp_dir: &self.temp_dir,
        };
        let (contents, peak_workspace_bytes) =
            filtering.run(input, |text| engine::build(text, &self.recipe, &resources, &observer))?;
        let budget = share.budget.for_original(contents.original.bytes);
        if budget.free() < LEAST_ROOM {
            return Err(engine::Error::over_cap_for(contents.original.bytes, &self.recipe).into());
        }
        let built = Built {
            contents,
            peak_workspace_bytes,
            rounds: observer.rounds.map(into_inner).unwrap_or_default(),
            resources: format::Resources {
                budget,
                temp_dir: &self.temp_dir,
                threads: share.threads,
                cpu: Cpu::detect(),
                progress: &|done| share.progress.iter().for_each(|progress| progress.encoded(done)),
            },
        };
        let made = make(built, sink)?;
        sink.flush().map_err(Error::output)?;
        Ok(made)
    }
}

/// Passes on what the engine says, and keeps its rounds if they are wanted.
struct Recorder<'a> {
    progress: &'a dyn Observer,
    rounds: Option<Mutex<Vec<Round>>>,
}

impl Observer for Recorder<'_> {
    fn hear(&self, event: engine::Event) {
        if let (engine::Event::Round(round), Some(rounds)) = (event, &self.rounds) {
            lock(rounds).push(*round);
        }
        self.progress.hear(event);
    }
}
