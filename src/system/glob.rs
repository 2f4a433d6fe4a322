//! The shell's patterns for names.
//!
//! GNU tar and grep use `fnmatch`, so this does too. Glob crates have other syntax, and take only UTF-8.

use std::ffi::CString;

/// Whether `name` matches `glob`, in which `*` and `?` also stand for a slash or a leading dot.
pub fn matches_glob(glob: &[u8], name: &[u8]) -> bool {
    let (Ok(glob), Ok(name)) = (CString::new(glob), CString::new(name)) else { return false };
    // SAFETY: both strings end in a zero byte, and outlive the call.
    unsafe { libc::fnmatch(glob.as_ptr(), name.as_ptr(), 0) == 0 }
}

/// Whether `glob` matches `path`, or a folder that it lies in.
pub fn matches_path_or_folder(glob: &[u8], path: &[u8]) -> bool {
    matches_glob(glob, path) || matches_glob(&[glob, b"/*"].concat(), path)
}
