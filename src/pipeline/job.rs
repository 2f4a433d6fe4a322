//! What the write loop is asked to do.

use super::{Error, recipe};
use crate::delta::Sampling;
use crate::engine::Recipe;
use crate::environment::Environment;
use crate::filter::Filter;
use crate::format::{EarlierFrames, Layout, Place};
use crate::grammar::SymbolWidth;
use crate::memory::Shortfall;

/// Up to here a grammar alone loses to gzip or xz, and mixing takes too little time to be noticed.
pub const MAX_SMALL_INPUT_BYTES: u64 = 64 << 10;

/// Each block gets a copy, with its own share of the environment.
#[derive(Clone)]
pub struct Job<'a> {
    /// If it records rounds, each frame comes with its figures, and the engine runs on noise too.
    pub recipe: Recipe,
    pub filter: Option<Filter>,
    pub layout: Layout,
    /// Whether nobody has asked for that layout, so that a small input may take the mixing one instead.
    pub is_default_layout: bool,
    pub block_bytes: Option<u64>,
    pub delta: Option<Delta>,
    /// The place of the first frame, which may go on with a run. If it has a next, so has the last frame.
    pub start: Place,
    /// Whether other bytes come before the input, so that it may begin within a record.
    pub continues: bool,
    /// Whether each frame is decoded before it is written.
    pub verifies: bool,
    pub environment: Environment,
    pub on_fallback: &'a (dyn Fn(Compromise) + Sync),
}

/// How frames copy from those before them.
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
