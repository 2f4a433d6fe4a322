//! From a file to any part of its original.
//!
//! ```text
//! Reader --> OpenFrame --> Text: stored pages, a walk, or a loaded grammar
//!                |           |
//!                +------> Cursor: puts the formatting back
//! ```

mod ahead;
mod cursor;
mod filtered;
mod open_frame;
mod reader;
mod salvage;
mod survey;
mod text;

pub use cursor::Cursor;
#[cfg(test)]
pub use open_frame::OpenFrame;
pub use open_frame::check_frame;
pub use reader::Reader;
pub use salvage::{Gaps, Loss, Lost, salvage};
pub use survey::{member_index, room_needed, take_contents};
