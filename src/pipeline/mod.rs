//! From input to frames: runs the engine over a whole input or block by block, within one budget.

mod attempt;
mod blocks;
mod export;
mod fallback;
mod filtering;
mod noise;
mod rescue;
mod store;

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Duration;

use crate::engine::{self, Feed, Observer, Recipe, Round};
use crate::filter::Filter;
use crate::format::{self, Contents, Header, Layout, Original, WriteError};
use crate::memory::policy::LEAST_ROOM;
use crate::memory::{Budget, Shortfall};
use crate::parallel::lock;
pub use export::stored_grammars;
use rescue::Rescue;

/// A file or a stream to compress.
pub trait Source: format::Source + Send {
    /// The bytes that are left to read, if that is known.
    fn len(&self) -> Option<u64>;
    /// The file and its length, if it is a regular one that is read from its start.
    fn whole_file(&mut self) -> io::Result<Option<(File, u64)>>;
    fn is_at_end(&mut self) -> io::Result<bool>;
    fn is_unchanged(&self) -> bool;
    /// Whether a read would return at once, after waiting for that no longer than `patience`.
    fn is_ready(&self, patience: Duration) -> io::Result<bool>;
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
    /// Hears why a frame is about to become several. Without it, that is an error.
    pub on_fallback: Option<&'a (dyn Fn(Error) + Sync)>,
}

/// One grammar, with all that is needed to write its frame.
pub struct Built<'a> {
    pub contents: Contents,
    pub peak_workspace_bytes: usize,
    pub rounds: Vec<Round>,
    pub resources: format::Means<'a>,
}

/// What to do with each grammar. It may write to the sink, and runs on any thread.
pub type Make<'a, T> = &'a (dyn Fn(&mut Built, &mut dyn Write) -> Result<T, WriteError> + Sync);

/// How the parts of an input become results.
pub struct Maker<'a, T> {
    pub from_grammar: Make<'a, T>,
    /// With this, noise is stored without a grammar.
    pub from_stored: Option<fn(Header) -> T>,
}

impl<'a, T> Maker<'a, T> {
    pub fn of_grammars(from_grammar: Make<'a, T>) -> Self {
        Self { from_grammar, from_stored: None }
    }
}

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

    /// Whether less input might not have given this error.
    fn is_about_size(&self) -> bool {
        matches!(
            self,
            Self::Engine(engine::Error::TooLarge)
                | Self::Write(WriteError::OverCap(_) | WriteError::TooLarge)
        )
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
            &|built, sink| format::write_frame(&mut built.contents, self.layout, &built.resources, sink);
        let maker = Maker { from_grammar: write, from_stored: Some(|header| header) };
        self.run(source, sink, &maker, |header| written(header.original, header.frame_bytes()))
    }

    /// Makes a result of each block, or of the whole input. `collect` gets them in order.
    pub fn run<T: Send>(
        &self,
        source: &mut dyn Source,
        sink: &mut (dyn Write + Send),
        maker: &Maker<T>,
        mut collect: impl FnMut(T) + Send,
    ) -> Result<(), Error> {
        let len = source.len();
        let result = match self.block_for(len) {
            Some(block) => {
                self.run_blocks(source, block, self.room_for_blocks(len), sink, maker, &mut collect)
            }
            None => self.run_whole(source, sink, maker, &mut collect),
        };
        result.map_err(|error| self.for_any_block(error, len, false))
    }

    fn run_whole<T>(
        &self,
        source: &mut dyn Source,
        sink: &mut dyn Write,
        maker: &Maker<T>,
        collect: &mut dyn FnMut(T),
    ) -> Result<(), Error> {
        let budget = source.len().map_or_else(|| self.budget.clone(), |len| self.budget.for_original(len));
        let share = Share { budget, threads: self.threads, progress: Some(self.progress), continues: false };
        let Some((file, len)) = source.whole_file().map_err(Error::input)? else {
            return self.run_part(Feed::Stream(source), &share, sink, maker, collect);
        };
        // A frame of a file that has changed must not reach a pipe, where it could not be taken back.
        let shared = Mutex::new(&mut *source);
        let from_grammar: Make<T> = &|built, sink| match lock(&shared).is_unchanged() {
            true => (maker.from_grammar)(built, sink),
            false => Err(WriteError::Output(io::Error::other(engine::Error::InputChanged))),
        };
        self.run_part(Feed::File(file, len), &share, sink, &Maker { from_grammar, ..*maker }, collect)?;
        // Whoever shares standard input expects it to be used up.
        source.skip(len).map(drop).map_err(Error::input)
    }

    /// Makes one frame of a block or of the whole input: stored, or from a grammar, or else several.
    fn run_part<T>(
        &self,
        input: Feed,
        share: &Share,
        sink: &mut dyn Write,
        maker: &Maker<T>,
        collect: &mut dyn FnMut(T),
    ) -> Result<(), Error> {
        if share.budget.free() < LEAST_ROOM {
            let bytes = match input {
                Feed::File(_, len) => len,
                Feed::Stream(stream) => io::copy(stream, &mut io::sink()).map_err(Error::input)?,
            };
            return Err(engine::Error::over_cap_for(bytes, &self.recipe).into());
        }
        let mut build = |input: Feed, sink: &mut dyn Write| {
            self.build_or_fall_back(input, share, sink, maker.from_grammar, collect)
        };
        let Some(from_stored) = maker.from_stored else { return build(input, sink) };
        let stored = self.store_or_else(input, share, sink, build)?;
        stored.map(from_stored).into_iter().for_each(collect);
        Ok(())
    }

    fn build_or_fall_back<T>(
        &self,
        input: Feed,
        share: &Share,
        sink: &mut dyn Write,
        make: Make<T>,
        collect: &mut dyn FnMut(T),
    ) -> Result<(), Error> {
        let file = match &input {
            Feed::File(file, len) => Some((file.try_clone().map_err(Error::input)?, *len)),
            Feed::Stream(_) => None,
        };
        let mut rescue = Rescue::new(&self.temp_dir);
        let needs_rescue = file.is_none() && self.on_fallback.is_some();
        match self.attempt(input, needs_rescue.then_some(&mut rescue), share, sink, &mut |built, sink| {
            make(built, sink)
        }) {
            Err(error) if error.is_about_size() && self.on_fallback.is_some() => {
                let original =
                    file.map_or_else(|| rescue.into_original(), Ok).map_err(WriteError::TempFile)?;
                self.fall_back(original, error, share, sink, make, collect)
            }
            made => made.map(collect),
        }
    }
}
