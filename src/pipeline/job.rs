//! What the write loop is asked to do.

use super::Error;
use crate::engine::Recipe;
use crate::environment::Environment;
use crate::filter::Filter;
use crate::format::{Layout, Place};

/// Each block gets a copy, with its own share of the environment.
#[derive(Clone)]
pub struct Job<'a> {
    /// If it records rounds, each frame comes with its figures, and the engine runs on noise too.
    pub recipe: Recipe,
    pub filter: Option<Filter>,
    pub layout: Layout,
    pub block_bytes: Option<u64>,
    /// The place of the first frame, which may go on with a run. If it has a next, so has the last frame.
    pub start: Place,
    /// Whether other bytes come before the input, so that it may begin within a record.
    pub continues: bool,
    /// Whether each frame is decoded before it is written.
    pub verifies: bool,
    pub environment: Environment,
    /// Hears why a frame is about to become several.
    pub on_fallback: &'a (dyn Fn(Error) + Sync),
}
