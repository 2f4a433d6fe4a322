//! `compress`: one input to one `.rp` file.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};

use super::transfer::{self, Verdict};
use super::{warn_of_zipped, with_suffix};
use crate::cli::args::Compress;
use crate::cli::input::Input;
use crate::cli::messages;
use crate::cli::output::Tally;
use crate::cli::progress::Progress;
use crate::cli::{build, explain};
use crate::format::{self, Reader};
use crate::memory::Shortfall;
use crate::pipeline::{self, Error, Job, Stream};
use crate::system::Watch;
use crate::unzip::{self, Unzipping, Zip};

pub fn run(path: &Path, arguments: &Compress) -> Result<()> {
    let options = &arguments.transfer;
    let build = &arguments.build;
    let mut input = Input::open(path)?;
    let watch = input.watch(options.rm)?;
    // Only a regular file is checked for gzip and the like this early. Reading a pipe may block for long, and a
    // bad output path should be refused before that.
    let zip = input.metadata.is_file().then(|| input.zip()).transpose()?.flatten();
    let output = transfer::open_output(&input, options, |source| {
        let inner_name = zip.filter(|_| arguments.unzip).map(|_| unzip::name_within(source));
        Ok(with_suffix(inner_name.as_deref().unwrap_or(source), ".rp"))
    })?;
    output.refuse_terminal(options.target.force)?;
    let zip_to_open = if arguments.unzip { input.zip_to_open()? } else { None };

    let name = output.name.clone();
    let mut sink = Tally::new(output);
    let lacks_end_mark = build::run(&mut input, build, options.talk, &name, |job, input| {
        let job = Job { verifies: arguments.verify, ..job };
        match zip_to_open {
            Some(zip) => compress_unzipped(&job, input, zip, &mut sink),
            None => pipeline::compress(&job, input, &mut sink).map(|()| false),
        }
    })?;
    let Tally { output, frames, read, written, .. } = sink;
    // If the file was touched meanwhile, compare it with the frames' checksums. That cannot be done after unzipping.
    input.ensure(watch.filter(|_| zip_to_open.is_none()).map_or(Ok(true), |watch| watch.holds(&frames)))?;
    // Compressed input that shrank by a tenth or less would probably have done far better with `--unzip`.
    if !arguments.unzip && zip.or(Zip::of(input.head())).is_some() && written >= read - read / 10 {
        warn_of_zipped(options.talk, &input.name);
    }
    if lacks_end_mark {
        messages::warn(options.talk, format_args!("{}: {}", input.name, unzip::NO_END_MARK));
    }
    if input.head().starts_with(&format::MAGIC) {
        messages::warn(options.talk, format_args!("{}: {}", input.name, explain::COMPRESSED_AGAIN));
    }

    transfer::close_verified(&input, output, options, |source, packed| {
        let environment = Progress::new(&name, !options.talk.quiet).environment(&build.limits);
        let budget = environment.memory.for_original(read);
        verify(source, Reader::new(Arc::new(packed), environment.within(&budget)))
            .with_context(|| format!("{}: not removed: the check of {name} failed", input.name))
    })?;
    messages::summarise(options.talk, &input.name, read, written);
    Ok(())
}

/// Returns whether the input [lacks its end mark](unzip::Unzipped::lacks_end_mark).
fn compress_unzipped(job: &Job, input: &mut Input, zip: Zip, sink: &mut Tally) -> Result<bool, Error> {
    let needed = input.unzipping_room(zip).map_err(Error::input)?;
    let unzipping = Unzipping::new(&job.environment.memory, needed)
        .map_err(|Shortfall { needed }| Error::input(unzip::Error::WindowTooLarge { needed }.into()))?;
    let mut text = Stream(unzipping.open(input.by_ref(), zip).map_err(Error::input)?);
    pipeline::compress(job, &mut text, sink)?;
    Ok(text.0.lacks_end_mark())
}

/// Restores the file that was written, and compares it with what the source holds now.
fn verify(source: &Watch, mut packed: Reader) -> Result<Verdict> {
    let mut comparison = source.comparison();
    match packed.copy(0..u64::MAX, &mut comparison) {
        Err(format::Error::OverCap(_)) => Ok(Verdict::OverCap),
        restored => restored.map_err(Into::into).and_then(|_| Ok(Verdict::of(comparison.is_equal()?))),
    }
}
