//! Doing the same work on each file that the user named.

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use walkdir::{DirEntry, WalkDir};

use super::Status;
use crate::cli::args::Files;
use crate::cli::messages::{self, name_of};
use crate::cli::output::TEMPORARY_PREFIX;
use crate::system;

/// One file's failure is reported, and does not stop the others.
pub fn for_each_file(files: &Files, work: impl Fn(&Path) -> Result<()>) -> Status {
    let standard_input = [PathBuf::from("-")];
    let named = if files.paths.is_empty() { &standard_input } else { &files.paths[..] };
    let mut status = Status::Done;
    let mut attempt = |path: Result<PathBuf>| {
        if let Err(error) = path.and_then(|path| work(&path)) {
            messages::report(&error);
            status = Status::Failed;
        }
    };
    for path in named {
        if files.recursive && path.as_os_str() != "-" && path.is_dir() {
            files_below(path, files.wants_plain).for_each(&mut attempt);
        } else {
            attempt(Ok(path.clone()));
        }
    }
    status
}

/// The regular files below `folder` that are plain, or else those named `.rp`. Links are not followed.
/// Sorting lists a folder before any of its files is worked on, so new outputs are not met.
pub fn files_below(folder: &Path, wants_plain: bool) -> impl Iterator<Item = Result<PathBuf>> {
    let is_wanted = move |entry: &DirEntry| {
        let is_plain = entry.path().extension().is_none_or(|extension| extension != "rp");
        let is_temporary = system::bytes_of(entry.file_name()).starts_with(TEMPORARY_PREFIX.as_bytes());
        entry.file_type().is_file() && is_plain == wants_plain && !is_temporary
    };
    WalkDir::new(folder).sort_by_file_name().into_iter().filter_map(move |entry| match entry {
        Ok(entry) => is_wanted(&entry).then(|| Ok(entry.into_path())),
        Err(error) => {
            let name = name_of(error.path().unwrap_or(folder));
            Some(Err(error.into_io_error().map_or(anyhow!("cannot be listed"), Into::into).context(name)))
        }
    })
}
