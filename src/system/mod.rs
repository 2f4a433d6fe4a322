//! Everything that depends on the operating system. Another system needs only another such module.

mod access;
mod files;
mod folder;
mod glob;
mod memory;
mod names;
pub mod signals;
mod sparse;
mod watch;

pub use access::copy_access;
pub use files::*;
pub use folder::{FileId, Folder, Status, User};
pub use glob::{matches_glob, matches_path_or_folder};
pub use memory::*;
pub use names::*;
pub use signals::die_of_broken_pipe;
pub use sparse::SparseWriter;
pub use watch::{Checksums, MAX_BASELINE_BYTES, MIN_TRUSTED_BYTES, Watch};

#[cfg(not(target_pointer_width = "64"))]
compile_error!("repair needs a 64-bit target: it holds the lengths of files in `usize`");

/// To be called once, before any thread starts.
pub fn prepare_process() {
    signals::ignore_file_size_signal();
    memory::tune_allocator();
}
