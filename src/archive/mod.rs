//! Archives: a tar as the original of a `.rp` file, followed by a small index of its members.
//!
//! ```text
//! files --Plan--> TarStream --pipeline--> frames + Index --Reader--> Members --> list, unpack, grep, faidx, locate
//! ```

mod header;
mod index;
mod members;
mod names;
mod plan;
mod samples;
mod stream;

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::format::{Error, Reader, Role};
pub use header::{Attributes, BLOCK_BYTES, Kind, Member, begins_tar, for_each_in_stream};
pub use index::Index;
pub use members::{Members, count_members, find_files};
pub use names::{NameHash, name_hash, parts_of, plain_name, sample_of};
pub use plan::{Notice, Plan};
pub use samples::{FileMembers, Sample};
pub use stream::{Packed, TarStream};

/// Whether `pack` has made the file. Nothing but the first frame's header is read.
pub fn is_archive(reader: &mut Reader) -> Result<bool, Error> {
    Ok(reader.file.frame_after(None)?.is_some_and(|first| first.header.place.role == Role::Archive))
}

/// Whether the original is a tar, whoever has made it. The reader must be able to seek.
pub fn holds_tar(reader: &mut Reader) -> Result<bool, Error> {
    if is_archive(reader)? {
        return Ok(true);
    }
    let mut start = Vec::new();
    reader.part(0..BLOCK_BYTES).read_to_end(&mut start).map_err(Error::of_stream)?;
    Ok(begins_tar(&start))
}

/// Why one file cannot be packed. It travels through the pipeline in an [`io::Error`].
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", path.display())]
pub struct FileError {
    pub path: PathBuf,
    pub cause: io::Error,
}

impl FileError {
    pub fn new(path: &Path, cause: io::Error) -> Self {
        Self { path: path.to_owned(), cause }
    }
}

impl From<FileError> for io::Error {
    fn from(error: FileError) -> Self {
        Self::other(error)
    }
}
