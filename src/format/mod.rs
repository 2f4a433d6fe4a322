//! The `.rp` file, which `docs/format.md` specifies, and the formats of other tools.

pub mod foreign;
mod frame;
mod model;
mod reader;
#[cfg(test)]
mod tests;
mod writer;

use std::io;

use crate::memory::Shortfall;
pub use frame::{Checksummed, HEADER_BYTES, LENGTH_BITS, Original, is_rp};
pub use reader::{Reader, Source};
pub use writer::{Room, WriteError, most_encoder_bytes, write_frame};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Read(io::Error),
    #[error(transparent)]
    Write(io::Error),
    #[error("the file is empty, so it is truncated or not a .rp file")]
    Empty,
    #[error("the file is truncated: it ends after {at} bytes")]
    Truncated { at: u64 },
    #[error("the file is damaged: bytes {from} to {to} do not match their checksum")]
    Damaged { from: u64, to: u64 },
    #[error("the file is damaged: the restored data does not match its checksum")]
    WrongContent,
    #[error("trailing junk: what follows byte {at} is not .rp data")]
    TrailingJunk { at: u64 },
    #[error(
        "the file has format version {found}, which is newer than this repair's {}; upgrade repair",
        frame::VERSION
    )]
    Newer { found: u8 },
    #[error("not a .rp file: it is in {0} format, so try `{0} -d`")]
    OtherCompressor(&'static str),
    #[error("not a .rp file")]
    Foreign,
    #[error("the file is invalid: {0}")]
    Invalid(&'static str),
    #[error(transparent)]
    OverCap(#[from] Shortfall),
}
