use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::{Build, Talk};

#[derive(Args)]
#[command(after_help = "Examples:\n  repair stats genomes.fa\n  repair stats --json genomes.fa.rp")]
pub struct Stats {
    /// The file to describe; none, or -, is standard input
    #[arg(default_value = "-", hide_default_value = true, value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub talk: Talk,
    #[command(flatten)]
    pub build: Build,
}
