//! The options of `locate`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Arg, ArgGroup, Args, ValueHint};

use super::{Bounds, Talk};
use crate::memory::policy::MIN_CAP;

#[derive(Args)]
#[command(group(ArgGroup::new("sought").args(["patterns", "pattern_files"]).required(true).multiple(true)))]
#[command(mut_arg("max_count", |arg| for_mismatches(arg).long("max-mismatch").help("Let up to N letters differ")))]
#[command(mut_arg("count_or_cap", |arg| for_mismatches(arg).help(format!(
    "--max-mismatch for a bare number below {MIN_CAP}, and else --memory"
))))]
#[command(after_help = "Examples:
  repair locate -p GACCCCAAAATCAGCGAAAT genomes.fa.rp
  repair locate -i -d -m 2 --bed -f primers.fa genomes.fa.rp")]
pub struct Locate {
    /// The .rp files; - or none is standard input
    #[arg(value_name = "FILE", value_hint = ValueHint::FilePath, default_value = "-", hide_default_value = true)]
    pub files: Vec<PathBuf>,
    /// A sequence to look for, or several with commas between them
    #[arg(short, long = "pattern", value_name = "PATTERN", value_delimiter = ',')]
    pub patterns: Vec<String>,
    /// Read named patterns from this FASTA file
    #[arg(short = 'f', long = "pattern-file", value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub pattern_files: Vec<PathBuf>,
    /// Match letters of either case
    #[arg(short, long)]
    pub ignore_case: bool,
    /// Read the patterns' letters as IUPAC codes, such as R for A or G
    #[arg(short, long)]
    pub degenerate: bool,
    /// Leave out the reverse strand
    #[arg(short = 'P', long)]
    pub only_positive_strand: bool,
    /// In an archive, search only the members whose names match; may be given many times
    #[arg(long, value_name = "GLOB")]
    pub include: Vec<OsString>,
    /// Print BED6 in place of the table
    #[arg(long)]
    pub bed: bool,
    #[command(flatten)]
    pub talk: Talk,
    #[command(flatten)]
    pub bounds: Bounds,
}

/// As in grep, `-m` is a count or a cap. Here it counts mismatches.
fn for_mismatches(arg: Arg) -> Arg {
    arg.allow_negative_numbers(false).help_heading(None)
}
