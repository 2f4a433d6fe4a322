use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};

use super::transfer::{self, Verdict};
use super::with_suffix;
use crate::cli::args::Compress;
use crate::cli::build;
use crate::cli::input::Input;
use crate::cli::messages;
use crate::cli::output::Output;
use crate::cli::progress::Progress;
use crate::format::{self, Header, Reader};
use crate::memory::Budget;
use crate::pipeline::{Figures, Job, Sink};
use crate::system::{Checksums, Watch};

pub fn run(path: &Path, arguments: &Compress) -> Result<()> {
    let (options, build) = (&arguments.transfer, &arguments.build);
    let mut input = Input::open(path)?;
    let watch = input.watch(options.rm)?;
    let output = transfer::open_output(&input, options, |source| Ok(with_suffix(source, ".rp")))?;
    output.refuse_terminal(options.target.force)?;

    let name = output.name.clone();
    let mut sink = Tally { output, frames: Checksums::default(), read: 0, written: 0 };
    build::run(&mut input, build, options.talk, &name, |job, input| {
        Job { verifies: arguments.verify, ..job }.compress(input, &mut sink)
    })?;
    let Tally { output, frames, read, written } = sink;
    input.ensure(watch.map_or(Ok(true), |watch| watch.holds(&frames)))?;

    transfer::close_verified(&input, output, options, |source, packed| {
        let progress = Progress::new(&name, !options.talk.quiet);
        let context = format::Context {
            threads: build.limits.threads(),
            progress: Some(Arc::new(move |done| progress.show_bytes(done, Some(written)))),
            ..format::Context::new(Arc::new(packed), Budget::under(build.limits.memory).for_original(read))
        };
        verify(source, Reader::new(context))
            .with_context(|| format!("{}: not removed: the check of {name} failed", input.name))
    })?;
    messages::summarise(options.talk, &input.name, read, written);
    Ok(())
}

/// An output, and what has gone into it.
struct Tally {
    output: Output,
    frames: Checksums,
    read: u64,
    written: u64,
}

impl Write for Tally {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.output.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}

impl Sink for Tally {
    fn finish_frame(&mut self, header: &Header, _: Option<Figures>) -> io::Result<()> {
        self.frames.push(header.original.bytes, header.original.checksum);
        (self.read, self.written) = (self.read + header.original.bytes, self.written + header.frame_bytes());
        self.output.finish_frame(header)
    }
}

/// Restores the file that was written, and compares it with what the source holds now.
fn verify(source: &Watch, mut packed: Reader) -> Result<Verdict> {
    let mut comparison = source.comparison();
    match packed.copy_all(&mut comparison) {
        Err(format::Error::OverCap(_)) => Ok(Verdict::OverCap),
        restored => restored.map_err(Into::into).and_then(|_| Ok(Verdict::of(comparison.is_equal()?))),
    }
}
