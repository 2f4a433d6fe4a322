//! What can go wrong between a source and its frames.

use std::io;

use crate::engine;
use crate::format::{self, WriteError};
use crate::memory::Shortfall;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Engine(engine::Error),
    #[error(transparent)]
    Write(#[from] WriteError),
    /// Reading the existing frames, which the new ones are to copy from, has failed.
    #[error(transparent)]
    Earlier(format::Error),
    #[error("{0}. This is a bug in repair: keep the input, and please report it")]
    Bug(Mismatch),
}

/// The part of `repair` that has made a mistake.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Mismatch {
    #[error("the filter's formatting does not give the input back")]
    Formatting,
    #[error("the grammar does not give the input back")]
    Grammar,
    #[error("the copies do not give the input back")]
    Copies,
    #[error("the coded frame does not give the input back")]
    Frame,
}

impl From<engine::Error> for Error {
    fn from(error: engine::Error) -> Self {
        let engine::Error::OverCap { max_symbols, max_size } = error else { return Self::Engine(error) };
        Shortfall { needed: format::max_encoder_bytes(max_symbols, max_size) }.into()
    }
}

impl From<Mismatch> for Error {
    fn from(mismatch: Mismatch) -> Self {
        Self::Bug(mismatch)
    }
}

impl From<Shortfall> for Error {
    fn from(shortfall: Shortfall) -> Self {
        Self::Write(shortfall.into())
    }
}

impl Error {
    pub fn input(error: io::Error) -> Self {
        Self::Engine(engine::Error::Input(error))
    }

    pub(super) fn of_earlier(error: format::Error) -> Self {
        match error {
            format::Error::OverCap(shortfall) => shortfall.into(),
            error => Self::Earlier(error),
        }
    }

    /// Whether a shorter input might succeed, so that a fallback is worth trying.
    pub(super) fn is_about_size(&self) -> bool {
        matches!(
            self,
            Self::Engine(engine::Error::TooLarge)
                | Self::Write(WriteError::OverCap(_) | WriteError::TooLarge)
        )
    }
}
