use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::{Limits, Talk, Target};

#[derive(Args)]
#[command(after_help = "Examples:
  repair faidx genomes.fa.rp chr2:1000-2000
  repair faidx genomes.fa.rp > genomes.fa.fai")]
pub struct Faidx {
    /// The .rp file; - is standard input
    #[arg(value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    /// NAME, NAME:FROM or NAME:FROM-TO, counted from 1; with none, the lines of a .fai file are printed
    #[arg(value_name = "REGION")]
    pub regions: Vec<OsString>,
    /// Read regions from this file, one on each line
    #[arg(short, long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub region_file: Option<PathBuf>,
    /// Bases on each line of the output
    #[arg(short = 'n', long, value_name = "WIDTH", default_value_t = 60, value_parser = clap::value_parser!(u64).range(1..))]
    pub length: u64,
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    pub talk: Talk,
    #[command(flatten)]
    pub limits: Limits,
}
