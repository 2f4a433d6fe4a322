//! `add`: a file's first frames are copied, and the rest is compressed again together with what is new.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::{in_place, pack, read_rp, warn_of_zipped};
use crate::archive::{self, FileError};
use crate::cli::args::{Add, Packing};
use crate::cli::build;
use crate::cli::input::Input;
use crate::cli::messages::{self, name_of};
use crate::cli::output::Tally;
use crate::cli::progress::Progress;
use crate::memory::Budget;
use crate::pipeline::{self, Earlier, Error, Job, Resumption, Stream};
use crate::system;
use crate::unzip::Unzipping;

pub fn run(Add { file, force, packing }: &Add) -> Result<()> {
    let options = &packing.build;
    let limits = &packing.build.limits;
    let talk = packing.talk;
    let mut input = in_place::open(file, talk)?;
    let name = input.name.clone();
    let budget = limits.budget();
    ensure!(input.attributes().is_some(), "{name}: only a regular file can be added to");
    let holds_tar = read_rp(&mut input, limits, false, "", archive::holds_tar)?;
    let mut plan = holds_tar.then(|| pack::plan(packing, Some(&input.metadata), budget)).transpose()?;
    let appended = if holds_tar { Vec::new() } else { files_to_append(packing, &input, budget)? };

    let mut sink = Tally::new(in_place::stage(file, &input)?);
    if appended.iter().any(|path| !path.is_file()) {
        sink.output.keep_what_is_finished()?;
    }
    let resumed = read_rp(&mut input, limits, false, &name, |reader| {
        if let Some(Err(refusal)) = plan.as_mut().map(|plan| plan.keep_members(reader, *force)).transpose()? {
            return Ok(Err(refusal));
        }
        let resumption = Resumption::at(reader, plan.as_ref().map_or(u64::MAX, |plan| plan.unchanged_bytes))?;
        (sink.read, sink.written) = (resumption.offset(), resumption.copy_frames(reader, &mut sink.output)?);
        Ok(Ok((resumption.earlier(reader)?, resumption)))
    })?;
    let (earlier, resumption) = resumed.map_err(|refusal| build::explain_file(refusal, options))?;

    let progress = Progress::new(&name, !talk.quiet);
    build::with_job(&name, options, talk, &progress, |job| {
        let job = resumption.continued(job);
        let told = (packing, &*progress);
        match plan {
            Some(plan) => {
                pack::write_tar(job, plan, Some(earlier), resumption.is_in_first_run(), told, &mut sink)
            }
            None => append(job, earlier, &appended, told, &mut sink),
        }
    })
    .map_err(|error| build::explain(error, options, &name, &name))?;
    drop(progress);
    in_place::replace(&input, sink.output, false, resumption.offset(), limits)?;
    messages::summarise(talk, &name, sink.read, sink.written);
    Ok(())
}

/// What is appended to a stream: files and standard input. A folder or a `.rp` file is meant for an archive.
fn files_to_append(packing: &Packing, stream: &Input, budget: &Budget) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    pack::for_each_path(packing, budget, |path| {
        let name = &stream.name;
        let added = name_of(path);
        if let Some(file) =
            (path != Path::new("-")).then(|| path.metadata()).transpose().context(added.clone())?
        {
            ensure!(
                !system::is_same_file(&file, &stream.metadata),
                "{name}: a file cannot be added to itself"
            );
            ensure!(
                !file.is_dir(),
                "{added}: is a directory, and {name} is no archive that could keep its names"
            );
            ensure!(
                path.extension().is_none_or(|extension| extension != "rp"),
                "{added}: to add what it holds, use `repair -dc {added} | repair add {name} -`"
            );
        }
        files.push(path.to_owned());
        Ok(())
    })?;
    Ok(files)
}

fn append(
    job: Job,
    earlier: Earlier,
    paths: &[PathBuf],
    (packing, progress): (&Packing, &Progress),
    sink: &mut Tally,
) -> Result<(), Error> {
    let unzipping = Unzipping::new(&job.environment.memory, usize::from(packing.unzip))?;
    let mut appended = Appended { paths, open: None, unzipping, packing, progress, has_zipped: false };
    let mut bytes = Stream(earlier.chain(&mut appended));
    pipeline::compress(&Job { verifies: packing.verify, ..job }, &mut bytes, sink)?;
    if appended.has_zipped {
        progress.aside(|| warn_of_zipped(packing.talk, &sink.output.name));
    }
    Ok(())
}

/// Files one after another, as `cat` or `zcat -f` gives them.
struct Appended<'a> {
    /// The first is being read if there is an `open` one.
    paths: &'a [PathBuf],
    open: Option<Opened>,
    unzipping: Unzipping,
    packing: &'a Packing,
    progress: &'a Progress,
    has_zipped: bool,
}

enum Opened {
    Plain(Box<Input>),
    Zipped(Box<dyn Read + Send>),
}

impl Appended<'_> {
    fn read_file(&mut self, path: &Path, into: &mut [u8]) -> io::Result<usize> {
        let unnamed = |error: anyhow::Error| io::Error::other(error.root_cause().to_string());
        let opened = match &mut self.open {
            Some(opened) => opened,
            none => {
                let mut input = Input::open(path).map_err(unnamed)?;
                let zip =
                    if self.packing.unzip { input.zip_to_open() } else { input.zip() }.map_err(unnamed)?;
                self.has_zipped |= zip.is_some() && !self.packing.unzip;
                none.insert(match zip.filter(|_| self.packing.unzip) {
                    Some(zip) => Opened::Zipped(Box::new(self.unzipping.open(input, zip)?)),
                    None => Opened::Plain(Box::new(input)),
                })
            }
        };
        let input = match opened {
            Opened::Zipped(bytes) => return bytes.read(into),
            Opened::Plain(input) => input,
        };
        let len = input.read(into)?;
        if len == 0 {
            input.ensure_unchanged().map_err(|_| io::Error::other(system::CHANGED))?;
            let warn = |growth| messages::warn(self.packing.talk, format_args!("{}: {growth}", input.name));
            input.growth().into_iter().for_each(|growth| self.progress.aside(|| warn(growth)));
        }
        Ok(len)
    }
}

impl Read for Appended<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while let [path, rest @ ..] = self.paths
            && !into.is_empty()
        {
            if let len @ 1.. = self.read_file(path, into).map_err(|cause| FileError::new(path, cause))? {
                return Ok(len);
            }
            self.paths = rest;
            self.open = None;
        }
        Ok(0)
    }
}
