//! The names of files: what they stand for, and how a file gets one.

use std::ffi::{CStr, CString, OsStr};
use std::fs::{self, File};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rustix::fs::{AtFlags, CWD, Mode, OFlags};
use rustix::io::Errno;

use super::is_same_file;

/// As many as Linux follows.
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

/// Creates a file to write and read back. Only its owner may read a private one; others follow the umask.
pub fn create_new(path: &CStr, is_private: bool) -> io::Result<File> {
    let flags = OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
    Ok(rustix::fs::open(path, flags, Mode::from_raw_mode(if is_private { 0o600 } else { 0o666 }))?.into())
}

pub fn remove(path: &CStr) -> io::Result<()> {
    Ok(rustix::fs::unlink(path)?)
}

/// Renames a file, in place of any that has the new name.
pub fn rename(from: &CStr, to: &CStr) -> io::Result<()> {
    Ok(rustix::fs::rename(from, to)?)
}

/// Renames a file unless the new name is taken, in the best way that the file system has.
pub fn rename_no_replace(from: &CStr, to: &CStr) -> io::Result<()> {
    #[cfg(any(target_os = "linux", target_vendor = "apple"))]
    if let result @ (Ok(()) | Err(Errno::EXIST)) =
        rustix::fs::renameat_with(CWD, from, CWD, to, rustix::fs::RenameFlags::NOREPLACE)
    {
        return Ok(result?);
    }
    match rustix::fs::linkat(CWD, from, CWD, to, AtFlags::empty()) {
        Ok(()) => return remove(from),
        Err(Errno::EXIST) => return Err(Errno::EXIST.into()),
        Err(_) => {}
    }
    // Without hard links, an empty file claims the name.
    create_new(to, true)?;
    rename(from, to).inspect_err(|_| drop(remove(to)))
}
