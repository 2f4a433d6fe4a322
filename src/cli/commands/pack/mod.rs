//! `pack`, and the steps of it that `add` and `remove` take too.

mod inputs;

use std::fs::{self, Metadata};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use crate::archive::{self, Notice, Plan, WriteError, Written};
use crate::cli::args::{Build, Pack, Talk, Writing};
use crate::cli::input::Input;
use crate::cli::messages::{self, name_of};
use crate::cli::output::{Closing, Output, Tally, already_exists};
use crate::cli::progress::Progress;
use crate::cli::{build, explain};
use crate::format::{self, Place, Role};
use crate::pipeline::Job;
use crate::system::{self, FileId};
pub use inputs::Inputs;

pub fn run(Pack { target, packing }: &Pack) -> Result<()> {
    let mut inputs = Inputs::new(packing)?;
    pack(&mut inputs, target.path(), target.force, Closing::default())
}

/// Packs the inputs into a new archive at `path`, or else to standard output.
pub fn pack(inputs: &mut Inputs, path: Option<&Path>, force: bool, closing: Closing) -> Result<()> {
    let name = path.map_or("standard output".into(), name_of);
    let existing =
        path.map_or_else(|| system::stdout()?.metadata(), fs::metadata).ok().filter(Metadata::is_file);
    let existing = existing.as_ref().map(FileId::of);
    let is_input = || format!("{name}: the output is the input itself; name another with -o");
    if let Some(path) = path.filter(|_| existing.is_some()) {
        ensure!(!inputs.names_file(path), is_input());
        ensure!(force || system::names_descriptor(path), already_exists(&name));
    }

    let writer = Writer::new(&name, &inputs.packing.writing);
    let notify = |path: &Path, notice| writer.tell(path, notice);
    // The files are listed first, so that the archive's temporary file is not among them.
    let additions = inputs.list(existing, &writer, &notify)?;
    if let Some(path) = path.filter(|_| additions.has_met_archive) {
        // An earlier archive in a folder that is packed again may be replaced. Any other input would be lost.
        let mut earlier = Input::open(path)?;
        let is_archive =
            earlier.peek(format::MAX_HEADER_BYTES).map(format::begins_archive).context(name.clone())?;
        ensure!(is_archive && !additions.is_empty(), is_input());
    }
    let plan = Plan::for_new_tar(additions).map_err(|error| writer.explain(error))?;

    let output = Output::create(path, force, &[])?;
    output.refuse_terminal(force)?;
    let mut sink = Tally::new(output);
    writer.write(&mut sink, |job, sink| {
        let job = Job { start: Place { role: Role::Archive, ..Place::default() }, ..job };
        archive::write_tar(job, plan, None, sink)
    })?;
    sink.output.close(closing)?;
    writer.summarise(sink.read, sink.written);
    Ok(())
}

/// Runs the pipeline for one archive, and tells the user how that goes.
pub struct Writer<'a> {
    /// Of the archive, as messages show it.
    pub name: &'a str,
    pub build: &'a Build,
    pub talk: Talk,
    verifies: bool,
    progress: Arc<Progress>,
}

impl<'a> Writer<'a> {
    pub fn new(name: &'a str, options: &'a Writing) -> Self {
        Self { verifies: options.verify, ..Self::unverified(name, &options.build, options.talk) }
    }

    pub fn unverified(name: &'a str, build: &'a Build, talk: Talk) -> Self {
        Self { name, build, talk, verifies: false, progress: Progress::new(name, !talk.quiet) }
    }

    /// Gives `work` the job that the options ask for.
    pub fn write(
        &self,
        sink: &mut Tally,
        work: impl FnOnce(Job, &mut Tally) -> Result<Written, WriteError>,
    ) -> Result<()> {
        let written = build::with_job(self.name, self.build, self.talk, &self.progress, |job| {
            work(Job { verifies: self.verifies, ..job }, sink)
        })
        .map_err(|error| self.explain(error))?;
        // A few small zipped files among others are not worth a warning.
        if written.zipped_bytes > sink.written / 2 {
            self.progress
                .aside(|| messages::warn(self.talk, format_args!("{}: {}", self.name, explain::ZIPPED)));
        }
        Ok(())
    }

    pub fn tell(&self, path: &Path, notice: Notice) {
        let message = explain::packing::notice(notice);
        self.progress.aside(|| messages::warn(self.talk, format_args!("{}: {message}", name_of(path))));
    }

    pub fn explain(&self, error: WriteError) -> anyhow::Error {
        explain::packing::error(error, &self.build.limits, self.name)
    }

    pub fn summarise(&self, read: u64, written: u64) {
        self.progress.aside(|| messages::summarise(self.talk, self.name, read, written));
    }
}
