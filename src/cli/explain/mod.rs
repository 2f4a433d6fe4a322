//! The other modules' errors only say what has happened. Here they get the name of their file, and the advice
//! that needs to know commands and flags.

pub mod grep;
mod memory;
pub mod packing;

use std::io;

use anyhow::anyhow;

use super::args::Limits;
use super::messages::name_of;
use crate::fasta::NotFasta;
use crate::format::{self, WriteError};
use crate::memory::Shortfall;
use crate::memory::policy::MIN_ROOM;
use crate::{archive, engine, exchange, pipeline, query, system, tokenizer, unzip};
pub use memory::too_little;

/// Why work on a `.rp` file has failed.
pub enum Failure {
    Format(format::Error),
    /// Of the tar itself. A failure of the file around it is always a [`Self::Format`].
    Archive(archive::Error),
    NotFasta(NotFasta),
    /// What the command itself has refused, such as the name of a record.
    Command(anyhow::Error),
    /// An error about another file, which it names.
    Elsewhere(anyhow::Error),
}

impl From<format::Error> for Failure {
    fn from(error: format::Error) -> Self {
        Self::Format(error)
    }
}

impl From<archive::Error> for Failure {
    fn from(error: archive::Error) -> Self {
        match error {
            archive::Error::Format(error) => Self::Format(error),
            error => Self::Archive(error),
        }
    }
}

impl From<query::Error> for Failure {
    fn from(error: query::Error) -> Self {
        match error {
            query::Error::Format(error) => Self::Format(error),
            query::Error::Archive(error) => error.into(),
            query::Error::NotFasta(why) => Self::NotFasta(why),
        }
    }
}

impl From<Shortfall> for Failure {
    fn from(shortfall: Shortfall) -> Self {
        Self::Format(shortfall.into())
    }
}

/// A failure in reading the `.rp` file `name` into `sink_name`.
pub fn reading(failure: Failure, limits: &Limits, name: &str, sink_name: &str) -> anyhow::Error {
    let error = match failure {
        Failure::Command(error) => error,
        Failure::Elsewhere(error) => return error,
        Failure::Archive(error @ archive::Error::NotTar) => anyhow!("{error}, so use `repair decompress`"),
        Failure::Archive(error) => error.into(),
        Failure::NotFasta(why) => why.into(),
        Failure::Format(error) => match error {
            format::Error::Write(error) => return anyhow!(error).context(sink_name.to_owned()),
            format::Error::TempFile(error) => temp_file(&error, limits),
            format::Error::OverCap(shortfall) => too_little("reading it", shortfall, limits),
            format::Error::Newer { .. } => anyhow!("{error}; upgrade repair"),
            format::Error::OtherCompressor(program) => anyhow!("{error}, so try `{program} -d`"),
            error => error.into(),
        },
    };
    error.context(name.to_owned())
}

/// A failure in compressing `name` into `sink_name`.
pub fn compressing(error: pipeline::Error, limits: &Limits, name: &str, sink_name: &str) -> anyhow::Error {
    use pipeline::Error::{Earlier, Engine, Write};
    let error = match error {
        Earlier(error) => return reading(error.into(), limits, name, sink_name),
        Write(WriteError::Output(error)) => return anyhow!(error).context(sink_name.to_owned()),
        Engine(engine::Error::Input(error)) => input(error, MIN_ROOM, limits),
        Engine(engine::Error::InputChanged) | Write(WriteError::SourceChanged) => anyhow!(system::CHANGED),
        Engine(engine::Error::TempFile(error)) | Write(WriteError::TempFile(error)) => {
            anyhow!("{}, or raise --memory", temp_file(&error, limits))
        }
        Write(WriteError::OverCap(shortfall)) => too_little("the grammar", shortfall, limits),
        Engine(engine::Error::OutOfMemory) => anyhow!("{error}; name a lower cap with --memory"),
        Engine(engine::Error::TooLarge) => anyhow!("{error}; use --block-size"),
        error => error.into(),
    };
    error.context(name.to_owned())
}

/// The warning for an input that does not fit one frame.
pub fn several_frames(cause: pipeline::Error, limits: &Limits) -> String {
    let cause = size_problem("the grammar", cause, limits);
    format!("going on in several frames, which makes the file larger, because {cause}")
}

/// The warning for frames that were to copy from earlier ones.
pub fn without_copies(cause: pipeline::Error, limits: &Limits) -> String {
    let cause = size_problem("the text to copy from", cause, limits);
    format!("going on without copies, which makes the file larger, because {cause}")
}

/// The warning for delta frames that are made otherwise than with more memory.
pub fn short_of_memory(cause: pipeline::Error, limits: &Limits) -> String {
    format!("the file may be a little larger, because {}", size_problem("a whole frame", cause, limits))
}

fn size_problem(what: &str, cause: pipeline::Error, limits: &Limits) -> anyhow::Error {
    match cause {
        pipeline::Error::Write(WriteError::OverCap(shortfall)) => too_little(what, shortfall, limits),
        cause => cause.into(),
    }
}

/// The warning for a frame that was to be in the mixing layout.
pub fn not_mixed(shortfall: Shortfall, limits: &Limits) -> String {
    let cause = too_little("the mixing model", shortfall, limits);
    format!("writing the compact layout, which is larger, because {cause}")
}

/// A failure in reading plain or zipped input, for work that needs `other_bytes` of memory itself.
pub fn input(error: io::Error, other_bytes: usize, limits: &Limits) -> anyhow::Error {
    let (what, Shortfall { needed }) = match (unzip::Error::within(&error), unzip::shortfall_in(&error)) {
        (Some(unzip::Error::NeedsDictionary), _) => return anyhow!("{error}; unzip it with zstd -D"),
        (_, None) => return error.into(),
        (Some(_), Some(shortfall)) => ("the window of its decompressor", shortfall),
        (None, Some(shortfall)) => ("reading the input", shortfall),
    };
    too_little(what, Shortfall { needed: needed.saturating_add(other_bytes) }, limits)
}

/// A failure in training a tokenizer on the corpus `name`.
pub fn training(error: tokenizer::Error, limits: &Limits, name: &str) -> anyhow::Error {
    match error {
        tokenizer::Error::Engine(error) => compressing(error.into(), limits, name, ""),
        tokenizer::Error::TooManyWords { shortfall, .. } => {
            let mebibytes = shortfall.cap_that_would_do().div_ceil(1 << 20);
            anyhow!("{name}: {error}; raise --memory well above {mebibytes}M")
        }
    }
}

/// A failure in exporting or importing a grammar.
pub fn exchanging(error: exchange::Error) -> anyhow::Error {
    let advice = match error {
        exchange::Error::ValuesTooLarge => "use --format json",
        exchange::Error::NotBytes => "use --format rc",
        exchange::Error::TooLargeToDraw { .. } => "export a shorter text, or use --format json",
        exchange::Error::Cut(_) | exchange::Error::ForwardReference { .. } => "is --format right?",
        exchange::Error::TerminalTooWide(_) => "name a larger --symbol-width",
        _ => return error.into(),
    };
    anyhow!("{error}; {advice}")
}

fn temp_file(error: &io::Error, limits: &Limits) -> anyhow::Error {
    // The kind alone, because the full text may name a temporary file that is already gone.
    let cause = error.raw_os_error().map_or_else(|| error.kind().to_string(), |_| error.to_string());
    let folder = name_of(&limits.environment().temp_dir);
    anyhow!("cannot keep a temporary file in {folder}: {cause}; name another folder with --temp-dir")
}

/// The warning for zipped data that was compressed as it is.
pub const ZIPPED: &str = "zipped data hardly shrinks; --unzip takes what it holds instead";
/// The same for a `.rp` file.
pub const COMPRESSED_AGAIN: &str = "was a .rp file already; to decompress one, use -d";
/// The warning for data that leaves the engine no room under `--memory min`.
pub const MINIMAL_IS_SLOW: &str = "under --memory min, the time for such data grows at least with the square of its size; a cap such as 4x is far quicker";
