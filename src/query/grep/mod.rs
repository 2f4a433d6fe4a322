//! Finding the lines that match patterns, in a text that comes as grammars or as bytes.
//!
//! A [`Scanner`](scanner::Scanner) selects lines from bytes, and alone decides what is listed. A grammar is a way to show it
//! fewer of them: an [`index`] tells from one look at each rule where the selected lines are. Where no index
//! can be had cheaply, the scanner gets the whole expansion. What is found goes to a [`Sink`].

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
pub use room::Room;
pub use scanner::{Flow, Line, Selection, Sink};
pub use search::{Search, Searcher};
