//! Handing the user's options and input to the pipeline.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::sync::{Arc, Once};
use std::time::Duration;

use anyhow::Result;

use super::args::{Build, Talk};
use super::input::Input;
use super::progress::Progress;
use super::{explain, messages};
use crate::format::Original;
use crate::pipeline::{Error, Job, Source};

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
    result.map_err(|error| explain::compressing(error, &options.limits, &name, sink_name))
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
        let warn = || {
            messages::warn(talk, format_args!("{name}: {}", explain::several_frames(error, &options.limits)))
        };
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
