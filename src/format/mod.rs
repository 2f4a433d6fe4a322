//! The `.rp` file, which `docs/format.md` specifies. Each folder uses only those before it:
//!
//! - `container`: frames as bytes, with their headers, links and checksums. It knows no grammar.
//! - `body`: a grammar to bytes and back, in each layout.
//! - `read`: from a file to any part of its original.
//! - `write`: from a grammar to a frame.

mod body;
mod container;
mod error;
mod read;
#[cfg(test)]
mod tests;
mod write;

pub use body::Footprint;
pub use body::{Contents, max_encoder_bytes};
pub use container::{
    BasePart, Checksummed, Digest, Frame, HEADER_BYTES, Header, LENGTH_BITS, LINKED_HEADER_BYTES, Layout,
    Link, MAGIC, MAX_HEADER_BYTES, MAX_HIDDEN_BYTES, Note, Original, Pipe, Place, Role, Storage,
    begins_archive, into_storage, is_rp,
};
pub use error::{Error, WriteError};
pub use read::{
    Cursor, EarlierFrames, Gaps, Joined, Loss, Lost, Reader, Span, check_frame, load_encoded, member_index,
    room_needed, salvage, take_contents, text_bytes_of, whole_text_of,
};
pub use write::{
    EncodedFrame, MIN_CODED_EVENT_BYTES, code_events, encode_frame, footprint, may_lose_contents,
    recode_events, renumber_as_stored,
};
