//! What can go wrong in a query on sequences.

use crate::fasta::NotFasta;
use crate::memory::Shortfall;
use crate::{archive, format};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Format(#[from] format::Error),
    #[error(transparent)]
    Archive(#[from] archive::Error),
    #[error(transparent)]
    NotFasta(#[from] NotFasta),
}

impl Error {
    /// A failure of the sink that the answer goes to.
    pub(super) fn output(error: std::io::Error) -> Self {
        format::Error::Write(error).into()
    }
}

impl From<Shortfall> for Error {
    fn from(shortfall: Shortfall) -> Self {
        format::Error::OverCap(shortfall).into()
    }
}
