//! The seekable body: a grammar that can be read in place, without loading it. `docs/format.md` specifies it.
//!
//! Rules are numbered in the order of their first use and coded with a static code, so reading can begin at
//! any sampled token. The whole grammar loads in one quick pass, and a [`Walker`] needs no loading at all.

mod body;
mod directory;
mod encode;
mod indexes;
mod load;
mod sections;
mod walk;

pub use body::SeekableBody;
pub use encode::encoder_bytes;
pub use sections::{Landmark, Sections, StoredEvents};
pub use walk::Walker;

const INCONSISTENT: crate::format::Error = crate::format::Error::Invalid("its rules do not match its index");

/// A stream's sample table has a row for every 64th symbol. That trades the table's size against the tokens that
/// a seek must read.
const SYMBOLS_PER_SAMPLE: u64 = 64;

/// The body stores a rule's text length if computing it would visit more symbols than this. That bounds the work
/// of skipping a rule, and spares the many short rules the bytes.
const MAX_MEASURED_SYMBOLS: u8 = 16;
