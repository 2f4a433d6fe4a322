//! `stats`: gathering the figures.

mod render;

use std::cell::Cell;
use std::cmp::Reverse;
use std::io::{self, Write};
use std::time::Instant;

use anyhow::Result;

use super::{manual, read_rp};
use crate::cli::args::Stats;
use crate::cli::build;
use crate::cli::input::Input;
use crate::cli::messages;
use crate::engine::Round;
use crate::format::{self, Header, Layout, WriteError};
use crate::grammar::{Expander, Phrase, Shape};
use crate::pipeline::{Built, Job, Maker};

const PHRASES: usize = 8;
/// An endless stream of blocks has endless rounds.
const MOST_ROUNDS: usize = 1000;

const MIXED: &str = "mixed";

#[derive(Default)]
struct Report {
    original_bytes: u64,
    compressed_bytes: u64,
    frames: u64,
    /// As the output names them, which is `MIXED` where frames differ.
    filter: Option<&'static str>,
    layout: Option<&'static str>,
    /// The values that occur, ascending.
    alphabet: Vec<u32>,
    shape: Shape,
    phrases: Vec<Phrase>,
}

/// What only a run of the engine can tell.
#[derive(Default)]
struct RunReport {
    round_count: usize,
    /// The first of them.
    rounds: Vec<Round>,
    peak_workspace_bytes: usize,
    seconds: f64,
    encoding_seconds: f64,
}

impl Report {
    fn of(expander: &Expander, shape: Shape) -> Self {
        let grammar = expander.grammar();
        let alphabet = grammar
            .alphabet
            .iter()
            .zip(grammar.uses())
            .filter(|&(_, uses)| uses > 0)
            .map(|(&value, _)| value)
            .collect();
        Self { alphabet, shape, phrases: Phrase::best(expander, PHRASES), ..Self::default() }
    }

    /// Counts a frame. Its grammar is reported apart from that.
    fn add_frame(&mut self, header: &Header) {
        self.original_bytes = self.original_bytes.saturating_add(header.original.bytes);
        self.compressed_bytes += header.frame_bytes();
        self.frames += 1;
        let merge = |known: Option<&str>, name| {
            Some(if known.is_some_and(|known| known != name) { MIXED } else { name })
        };
        self.filter = merge(self.filter, if header.is_filtered { "fasta" } else { "none" });
        let layout = match header.layout {
            Layout::Stored => "stored",
            Layout::Compact => "compact",
            Layout::Seekable => "seekable",
        };
        self.layout = merge(self.layout, layout);
    }

    fn add_grammar(&mut self, other: Self) {
        self.alphabet.extend(other.alphabet);
        self.alphabet.sort();
        self.alphabet.dedup();
        self.shape = self.shape.beside(other.shape);
        self.phrases.extend(other.phrases);
        self.phrases.sort_by_key(|phrase| Reverse(phrase.saving()));
        self.phrases.truncate(PHRASES);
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

fn describe(input: &mut Input, options: &Stats) -> Result<Report> {
    read_rp(input, &options.build.limits, !options.talk.quiet, "", |reader| {
        let mut report = Report::default();
        while let Some(frame) = reader.next_frame()? {
            report.add_frame(&frame.header);
            let merging = Cell::new(3 * size_of_val(&report.alphabet[..]));
            frame.with_grammars(
                |grammar| merging.get() + 2 * size_of::<u32>() * grammar.symbol_count(),
                |expander, shape| {
                    report.add_grammar(Report::of(expander, shape));
                    merging.set(3 * size_of_val(&report.alphabet[..]));
                    Ok(())
                },
            )?;
        }
        Ok(Report { compressed_bytes: reader.offset(), ..report })
    })
}

fn compress(input: &mut Input, options: &Stats) -> Result<(Report, Option<RunReport>)> {
    let measure = |built: &mut Built, sink: &mut dyn Write| {
        let grammar = &built.contents.grammar;
        built.resources.budget.require(built.contents.heap_bytes() + Expander::heap_bytes(grammar))?;
        let shape = Shape::of(grammar);
        let report = Report::of(&Expander::new(grammar, 0).ok_or(WriteError::TooLarge)?, shape);
        let started = Instant::now();
        let header =
            format::write_frame(&mut built.contents, options.build.layout(), &built.resources, sink)?;
        let seconds = started.elapsed().as_secs_f64();
        Ok((header, report, built.peak_workspace_bytes, std::mem::take(&mut built.rounds), seconds))
    };
    let started = Instant::now();
    let (mut report, mut run) = (Report::default(), RunReport::default());
    let collect =
        |(header, block, peak, rounds, encoding_seconds): (Header, Report, usize, Vec<Round>, f64)| {
            report.add_frame(&header);
            report.add_grammar(block);
            run.round_count += rounds.len();
            run.rounds.extend(rounds.into_iter().take(MOST_ROUNDS - run.rounds.len()));
            run.peak_workspace_bytes = run.peak_workspace_bytes.max(peak);
            run.encoding_seconds += encoding_seconds;
        };
    build::run(input, &options.build, options.talk, "", |job, input| {
        Job { keeps_rounds: true, ..job }.run(input, &mut io::sink(), &Maker::of_grammars(&measure), collect)
    })?;
    Ok((report, Some(RunReport { seconds: started.elapsed().as_secs_f64(), ..run })))
}
