//! Handing the user's options and input to the pipeline, and wording its errors.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::path::Path;
use std::sync::{Arc, Once};
use std::time::Duration;

use anyhow::{Result, anyhow};

use super::args::{Build, Talk};
use super::input::Input;
use super::memory::too_little;
use super::messages::{self, name_of};
use super::progress::Progress;
use crate::archive::FileError;
use crate::format::{Original, WriteError};
use crate::memory::Shortfall;
use crate::memory::policy::MIN_ROOM;
use crate::pipeline::{Error, Job, Source};
use crate::{engine, system, unzip};

/// Lets `work` run the pipeline on `input`. `sink_name` is what it writes to.
pub fn run<T>(
    input: &mut Input,
    options: &Build,
    talk: Talk,
    sink_name: &str,
    work: impl FnOnce(Job, &mut Input) -> Result<T, Error>,
) -> Result<T> {
    let name = input.name.clone();

    let progress = Progress::for_building(input, talk);
    let result = with_job(&name, options, talk, &progress, |job| work(job, input));
    input.ensure_unchanged()?;
    result.map_err(|error| explain(error, options, &name, sink_name))
}

/// Gives `work` the job that the options ask for. `name` is that of the input.
pub fn with_job<T>(
    name: &str,
    options: &Build,
    talk: Talk,
    progress: &Arc<Progress>,
    work: impl FnOnce(Job) -> T,
) -> T {
    let warned = Once::new();
    let on_fallback = |error| {
        let warn = || messages::warn(talk, format_args!("{name}: {}", why_several_frames(error, options)));
        warned.call_once(|| progress.aside(warn));
    };
    work(Job {
        recipe: options.recipe(),
        filter: options.filter(),
        layout: options.layout(),
        block_bytes: options.block_bytes(),
        environment: progress.environment(&options.limits),
        start: Default::default(),
        continues: false,
        verifies: false,
        on_fallback: &on_fallback,
    })
}

fn why_several_frames(error: Error, options: &Build) -> String {
    let cause = match error {
        Error::Write(WriteError::OverCap(shortfall)) => {
            too_little(options.limits.memory, shortfall).to_string()
        }
        error => error.to_string(),
    };
    format!("going on in several frames, which makes the file larger, because {cause}")
}

pub fn explain(error: Error, options: &Build, name: &str, sink_name: &str) -> anyhow::Error {
    match error {
        Error::Write(WriteError::Output(error)) => anyhow!(error).context(sink_name.to_owned()),
        Error::Engine(engine::Error::InputChanged) | Error::Write(WriteError::SourceChanged) => {
            anyhow!("{name}: {}", system::CHANGED)
        }
        Error::Engine(engine::Error::Input(error)) => match error.downcast() {
            Ok(error) => explain_file(error, options),
            Err(error) => explain_reading(error, options).context(name.to_owned()),
        },
        error => explain_failure(error, options).context(name.to_owned()),
    }
}

/// Words an error about one of several inputs.
pub fn explain_file(FileError { path, cause }: FileError, options: &Build) -> anyhow::Error {
    explain_reading(cause, options).context(name_of(&path))
}

/// The engine needs its own room beside what a source has lacked.
fn explain_reading(error: io::Error, options: &Build) -> anyhow::Error {
    match unzip::shortfall_in(&error) {
        Some(Shortfall { needed }) => {
            too_little(options.limits.memory, Shortfall { needed: needed.saturating_add(MIN_ROOM) })
        }
        None => error.into(),
    }
}

/// Words an error that is not about one file, with what to do about it.
pub fn explain_failure(error: Error, options: &Build) -> anyhow::Error {
    match error {
        Error::Engine(engine::Error::TempFile(error)) | Error::Write(WriteError::TempFile(error)) => {
            anyhow!("{}, or raise --memory", temp_file_error(&options.limits.environment().temp_dir, &error))
        }
        Error::Write(WriteError::OverCap(shortfall)) => too_little(options.limits.memory, shortfall),
        Error::Engine(engine::Error::OutOfMemory) => anyhow!("{error}; name a lower cap with --memory"),
        Error::Engine(engine::Error::TooLarge) => anyhow!("{error}; use --block-size"),
        error => error.into(),
    }
}

pub fn temp_file_error(temp_dir: &Path, error: &io::Error) -> anyhow::Error {
    // The kind alone, because the full text may name a temporary file that is already gone.
    let cause = error.raw_os_error().map_or_else(|| error.kind().to_string(), |_| error.to_string());
    anyhow!(
        "cannot keep a temporary file in {}: {cause}; name another folder with --temp-dir",
        name_of(temp_dir)
    )
}

impl Source for Input {
    fn len(&self) -> Option<u64> {
        Input::len(self)
    }

    fn take_file(&mut self) -> io::Result<Option<(File, u64)>> {
        let Some((mut file, len)) = self.whole_file()? else { return Ok(None) };
        // Whoever shares standard input expects it to be used up.
        file.seek(SeekFrom::Start(len)).map(|_| Some((file, len)))
    }

    fn is_unchanged(&self, read: Option<Original>) -> bool {
        self.ensure_unchanged().is_ok() && read.is_none_or(|read| self.holds(read).unwrap_or(false))
    }

    fn is_ready(&self, patience: Duration) -> io::Result<bool> {
        Input::is_ready(self, patience)
    }
}
