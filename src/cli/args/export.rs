use std::path::PathBuf;

use clap::{Args, ValueEnum, ValueHint};

use super::{Build, Talk, Target};

#[derive(Clone, Copy, ValueEnum)]
pub enum ExportFormat {
    /// NAME.R and NAME.C, with the input values as terminals
    Rc,
    /// NAME.R and NAME.C, with a map of the bytes that occur
    Navarro,
    /// One JSON object
    Json,
    /// A Graphviz picture of a small grammar
    Dot,
}

/// Write the grammar in another tool's format
#[derive(Args)]
#[command(after_help = "Examples:
  repair export genomes.fa -o genomes           writes genomes.R and genomes.C
  repair export word.txt --format dot -c | dot -Tsvg > word.svg")]
#[command(group = clap::ArgGroup::new("where").args(["output", "stdout"]).required(true))]
pub struct Export {
    /// A .rp file, or any other to build the grammar of; none, or -, is standard input
    #[arg(default_value = "-", hide_default_value = true, value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    /// The format to write
    #[arg(long, value_enum, default_value = "rc")]
    pub format: ExportFormat,
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    pub talk: Talk,
    #[command(flatten)]
    pub build: Build,
}

impl Export {
    pub(super) fn conflict(&self) -> Option<&'static str> {
        let has_two_files = matches!(self.format, ExportFormat::Rc | ExportFormat::Navarro);
        let lacks_name = has_two_files && self.target.path().is_none();
        self.build.conflict().or(lacks_name.then_some("this format has two files, so it needs -o NAME"))
    }
}
