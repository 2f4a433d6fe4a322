//! What `add` and `remove` share: a file's first frames are copied, and the rest is compressed again with the change.

use std::path::Path;

use anyhow::{Result, ensure};

use super::in_place;
use super::pack::Writer;
use super::reading::{read_rp, read_tar};
use crate::archive::{self, Additions, Change, Plan, Resumed, WriteError, Written};
use crate::cli::args::Writing;
use crate::cli::input::Input;
use crate::cli::output::Tally;
use crate::pipeline::{Earlier, Job, Resumption};

/// Opens the file, and keeps others from changing it until the input is dropped.
pub fn open(path: &Path, options: &Writing) -> Result<Input> {
    let input = in_place::open(path, options.talk)?;
    ensure!(input.attributes().is_some(), "{}: only a regular file can be changed", input.name);
    Ok(input)
}

/// Plans a change to the tar that `input` holds. Nothing is written yet.
pub fn plan<'a>(
    input: &mut Input,
    writer: &Writer,
    additions: Additions<'a>,
    change: Change,
) -> Result<Plan<'a>> {
    let planned = read_tar(input, &writer.build.limits, false, "", |reader| {
        match Plan::for_existing_tar(reader, additions, change) {
            Err(WriteError::Existing(error)) => Err(error),
            planned => Ok(planned),
        }
    })?;
    planned.map_err(|error| writer.explain(error))
}

/// Replaces the file at `path` by one with the tar of a plan.
pub fn tar(path: &Path, input: Input, writer: &Writer, plan: Plan) -> Result<()> {
    after(plan.unchanged_bytes, path, input, writer, false, |job, resumed, sink| {
        archive::write_tar(job, plan, Some(resumed), sink)
    })
}

/// Replaces the file at `path` by one whose original is the same up to `unchanged_bytes`. `write` makes the frames
/// that do not stay. If it `reads_stream`, its finished frames are kept under another name should it fail.
pub fn after(
    unchanged_bytes: u64,
    path: &Path,
    mut input: Input,
    writer: &Writer,
    reads_stream: bool,
    write: impl FnOnce(Job, Resumed, &mut Tally) -> Result<Written, WriteError>,
) -> Result<()> {
    let limits = &writer.build.limits;
    let mut sink = Tally::new(in_place::stage(path, &input)?);
    if reads_stream {
        sink.output.keep_what_is_finished()?;
    }
    let (resumption, earlier) = read_rp(&mut input, limits, false, writer.name, |reader| {
        let resumption = Resumption::at(reader, unchanged_bytes, writer.build.delta)?;
        sink.read = resumption.offset;
        sink.written = resumption.copy_frames(reader, &mut sink.output)?;
        let earlier = Earlier::of(reader, resumption.offset)?;
        Ok((resumption, earlier))
    })?;
    let resumed = Resumed { earlier, is_in_first_run: resumption.is_in_first_run() };
    writer.write(&mut sink, |job, sink| write(resumption.continued(job), resumed, sink))?;
    in_place::replace(&input, sink.output, false, resumption.offset, limits)?;
    writer.summarise(sink.read, sink.written);
    Ok(())
}
