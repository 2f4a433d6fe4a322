//! What can go wrong in reading and in writing a file.

use std::io;

use crate::filter::Malformed;
use crate::memory::Shortfall;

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
    #[error("the file is damaged: a frame copies from one that is lost")]
    MissingBase,
    #[error("trailing junk: what follows byte {at} is not .rp data")]
    TrailingJunk { at: u64 },
    #[error("the file has format version {found}, which is newer than this repair's {known}")]
    Newer { found: u8, known: u8 },
    #[error("not a .rp file: it is in {0} format")]
    OtherCompressor(&'static str),
    #[error("not a .rp file")]
    Foreign,
    #[error("the file is invalid: {0}")]
    Invalid(&'static str),
    #[error(transparent)]
    OverCap(#[from] Shortfall),
}

impl Error {
    pub const WRONG_LENGTH: Self = Self::Invalid("its contents differ from the stated length");
    pub const MALFORMED_FORMATTING: Self = Self::Invalid("its formatting is malformed");

    /// Whether salvaging may get more out of the file.
    pub fn is_damage(&self) -> bool {
        matches!(
            self,
            Self::Truncated { .. }
                | Self::OutOfPlace { .. }
                | Self::Damaged { .. }
                | Self::MissingBase
                | Self::TrailingJunk { .. }
        )
    }

    /// A copy of an error from reading a body's pages. The type cannot be `Clone`, because I/O errors are not.
    pub(super) fn copy_of_damage(&self) -> Self {
        match *self {
            Self::Truncated { at } => Self::Truncated { at },
            Self::Damaged { from, to } => Self::Damaged { from, to },
            _ => Self::WrongContent,
        }
    }

    /// This error, where the sink was a temporary file.
    pub fn of_temp_file(self) -> Self {
        if let Self::Write(error) = self { Self::TempFile(error) } else { self }
    }

    /// The error behind a failure of a reader that was used as a stream.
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

#[derive(Debug, thiserror::Error)]
pub enum WriteError {
    #[error(transparent)]
    Output(io::Error),
    #[error(transparent)]
    TempFile(io::Error),
    #[error(transparent)]
    OverCap(#[from] Shortfall),
    #[error("the text or its grammar is over the limits of a frame")]
    TooLarge,
    /// Of the file that a stored frame is copied from.
    #[error(transparent)]
    Source(io::Error),
    #[error("the file changed while it was read")]
    SourceChanged,
}

impl From<WriteError> for Error {
    fn from(error: WriteError) -> Self {
        match error {
            WriteError::Output(error) => Self::Write(error),
            WriteError::TempFile(error) => Self::TempFile(error),
            WriteError::Source(error) => Self::Read(error),
            WriteError::OverCap(shortfall) => shortfall.into(),
            WriteError::TooLarge => Self::Invalid("a length is over the format's limit"),
            WriteError::SourceChanged => Self::WrongContent,
        }
    }
}
