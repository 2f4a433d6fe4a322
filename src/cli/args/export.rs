use std::path::PathBuf;

use clap::{Args, ValueEnum, ValueHint};

use super::{Build, Talk, Target};
use crate::engine::{Recipe, Variant};
use crate::format::foreign::BYTE_TOKENS;
use crate::grammar::SymbolWidth;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum ExportFormat {
    /// NAME.R and NAME.C, with the input values as terminals
    Rc,
    /// NAME.R and NAME.C, with a map of the bytes that occur
    Navarro,
    /// One JSON object
    Json,
    /// A Graphviz picture of a small grammar
    Dot,
    /// A byte-level BPE tokenizer.json for Hugging Face's tokenizers
    Tokenizer,
}

impl ExportFormat {
    /// What is added to the output's name, for each file.
    pub fn suffixes(self) -> &'static [&'static str] {
        if matches!(self, Self::Rc | Self::Navarro) { &[".R", ".C"] } else { &[""] }
    }
}

#[derive(Args)]
#[command(after_help = "Examples:
  repair export genomes.fa -o genomes           writes genomes.R and genomes.C
  repair export word.txt --format dot -c | dot -Tsvg > word.svg
  repair export corpus.txt --format tokenizer --vocab-size 32000 --separator 10 -o tokenizer.json")]
#[command(group = clap::ArgGroup::new("where").args(["output", "stdout"]).required(true))]
#[command(mut_arg("filter", |arg| arg.hide(true)), mut_arg("seekable", |arg| arg.hide(true)))]
pub struct Export {
    /// A .rp file, or any other to build the grammar of; none, or -, is standard input
    #[arg(default_value = "-", hide_default_value = true, value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    /// The format to write
    #[arg(long, value_enum, default_value = "rc")]
    pub format: ExportFormat,
    /// Tokens in a tokenizer: the 256 bytes, and a merge for each of the rest
    #[arg(long, value_name = "N", conflicts_with = "max_rules",
        value_parser = clap::value_parser!(u32).range(BYTE_TOKENS as i64..))]
    pub vocab_size: Option<u32>,
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    pub talk: Talk,
    #[command(flatten)]
    pub build: Build,
}

impl Export {
    pub(super) fn conflict(&self) -> Option<&'static str> {
        let recipe = self.build.recipe();
        self.build.conflict().or(match self.format {
            ExportFormat::Tokenizer if recipe.variant != Variant::RePair => {
                Some("a tokenizer merges pairs, and --variant mr makes longer rules")
            }
            ExportFormat::Tokenizer if recipe.symbol_width != SymbolWidth::One => {
                Some("a tokenizer's tokens are made of bytes, so --symbol-width must be 1")
            }
            ExportFormat::Tokenizer if self.build.block_bytes().is_some() => Some(
                "a tokenizer needs one order of merges, and --block-size makes one per block; use --memory",
            ),
            ExportFormat::Tokenizer => None,
            _ if self.vocab_size.is_some() => Some("--vocab-size is for --format tokenizer; use --max-rules"),
            _ if self.format.suffixes().len() > 1 && self.target.path().is_none() => {
                Some("this format has two files, so it needs -o NAME")
            }
            _ => None,
        })
    }

    pub fn recipe(&self) -> Recipe {
        let recipe = self.build.recipe();
        Recipe {
            max_rules: self.vocab_size.map_or(recipe.max_rules, |size| size as usize - BYTE_TOKENS),
            keeps_sequence: self.format != ExportFormat::Tokenizer,
            ..recipe
        }
    }
}
