//! Finding the lines that match patterns, in a text that comes as grammars or as bytes.
//!
//! ```text
//! patterns --posix, pattern--> Matcher --table--> LineDfa --effects, index--> Summaries
//!                                 |                                              | which lines? (walk, listing)
//! bytes ----------------------> Scanner <--- only those lines (original) <--- a grammar
//!                                 +--> Sink
//! ```
//! The scanner selects lines from bytes, and it alone decides what is listed. A grammar only lets it skip: one pass
//! over the rules gives each a summary, which tells where the selected lines are. If the summaries would cost too
//! much, the scanner gets the whole expansion.

mod backlog;
mod compressed;
mod effects;
mod effort;
mod error;
mod frame;
mod framing;
mod index;
mod listing;
mod locale;
mod matcher;
mod members;
mod original;
mod pattern;
mod posix;
mod room;
mod scanner;
mod search;
mod table;
#[cfg(test)]
mod tests;
mod walk;

pub use locale::Encoding;
pub use members::Wanted;
pub use pattern::{Extent, Patterns};
pub use posix::Syntax;
pub use room::MemoryPlan;
pub use scanner::{Flow, Line, Selection, Sink};
pub use search::{Search, Searcher};
