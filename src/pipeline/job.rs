//! What the write loop is asked to do.

use super::{Error, recipe};
use crate::delta::Sampling;
use crate::engine::Recipe;
use crate::environment::Environment;
use crate::filter::Filter;
use crate::format::{EarlierFrames, Layout, Place};
use crate::grammar::SymbolWidth;
use crate::memory::Shortfall;

/// By default, an input up to this size gets the mixing layout. At such sizes a grammar alone loses to gzip
/// or xz, and mixing takes too little time to be noticed.
pub const MAX_SMALL_INPUT_BYTES: u64 = 64 << 10;

/// Each block gets a copy, with its own share of the environment.
#[derive(Clone)]
pub struct Job<'a> {
    /// The options that decide the grammar. If it records rounds, as for `stats`, each frame comes with its
    /// `Figures`, and the noise test is skipped so that there is always a grammar to describe.
    pub recipe: Recipe,
    pub filter: Option<Filter>,
    pub layout: Layout,
    /// Whether `layout` is only the default, so that a small input may get the mixing layout instead.
    pub is_default_layout: bool,
    pub block_bytes: Option<u64>,
    pub delta: Option<Delta>,
    /// The link and role of the first frame, which may continue an existing run. If `has_next` is set, the
    /// last frame gets it too, because the caller will end the run itself, as with an archive's index.
    pub start: Place,
    /// Whether other bytes come before the input, so that the filter may start in the middle of a FASTA record.
    pub continues: bool,
    /// Whether each frame is decoded before it is written.
    pub verifies: bool,
    pub environment: Environment,
    /// Called for each compromise, so that the user can be warned.
    pub on_fallback: &'a (dyn Fn(Compromise) + Sync),
}

/// The settings of `--delta`, under which frames copy from those before them.
#[derive(Clone, Default)]
pub struct Delta {
    /// The frames that come before the job's first.
    pub earlier: EarlierFrames,
    pub sampling: Sampling,
}

/// Why the output is larger than was asked for.
pub enum Compromise {
    /// A frame is about to become several.
    SeveralFrames(Error),
    /// A frame is compact, because the model of the mixing layout does not fit.
    NotMixed(Shortfall),
    /// The frames from here on copy nothing, because their base does not fit.
    WithoutCopies(Error),
    /// Delta frames are shorter than usual, or have copies that may not pay.
    ShortOfMemory(Error),
}

impl Job<'_> {
    /// The layout for a frame of so many bytes.
    pub(super) fn layout_for(&self, bytes: u64) -> Layout {
        let is_whole_input = self.block_bytes.is_none() && self.delta.is_none() && !self.continues;
        let is_small_input = is_whole_input && bytes <= MAX_SMALL_INPUT_BYTES;
        let is_plain_grammar =
            self.recipe.symbol_width == SymbolWidth::One && recipe::to_numbers(&self.recipe).is_empty();
        if self.is_default_layout && is_small_input && is_plain_grammar {
            Layout::Mixing
        } else {
            self.layout
        }
    }
}
