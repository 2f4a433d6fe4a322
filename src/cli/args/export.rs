//! The options of `export`.

use std::path::PathBuf;

use clap::builder::{NonEmptyStringValueParser, PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum, ValueHint};

use super::{Build, Talk, Target};
use crate::engine::{Recipe, Variant};
use crate::exchange::BYTE_TOKENS;
use crate::grammar::SymbolWidth;
use crate::tokenizer::Split;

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
  repair export corpus.txt --format tokenizer --vocab-size 32000 --separator 10 -o tokenizer.json
  repair export *.txt --format tokenizer --split gpt2 --special-token '<|endoftext|>' --vocab-size 32000 -o tokenizer.json")]
#[command(group = clap::ArgGroup::new("where").args(["output", "stdout"]).required(true))]
#[command(mut_arg("filter", |arg| arg.hide(true)), mut_arg("seekable", |arg| arg.hide(true)))]
pub struct Export {
    /// A .rp file, or any other to build the grammar of; none, or -, is standard input. A tokenizer takes several
    #[arg(value_name = "FILE", default_value = "-", hide_default_value = true, value_hint = ValueHint::FilePath)]
    pub files: Vec<PathBuf>,
    /// The format to write
    #[arg(long, value_enum, default_value = "rc")]
    pub format: ExportFormat,
    /// Tokens in a tokenizer: the 256 bytes, the special tokens, and a merge for each of the rest
    #[arg(long, value_name = "N", conflicts_with = "max_rules",
        value_parser = clap::value_parser!(u32).range(BYTE_TOKENS as i64..))]
    pub vocab_size: Option<u32>,
    /// Split a tokenizer's text into words first, as language models do
    #[arg(long, value_parser = PossibleValuesParser::new(["gpt2"]).map(|_| Split::Gpt2))]
    pub split: Option<Split>,
    /// Cut this out of a tokenizer's text, and make it a special token; repeatable
    #[arg(long, value_name = "TEXT", value_parser = NonEmptyStringValueParser::new(), allow_hyphen_values = true)]
    special_token: Vec<String>,
    /// Train a tokenizer on what gzip, bgzip, xz, zstd and bzip2 files hold
    #[arg(long)]
    pub unzip: bool,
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
            ExportFormat::Tokenizer
                if self.vocab_size.is_some_and(|size| (size as usize) < self.unmerged_tokens()) =>
            {
                Some("--vocab-size must have room for the 256 bytes and the special tokens")
            }
            ExportFormat::Tokenizer => None,
            _ if self.has_corpus() => {
                Some("several files, --split, --special-token and --unzip are for --format tokenizer")
            }
            _ if self.vocab_size.is_some() => Some("--vocab-size is for --format tokenizer; use --max-rules"),
            _ if self.format.suffixes().len() > 1 && self.target.path().is_none() => {
                Some("this format has two files, so it needs -o NAME")
            }
            _ => None,
        })
    }

    /// Whether a tokenizer is trained on more than the plain bytes of one file: on several files, words, or
    /// unzipped text.
    pub fn has_corpus(&self) -> bool {
        self.files.len() > 1 || self.split.is_some() || !self.special_token.is_empty() || self.unzip
    }

    /// In the order given, and each once.
    pub fn special_tokens(&self) -> Vec<String> {
        let mut seen = std::collections::HashSet::new();
        self.special_token.iter().filter(|&token| seen.insert(token)).cloned().collect()
    }

    /// The tokens that no merge makes.
    pub fn unmerged_tokens(&self) -> usize {
        BYTE_TOKENS + self.special_tokens().len()
    }

    pub fn recipe(&self) -> Recipe {
        let recipe = self.build.recipe();
        Recipe {
            max_rules: self
                .vocab_size
                .map_or(recipe.max_rules, |size| size as usize - self.unmerged_tokens()),
            keeps_sequence: self.format != ExportFormat::Tokenizer,
            ..recipe
        }
    }
}
