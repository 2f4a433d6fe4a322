//! Doing the same work on each file that the user named.

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use walkdir::WalkDir;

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
            let is_passed_over = |path: &PathBuf| !is_wanted(path, files.wants_plain);
            files_below(path)
                .filter(|found| !found.as_ref().is_ok_and(is_passed_over))
                .for_each(&mut attempt);
        } else {
            attempt(Ok(path.clone()));
        }
    }
    status
}

/// Whether `-r` takes a file. If it `wants_plain`, it takes those that are not named `.rp`, and else those that are.
fn is_wanted(path: &Path, wants_plain: bool) -> bool {
    let is_plain = path.extension().is_none_or(|extension| extension != "rp");
    let name = system::bytes_of(path.file_name().unwrap_or_default());
    is_plain == wants_plain && !name.starts_with(TEMPORARY_PREFIX.as_bytes())
}

/// The regular files below `folder`, without following links. A folder is listed and sorted before its first file
/// is returned, so the outputs that are written into it are not met.
pub fn files_below(folder: &Path) -> impl Iterator<Item = Result<PathBuf>> {
    WalkDir::new(folder).sort_by_file_name().into_iter().filter_map(move |entry| match entry {
        Ok(entry) => entry.file_type().is_file().then(|| Ok(entry.into_path())),
        Err(error) => {
            let name = name_of(error.path().unwrap_or(folder));
            Some(Err(error.into_io_error().map_or(anyhow!("cannot be listed"), Into::into).context(name)))
        }
    })
}
