//! Time, peak memory and size of the whole `repair` process, beside xz, zstd and any named peers.

#[path = "../tests/cli/samples.rs"]
mod samples;

use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::Parser;

const REPAIR: &str = env!("CARGO_BIN_EXE_repair");

#[derive(Parser)]
#[command(bin_name = "cargo bench --")]
struct Options {
    /// A folder of files to compress [default: generated samples]
    folder: Option<PathBuf>,
    /// NAME=COMMAND. In the command, {bytes} is the input, {ints} is the input with each byte as a
    /// 32-bit integer, and {out} is a free name. Whatever files it writes there count as its size
    #[arg(long)]
    peer: Vec<String>,
    /// Also run repair with these options
    #[arg(long, allow_hyphen_values = true)]
    with: Vec<String>,
    /// The best of this many runs counts. The programs take turns
    #[arg(long, default_value_t = 3)]
    runs: usize,
    /// Leave out xz and zstd
    #[arg(long)]
    no_general: bool,
    #[arg(long, hide = true)]
    write_samples: Option<PathBuf>,
    /// Passed by `cargo bench`, and not by `cargo test`.
    #[arg(long, hide = true)]
    bench: bool,
}

struct Program {
    name: String,
    compress: Vec<String>,
    /// Restores standard input to standard output.
    decompress: Option<Vec<String>>,
}

#[derive(Clone, Copy)]
struct Usage {
    seconds: f64,
    peak_bytes: u64,
}

impl Usage {
    /// Noise only ever adds time, while a peak counts even if it is rare.
    fn with(self, other: Self) -> Self {
        Self { seconds: self.seconds.min(other.seconds), peak_bytes: self.peak_bytes.max(other.peak_bytes) }
    }
}

#[derive(Clone, Copy)]
struct Figures {
    compress: Usage,
    bytes: u64,
    decompress: Option<Usage>,
}

fn main() -> Result<()> {
    let options = Options::parse();
    if let Some(folder) = &options.write_samples {
        fs::write(folder.join("genomes"), samples::genomes(1_000_000, 8))?;
        fs::write(folder.join("history"), samples::history(30_000, 100))?;
        return Ok(fs::write(folder.join("noise"), samples::noise(2 << 20))?);
    }
    if !options.bench {
        return Ok(());
    }
    let generated = tempfile::tempdir()?;
    if options.folder.is_none() {
        // In another process, because a child's peak memory starts from its parent's.
        ensure!(
            Command::new(std::env::current_exe()?)
                .arg("--write-samples")
                .arg(generated.path())
                .status()?
                .success()
        );
    }
    let folder = options.folder.as_deref().unwrap_or(generated.path());
    let entries = fs::read_dir(folder).with_context(|| folder.display().to_string())?;
    let mut files: Vec<PathBuf> =
        entries.flatten().map(|entry| entry.path()).filter(|path| path.is_file()).collect();
    files.sort();
    ensure!(!files.is_empty(), "{} has no files", folder.display());

    let programs = programs(&options)?;
    println!(
        "| file | program | s | peak MiB | bytes | decompress s | peak MiB |\n| --- | --- | ---: | ---: | ---: | ---: | ---: |"
    );
    let results =
        files.iter().map(|file| measure_file(file, &programs, options.runs)).collect::<Result<Vec<_>>>()?;
    print_means(&programs, &results);
    Ok(())
}

fn programs(options: &Options) -> Result<Vec<Program>> {
    let words = |program: &str, rest: &str| {
        [program].into_iter().chain(rest.split_whitespace()).map(String::from).collect::<Vec<_>>()
    };
    let ours = |with: &str| Program {
        name: format!("repair {with}").trim().into(),
        compress: words(REPAIR, &format!("compress {with} {{bytes}} -o {{out}}")),
        decompress: Some(words(REPAIR, "-d")),
    };
    let mut programs: Vec<_> =
        [""].into_iter().chain(options.with.iter().map(String::as_str)).map(ours).collect();
    for (program, level, rest) in
        [("xz", "-9", "-T1 -kf {bytes}"), ("zstd", "-19 --long", "-qf {bytes} -o {out}")]
    {
        if !options.no_general && Command::new(program).arg("--version").output().is_ok() {
            let (compress, decompress) =
                (words(program, &format!("{level} {rest}")), Some(words(program, "-d")));
            programs.push(Program { name: format!("{program} {level}"), compress, decompress });
        }
    }
    for peer in &options.peer {
        let (name, command) = peer.split_once('=').context("--peer takes NAME=COMMAND")?;
        let (program, rest) = command.split_once(' ').context("a peer's command needs {bytes} or {ints}")?;
        programs.push(Program { name: name.into(), compress: words(program, rest), decompress: None });
    }
    Ok(programs)
}

fn measure_file(file: &Path, programs: &[Program], runs: usize) -> Result<Vec<Figures>> {
    let once = || {
        programs.iter().map(|program| {
            measure(program, file).with_context(|| format!("{} on {}", program.name, file.display()))
        })
    };
    let mut best = once().collect::<Result<Vec<_>>>()?;
    for _ in 1..runs {
        for (best, figures) in best.iter_mut().zip(once()) {
            let figures = figures?;
            best.compress = best.compress.with(figures.compress);
            best.decompress = best.decompress.zip(figures.decompress).map(|(best, usage)| best.with(usage));
        }
    }
    let mib = |bytes: u64| bytes as f64 / f64::from(1 << 20);
    let cells = |usage: Usage| format!("{:.3} | {:.1}", usage.seconds, mib(usage.peak_bytes));
    let name = format!(
        "{} ({:.1} MiB)",
        file.file_name().unwrap_or_default().display(),
        mib(file.metadata()?.len())
    );
    for (program, figures) in programs.iter().zip(&best) {
        let decompress = figures.decompress.map_or(" |".into(), cells);
        println!(
            "| {name} | {} | {} | {} | {decompress} |",
            program.name,
            cells(figures.compress),
            figures.bytes
        );
    }
    Ok(best)
}

fn measure(program: &Program, file: &Path) -> Result<Figures> {
    let folder = tempfile::tempdir()?;
    let input = folder.path().join("input");
    if program.compress.iter().any(|word| word == "{ints}") {
        let mut ints = BufWriter::new(File::create(&input)?);
        BufReader::new(File::open(file)?)
            .bytes()
            .try_for_each(|byte| ints.write_all(&u32::from(byte?).to_le_bytes()))?;
        ints.flush()?;
    } else {
        fs::copy(file, &input)?;
    }
    let fill = |word: &String| match word.as_str() {
        "{bytes}" | "{ints}" => input.clone(),
        "{out}" => folder.path().join("output"),
        word => word.into(),
    };
    let compress = run(Command::new(&program.compress[0])
        .args(program.compress[1..].iter().map(fill))
        .stdout(Stdio::null()))?;
    fs::remove_file(&input)?;
    let written: Vec<PathBuf> = fs::read_dir(&folder)?.flatten().map(|entry| entry.path()).collect();
    let bytes = written.iter().map(|path| Ok(path.metadata()?.len())).sum::<io::Result<u64>>()?;

    let decompress = program.decompress.as_ref().zip(written.first()).map(|(words, packed)| {
        let restore = |into: Stdio| {
            run(Command::new(&words[0]).args(&words[1..]).stdin(File::open(packed)?).stdout(into))
        };
        restore(File::create(&input)?.into())?;
        ensure!(Command::new("cmp").arg(&input).arg(file).status()?.success(), "the round trip failed");
        restore(Stdio::null())
    });
    Ok(Figures { compress, bytes, decompress: decompress.transpose()? })
}

fn run(command: &mut Command) -> Result<Usage> {
    let started = Instant::now();
    let child = command.stderr(Stdio::null()).spawn()?.id() as libc::pid_t;
    let mut status = 0;
    // SAFETY: all zeros is a valid `rusage`, and both pointers are to live locals.
    let (waited, usage) = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        (libc::wait4(child, &mut status, 0, &mut usage), usage)
    };
    ensure!(waited == child && status == 0, "{command:?} failed");
    let unit = if cfg!(target_os = "macos") { 1 } else { 1024 };
    Ok(Usage { seconds: started.elapsed().as_secs_f64(), peak_bytes: usage.ru_maxrss as u64 * unit })
}

fn print_means(programs: &[Program], results: &[Vec<Figures>]) {
    println!(
        "\nGeometric means, as multiples of repair:\n\n| program | time | peak | size | decompress time |\n| --- | ---: | ---: | ---: | ---: |"
    );
    for (index, program) in programs.iter().enumerate().skip(1) {
        let mean = |figure: fn(&Figures) -> Option<f64>| {
            let logs: Option<f64> =
                results.iter().map(|file| Some((figure(&file[index])? / figure(&file[0])?).ln())).sum();
            logs.map_or(String::new(), |logs| format!("{:.3}", (logs / results.len() as f64).exp()))
        };
        println!(
            "| {} | {} | {} | {} | {} |",
            program.name,
            mean(|figures| Some(figures.compress.seconds)),
            mean(|figures| Some(figures.compress.peak_bytes as f64)),
            mean(|figures| Some(figures.bytes as f64)),
            mean(|figures| Some(figures.decompress?.seconds)),
        );
    }
}
