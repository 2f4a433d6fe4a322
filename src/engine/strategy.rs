//! What a strategy is lent for a round, and what it gives back.
//!
//! No strategy changes the text or takes memory. It reads a [`TextView`] and works in a [`Space`]. One that
//! plays turns also adds to [`NewRules`], and describes the new text by a [`Rewrite`]. Only
//! `anchors::play_one` gets the whole state, because its one rule may be longer than the workspace.

use super::rank::Rank;
use super::streamer::Streamer;
use super::workspace::Space;
use super::{Error, Replacing, Variant};
use crate::grammar::Rules;
use crate::text::{ChunkLen, Rewriter, Symbol, Text};

/// The text as the round found it, and the [`Streamer`] that reads it.
#[derive(Clone, Copy)]
pub struct TextView<'a> {
    /// The *held* text: the whole of it, or else its distinct pieces, where each chunk counts as often as its
    /// weight says.
    pub text: &'a Text,
    /// The length of the whole text, however it is held.
    pub length: usize,
    pub streamer: Streamer<'a>,
    /// Terminals and rules so far, which is also the symbol of the round's first rule.
    pub symbols: Symbol,
    /// Ascending terminals that no rule may contain.
    pub separators: &'a [Symbol],
    /// Whether the whole text has separators: the user's, or the ends of words. The end mark of a text's
    /// pieces is in `separators` too, but is no part of the whole text.
    pub has_separators: bool,
    /// The terminal after each piece. Present while the text is held as pieces.
    pub end_mark: Option<Symbol>,
}

/// The rules, and how far they may grow in this round.
pub struct NewRules {
    pub rules: Rules,
    pub variant: Variant,
    /// The limit on the number of rules, those of earlier rounds included.
    pub max_rules: usize,
    /// The limit on the symbols of all right-hand sides together.
    pub max_symbols: usize,
}

impl NewRules {
    /// Whether there is room for one more rule of `len` symbols.
    pub fn admit(&self, len: usize) -> bool {
        self.rules.len() < self.max_rules && self.rules.symbols().len() + len <= self.max_symbols
    }
}

/// What a round's turns have done.
pub struct Played {
    /// No bigram is left that ranks above this.
    pub ceiling: Rank,
    /// How many bigrams the turns began with.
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
    /// The pass reads this many bytes at the front of the workspace, which must be kept.
    pub kept_bytes: usize,
    /// The chunks that the pass needs, unless they are the usual ones.
    pub chunk_len: Option<ChunkLen>,
    pub pass: Box<Pass>,
}

impl Rewrite {
    pub fn new(
        saved: usize,
        kept_bytes: usize,
        pass: impl FnOnce(&Streamer, &Rewriter, Space) -> Result<(), Error> + 'static,
    ) -> Self {
        Self { saved, kept_bytes, chunk_len: None, pass: Box::new(pass) }
    }
}
