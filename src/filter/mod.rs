//! The sequence filter: a reversible map from any bytes to a text and its [`Formatting`].
//!
//! Copies of a genome differ in where their lines break, in their strand and in their case, and each of
//! these hides their repeats from a grammar. [`Filtered`] takes them out of FASTA records and passes all
//! other bytes through, and [`Restorer`] puts them back. Every choice depends on the input alone.

mod case;
mod checkpoint;
mod detect;
mod event;
mod kmers;
mod lines;
mod precedent;
mod remove;
mod restore;
mod run;
mod strand;
mod stream;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;

pub use checkpoint::Checkpoint;
pub use detect::is_rna;
pub use event::{Change, Event};
pub use precedent::Precedent;
pub use restore::{Malformed, RESTORER_BYTES, Restorer};
pub use stream::{FILTER_BYTES, Filtered, Summary, finds_a_sequence};

/// How readily the filter takes bytes for a FASTA record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filter {
    /// Only for what is clearly FASTA.
    Auto,
    /// For anything that could be a record.
    Fasta,
}

/// What the filter took out of an original.
#[derive(Clone, Default)]
pub struct Formatting {
    /// The length of the text that was left.
    pub text_bytes: u64,
    /// Coded events, in text order.
    pub events: Vec<u8>,
}

/// Whether a byte can be part of a sequence: a letter, a gap or a stop.
#[inline(always)]
pub fn is_residue(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || matches!(byte, b'-' | b'.' | b'*')
}

/// Whether this byte begins a header, which is never wrapped or masked: `>` for a record's, and NUL for the
/// padding before a tar's.
pub fn begins_header(byte: u8) -> bool {
    matches!(byte, b'>' | 0)
}
