//! A collection that grows, with delta frames: beside the exact grammar, and for genomes beside AGC.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::{Context, Result};

use crate::process::{Pipeline, Usage};
use crate::queries::RUNS_PER_FETCH;
use crate::race::{mean_race, peaks, race, seconds};
use crate::table::{Table, Unit};
use crate::{REPAIR, files_at, name_of};

/// The options of each way to pack. The first half is seekable, and AGC comes after all.
const PACKINGS: [&str; 4] = ["--delta --seekable", "--seekable", "--delta", ""];
const COLUMNS: [&str; 5] = ["delta, seekable", "exact, seekable", "delta, compact", "exact, compact", "AGC"];
const FETCHED_BASES: u64 = 1000;
const FETCHED_LINES: usize = 10;
const PRIMER_BASES: usize = 24;

#[derive(clap::Args)]
#[group(id = "growing")]
#[command(next_help_heading = "Delta frames")]
pub struct Options {
    /// Measure delta frames on the files of each folder, in name order. Needs agc for files named .fa
    #[arg(long)]
    pub delta: bool,
    /// Another build of repair, such as a release, for the exact columns
    #[arg(long, default_value = REPAIR, hide_default_value = true)]
    exact_with: PathBuf,
}

struct Collection<'a> {
    files: Vec<PathBuf>,
    is_fasta: bool,
    work: &'a Path,
    options: &'a crate::Options,
}

impl Collection<'_> {
    /// The file of a column, or an earlier state of it.
    fn archive(&self, column: usize, state: &str) -> PathBuf {
        self.work.join(format!("{state}-{column}.rp"))
    }

    fn repair(&self, column: usize, command: &str) -> Pipeline {
        let is_delta = PACKINGS[column].contains("--delta");
        Pipeline::new(if is_delta { Path::new(REPAIR) } else { &self.options.delta.exact_with }).args(command)
    }

    /// One for each column.
    fn packers(&self, files: &[PathBuf], state: &str) -> Vec<Pipeline> {
        let pack = |(column, options)| {
            self.repair(column, "pack").args(options).arg("-fo").arg(self.archive(column, state))
        };
        let agc = Pipeline::new("agc").args("create -o").arg(self.archive(PACKINGS.len(), state));
        let packers = PACKINGS.into_iter().enumerate().map(pack).chain(self.is_fasta.then_some(agc));
        packers.map(|packer| files.iter().fold(packer, Pipeline::arg)).collect()
    }

    /// The same command on the whole collection in each of our columns.
    fn readers(&self, command: &str) -> Vec<Pipeline> {
        (0..PACKINGS.len())
            .map(|column| self.repair(column, command).arg(self.archive(column, "all")))
            .collect()
    }

    fn time(&self, task: &[Pipeline], runs: usize) -> Result<Vec<Usage>> {
        race(task, runs, |pipeline| pipeline.run(Stdio::null()))
    }

    /// Adds the last file to the others. Each run starts from a fresh copy.
    fn add_last(&self) -> Result<Vec<Usage>> {
        let (last, others) = self.files.split_last().context("no file")?;
        self.time(&self.packers(others, "others"), 1)?;
        let add = |column| self.repair(column, "add").arg(self.archive(column, "grown")).arg(last);
        let agc = PACKINGS.len();
        let append = Pipeline::new("agc").args("append -o").arg(self.archive(agc, "grown"));
        let append = append.arg(self.archive(agc, "others")).arg(last);
        let task: Vec<_> = (0..agc).map(add).chain(self.is_fasta.then_some(append)).collect();
        race(&task, self.options.runs, |pipeline| {
            for column in 0..agc {
                fs::copy(self.archive(column, "others"), self.archive(column, "grown"))?;
            }
            pipeline.run(Stdio::null())
        })
    }

    /// A fetch of a little of the last file in each column, and a search for a string of it in each of ours.
    fn queries(&self) -> Result<(Vec<Pipeline>, Vec<Pipeline>)> {
        let last = self.files.last().context("no file")?;
        let answer = self.work.join("answer");
        if !self.is_fasta {
            Pipeline::new("tail").args("-n 1").arg(last).write_to(&answer)?;
            let search = |reader: Pipeline| reader.arg("-f").arg(&answer).search();
            let fetches = self.readers(&format!("extract --tail {FETCHED_LINES}"));
            return Ok((fetches, self.readers("grep -F").into_iter().map(search).collect()));
        }
        Pipeline::new(REPAIR)
            .args("--max-rules 0 -c")
            .arg(last)
            .pipe(REPAIR)
            .args("faidx -")
            .write_to(&answer)?;
        let listing = fs::read_to_string(&answer)?;
        let mut fields = listing.split('\t');
        let name = fields.next().context("no record")?;
        let start = fields.next().context("no record")?.parse::<u64>()? / 2;
        let sample = last.file_stem().unwrap_or_default().display();
        let region = format!("{name}@{sample}:{start}-{}", start + FETCHED_BASES - 1);
        let agc = Pipeline::new("agc").arg("getctg").arg(self.archive(PACKINGS.len(), "all"));
        let fetches: Vec<_> =
            self.readers("faidx").into_iter().chain([agc]).map(|fetch| fetch.arg(&region)).collect();
        fetches[0].write_to(&answer)?;
        let bases = fs::read_to_string(&answer)?;
        let primer = bases.lines().nth(1).and_then(|line| line.get(..PRIMER_BASES)).context("no bases")?;
        Ok((fetches, self.readers(&format!("locate -p {primer}"))))
    }
}

pub fn run(folders: &[PathBuf], options: &crate::Options) -> Result<()> {
    let table = |title, unit| Table::new(title, unit, &COLUMNS);
    let mut sizes = table("Size", Unit::Bytes);
    let mut packing = [table("Time to pack", Unit::Seconds), table("Peak memory to pack", Unit::Mebibytes)];
    let mut adding =
        [table("Time to add the last", Unit::Seconds), table("Peak memory to add it", Unit::Mebibytes)];
    let mut fetching = [
        table("Time to fetch 1,000 bases or 10 lines of the last", Unit::Milliseconds),
        table("Peak memory to fetch them", Unit::Mebibytes),
    ];
    let mut restoring = table("Time to decompress", Unit::Milliseconds);
    let mut searching = table("Time to locate a primer, or to grep for a line", Unit::Milliseconds);

    for folder in folders {
        eprintln!("{}", name_of(folder));
        let work = tempfile::tempdir()?;
        let files = files_at(folder)?;
        let is_fasta = files.iter().all(|file| file.extension().is_some_and(|suffix| suffix == "fa"));
        let collection = Collection { files, is_fasta, work: work.path(), options };
        let record = |[times, memory]: &mut [Table; 2], usages: Vec<Usage>| {
            times.push(folder, seconds(&usages));
            memory.push(folder, peaks(&usages));
        };
        record(&mut packing, collection.time(&collection.packers(&collection.files, "all"), options.runs)?);
        let size = |column| Some(collection.archive(column, "all").metadata().ok()?.len() as f64);
        sizes.push(folder, (0..COLUMNS.len()).map(size));
        record(&mut adding, collection.add_last()?);

        let (fetches, searches) = collection.queries()?;
        let output = work.path().join("output");
        // These runs compare the answers.
        mean_race(&[fetches[..PACKINGS.len()].to_vec(), collection.readers("-dc")], 1, &output)?;
        // A compact file is decoded for each fetch, which needs no more runs than any other decoding.
        let mut usages = collection.time(&fetches, options.runs)?;
        for column in [0, 1, PACKINGS.len()].into_iter().filter(|&column| column < fetches.len()) {
            usages[column] = collection.time(&fetches[column..=column], options.runs * RUNS_PER_FETCH)?[0];
        }
        record(&mut fetching, usages);
        restoring.push(folder, seconds(&collection.time(&collection.readers("-dc"), options.runs)?));
        searching.push(folder, seconds(&mean_race(&[searches], options.runs, &output)?));
    }
    for table in
        [sizes].iter().chain(&packing).chain(&adding).chain(&fetching).chain([&restoring, &searching])
    {
        table.print();
    }
    Ok(())
}
