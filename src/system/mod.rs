//! Everything that depends on the operating system. Another system needs only another such module.

mod access;
#[cfg(target_os = "linux")]
mod allocator;
#[cfg(target_os = "linux")]
mod code;
mod files;
mod glob;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod math;
mod memory;
mod names;
pub mod signals;
mod sparse;
mod time;
mod watch;

pub use access::copy_access;
#[cfg(all(target_os = "linux", test))]
pub use allocator::ALLOCATOR;
#[cfg(target_os = "linux")]
pub use allocator::recycling;
#[cfg(target_os = "linux")]
pub use code::unmap_code;
pub use files::*;
pub use glob::matches_glob;
pub use memory::*;
pub use names::*;
pub use signals::die_of_broken_pipe;
pub use sparse::SparseWriter;
pub use time::{local_time, set_modified};
pub use watch::{Checksums, Watch};

#[cfg(not(target_pointer_width = "64"))]
compile_error!("repair needs a 64-bit target: it holds the lengths of files in `usize`");

/// To be called once, before any thread starts.
pub fn prepare_process() {
    signals::ignore_file_size_signal();
    memory::tune_allocator();
    #[cfg(target_os = "linux")]
    code::map_code_sparingly();
}

#[cfg(not(target_os = "linux"))]
pub fn unmap_code() {}

#[cfg(not(target_os = "linux"))]
pub fn recycling<T>(_most_bytes: usize, work: impl FnOnce() -> T) -> T {
    work()
}

#[cfg(all(not(target_os = "linux"), test))]
pub use std::alloc::System as ALLOCATOR;
