//! Archives: a tar as the original of a `.rp` file, followed by a small index of its members.
//!
//! ```text
//! write   files --Plan--> tar --pipeline--> frames and an Index
//! read    Reader --Walk--> headers --Members--> Selection --> list, unpack
//!                                       +--> grep, faidx, locate
//! ```

mod error;
mod header;
mod index;
mod member;
mod members;
mod names;
mod salvage;
mod samples;
mod selection;
mod tar;
mod walk;
mod write;

use std::io::Read;

use crate::format::{self, Reader, Role};
pub use error::Error;
use header::END_MARK_BYTES;
pub use header::{BLOCK_BYTES, begins_tar};
pub use index::Index;
pub use member::{Attributes, Kind, Member, Time};
pub use members::{Members, count_members};
pub use names::{
    NameHash, is_annotation, name_hash, parts_of, plain_name, sample_of, split_name, strip_parts,
};
pub use salvage::Salvaging;
pub use samples::{FileMembers, Sample, for_each_sample};
pub use selection::{Miss, Selection};
use tar::ReadAt;
pub use tar::{StreamedTar, Tar};
pub use write::*;

/// A tar without members is all zeros, padded to a record. That has 10 KiB unless `tar -b` says otherwise.
/// More zeros than this are taken as the start of some other file.
const MAX_EMPTY_TAR_BYTES: u64 = 64 << 10;

/// Whether `pack` has made the file. Nothing but the first frame's header is read.
pub fn is_archive(reader: &mut Reader) -> Result<bool, format::Error> {
    Ok(reader.file.frame_after(None)?.is_some_and(|first| first.header.place.role == Role::Archive))
}

/// Whether the original is a tar, whoever has made it, and even if it is empty. The reader must be able to seek.
pub fn holds_tar(reader: &mut Reader) -> Result<bool, format::Error> {
    if is_archive(reader)? {
        return Ok(true);
    }
    for offset in (0..=MAX_EMPTY_TAR_BYTES).step_by(BLOCK_BYTES as usize) {
        let mut block = Vec::new();
        reader
            .part(offset..offset + BLOCK_BYTES)
            .read_to_end(&mut block)
            .map_err(format::Error::of_stream)?;
        if block.len() < BLOCK_BYTES as usize || block.iter().any(|&byte| byte != 0) {
            let follows_tar = offset >= END_MARK_BYTES;
            return Ok(if block.is_empty() {
                follows_tar
            } else {
                begins_tar(&block) && (offset == 0 || follows_tar)
            });
        }
    }
    Ok(false)
}
