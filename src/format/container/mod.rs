//! Frames as bytes: their headers, the links between them, and the pages of their bodies.

mod frame;
mod header;
mod note;
mod pages;
mod run;
mod seal;
mod storage;
mod table;

pub use frame::Frame;
pub use header::*;
pub use note::{BasePart, MAX_HIDDEN_BYTES, Note};
pub use pages::Pages;
pub use run::{Link, Place, Role};
pub use seal::seal;
pub use storage::{Pipe, Storage, into_storage};
pub use table::Container;
