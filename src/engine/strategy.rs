//! What a strategy is lent for a round, and what it gives back.
//!
//! No strategy changes the text or takes memory. It reads a [`TextView`] and works in a [`Space`]. One that
//! plays turns also adds to [`NewRules`], and describes the new text by a [`Rewrite`]. Only
//! `anchors::play_one` gets the whole state, because its one rule may be longer than the workspace.

use super::rank::{Bigram, Rank};
use super::streamer::Streamer;
use super::workspace::Space;
use super::{Error, Replacing, Variant};
use crate::grammar::Rules;
use crate::text::{Rewriter, Symbol, Text};

/// The text as the round found it, and the means to read it.
#[derive(Clone, Copy)]
pub struct TextView<'a> {
    /// The text itself, or else its distinct pieces. Each chunk counts as often as its weight says.
    pub text: &'a Text,
    /// The symbols that the text stands for.
    pub length: usize,
    pub streamer: Streamer<'a>,
    /// Terminals and rules so far, which is also the symbol of the round's first rule.
    pub symbols: Symbol,
    /// Ascending terminals that no rule may contain.
    pub separators: &'a [Symbol],
    /// Whether the text has any: the user's, or the ends of words. The end mark of other pieces is not part of it.
    pub has_separators: bool,
    /// Present while the text is held as pieces.
    pub end_mark: Option<Symbol>,
}

/// The rules, and how far they may grow in this round.
pub struct NewRules {
    pub rules: Rules,
    pub variant: Variant,
    pub most_rules: usize,
    /// On all right-hand sides together.
    pub most_symbols: usize,
}

impl NewRules {
    /// Whether there is room for one more rule of `len` symbols.
    pub fn admit(&self, len: usize) -> bool {
        self.rules.len() < self.most_rules && self.rules.symbols().len() + len <= self.most_symbols
    }
}

/// What a round's turns have done.
pub struct Played {
    /// No bigram is left that ranks above this.
    pub ceiling: Rank,
    /// The bigrams that the turns began with.
    pub table_size: usize,
    pub replacing: Replacing,
    /// Absent if the text stays as it is.
    pub rewrite: Option<Rewrite>,
}

type Pass = dyn FnOnce(&Streamer, &Rewriter, Space) -> Result<(), Error>;

/// The pass that puts a round's new symbols into the text.
pub struct Rewrite {
    /// By how many symbols the text shrinks.
    pub saved: usize,
    /// So much of the front of the workspace must reach the pass unchanged.
    pub kept_bytes: usize,
    /// Whether the pass needs [`Streamer::with_long_chunks`].
    pub has_long_chunks: bool,
    /// For a pass that searches the text: the bigrams that it replaces, and the unit in which it replaces a run.
    pub replaced: Vec<Bigram>,
    pub run_unit: usize,
    pub pass: Box<Pass>,
}

impl Rewrite {
    pub fn new(
        saved: usize,
        kept_bytes: usize,
        pass: impl FnOnce(&Streamer, &Rewriter, Space) -> Result<(), Error> + 'static,
    ) -> Self {
        Self {
            saved,
            kept_bytes,
            has_long_chunks: false,
            replaced: Vec::new(),
            run_unit: 2,
            pass: Box::new(pass),
        }
    }
}
