//! What a caller can ask of the engine, and what it hears back.

use std::io;

use serde::Serialize;

use super::pieces::Tuning;
use crate::grammar::SymbolWidth;
use crate::text;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Variant {
    #[default]
    RePair,
    /// MR-Re-Pair: the most frequent bigram grows to its maximal repeat.
    MaximalRepeats,
}

/// What the engine is asked for.
#[derive(Clone, Debug)]
pub struct Recipe {
    pub variant: Variant,
    pub symbol_width: SymbolWidth,
    /// The run stops after this many rules.
    pub max_rules: usize,
    /// A bigram needs this frequency to get a rule.
    pub min_frequency: u64,
    /// Input values that no rule may contain.
    pub separators: Vec<u32>,
    /// Whether to keep the final sequence, which may be far larger than the rules. A tokenizer needs only the
    /// rules.
    pub keeps_sequence: bool,
    /// Whether the outcome lists the rounds.
    pub records_rounds: bool,
    pub tactics: Tactics,
}

impl Default for Recipe {
    fn default() -> Self {
        Self {
            variant: Variant::RePair,
            symbol_width: SymbolWidth::One,
            max_rules: usize::MAX,
            min_frequency: 2,
            separators: Vec::new(),
            keeps_sequence: true,
            records_rounds: false,
            tactics: Tactics::default(),
        }
    }
}

/// The choices that decide only time and memory.
#[derive(Clone, Copy, Debug)]
pub struct Tactics {
    /// The smallest chunk, in symbols, that is worth sharing between threads.
    pub grain: usize,
    pub pieces: Tuning,
    /// This many first bytes of a stream are known to be mostly copies, so it can start out as pieces.
    pub copies_within: Option<u64>,
}

impl Default for Tactics {
    fn default() -> Self {
        Self { grain: 2048, pieces: Tuning::default(), copies_within: None }
    }
}

/// How a round found its most frequent bigrams.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Counting {
    WordPacked,
    Dense,
    MajorityVote,
    Batched,
    Sieved,
    TieWindow,
    FrequencyTwo,
}

/// How a round played its turns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Replacing {
    Stretches,
    Scan,
    Doubling,
    Anchors,
    Sweep,
}

/// What one round did, as `stats` shows it.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Round {
    /// Symbols in the text when the round began.
    pub text_length: usize,
    /// Symbols that were held and streamed: fewer than the text has, if it was in pieces.
    pub held_length: usize,
    /// The distinct pieces that those formed, or 0 for a plain text.
    pub pieces: usize,
    /// Bigrams that the round began with.
    pub table_size: usize,
    pub top_frequency: u64,
    /// No bigram is left that is more frequent than this.
    pub threshold: u64,
    /// The rules that it made.
    pub turns: usize,
    /// Its peak memory: text, rules and tables.
    pub workspace_bytes: usize,
    pub text_on_disk: bool,
    pub counting: Counting,
    pub replacing: Replacing,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Input(io::Error),
    #[error("the file changed while it was read")]
    InputChanged,
    #[error("the text cannot be kept in a temporary file")]
    TempFile(#[source] io::Error),
    #[error("the system has no more memory to give")]
    OutOfMemory,
    #[error("the grammar does not fit the memory cap")]
    OverCap {
        /// A bound on the terminals and rules of the finished grammar.
        max_symbols: usize,
        /// A bound on its [`Grammar::size`](crate::grammar::Grammar::size).
        max_size: usize,
    },
    #[error("the input is too large for one grammar")]
    TooLarge,
}

impl Error {
    /// The error for an input that does not fit, with bounds that follow from its size alone.
    pub fn over_cap_for(input_bytes: u64, recipe: &Recipe) -> Self {
        let max_size = input_bytes as usize / recipe.symbol_width.bytes();
        let terminals = max_size.min(recipe.symbol_width.max_value() as usize + 1);
        Self::OverCap { max_symbols: max_size.min(terminals + max_size / 2), max_size }
    }
}

impl From<text::Error> for Error {
    fn from(error: text::Error) -> Self {
        match error {
            text::Error::Source(error) => Self::Input(error),
            text::Error::SourceChanged => Self::InputChanged,
            text::Error::TempFile(error) => Self::TempFile(error),
            text::Error::OutOfMemory => Self::OutOfMemory,
        }
    }
}
