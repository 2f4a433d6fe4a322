//! The shell's patterns for names.

use std::ffi::CString;

/// Whether `name` matches `glob`, in which `*` and `?` also stand for a slash or a leading dot.
pub fn matches_glob(glob: &[u8], name: &[u8]) -> bool {
    let (Ok(glob), Ok(name)) = (CString::new(glob), CString::new(name)) else { return false };
    // SAFETY: both strings end in a zero byte, and outlive the call.
    unsafe { libc::fnmatch(glob.as_ptr(), name.as_ptr(), 0) == 0 }
}
