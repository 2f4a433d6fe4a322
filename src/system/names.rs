//! Paths as bytes, and the paths that stand for open descriptors.

use std::ffi::{CString, OsStr};
use std::fs;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::is_same_file;

/// The most symbolic links that are followed in a row. Linux gives up after as many.
const MAX_LINKS: usize = 40;

pub fn bytes_of(text: &OsStr) -> &[u8] {
    text.as_bytes()
}

pub fn path_of(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// A path in the form that system calls take. The functions that take it do not allocate.
pub fn c_path(path: &Path) -> io::Result<CString> {
    Ok(CString::new(path.as_os_str().as_bytes())?)
}

/// Stays relative if `path` is, because the folders above the working one may be closed to this user.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Whether `path` stands for an open descriptor, as `/dev/stderr` and the name of `<(command)` do.
pub fn names_descriptor(path: &Path) -> bool {
    let follow = |link: &Path| Some(folder_of(link).join(fs::read_link(link).ok()?));
    std::iter::successors(Some(path.to_owned()), |path| follow(path))
        .take(MAX_LINKS)
        .any(|path| lists_descriptors(folder_of(&path)))
}

/// Whether `folder` is `/dev/fd`, or the `fd` of a process or thread in `/proc`, under any name.
fn lists_descriptors(folder: &Path) -> bool {
    let is = |other: &Path| match (fs::metadata(folder), fs::metadata(other)) {
        (Ok(folder), Ok(other)) => is_same_file(&folder, &other),
        _ => false,
    };
    #[cfg(target_os = "linux")]
    if rustix::fs::statfs(folder).is_ok_and(|system| system.f_type == rustix::fs::PROC_SUPER_MAGIC) {
        return is(&folder.join("../fd"));
    }
    is(Path::new("/dev/fd"))
}
