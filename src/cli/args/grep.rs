use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::Limits;

/// Print the original's lines that hold a fixed string
#[derive(Args)]
#[command(after_help = "Examples:\n  repair grep -c ERROR log.rp\n  repair grep -n -- --force log.rp")]
pub struct Grep {
    /// The bytes to look for; as in grep -F, each of its lines is a pattern
    pub pattern: OsString,
    /// The .rp file; none, or -, is standard input
    #[arg(default_value = "-", hide_default_value = true, value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    /// Print only the number of matching lines
    #[arg(short, long)]
    pub count: bool,
    /// Begin each line with its number
    #[arg(short = 'n', long)]
    pub line_number: bool,
    /// Begin each line with its offset
    #[arg(short, long)]
    pub byte_offset: bool,
    /// Print nothing; the exit status tells
    #[arg(short, long)]
    pub quiet: bool,
    /// Accepted as in grep: patterns are always fixed strings
    #[arg(short = 'F', long, hide = true)]
    fixed_strings: bool,
    /// Accepted as in grep: every file is text
    #[arg(short = 'a', long, hide = true)]
    text: bool,
    #[command(flatten)]
    pub limits: Limits,
}
