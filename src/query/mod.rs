//! Searching a `.rp` file, and reading parts of it, without unpacking it. Nothing here knows flags or terminals.

mod error;
pub mod faidx;
pub mod grep;
pub mod lines;
pub mod locate;

pub use error::Error;
