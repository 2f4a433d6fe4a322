//! Doing the same work on each file that the user named.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::Status;
use crate::cli::args::Files;
use crate::cli::messages;

/// One file's failure is reported, and does not stop the others.
pub fn for_each_file(files: &Files, work: impl Fn(&Path) -> Result<()>) -> Status {
    let standard_input = [PathBuf::from("-")];
    let files = if files.paths.is_empty() { &standard_input } else { &files.paths[..] };
    let failures = files.iter().filter_map(|path| work(path).err()).inspect(messages::report).count();
    if failures == 0 { Status::Done } else { Status::Failed }
}
