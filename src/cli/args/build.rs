//! The options that decide the grammar.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};

use super::{Level, Limits};
use crate::cli::memory::parse_size;
use crate::engine::{Recipe, Variant};
use crate::filter::Filter;
use crate::format::Layout;
use crate::grammar::SymbolWidth;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum FilterChoice {
    /// On FASTA, where it pays; none with --symbol-width 2|4, --separator, --max-rules or --min-frequency
    Auto,
    /// On everything that could be a FASTA record
    Fasta,
    /// Make the grammar of the bytes as they are
    None,
}

#[derive(Args)]
#[command(next_help_heading = "Grammar (the output changes)")]
pub struct Build {
    /// Take line wrapping, strand and case out of sequences first, and put them back when restoring
    #[arg(long, value_enum, default_value = "auto")]
    filter: FilterChoice,
    /// Write a larger file that extract, faidx and grep read without decoding it first
    #[arg(long)]
    seekable: bool,
    /// Store what earlier frames hold as copies, so that add costs only what is new
    #[arg(long)]
    pub delta: bool,
    #[command(flatten)]
    level: Level,
    /// Re-Pair, or MR-Re-Pair, whose rules are maximal repeats
    #[arg(long, default_value = "repair", value_parser = PossibleValuesParser::new(["repair", "mr"])
        .map(|name| if name == "mr" { Variant::MaximalRepeats } else { Variant::RePair }))]
    variant: Variant,
    /// Bytes per little-endian input symbol
    #[arg(long, value_name = "BYTES", default_value = "1", value_parser = symbol_width())]
    symbol_width: SymbolWidth,
    /// Stop after this many rules
    #[arg(long, value_name = "N")]
    max_rules: Option<usize>,
    /// Stop when no pair occurs this often [default: 2]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(2..))]
    min_frequency: Option<u64>,
    /// A symbol value that no rule may contain, such as 10 or 0x0a for a newline; repeatable
    #[arg(long, value_name = "SYMBOL", value_parser = parse_symbol)]
    separator: Vec<u32>,
    /// Compress each block of this size as a frame of its own, in bounded memory
    #[arg(long, value_name = "SIZE", value_parser = parse_block_size)]
    block_size: Option<u64>,
    #[command(flatten)]
    pub limits: Limits,
}

impl Build {
    pub(super) fn conflict(&self) -> Option<&'static str> {
        if self.delta && self.symbol_width != SymbolWidth::One {
            return Some("--delta copies single bytes, so it cannot be used with --symbol-width 2 or 4");
        }
        let is_too_wide = self.separator.iter().any(|&value| value > self.symbol_width.max_value());
        is_too_wide.then_some("a --separator is larger than any symbol of this --symbol-width")
    }

    pub fn recipe(&self) -> Recipe {
        Recipe {
            variant: self.variant,
            symbol_width: self.symbol_width,
            max_rules: self.max_rules.unwrap_or(usize::MAX),
            min_frequency: self.min_frequency.unwrap_or(Recipe::default().min_frequency),
            separators: self.separator.clone(),
            ..Recipe::default()
        }
    }

    /// Whether the options ask for a grammar of certain symbols or rules, which a filter would spoil.
    fn restricts_grammar(&self) -> bool {
        self.symbol_width != SymbolWidth::One
            || !self.separator.is_empty()
            || self.max_rules.is_some()
            || self.min_frequency.is_some()
    }

    /// Whether any option asks for another grammar of the same text than the default.
    pub fn changes_grammar(&self) -> bool {
        self.restricts_grammar() || self.variant != Variant::RePair || self.block_size.is_some()
    }

    /// Whether any option asks for more than another layout of the same grammars.
    pub fn changes_contents(&self) -> bool {
        self.changes_grammar() || self.filter != FilterChoice::Auto || self.delta
    }

    /// Whether any option asks for other output than the default.
    pub fn changes_output(&self) -> bool {
        self.changes_contents() || !self.is_default_layout()
    }

    pub fn filter(&self) -> Option<Filter> {
        match self.filter {
            FilterChoice::Auto => (!self.restricts_grammar()).then_some(Filter::Auto),
            FilterChoice::Fasta => Some(Filter::Fasta),
            FilterChoice::None => None,
        }
    }

    pub fn layout(&self) -> Layout {
        self.level.layout(self.seekable)
    }

    pub fn is_default_layout(&self) -> bool {
        self.level.is_default() && !self.seekable
    }

    /// In whole symbols.
    pub fn block_bytes(&self) -> Option<u64> {
        let symbol = self.symbol_width.bytes() as u64;
        self.block_size.map(|size| (size / symbol).max(1) * symbol)
    }
}

pub(super) fn symbol_width() -> impl TypedValueParser<Value = SymbolWidth> {
    PossibleValuesParser::new(["1", "2", "4"])
        .try_map(|bytes| bytes.parse().ok().and_then(SymbolWidth::from_bytes).ok_or("not a width"))
}

fn parse_symbol(text: &str) -> Result<u32, &'static str> {
    let value =
        text.strip_prefix("0x").map_or_else(|| text.parse(), |digits| u32::from_str_radix(digits, 16));
    value.map_err(|_| "expected a symbol's value, such as 10 or 0x0a for a newline")
}

fn parse_block_size(text: &str) -> Result<u64, &'static str> {
    Some(parse_size(text)?).filter(|&size| size > 0).ok_or("a block needs at least one byte")
}
