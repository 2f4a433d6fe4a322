use std::path::PathBuf;

use clap::{Args, ValueEnum, ValueHint};

use super::build::symbol_width;
use super::{Limits, Talk, Target};
use crate::grammar::SymbolWidth;

#[derive(Clone, Copy, ValueEnum)]
pub enum ImportFormat {
    /// The input values are the terminals
    Rc,
    /// A map of the bytes that occur follows the header
    Navarro,
}

#[derive(Args)]
#[command(after_help = "Example:\n  repair import genomes -o genomes.fa.rp")]
#[command(group = clap::ArgGroup::new("where").args(["output", "stdout"]).required(true))]
pub struct Import {
    /// The grammar's files, without .R and .C
    #[arg(value_hint = ValueHint::FilePath)]
    pub name: PathBuf,
    /// The format to read
    #[arg(long, value_enum, default_value = "rc")]
    pub format: ImportFormat,
    /// Bytes per symbol of the original [default: 1 if alpha is at most 256, else 4]
    #[arg(long, value_name = "BYTES", value_parser = symbol_width())]
    pub symbol_width: Option<SymbolWidth>,
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    pub talk: Talk,
    #[command(flatten)]
    pub limits: Limits,
}
