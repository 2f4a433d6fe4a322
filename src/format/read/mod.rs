//! From a file to any part of its original.
//!
//! ```text
//! Reader --> OpenFrame --> Text: stored pages, a walk, a loaded grammar, or a part of the Base
//!                |           |
//!                +------> Cursor: puts the formatting back
//! ```

mod ahead;
mod base;
mod cursor;
mod earlier;
mod filtered;
mod idle;
mod joined;
mod load;
mod open_frame;
mod reader;
mod salvage;
mod span;
mod survey;
mod text;

pub use cursor::Cursor;
pub use earlier::EarlierFrames;
pub use joined::Joined;
pub use load::load_encoded;
#[cfg(test)]
pub use open_frame::OpenFrame;
pub use open_frame::check_frame;
pub use reader::Reader;
pub use salvage::{Gaps, Loss, Lost, salvage};
pub use span::Span;
pub use survey::{member_index, room_needed, take_contents, text_bytes_of, whole_text_of};
