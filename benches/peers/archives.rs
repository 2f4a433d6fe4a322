//! Packing a folder and taking things out of it, beside a plain tar and the tools for collections of genomes.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::{Context, Result};

use crate::process::{Pipeline, Usage};
use crate::queries::RUNS_PER_FETCH;
use crate::race::{mean_race, peaks, race, seconds};
use crate::table::{Table, Unit};
use crate::{REPAIR, files_at, name_of};

const PACKERS: [&str; 7] =
    ["pack", "pack --seekable", "tar | repair", "tar | repair --seekable", "tar | zstd -9", "MBGC", "AGC"];
const FETCHED_BASES: u64 = 1000;

#[derive(clap::Args)]
#[group(id = "packing")]
#[command(next_help_heading = "Archives")]
pub struct Options {
    /// Measure archives of the folders, and not compression. Needs tar, zstd and ugrep, and for FASTA agc and mbgc
    #[arg(long)]
    pub archives: bool,
    /// The string whose members are listed [default: that is not measured]
    #[arg(long)]
    rare: Option<String>,
}

/// A folder, and the names of what is made of it.
struct Collection {
    folder: PathBuf,
    /// The file in the middle, as it is named in the archive.
    member: String,
    is_fasta: bool,
    list: PathBuf,
    tar: PathBuf,
    packed: [PathBuf; PACKERS.len()],
}

impl Collection {
    fn new(folder: &Path, work: &Path) -> Result<Self> {
        let folder = folder.canonicalize()?;
        let list = work.join("list");
        let files = files_at(&folder)?;
        let mut listed = BufWriter::new(File::create(&list)?);
        files.iter().try_for_each(|file| writeln!(listed, "{}", file.display()))?;
        listed.flush()?;
        let member = files[files.len() / 2].display().to_string();
        let member = member.trim_start_matches('/').trim_end_matches(".gz").to_owned();
        let is_fasta = [".fa", ".fasta", ".fna"].iter().any(|suffix| member.ends_with(suffix));
        let packed = ["c.rp", "s.rp", "c.tar.rp", "s.tar.rp", "tar.zst", "mbgc", "agc"];
        let packed = packed.map(|suffix| work.join(format!("packed.{suffix}")));
        Ok(Self { folder, member, is_fasta, list, tar: work.join("packed.tar"), packed })
    }

    /// In the order of [`PACKERS`].
    fn packers(&self, options: &crate::Options) -> Result<Vec<Pipeline>> {
        let [compact, seekable, compact_tar, seekable_tar, zstd, mbgc, agc] = &self.packed;
        let pack =
            |options, to| Pipeline::new(REPAIR).args(options).args("--unzip -fo").arg(to).arg(&self.folder);
        pack("pack --seekable", seekable).run(Stdio::null())?;
        Pipeline::new(REPAIR).arg("-dc").arg(seekable).write_to(&self.tar)?;
        let of_tar = |program, options, to| {
            Pipeline::new("cat").arg(&self.tar).pipe(program).args(options).arg("-fo").arg(to)
        };
        let mut packers = vec![
            pack("pack", compact),
            pack("pack --seekable", seekable),
            of_tar(REPAIR, "compress", compact_tar),
            of_tar(REPAIR, "compress --seekable", seekable_tar),
            of_tar("zstd", "-9 -T2 --long=27", zstd),
        ];
        if self.is_fasta {
            // Without -L, MBGC refuses blank lines. AGC drops the formatting too.
            packers.push(Pipeline::new("mbgc").args("c -L -f").arg(&self.list).arg(mbgc));
        }
        if self.is_fasta && !options.skips("AGC", &self.folder) {
            let reference = BufReader::new(File::open(&self.list)?).lines().next().context("no file")??;
            packers.push(
                Pipeline::new("agc").args("create -o").arg(agc).arg("-i").arg(&self.list).arg(reference),
            );
        }
        Ok(packers)
    }

    /// The name of the member's sample, and a region in the middle of its first record.
    fn sample_and_region(&self, answer: &Path) -> Result<(String, String)> {
        let sample = Path::new(&self.member).file_stem().unwrap_or_default().display().to_string();
        Pipeline::new(REPAIR)
            .args("unpack -c")
            .arg(&self.packed[1])
            .arg(&self.member)
            .pipe(REPAIR)
            .args("--max-rules 0")
            .pipe(REPAIR)
            .args("faidx -")
            .write_to(answer)?;
        let first = BufReader::new(File::open(answer)?).lines().next().context("no record")??;
        let fields: Vec<_> = first.split('\t').collect();
        let start = fields[1].parse::<u64>()? / 2;
        let region = format!("{}@{sample}:{start}-{}", fields[0], start + FETCHED_BASES - 1);
        Ok((sample, region))
    }
}

pub fn run(folders: &[PathBuf], options: &crate::Options) -> Result<()> {
    let in_ms = |title: &str, columns: &[&str]| Table::new(title, Unit::Milliseconds, columns);
    let mut sizes = Table::new("Size", Unit::Bytes, &PACKERS);
    let mut times = Table::new("Time to pack", Unit::Seconds, &PACKERS);
    let mut memory = Table::new("Peak memory to pack", Unit::Mebibytes, &PACKERS);
    let mut members = in_ms("Time to unpack one member", &["seekable", "tar -I repair -xO", "agc getset"]);
    let mut lists = in_ms("Time to list", &["seekable", "compact", "tar -I repair -t"]);
    let mut wholes = in_ms("Time to restore all", &["seekable", "compact", "agc getcol"]);
    let mut regions = in_ms("Time to fetch 1,000 bases", &["seekable", "agc getctg"]);
    let mut region_peaks =
        Table::new("Peak memory to fetch them", Unit::Mebibytes, &["seekable", "agc getctg"]);
    let mut searches = in_ms("Time to name the members with a string", &["seekable", "ugrep -z"]);
    let mut additions = Table::new("Time to add one member", Unit::Seconds, &["seekable", "agc append"]);

    for folder in folders {
        eprintln!("{}", name_of(folder));
        let work = tempfile::tempdir()?;
        let collection = Collection::new(folder, work.path())?;
        let answer = work.path().join("answer");
        let time = |task: &[Pipeline], runs| -> Result<Vec<Usage>> {
            race(task, runs, |pipeline| pipeline.run(Stdio::null()))
        };
        let usages = time(&collection.packers(options)?, options.runs)?;
        let Collection { member, packed: [compact, seekable, _, seekable_tar, zstd, _, agc], .. } =
            &collection;
        sizes.push(folder, collection.packed.iter().map(|path| Some(path.metadata().ok()?.len() as f64)));
        times.push(folder, seconds(&usages));
        memory.push(folder, peaks(&usages));

        let ours = |command: &str, path: &Path| Pipeline::new(REPAIR).args(command).arg(path);
        let tar = |command: &str| Pipeline::new("tar").arg("-I").arg(REPAIR).arg(command).arg(seekable_tar);
        let theirs = |command: &str| agc.exists().then(|| Pipeline::new("agc").args(command).arg(agc));
        let fasta = collection.is_fasta.then(|| collection.sample_and_region(&answer)).transpose()?;

        let mut task = vec![ours("unpack -c", seekable).arg(member), tar("-xOf").arg(member)];
        mean_race(&[task.clone()], 1, &answer)?;
        let added = work.path().join("added.fa");
        fs::rename(&answer, &added)?;
        task.extend(theirs("getset").zip(fasta.as_ref()).map(|(getset, (sample, _))| getset.arg(sample)));
        members.push(folder, seconds(&time(&task, options.runs)?));

        let task = vec![ours("list", seekable), ours("list", compact), tar("-tf")];
        lists.push(folder, seconds(&mean_race(&[task], options.runs, &answer)?));
        let task: Vec<_> =
            [ours("-dc", seekable), ours("-dc", compact)].into_iter().chain(theirs("getcol")).collect();
        wholes.push(folder, seconds(&time(&task, options.runs)?));
        if let Some((_, region)) = &fasta {
            let task = [ours("faidx", seekable)].into_iter().chain(theirs("getctg"));
            let usages = time(
                &task.map(|fetch| fetch.arg(region)).collect::<Vec<_>>(),
                options.runs * RUNS_PER_FETCH,
            )?;
            regions.push(folder, seconds(&usages));
            region_peaks.push(folder, peaks(&usages));
        } else if let Some(rare) = &options.archives.rare {
            let task = [Pipeline::new(REPAIR).arg("grep"), Pipeline::new("ugrep").arg("-z")];
            let search = |(grep, path): (Pipeline, _)| grep.args("-lFe").arg(rare).arg(path).search();
            let task: Vec<_> = task.into_iter().zip([seekable, zstd]).map(search).collect();
            searches.push(folder, seconds(&time(&task, options.runs)?));
        }
        let task = [ours("add", seekable)].into_iter().chain(theirs("append"));
        additions.push(folder, seconds(&time(&task.map(|add| add.arg(&added)).collect::<Vec<_>>(), 1)?));
    }
    let tables = [sizes, times, memory, members, lists, wholes, regions, region_peaks, searches, additions];
    tables.iter().for_each(Table::print);
    Ok(())
}
