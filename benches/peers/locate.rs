//! Finding sequences in compressed FASTA files, beside `seqkit locate` on the plain ones.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use twox_hash::XxHash3_64;

use crate::process::{Pipeline, Usage};
use crate::table::{Table, Unit};
use crate::{REPAIR, name_of};

const COLUMNS: [&str; 3] = ["seekable", "compact", "seqkit locate -j2"];
/// A program that takes longer than this is run only once.
const MAX_REPEATED_SECONDS: f64 = 5.0;

#[derive(clap::Args)]
#[group(id = "locating")]
#[command(next_help_heading = "Finding sequences")]
pub struct Options {
    /// Measure locate with these options, such as '-m 2 -p ACGTACGTAC', and not compression. Needs seqkit
    #[arg(long = "locate", value_name = "OPTIONS", allow_hyphen_values = true)]
    pub searches: Vec<String>,
}

pub fn run(files: &[PathBuf], options: &crate::Options) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let [seekable, compact, answer] =
        ["seekable.rp", "compact.rp", "answer"].map(|name| folder.path().join(name));
    let searches = &options.locate.searches;
    let tables_of = |search: &String| {
        [("Time", Unit::Milliseconds), ("Peak memory", Unit::Mebibytes)]
            .map(|(figure, unit)| Table::new(&format!("{figure} to locate `{search}`"), unit, &COLUMNS))
    };
    let mut tables: Vec<_> = searches.iter().map(tables_of).collect();
    for file in files {
        Pipeline::new(REPAIR).args("compress -c --seekable").arg(file).write_to(&seekable)?;
        Pipeline::new(REPAIR).args("repack -c").arg(&seekable).write_to(&compact)?;
        for (search, [times, peaks]) in searches.iter().zip(&mut tables) {
            let ours = |path| Some(Pipeline::new(REPAIR).arg("locate").args(search).arg(path));
            let seqkit = Pipeline::new("seqkit").args("locate -j2").args(search).arg(file);
            let mut expected = None;
            let mut usages = Vec::new();
            for program in
                [ours(&seekable), ours(&compact), Some(seqkit).filter(|_| !options.skips("seqkit", file))]
            {
                let Some(program) = program else {
                    usages.push(None);
                    continue;
                };
                usages.push(Some(best_run(&program, options.runs, &answer)?));
                let rows = Rows::of(&answer)?;
                ensure!(*expected.get_or_insert(rows) == rows, "{program:?} disagrees");
            }
            eprintln!("{}, {search}: {} lines", name_of(file), expected.map_or(0, |rows| rows.count));
            times.push(file, usages.iter().map(|usage| usage.map(|usage| usage.seconds)));
            peaks.push(file, usages.iter().map(|usage| usage.map(|usage| usage.peak_bytes as f64)));
        }
    }
    tables.iter().flatten().for_each(Table::print);
    Ok(())
}

fn best_run(program: &Pipeline, runs: usize, answer: &Path) -> Result<Usage> {
    let first = program.write_to(answer)?;
    let runs = if first.seconds > MAX_REPEATED_SECONDS { 1 } else { runs };
    (1..runs).try_fold(first, |best, _| Ok(best.best_with(program.write_to(answer)?)))
}

/// The lines of an answer in any order, because seqkit lists a record's hits by pattern and strand.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Rows {
    count: u64,
    sum_of_hashes: u64,
}

impl Rows {
    fn of(path: &Path) -> Result<Self> {
        BufReader::new(File::open(path)?).split(b'\n').try_fold(Self::default(), |rows, line| {
            let sum_of_hashes = rows.sum_of_hashes.wrapping_add(XxHash3_64::oneshot(&line?));
            Ok(Self { count: rows.count + 1, sum_of_hashes })
        })
    }
}
