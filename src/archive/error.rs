//! Why a tar cannot be read.

use crate::format;
use crate::memory::Shortfall;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A failure of the `.rp` file around the tar, or of the sink that a member is written to.
    #[error(transparent)]
    Format(#[from] format::Error),
    #[error("it is no archive: it holds one file and not a tar")]
    NotTar,
    #[error("what follows byte {at} of its tar is no header of a member")]
    BadHeader { at: u64 },
    #[error("the tar in it is cut short")]
    Cut,
    /// Only a [`super::Salvaging`] tar gives this. The bytes after the damage can still be read.
    #[error("byte {at} of its tar is lost to damage")]
    Lost { at: u64 },
    #[error("{:?} was left out: it is a hard link to a member that is not there", String::from_utf8_lossy(.0))]
    BrokenLink(Vec<u8>),
}

impl From<Shortfall> for Error {
    fn from(shortfall: Shortfall) -> Self {
        Self::Format(shortfall.into())
    }
}

impl Error {
    /// Whether it is about one place in the tar, so that members elsewhere can still be read.
    pub fn is_local(&self) -> bool {
        matches!(self, Self::BadHeader { .. } | Self::Cut | Self::Lost { .. })
    }
}
