//! Finding the parts of a text that earlier texts have too. Those texts, end to end, are the *base*.
//!
//! ```text
//! base --first uses--> Anchors --+
//!   |                            +--> parse --> copies
//!   +-----------> Source --------+
//! ```
//! The *first uses* are the ranges of the base that repeat nothing earlier, so only they are indexed. An
//! *anchor* is a sampled string of them, with its position.
//!
//! An anchor only says where to look. Each copy is compared byte by byte, so a poor anchor costs size and nothing else.

mod anchors;
mod parse;
mod source;
#[cfg(test)]
mod tests;

pub use anchors::{Anchors, Sampling};
pub use parse::{MinLengths, find_copies};

use crate::grammar::Expander;

/// Makes an expander of the base for one thread, given the most memory that its window may take.
pub type OpenBase<'a, 'g> = &'a (dyn Fn(usize) -> Expander<'g> + Sync);

/// The window of such an expander: a ring of 256 KiB, and an eighth more for its table of rules. Reads are
/// short, so a larger one would seldom be used.
const WINDOW_BYTES: usize = 9 << 15;

/// What each thread takes while it indexes or parses.
pub const THREAD_BYTES: usize = 2 * WINDOW_BYTES;
