//! A grammar to bytes and back. Each layout has a folder with a [`Body`], and a line in [`body_of`].

mod bits;
mod code;
mod compact;
mod contents;
mod copies;
mod events;
mod footprint;
mod mixing;
pub mod seekable;

#[cfg(test)]
pub use compact::Preamble;
pub use compact::{EncoderNeeds, Plan, stored_grammar};
pub use contents::Contents;
pub use copies::{Copies, Piece, encode_copies};
pub use events::{CodedEvents, EventForm, inner_header};
pub use footprint::{
    BUFFER_BYTES, Footprint, estimated_bytes, max_encoder_bytes, plan_within, renumbering_bytes,
};

use super::container::{Header, Layout, Storage};
use super::{Error, WriteError};
use crate::environment::Environment;
use crate::memory::Budget;

/// One way to code a frame's [`Contents`]. In each method, the contents themselves count toward the budget.
pub trait Body {
    /// What loading will take, judged by the body's first page.
    fn needs(&self, header: &Header, first_page: &[u8]) -> Result<Needs, Error>;

    /// `body` is untrusted. If it is only the start of the body, the result may be the start of the text.
    /// `progress` hears the share that is done.
    fn load(
        &self,
        header: &Header,
        body: Vec<u8>,
        budget: &Budget,
        environment: &Environment,
        progress: &dyn Fn(f64),
    ) -> Result<Contents, Error>;

    /// `None` if the body would be no smaller than the original. The contents are then still intact. Every layout
    /// gets the compact body's `plan`, since it counts the uses of each symbol.
    fn encode(
        &self,
        contents: &mut Contents,
        plan: Plan,
        indexes: Indexes,
        budget: &Budget,
        environment: &Environment,
    ) -> Result<Option<EncodedBody>, WriteError>;

    /// The memory that encoding, and loading the result, will take.
    fn footprint(&self, contents: &Contents, plan: &Plan) -> Footprint;
}

/// `None` for a stored body, which is the original itself.
pub fn body_of(layout: Layout) -> Option<&'static dyn Body> {
    match layout {
        Layout::Stored => None,
        Layout::Compact => Some(&compact::CompactBody),
        Layout::Seekable => Some(&seekable::SeekableBody),
        Layout::Mixing => Some(&mixing::MixingBody),
    }
}

/// The size of a body's grammar and the memory to load it, as its first page states them.
pub struct Needs {
    /// Terminals and rules.
    pub symbols: usize,
    /// Symbols in all rules and in the sequence.
    pub size: usize,
    pub loading_bytes: usize,
    pub text_bytes: u64,
}

pub struct EncodedBody {
    pub bytes: Box<dyn Storage>,
    pub len: u64,
    /// Whether it has the fields that format version 3 adds.
    pub is_extended: bool,
}

/// What a seekable body holds beside its grammar and its formatting.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Indexes {
    None,
    /// The filter's checkpoints and the index of FASTA records, which is all that format version 2 has.
    OfVersion2,
    /// Also counts of newlines, and the ranges of text that are all residues, which a reader can skip unexpanded.
    All,
}
