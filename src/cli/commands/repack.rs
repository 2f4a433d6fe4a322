use std::path::Path;

use anyhow::{Context, Result};

use super::in_place::ReadBack;
use super::pack::Writer;
use super::reading::read_tar;
use super::transfer::{self, Verdict};
use super::{in_place, read_rp};
use crate::archive::{self, Additions, Change, PackOptions, Plan, Resumed};
use crate::cli::args::Repack;
use crate::cli::build::Warnings;
use crate::cli::input::Input;
use crate::cli::messages;
use crate::cli::output::Tally;
use crate::format::{Place, Role};
use crate::pipeline::{self, Earlier, Job};

pub fn run(path: &Path, arguments: &Repack) -> Result<()> {
    let options = &arguments.transfer;
    let limits = &arguments.build.limits;
    let mut input = if options.target.is_given() {
        Input::open_compressed(path)
    } else {
        in_place::open(path, options.talk)
    }?;
    let is_in_place = !options.target.is_given() && input.attributes().is_some();
    let output = if is_in_place {
        in_place::stage(path, &input)?
    } else {
        transfer::open_output(&input, options, |_| {
            anyhow::bail!("{}: say where to write with -o or -c", input.name)
        })?
    };
    output.refuse_terminal(options.target.force)?;

    let name = output.name.clone();
    let mut sink = Tally::new(output);
    let work = if arguments.rebuild { rebuild } else { convert };
    let read = work(&mut input, arguments, &mut sink)?;
    let Tally { output, written, .. } = sink;
    if is_in_place {
        in_place::replace(&input, output, true, ReadBack::ALL, limits)?;
    } else {
        transfer::close_verified(&input, output, options, |source, written| {
            ReadBack::ALL.check(written, &name, limits)?;
            source.matches_baseline().map(Verdict::of).context(input.name.clone())
        })?;
    }
    messages::summarise(options.talk, &input.name, read, written);
    Ok(())
}

/// Writes the frames in another layout. Returns the size of the input.
fn convert(input: &mut Input, Repack { transfer, build, .. }: &Repack, sink: &mut Tally) -> Result<u64> {
    let name = input.name.clone();
    let sink_name = sink.output.name.clone();
    let warnings = Warnings::new(&name, &build.limits, transfer.talk);
    read_rp(input, &build.limits, !transfer.talk.quiet && sink.output.is_file(), &sink_name, |reader| {
        sink.written = pipeline::repack(reader, build.layout(), &mut sink.output, &|compromise| {
            warnings.tell(compromise)
        })?;
        Ok(reader.file.bytes())
    })
}

/// Writes what `pack` or `compress` would make of the original. Returns the size of the input.
fn rebuild(input: &mut Input, Repack { transfer, build, .. }: &Repack, sink: &mut Tally) -> Result<u64> {
    let name = input.name.clone();
    let writer = Writer::unverified(&name, build, transfer.talk);
    let options = PackOptions::default();
    let nothing_new = Additions::new(&options, None, &|_, _| (), build.limits.budget());
    let mut file_bytes = 0;
    let mut original_bytes = 0;
    let (plan, earlier) = read_tar(input, &build.limits, false, "", |reader| {
        reader.allow_seeking()?;
        file_bytes = reader.file.bytes();
        original_bytes = reader.file.nearest_frame(u64::MAX)?.range().end;
        let mut plan = None;
        if archive::is_archive(reader)? {
            plan = Some(Plan::for_existing_tar(reader, nothing_new, Change::Rebuild));
        }
        Ok((plan, Earlier::of(reader, 0)?))
    })?;
    let plan = plan.transpose().map_err(|error| writer.explain(error))?;
    // Archives that were joined have end marks between them. Those must stay, so such a tar is taken as a stream.
    let plan = plan.filter(|plan| plan.kept_tar_bytes() == original_bytes);
    writer.write(sink, |job, sink| match plan {
        Some(plan) => {
            let job = Job { start: Place { role: Role::Archive, ..Place::default() }, ..job };
            archive::write_tar(job, plan, Some(Resumed { earlier, is_in_first_run: true }), sink)
        }
        None => archive::append_files(job, earlier, None, &[], &options, &|_, _| (), sink),
    })?;
    Ok(file_bytes)
}
