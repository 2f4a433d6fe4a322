//! Finding the parts of a text that earlier texts have too. Those texts, end to end, are the *base*.
//!
//! ```text
//! base --first uses--> Anchors --+
//!   |                            +--> parse --> copies
//!   +-----------> Source --------+
//! ```
//! An anchor only says where to look. Each copy is compared byte by byte, so a poor anchor costs size and nothing else.

mod anchors;
mod parse;
mod source;
#[cfg(test)]
mod tests;

pub use anchors::{Anchors, Sampling};
pub use parse::{MinLengths, find_copies};

use crate::grammar::Expander;

/// Gives each thread its own way into the base's text, with a window of at most so many bytes.
pub type OpenBase<'a, 'g> = &'a (dyn Fn(usize) -> Expander<'g> + Sync);

/// The window of such an expander. Reads are short, so a larger one would seldom be used.
const WINDOW_BYTES: usize = 9 << 15;

/// What each thread takes while it indexes or parses.
pub const THREAD_BYTES: usize = 2 * WINDOW_BYTES;
