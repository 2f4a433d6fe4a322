//! What `add` and `remove` share: a file's first frames are copied, and the rest is compressed again with the change.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::in_place::{self, ReadBack};
use super::pack::Writer;
use super::reading::{Grammars, use_reader};
use crate::archive::{self, Additions, Change, Plan, Resumed, WriteError, Written};
use crate::cli::args::Writing;
use crate::cli::explain::{self, Failure};
use crate::cli::input::Input;
use crate::cli::output::Tally;
use crate::format::Reader;
use crate::pipeline::{Job, Resumption};

/// A file that is being changed. Others wait until this is dropped.
pub struct Rewrite<'a> {
    path: &'a Path,
    options: &'a Writing,
    pub input: Input,
    /// One serves all steps, so that no frame is decoded twice.
    reader: Reader,
}

impl<'a> Rewrite<'a> {
    pub fn open(path: &'a Path, options: &'a Writing) -> Result<Self> {
        let mut input = in_place::open(path, options.talk)?;
        ensure!(input.attributes().is_some(), "{}: only a regular file can be changed", input.name);
        let storage = input.storage().context(input.name.clone())?;
        let mut reader = Reader::new(storage, options.build.limits.environment().silent());
        reader.expect_writer();
        Ok(Self { path, options, input, reader })
    }

    /// Lets `work` read the file, and words its errors.
    pub fn read<T>(&mut self, work: impl FnOnce(&mut Reader) -> Result<T, Failure>) -> Result<T> {
        let limits = &self.options.build.limits;
        let name = &self.input.name;
        use_reader(&mut self.reader, limits, Grammars::One, work)
            .map_err(|failure| explain::reading(failure, limits, name, name))
    }

    /// Plans a change to the tar that the file holds. Nothing is written yet.
    pub fn plan<'p>(
        &mut self,
        writer: &Writer,
        additions: Additions<'p>,
        change: Change,
    ) -> Result<Plan<'p>> {
        let planned = self.read(|reader| match Plan::for_existing_tar(reader, additions, change) {
            Err(WriteError::Existing(error)) => Err(error.into()),
            planned => Ok(planned),
        })?;
        planned.map_err(|error| writer.explain(error))
    }

    /// Replaces the file by one with the tar of a plan.
    pub fn write_tar(self, writer: &Writer, plan: Plan) -> Result<()> {
        self.write_after(plan.unchanged_bytes, writer, false, |job, resumed, sink| {
            archive::write_tar(job, plan, Some(resumed), sink)
        })
    }

    /// Replaces the file by one whose original is the same up to `unchanged_bytes`. `write` makes the frames that do
    /// not stay. If it `reads_stream`, its finished frames are kept under another name should it fail.
    pub fn write_after(
        mut self,
        unchanged_bytes: u64,
        writer: &Writer,
        reads_stream: bool,
        write: impl FnOnce(Job, Resumed, &mut Tally) -> Result<Written, WriteError>,
    ) -> Result<()> {
        let mut sink = Tally::new(in_place::stage(self.path, &self.input)?);
        if reads_stream {
            sink.output.keep_what_is_finished()?;
        }
        let (resumption, earlier) = self.read(|reader| {
            let (resumption, earlier) = Resumption::at(reader, unchanged_bytes, writer.build.delta)?;
            sink.read = resumption.offset;
            sink.written = resumption.copy_frames(reader, &mut sink.output)?;
            Ok((resumption, earlier))
        })?;
        let resumed = Resumed { earlier, is_in_first_run: resumption.is_in_first_run() };
        // Decoding delta frames afterwards would mean joining their base again, so it is done while that is at hand.
        let is_delta = resumption.is_delta();
        writer.write(&mut sink, |job, sink| {
            let verifies = job.verifies || is_delta;
            write(Job { verifies, ..resumption.continued(job) }, resumed, sink)
        })?;
        let offset = resumption.offset;
        let read_back = if is_delta { ReadBack::Pages { offset } } else { ReadBack::Original { offset } };
        in_place::replace(&self.input, sink.output, false, read_back, &writer.build.limits)?;
        writer.summarise(sink.read, sink.written);
        Ok(())
    }
}
