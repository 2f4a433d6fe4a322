//! Training a tokenizer with GPT-2's split, beside Hugging Face's `BpeTrainer`.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::Result;

use crate::REPAIR;
use crate::process::Pipeline;
use crate::race::race;
use crate::table::{Table, Unit};

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/peers/bpe_trainer.py");
/// One line in this many is not trained on, or fewer where those would pass [`MAX_UNSEEN_BYTES`].
const LINES_PER_UNSEEN: usize = 20;
const MAX_UNSEEN_BYTES: usize = 2 << 20;

#[derive(clap::Args)]
#[group(id = "training")]
#[command(next_help_heading = "Tokenizers")]
pub struct Options {
    /// Train tokenizers of this size on UTF-8 text. Needs python3 with the package tokenizers
    #[arg(long)]
    pub vocab_size: Option<u32>,
}

pub fn run(files: &[PathBuf], vocab_size: u32, runs: usize) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let [seen, unseen, ours, theirs, count] =
        ["seen", "unseen", "ours", "theirs", "count"].map(|name| folder.path().join(name));
    let python = |command| Pipeline::new("python3").arg(SCRIPT).arg(command);
    let export = format!("export -f --format tokenizer --split gpt2 --vocab-size {vocab_size} -o");
    let trainers = [
        Pipeline::new(REPAIR).args(&export).arg(&ours).arg(&seen),
        python("train").arg(&seen).arg(vocab_size.to_string()).arg(&theirs),
    ];
    let table = |title, unit| Table::new(title, unit, &["repair", "BpeTrainer"]);
    let mut times = table("Time to train", Unit::Seconds);
    let mut peaks = table("Peak memory to train", Unit::Mebibytes);
    let mut tokens = table("Text that was not trained on", Unit::Tokens);
    for file in files {
        set_lines_aside(file, &seen, &unseen)?;
        let usages = race(&trainers, runs, |trainer| trainer.run(Stdio::null()))?;
        times.push(file, usages.iter().map(|usage| Some(usage.seconds)));
        peaks.push(file, usages.iter().map(|usage| Some(usage.peak_bytes as f64)));
        let tokens_by = |model: &Path| -> Result<Option<f64>> {
            python("count").arg(&unseen).arg(model).write_to(&count)?;
            Ok(Some(fs::read_to_string(&count)?.trim().parse()?))
        };
        tokens.push(file, [tokens_by(&ours)?, tokens_by(&theirs)?]);
    }
    [times, peaks, tokens].iter().for_each(Table::print);
    Ok(())
}

/// The lines that are set aside are spread over all of the file.
fn set_lines_aside(file: &Path, seen: &Path, unseen: &Path) -> Result<()> {
    let period = LINES_PER_UNSEEN.max(file.metadata()?.len() as usize / MAX_UNSEEN_BYTES);
    let mut outputs = [BufWriter::new(File::create(seen)?), BufWriter::new(File::create(unseen)?)];
    for (number, line) in BufReader::new(File::open(file)?).lines().enumerate() {
        writeln!(outputs[usize::from(number % period == 0)], "{}", line?)?;
    }
    Ok(outputs.iter_mut().try_for_each(Write::flush)?)
}
