//! Reading and searching compressed files, beside the tools that people use for that.
//!
//! Every program's answer is compared with `repair`'s before its time counts.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::Result;
use fastrand::Rng;

use crate::process::Pipeline;
use crate::race::{Task, mean_race, peaks, race, seconds};
use crate::table::{Table, Unit};
use crate::{REPAIR, name_of};

const RANGE_BYTES: u64 = 1024;
/// Ranges and records are fetched from this many places, spread evenly, and the mean counts.
const PLACES: u64 = 8;
/// A fetch takes milliseconds, so it gets this many times the usual runs.
pub const RUNS_PER_FETCH: usize = 5;
const REGIONS: usize = 1000;
const REGION_BASES: u64 = 150;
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
            let path = folder.join(format!("{}.{suffix}", name_of(file)));
            let unfinished = folder.join("unfinished");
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

    /// The name and the bases of each record, once samtools has made its index.
    /// They are not kept, because a child's peak memory starts from its parent's.
    fn records(&self) -> Result<impl Iterator<Item = (String, u64)>> {
        let lines = BufReader::new(File::open(self.bgzip.with_extension("gz.fai"))?).lines();
        Ok(lines.map_while(|line| {
            let line = line.ok()?;
            let mut fields = line.split('\t');
            Some((fields.next()?.into(), fields.next()?.parse().ok()?))
        }))
    }

    fn unzstd(&self) -> Pipeline {
        Pipeline::new("zstd").args("-dc --long=31").arg(&self.zstd)
    }
}

pub fn run(files: &[PathBuf], options: &crate::Options) -> Result<()> {
    let Options { fixed, regex, keep, .. } = &options.queries;
    let runs = options.runs;
    let temporary = tempfile::tempdir()?;
    let folder = keep.as_deref().unwrap_or(temporary.path());
    let answer = temporary.path().join("answer");
    fs::create_dir_all(folder)?;

    let searchers = ["seekable", "compact", "zstd -dc | rg"];
    let mut sizes =
        Table::new("Size", Unit::Bytes, &["seekable", "compact", "bgzip", "zstd -9 --long=31", "xz -9"]);
    let mut ranges = Table::new("Time to extract 1 KiB", Unit::Milliseconds, &["seekable", "bgzip -b -s"]);
    let mut range_peaks =
        Table::new("Peak memory to extract 1 KiB", Unit::Mebibytes, &["seekable", "bgzip -b -s"]);
    let mut records =
        Table::new("Time to fetch one record", Unit::Milliseconds, &["seekable", "samtools faidx"]);
    let title = format!("Time to fetch {REGIONS} regions of {REGION_BASES} bases");
    let mut regions = Table::new(&title, Unit::Milliseconds, &["seekable", "samtools faidx"]);
    let mut lines = Table::new("Time to print 10 lines", Unit::Milliseconds, &["seekable", "zstd -dc | sed"]);
    let mut strings = Table::new("Time to count a fixed string", Unit::Milliseconds, &searchers);
    let mut regexes =
        Table::new(&format!("Time to count `{regex}` with `-i`"), Unit::Milliseconds, &searchers);
    let mut wholes =
        Table::new("Time to decompress", Unit::Milliseconds, &["seekable", "compact", "zstd -d", "xz -d"]);

    for file in files {
        eprintln!("{}", name_of(file));
        let forms = Forms::make(file, folder, !options.skips("xz", file))?;
        let Forms { seekable, compact, bgzip, zstd, xz } = &forms;
        let size = |path: Option<&PathBuf>| Some(path?.metadata().ok()?.len() as f64);
        sizes.push(file, [Some(seekable), Some(compact), Some(bgzip), Some(zstd), xz.as_ref()].map(size));

        let usages = mean_race(&range_tasks(file, &forms)?, runs * RUNS_PER_FETCH, &answer)?;
        ranges.push(file, seconds(&usages));
        range_peaks.push(file, peaks(&usages));
        if let tasks @ [_, ..] = &record_tasks(file, &forms)?[..] {
            records.push(file, seconds(&mean_race(tasks, runs * RUNS_PER_FETCH, &answer)?));
            let task = regions_task(&forms, &temporary.path().join("regions"))?;
            regions.push(file, seconds(&mean_race(&[task], runs, &answer)?));
        } else {
            lines.push(file, seconds(&mean_race(&line_tasks(file, &forms)?, runs, &answer)?));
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
        wholes.push(file, seconds(&usages));
    }
    [sizes, ranges, range_peaks, records, regions, lines, strings, regexes, wholes]
        .iter()
        .for_each(Table::print);
    Ok(())
}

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
    let step = forms.records()?.count().div_ceil(PLACES as usize).max(1);
    let task = |(name, _): (String, u64)| {
        vec![faidx(REPAIR, &forms.seekable).arg(&name), faidx("samtools", &forms.bgzip).arg(name)]
    };
    Ok(forms.records()?.skip(step / 2).step_by(step).map(task).collect())
}

/// Regions from all over a FASTA file, in no order. They are written to `list`.
fn regions_task(forms: &Forms, list: &Path) -> Result<Task> {
    let starts = |bases: u64| bases.saturating_sub(REGION_BASES - 1);
    let total = forms.records()?.map(|(_, bases)| starts(bases)).sum();
    let mut random = Rng::with_seed(1);
    let mut places: Vec<_> = (0..REGIONS).map(|_| random.u64(..u64::max(total, 1))).collect();
    places.sort_unstable();
    let mut places = places.into_iter().peekable();
    let mut regions = Vec::new();
    let mut before = 0;
    for (name, bases) in forms.records()? {
        while let Some(place) = places.next_if(|&place| place < before + starts(bases)) {
            regions.push(format!("{name}:{}-{}\n", place - before + 1, place - before + REGION_BASES));
        }
        before += starts(bases);
    }
    random.shuffle(&mut regions);
    fs::write(list, regions.concat())?;
    let faidx = |program: &str, path: &Path| Pipeline::new(program).args("faidx -r").arg(list).arg(path);
    Ok(vec![faidx(REPAIR, &forms.seekable), faidx("samtools", &forms.bgzip)])
}

/// Ten lines at each place, and the last ten.
fn line_tasks(file: &Path, forms: &Forms) -> Result<Vec<Task>> {
    let count = BufReader::new(File::open(file)?).split(b'\n').count() as u64;
    let ours = |options: &str| Pipeline::new(REPAIR).arg("extract").args(options).arg(&forms.seekable);
    let task = |first: u64| {
        let sed = forms.unzstd().pipe("sed").args(&format!("-n {first},{}p", first + 9));
        vec![ours(&format!("--lines {first}-{}", first + 9)), sed]
    };
    let last = vec![ours("--tail 10"), forms.unzstd().pipe("tail")];
    Ok((0..PLACES).map(|place| task(1 + count / PLACES * place)).chain([last]).collect())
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
pub fn string_from_middle(file: &Path) -> Result<String> {
    let mut file = File::open(file)?;
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(file.metadata()?.len() / 2))?;
    file.take(64 << 10).read_to_end(&mut bytes)?;
    let runs = bytes.split(|byte| !(b' '..=b'~').contains(byte));
    let longest = runs.map(|run| &run[..run.len().min(FIXED_STRING_BYTES)]).rev().max_by_key(|run| run.len());
    Ok(String::from_utf8_lossy(longest.unwrap_or_default()).into())
}
