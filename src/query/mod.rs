//! Questions that are put to a file where it lies. Nothing here knows flags or terminals.

mod error;
pub mod faidx;
pub mod grep;
pub mod lines;
pub mod locate;

pub use error::Error;
