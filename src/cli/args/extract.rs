use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::{Limits, Talk, Target};
use crate::cli::memory::parse_size;

#[derive(Args)]
#[command(after_help = "Example:\n  repair extract genomes.fa.rp --offset 5M --length 80")]
pub struct Extract {
    /// The .rp file; none, or -, is standard input
    #[arg(default_value = "-", hide_default_value = true, value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    /// The first byte to print, counted from 0
    #[arg(long, value_name = "N", value_parser = parse_size)]
    pub offset: u64,
    /// How many bytes to print [default: to the end]
    #[arg(long, value_name = "N", value_parser = parse_size)]
    pub length: Option<u64>,
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    pub talk: Talk,
    #[command(flatten)]
    pub limits: Limits,
}
