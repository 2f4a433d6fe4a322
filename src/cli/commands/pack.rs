//! `pack`, and the steps of it that `add` takes too.

use std::fs::Metadata;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::warn_of_zipped;
use crate::archive::{Notice, Packed, Plan, TarStream};
use crate::cli::args::{Pack, Packing};
use crate::cli::build;
use crate::cli::input::{self, Input};
use crate::cli::list_file::ListFile;
use crate::cli::messages::{self, name_of};
use crate::cli::output::{Closing, Output, Tally};
use crate::cli::progress::Progress;
use crate::format::{EncodedFrame, Place, Role, WriteError};
use crate::memory::Budget;
use crate::memory::policy::MIN_ROOM;
use crate::pipeline::{self, Earlier, Error, Job, Sink, Stream};
use crate::system;
use crate::unzip::Unzipping;

pub fn run(Pack { target, packing }: &Pack) -> Result<()> {
    let options = &packing.build;
    let budget = options.limits.budget();
    let existing = target.path().map_or_else(|| system::stdout()?.metadata(), Path::metadata);
    // The files are listed first, so that the archive's temporary file is not among them.
    let plan = plan(packing, existing.ok().filter(Metadata::is_file).as_ref(), budget)?;
    if let Some(path) = target.path().filter(|_| plan.has_met_archive) {
        // An earlier archive among its own files may be replaced. Any other input would be lost.
        let is_replaceable = plan.has_additions() && Input::open(path)?.is_meant_as_rp()?;
        ensure!(is_replaceable, "{}: the output is the input itself; name another with -o", name_of(path));
    }
    let output = Output::create(target.path(), target.force, &[])?;
    output.refuse_terminal(target.force)?;

    let name = output.name.clone();
    let mut sink = Tally::new(output);
    let progress = Progress::new(&name, !packing.talk.quiet);
    build::with_job(&name, options, packing.talk, &progress, |job| {
        let job = Job { start: Place { role: Role::Archive, ..Place::default() }, ..job };
        write_tar(job, plan, None, true, (packing, &progress), &mut sink)
    })
    .map_err(|error| build::explain(error, options, &name, &name))?;
    drop(progress);
    sink.output.close(Closing::default())?;
    messages::summarise(packing.talk, &name, sink.read, sink.written);
    Ok(())
}

/// Shows `visit` the paths that were named, and then those in the list.
pub fn for_each_path(
    packing: &Packing,
    budget: &Budget,
    mut visit: impl FnMut(&Path) -> Result<()>,
) -> Result<()> {
    let list = packing.files_from.as_ref().map(|path| ListFile::read(path, budget.free() / 2)).transpose()?;
    let listed = list.iter().flat_map(ListFile::lines).map(system::path_of);
    packing.paths.iter().map(PathBuf::as_path).chain(listed).try_for_each(&mut visit)
}

/// Lists the files to pack. `archive` is left out.
pub fn plan(packing: &Packing, archive: Option<&Metadata>, budget: &Budget) -> Result<Plan> {
    let mut plan = Plan::new(budget);
    for_each_path(packing, budget, |path| {
        plan.add(path, packing.unzip, archive, &|path, notice| tell(packing, path, notice))
            .map_err(|error| build::explain_file(error, &packing.build))
    })?;
    Ok(plan)
}

fn tell(packing: &Packing, path: &Path, notice: Notice) {
    let what = match notice {
        Notice::IsTheArchive => "left out, because it is the archive itself".into(),
        Notice::IsSpecial => "left out, because it is no file, folder or link".into(),
        Notice::LinksToZipped => "is a link to a zipped file, and is packed as that link alone".into(),
        Notice::HasGrown(len) => input::growth_beyond(len),
    };
    messages::warn(packing.talk, format_args!("{}: {what}", name_of(path)));
}

/// Compresses the tar of a plan. The run of an archive is ended by its index, which is empty unless the run `begins_file`.
pub fn write_tar(
    mut job: Job,
    plan: Plan,
    earlier: Option<Earlier>,
    begins_file: bool,
    (packing, progress): (&Packing, &Progress),
    sink: &mut Tally,
) -> Result<(), Error> {
    let is_indexed = begins_file && !plan.has_a_name_twice;
    job.start.has_next = job.start.role == Role::Archive;
    job.verifies = packing.verify;
    let unzipping = Unzipping::new(&job.environment.memory, plan.unzipping_room);
    let unzipping = unzipping.map_err(|shortfall| Error::input(io::Error::other(shortfall)))?;
    packing.build.limits.budget().require(MIN_ROOM)?;
    let notify = |path: &Path, notice| progress.aside(|| tell(packing, path, notice));
    let mut tar = Stream(TarStream::new(plan, earlier, unzipping, &notify));
    pipeline::compress(&job, &mut tar, sink)?;

    let Packed { index, zipped_bytes } = tar.0.finish();
    if zipped_bytes >= sink.written / 2 {
        progress.aside(|| warn_of_zipped(packing.talk, &sink.output.name));
    }
    if let Some(last) = sink.last.filter(|last| last.place.has_next) {
        let frame = EncodedFrame::member_index(
            &last,
            if is_indexed { index.finish(sink.written) } else { Vec::new() },
        );
        frame.write_to(sink)?;
        sink.finish_frame(&frame.header, None).map_err(WriteError::Output)?;
    }
    Ok(())
}
