//! Handing the user's options and input to the pipeline.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::sync::{Arc, Once};
use std::time::Duration;

use anyhow::Result;

use super::args::{Build, Limits, Talk};
use super::input::Input;
use super::progress::Progress;
use super::{explain, messages};
use crate::format::Original;
use crate::pipeline::{Compromise, Delta, Error, Job, Source};

/// Calls `work` with the job that the options ask for, and words its errors for the user. It also fails if the
/// input has changed meanwhile. `sink_name` names the output in messages.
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
    let warnings = Warnings::new(name, &options.limits, talk);
    let on_fallback = |compromise| progress.aside(|| warnings.tell(compromise));
    work(Job {
        recipe: options.recipe(),
        filter: options.filter(),
        layout: options.layout(),
        is_default_layout: options.is_default_layout(),
        block_bytes: options.block_bytes(),
        delta: options.delta.then(Delta::default),
        environment: progress.environment(&options.limits),
        start: Default::default(),
        continues: false,
        verifies: false,
        on_fallback: &on_fallback,
    })
}

/// Warns of each kind of [`Compromise`] once for an input.
pub struct Warnings<'a> {
    name: &'a str,
    limits: &'a Limits,
    talk: Talk,
    several_frames: Once,
    not_mixed: Once,
    without_copies: Once,
    short_of_memory: Once,
}

impl<'a> Warnings<'a> {
    pub fn new(name: &'a str, limits: &'a Limits, talk: Talk) -> Self {
        Self {
            name,
            limits,
            talk,
            several_frames: Once::new(),
            not_mixed: Once::new(),
            without_copies: Once::new(),
            short_of_memory: Once::new(),
        }
    }

    pub fn tell(&self, compromise: Compromise) {
        let (once, warning) = match compromise {
            Compromise::SeveralFrames(error) => {
                (&self.several_frames, explain::several_frames(error, self.limits))
            }
            Compromise::ShortOfMemory(error) => {
                (&self.short_of_memory, explain::short_of_memory(error, self.limits))
            }
            Compromise::NotMixed(shortfall) => (&self.not_mixed, explain::not_mixed(shortfall, self.limits)),
            Compromise::WithoutCopies(error) => {
                (&self.without_copies, explain::without_copies(error, self.limits))
            }
        };
        once.call_once(|| messages::warn(self.talk, format_args!("{}: {warning}", self.name)));
    }
}

impl Source for Input {
    fn len(&self) -> Option<u64> {
        Input::len(self)
    }

    fn take_file(&mut self) -> io::Result<Option<(File, u64)>> {
        let Some((mut file, len)) = self.whole_file()? else { return Ok(None) };
        // Standard input shares its offset with other processes, which expect to find it consumed.
        file.seek(SeekFrom::Start(len)).map(|_| Some((file, len)))
    }

    fn is_unchanged(&self, read: Option<Original>) -> bool {
        self.ensure_unchanged().is_ok() && read.is_none_or(|read| self.holds(read).unwrap_or(false))
    }

    fn is_ready(&self, patience: Duration) -> io::Result<bool> {
        Input::is_ready(self, patience)
    }
}
