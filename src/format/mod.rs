//! The `.rp` file, which `docs/format.md` specifies, and the formats of other tools.

mod ahead;
mod contents;
mod decoder;
mod encode;
mod events;
mod filtered;
mod footprint;
pub mod foreign;
mod frame;
mod grammars;
mod header;
mod model;
mod pages;
mod reader;
mod repack;
mod run;
mod salvage;
mod seal;
mod seekable;
mod storage;
#[cfg(test)]
mod tests;
mod text;

use std::io;

use crate::fasta::NotFasta;
use crate::filter::Malformed;
use crate::memory::Shortfall;
pub use contents::Contents;
pub use decoder::{Context, check_frame};
pub use encode::{Means, WriteError, encode_frame};
pub use events::MIN_CODED_EVENT_BYTES;
pub use footprint::{Footprint, may_lose_contents, most_encoder_bytes};
pub use frame::Frame;
pub use header::{
    Checksummed, Digest, HEADER_BYTES, Header, LENGTH_BITS, Layout, MAX_HEADER_BYTES, Original,
    begins_archive, is_rp,
};
pub use reader::Reader;
pub use run::{Link, Place, Role};
pub use salvage::{Loss, Lost};
pub use seal::EncodedFrame;
pub use storage::{Pipe, Storage, into_storage};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Read(io::Error),
    #[error(transparent)]
    Write(io::Error),
    /// Of a temporary file.
    #[error(transparent)]
    TempFile(io::Error),
    #[error("the file is empty, so it is truncated or not a .rp file")]
    Empty,
    #[error("the file is truncated, or still unfinished: it ends after {at} bytes")]
    Truncated { at: u64 },
    #[error("the file is damaged: the frame at byte {at} does not follow the one before it")]
    OutOfPlace { at: u64 },
    #[error("the file is damaged: bytes {from} to {to} do not match their checksum")]
    Damaged { from: u64, to: u64 },
    #[error("the file is damaged: the restored data does not match its checksum")]
    WrongContent,
    #[error("trailing junk: what follows byte {at} is not .rp data")]
    TrailingJunk { at: u64 },
    #[error(
        "the file has format version {found}, which is newer than this repair's {}; upgrade repair",
        header::VERSION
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
    #[error(transparent)]
    NotFasta(NotFasta),
    #[error("it is no archive: {}", match at {
        0 => "it holds one file and not a tar, so use `repair decompress`".into(),
        at => format!("what follows byte {at} of its tar is no header of a member"),
    })]
    NotTar { at: u64 },
    #[error("the tar in it is cut short")]
    CutTar,
    #[error("{0:?} was left out: it is a sparse file in pax format, or a hard link to no plain file")]
    UnreadableMember(String),
}

impl Error {
    pub const MALFORMED_FORMATTING: Self = Self::Invalid("its formatting is malformed");

    /// Whether [`Reader::salvage`] may get more out of the file.
    pub fn is_damage(&self) -> bool {
        matches!(
            self,
            Self::Truncated { .. }
                | Self::OutOfPlace { .. }
                | Self::Damaged { .. }
                | Self::TrailingJunk { .. }
        )
    }

    /// This error, where the sink was a temporary file.
    pub fn of_temp_file(self) -> Self {
        if let Self::Write(error) = self { Self::TempFile(error) } else { self }
    }

    /// The error behind a failure of a [`Reader`] that was used as a stream.
    pub fn of_stream(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(Self::Read)
    }

    /// Names the failure of a sink that may read events and restore formatting before it writes.
    pub fn of_sink(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(|error| {
            error.downcast().map_or_else(Self::Write, |Malformed| Self::MALFORMED_FORMATTING)
        })
    }
}
