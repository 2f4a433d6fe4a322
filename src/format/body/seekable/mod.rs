//! The seekable body: a grammar that is read where it lies. `docs/format.md` specifies it.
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

/// Every so many symbols of a stream, its sample table has a row.
const SYMBOLS_PER_SAMPLE: u64 = 64;

/// A rule states its length if measuring it would take more symbols than this.
const MAX_MEASURED_SYMBOLS: u8 = 16;
