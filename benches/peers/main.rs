//! Time, peak memory and size of the whole `repair` process beside other programs, as Markdown tables.

mod archives;
mod chart;
mod compression;
mod delta;
mod locate;
mod process;
mod program;
mod queries;
mod race;
#[path = "../../tests/cli/samples.rs"]
#[allow(dead_code, reason = "some samples are only for the tests")]
mod samples;
mod snapshots;
mod table;
mod tokenizers;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use clap::Parser;

const REPAIR: &str = env!("CARGO_BIN_EXE_repair");

#[derive(Parser)]
#[command(bin_name = "cargo bench --")]
struct Options {
    /// Files, or folders of files [default: generated samples]
    paths: Vec<PathBuf>,
    /// The best of this many runs counts. The programs take turns
    #[arg(long, default_value_t = 3)]
    runs: usize,
    /// PROGRAM:FILE,FILE... Leave a program out on these files. The start of its name is enough
    #[arg(long)]
    skip: Vec<String>,
    #[command(flatten)]
    compression: compression::Options,
    #[command(flatten)]
    queries: queries::Options,
    #[command(flatten)]
    archives: archives::Options,
    #[command(flatten)]
    delta: delta::Options,
    #[command(flatten)]
    snapshots: snapshots::Options,
    #[command(flatten)]
    locate: locate::Options,
    #[command(flatten)]
    tokenizers: tokenizers::Options,
    #[arg(long, hide = true)]
    write_samples: Option<PathBuf>,
    /// Passed by `cargo bench`, and not by `cargo test`.
    #[arg(long, hide = true)]
    bench: bool,
}

impl Options {
    fn skips(&self, program: &str, file: &Path) -> bool {
        let mut rules = self.skip.iter().filter_map(|rule| rule.split_once(':'));
        rules.any(|(start, files)| {
            program.starts_with(start) && files.split(',').any(|name| name == name_of(file))
        })
    }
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
    let mut paths = options.paths.clone();
    if paths.is_empty() {
        // In another process, because a child's peak memory starts from its parent's.
        let written =
            Command::new(std::env::current_exe()?).arg("--write-samples").arg(generated.path()).status()?;
        ensure!(written.success(), "the samples could not be written");
        paths.push(generated.path().into());
    }
    if options.archives.archives {
        return archives::run(&paths, &options);
    }
    if options.delta.delta {
        return delta::run(&paths, &options);
    }
    if options.snapshots.snapshots {
        return snapshots::run(&paths, options.runs);
    }
    let files = paths.iter().map(|path| files_at(path).with_context(|| path.display().to_string()));
    let files = files.collect::<Result<Vec<_>>>()?.concat();
    if let Some(vocab_size) = options.tokenizers.vocab_size {
        return tokenizers::run(&files, vocab_size, options.runs);
    }
    if !options.locate.searches.is_empty() {
        return locate::run(&files, &options);
    }
    if options.queries.queries { queries::run(&files, &options) } else { compression::run(&files, &options) }
}

fn files_at(path: &Path) -> Result<Vec<PathBuf>> {
    if path.is_file() {
        return Ok(vec![path.into()]);
    }
    let mut files: Vec<_> =
        fs::read_dir(path)?.flatten().map(|entry| entry.path()).filter(|path| path.is_file()).collect();
    files.sort();
    ensure!(!files.is_empty(), "the folder has no files");
    Ok(files)
}

fn name_of(file: &Path) -> String {
    file.file_name().unwrap_or_default().display().to_string()
}
