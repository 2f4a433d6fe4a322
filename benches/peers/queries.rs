//! Reading and searching compressed files, beside the tools that people use for that.
//!
//! Every program's answer is compared with `repair`'s before its time counts.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::{Context, Result};

use crate::process::{Pipeline, Usage};
use crate::table::{Table, Unit};
use crate::{REPAIR, name_of};

const RANGE_BYTES: u64 = 1024;
/// Ranges and records are fetched from this many places, spread evenly, and the mean counts.
const PLACES: u64 = 8;
/// A fetch takes milliseconds, so it gets this many times the usual runs.
const RUNS_PER_FETCH: usize = 5;
const FIXED_STRING_BYTES: usize = 12;

#[derive(clap::Args)]
#[group(id = "querying")]
#[command(next_help_heading = "Queries")]
pub struct Options {
    /// Measure queries, and not compression. Needs bgzip, samtools, zstd, rg and xz
    #[arg(long)]
    pub queries: bool,
    /// The fixed string to count [default: some bytes from the middle of each file]
    #[arg(long)]
    fixed: Option<String>,
    /// The regular expression to count, in either case
    #[arg(long, default_value = "error|fail(ed|ure)")]
    regex: String,
    /// Keep the compressed files in this folder, and use the peers' files that it already has
    #[arg(long)]
    keep: Option<PathBuf>,
}

/// One file in each compressed form.
struct Forms {
    seekable: PathBuf,
    compact: PathBuf,
    bgzip: PathBuf,
    zstd: PathBuf,
    /// It takes long to make, so it can be skipped.
    xz: Option<PathBuf>,
}

impl Forms {
    fn make(file: &Path, folder: &Path, has_xz: bool) -> Result<Self> {
        let make = |suffix: &str, program: &str, options: &str| -> Result<PathBuf> {
            let (path, unfinished) =
                (folder.join(format!("{}.{suffix}", name_of(file))), folder.join("unfinished"));
            if program == REPAIR || !path.exists() {
                Pipeline::new(program).args(options).arg("-c").arg(file).write_to(&unfinished)?;
                fs::rename(&unfinished, &path)?;
            }
            Ok(path)
        };
        let bgzip = make("gz", "bgzip", "-@2")?;
        Pipeline::new("bgzip").arg("--reindex").arg(&bgzip).run(Stdio::null())?;
        Ok(Self {
            seekable: make("seekable.rp", REPAIR, "--seekable")?,
            compact: make("rp", REPAIR, "")?,
            bgzip,
            zstd: make("zst", "zstd", "-9 -T2 --long=31")?,
            xz: has_xz.then(|| make("xz", "xz", "-9 -T1")).transpose()?,
        })
    }

    fn unzstd(&self) -> Pipeline {
        Pipeline::new("zstd").args("-dc --long=31").arg(&self.zstd)
    }
}

pub fn run(files: &[PathBuf], options: &crate::Options) -> Result<()> {
    let (Options { fixed, regex, keep, .. }, runs) = (&options.queries, options.runs);
    let temporary = tempfile::tempdir()?;
    let (folder, answer) = (keep.as_deref().unwrap_or(temporary.path()), temporary.path().join("answer"));
    fs::create_dir_all(folder)?;

    let searchers = ["seekable", "compact", "zstd -dc | rg"];
    let mut sizes =
        Table::new("Size", Unit::Bytes, &["seekable", "compact", "bgzip", "zstd -9 --long=31", "xz -9"]);
    let mut ranges = Table::new("Time to extract 1 KiB", Unit::Milliseconds, &["seekable", "bgzip -b -s"]);
    let mut peaks = Table::new("Peak memory to extract 1 KiB", Unit::Mebibytes, &["seekable", "bgzip -b -s"]);
    let mut records =
        Table::new("Time to fetch one record", Unit::Milliseconds, &["seekable", "samtools faidx"]);
    let mut strings = Table::new("Time to count a fixed string", Unit::Milliseconds, &searchers);
    let mut regexes =
        Table::new(&format!("Time to count `{regex}` with `-i`"), Unit::Milliseconds, &searchers);
    let mut wholes =
        Table::new("Time to decompress", Unit::Milliseconds, &["seekable", "compact", "zstd -d", "xz -d"]);
    let seconds = |usages: &[Usage]| usages.iter().map(|usage| Some(usage.seconds)).collect::<Vec<_>>();

    for file in files {
        eprintln!("{}", name_of(file));
        let forms = Forms::make(file, folder, !options.skips("xz", file))?;
        let Forms { seekable, compact, bgzip, zstd, xz } = &forms;
        let size = |path: Option<&PathBuf>| Some(path?.metadata().ok()?.len() as f64);
        sizes.push(file, [Some(seekable), Some(compact), Some(bgzip), Some(zstd), xz.as_ref()].map(size));

        let usages = mean_race(&range_tasks(file, &forms)?, runs * RUNS_PER_FETCH, &answer)?;
        ranges.push(file, seconds(&usages));
        peaks.push(file, usages.iter().map(|usage| Some(usage.peak_bytes as f64)));
        if let tasks @ [_, ..] = &record_tasks(file, &forms)?[..] {
            records.push(file, seconds(&mean_race(tasks, runs * RUNS_PER_FETCH, &answer)?));
        }

        let fixed = fixed.clone().map_or_else(|| string_from_middle(file), Ok)?;
        eprintln!("  the fixed string is {fixed:?}");
        strings.push(file, seconds(&mean_race(&[count_task(&forms, "-F", "-F", &fixed)], runs, &answer)?));
        regexes.push(file, seconds(&mean_race(&[count_task(&forms, "-iE", "-i", regex)], runs, &answer)?));

        let mut restorers =
            Vec::from([seekable, compact].map(|path| Pipeline::new(REPAIR).arg("-dc").arg(path)));
        restorers.push(forms.unzstd());
        restorers.extend(xz.iter().map(|path| Pipeline::new("xz").arg("-dc").arg(path)));
        restorers.iter().try_for_each(|restorer| restorer.check_against(file))?;
        let usages = race(&restorers, runs, |restorer| restorer.run(Stdio::null()))?;
        wholes.push(file, seconds(&usages).into_iter().chain(xz.is_none().then_some(None)));
    }
    [sizes, ranges, peaks, records, strings, regexes, wholes].iter().for_each(Table::print);
    Ok(())
}

/// One question, as each program is asked it.
type Task = Vec<Pipeline>;

fn range_tasks(file: &Path, forms: &Forms) -> Result<Vec<Task>> {
    let last = file.metadata()?.len().saturating_sub(RANGE_BYTES);
    let task = |offset: u64| {
        vec![
            Pipeline::new(REPAIR)
                .args(&format!("extract --offset {offset} --length {RANGE_BYTES}"))
                .arg(&forms.seekable),
            Pipeline::new("bgzip").args(&format!("-b {offset} -s {RANGE_BYTES}")).arg(&forms.bgzip),
        ]
    };
    Ok((1..=PLACES).map(|place| task(last / PLACES * place)).collect())
}

/// There are none unless the file is FASTA.
fn record_tasks(file: &Path, forms: &Forms) -> Result<Vec<Task>> {
    if !BufReader::new(File::open(file)?).fill_buf()?.starts_with(b">") {
        return Ok(Vec::new());
    }
    let faidx = |program: &str, path: &Path| Pipeline::new(program).arg("faidx").arg(path);
    faidx("samtools", &forms.bgzip).run(Stdio::null())?;
    // Line by line, because a child's peak memory starts from its parent's.
    let lines =
        || File::open(forms.bgzip.with_extension("gz.fai")).map(|index| BufReader::new(index).lines());
    let step = lines()?.count().div_ceil(PLACES as usize).max(1);
    let task = |line: String| {
        let name = line.split('\t').next().unwrap_or_default();
        vec![faidx(REPAIR, &forms.seekable).arg(name), faidx("samtools", &forms.bgzip).arg(name)]
    };
    lines()?.skip(step / 2).step_by(step).map(|line| Ok(task(line?))).collect()
}

fn count_task(forms: &Forms, grep_options: &str, rg_options: &str, pattern: &str) -> Task {
    let ours =
        |path| Pipeline::new(REPAIR).args("grep -c").args(grep_options).arg("-e").arg(pattern).arg(path);
    let rg = forms
        .unzstd()
        .pipe("rg")
        .args("--no-config -ac --include-zero")
        .args(rg_options)
        .arg("-e")
        .arg(pattern);
    [ours(&forms.seekable), ours(&forms.compact), rg].map(Pipeline::search).into()
}

/// The first printable bytes after the middle of a file.
fn string_from_middle(file: &Path) -> Result<String> {
    let (mut file, mut bytes) = (File::open(file)?, Vec::new());
    file.seek(SeekFrom::Start(file.metadata()?.len() / 2))?;
    file.take(64 << 10).read_to_end(&mut bytes)?;
    let runs = bytes.split(|byte| !(b' '..=b'~').contains(byte));
    let longest = runs.map(|run| &run[..run.len().min(FIXED_STRING_BYTES)]).rev().max_by_key(|run| run.len());
    Ok(String::from_utf8_lossy(longest.unwrap_or_default()).into())
}

/// Each program's mean time over the tasks, and its highest peak. `answer` is a free name.
fn mean_race(tasks: &[Task], runs: usize, answer: &Path) -> Result<Vec<Usage>> {
    let mut means = vec![Usage { seconds: 0.0, peak_bytes: 0 }; tasks[0].len()];
    for task in tasks {
        let mut expected = None;
        let usages = race(task, runs, |pipeline| {
            let (usage, found) = (pipeline.write_to(answer)?, checksum_of(answer)?);
            (*expected.get_or_insert(found) == found)
                .then_some(usage)
                .with_context(|| format!("{pipeline:?} disagrees"))
        })?;
        for (mean, usage) in means.iter_mut().zip(usages) {
            mean.seconds += usage.seconds / tasks.len() as f64;
            mean.peak_bytes = mean.peak_bytes.max(usage.peak_bytes);
        }
    }
    Ok(means)
}

/// Lets the programs take turns, and gives the best run of each.
pub fn race(
    task: &[Pipeline],
    runs: usize,
    mut run: impl FnMut(&Pipeline) -> Result<Usage>,
) -> Result<Vec<Usage>> {
    let mut best = task.iter().map(&mut run).collect::<Result<Vec<_>>>()?;
    for _ in 1..runs {
        for (best, pipeline) in best.iter_mut().zip(task) {
            *best = best.best_with(run(pipeline)?);
        }
    }
    Ok(best)
}

fn checksum_of(path: &Path) -> Result<u32> {
    let (mut file, mut checksum) = (BufReader::new(File::open(path)?), crc32fast::Hasher::new());
    while let bytes @ [_, ..] = file.fill_buf()? {
        checksum.update(bytes);
        let len = bytes.len();
        file.consume(len);
    }
    Ok(checksum.finalize())
}
