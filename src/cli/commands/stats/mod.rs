//! `stats`: gathering the figures.

mod render;

use std::cell::Cell;
use std::io::{self, Write};
use std::time::Instant;

use anyhow::Result;

use super::manual;
use super::reading::read_tar;
use crate::archive;
use crate::cli::args::Stats;
use crate::cli::build;
use crate::cli::input::Input;
use crate::cli::messages;
use crate::engine::Round;
use crate::format::{Header, Layout};
use crate::grammar::{Copied, Outline};
use crate::pipeline::{self, Figures, Sink};

/// Details are kept of only this many rounds, since an endless stream of blocks would fill the memory with them.
const MAX_ROUNDS: usize = 1000;

/// Shown as the filter or the layout of a file whose frames differ in it.
const MIXED: &str = "mixed";

#[derive(Default)]
struct Report {
    original_bytes: u64,
    compressed_bytes: u64,
    frames: u64,
    /// `None` unless the file is an archive.
    members: Option<u64>,
    /// As the output names them, which is `MIXED` where frames differ.
    filter: Option<&'static str>,
    layout: Option<&'static str>,
    outline: Outline,
    /// `None` unless some frame is part of a base.
    copied: Option<Copied>,
}

/// What only a run of the engine can tell.
#[derive(Default)]
struct RunReport {
    round_count: usize,
    /// The first [`MAX_ROUNDS`] of them.
    rounds: Vec<Round>,
    peak_workspace_bytes: usize,
    seconds: f64,
    encoding_seconds: f64,
}

impl Report {
    /// Counts a frame. Its grammar is reported apart from that.
    fn add_frame(&mut self, header: &Header) {
        self.original_bytes = self.original_bytes.saturating_add(header.added_bytes());
        if header.base_part().is_some() {
            self.copied.get_or_insert_default();
        }
        self.frames += 1;
        let merge = |known: Option<&str>, name| {
            Some(if known.is_some_and(|known| known != name) { MIXED } else { name })
        };
        self.filter = merge(self.filter, if header.is_filtered { "fasta" } else { "none" });
        let layout = match header.layout {
            Layout::Stored => "stored",
            Layout::Compact => "compact",
            Layout::Seekable => "seekable",
            Layout::Mixing => "mixing",
        };
        self.layout = merge(self.layout, layout);
    }

    fn add_copies(&mut self, copied: Copied) {
        if let Some(all) = &mut self.copied {
            all.add(copied);
        }
    }
}

pub fn run(options: &Stats) -> Result<()> {
    let mut input = Input::open(&options.file)?;
    let (report, run) = if input.is_meant_as_rp()? {
        if options.build.changes_output() {
            let name = &input.name;
            messages::warn(
                options.talk,
                format_args!("{name}: the grammar options are ignored, because it is already compressed"),
            );
        }
        (describe(&mut input, options)?, None)
    } else {
        compress(&mut input, options)?
    };
    let text = if options.json {
        render::json(&options.file, &report, run.as_ref())?
    } else {
        render::text(&input.name, &report, run.as_ref())
    };
    manual::print(text.as_bytes())
}

/// The figures of a `.rp` file.
fn describe(input: &mut Input, options: &Stats) -> Result<Report> {
    read_tar(input, &options.build.limits, !options.talk.quiet, "", |reader| {
        let mut report = Report::default();

        if archive::is_archive(reader)? {
            report.members = Some(archive::count_members(reader)?);
            reader.close_frame();
        }
        for frame in reader.frames() {
            let frame = frame?;
            report.add_frame(&frame.header);
            // The memory for merging the alphabet so far with that of the next grammar.
            let merging = Cell::new(3 * size_of_val(&report.outline.alphabet[..]));
            let copied = pipeline::for_each_grammar(
                reader,
                &frame,
                |grammar| merging.get() + 2 * size_of::<u32>() * grammar.symbol_count(),
                |expander, shape| {
                    report.outline.add(Outline::of(expander, shape));
                    merging.set(3 * size_of_val(&report.outline.alphabet[..]));
                    Ok(())
                },
            )?;
            report.add_copies(copied);
        }
        Ok(Report { compressed_bytes: reader.file.bytes(), ..report })
    })
}

/// The figures of any other input, which is compressed for them. The output is discarded.
fn compress(input: &mut Input, options: &Stats) -> Result<(Report, Option<RunReport>)> {
    let started = Instant::now();
    let mut sink = Reports::default();
    build::run(input, &options.build, options.talk, "", |mut job, input| {
        job.recipe.records_rounds = true;
        pipeline::compress(&job, input, &mut sink)
    })?;
    Ok((sink.0, Some(RunReport { seconds: started.elapsed().as_secs_f64(), ..sink.1 })))
}

/// Takes the figures of frames, and drops their bytes.
#[derive(Default)]
struct Reports(Report, RunReport);

impl Write for Reports {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Sink for Reports {
    fn finish_frame(&mut self, header: &Header, figures: Option<Figures>) -> io::Result<()> {
        let Self(report, run) = self;
        report.compressed_bytes += header.frame_bytes();
        if !header.is_auxiliary() {
            report.add_frame(header);
        }
        if let Some(Figures { outline, copied, rounds, peak_workspace_bytes, encoding_seconds }) = figures {
            report.outline.add(outline);
            report.add_copies(copied);
            run.round_count += rounds.len();
            run.rounds.extend(rounds.into_iter().take(MAX_ROUNDS - run.rounds.len()));
            run.peak_workspace_bytes = run.peak_workspace_bytes.max(peak_workspace_bytes);
            run.encoding_seconds += encoding_seconds;
        }
        Ok(())
    }
}
