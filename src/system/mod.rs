//! Everything that depends on the operating system. Another system needs only another such module.

mod files;
mod memory;
mod sparse;

use std::ffi::OsStr;
use std::fs::{self, File, Metadata, Permissions};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

use signal_hook::consts::{SIGHUP, SIGINT, SIGPIPE, SIGTERM, SIGXFSZ};

pub use files::*;
pub use memory::*;
pub use sparse::SparseWriter;

#[cfg(not(target_pointer_width = "64"))]
compile_error!("repair needs a 64-bit target: it holds the lengths of files in `usize`");

pub fn bytes_of(text: &OsStr) -> &[u8] {
    text.as_bytes()
}

/// Whether `path` stands for an open descriptor, as `/dev/stderr` and the name of `<(command)` do.
pub fn names_descriptor(path: &Path) -> bool {
    let is_descriptor = |path: &Path| {
        path.parent().is_some_and(|folder| {
            folder.ends_with("fd") && (folder.starts_with("/dev") || folder.starts_with("/proc"))
        })
    };
    std::iter::successors(Some(path.to_owned()), |path| fs::read_link(path).ok())
        .take(8)
        .any(|path| is_descriptor(&path))
}

/// Creates a file that only its owner may read, or else one that follows the umask.
pub fn create_new(path: &Path, is_private: bool) -> io::Result<File> {
    File::options().write(true).create_new(true).mode(if is_private { 0o600 } else { 0o666 }).open(path)
}

/// Gives `file` the owner and permissions of `source`, as far as that is allowed.
pub fn copy_access(source: &Metadata, file: &File) {
    let mut mode = source.mode() & 0o777;
    if std::os::unix::fs::fchown(file, None, Some(source.gid())).is_err() {
        // Another group must get no more than everybody had.
        mode &= !0o070 | (mode & 0o007) << 3;
    }
    // Some file systems have no permissions, and only root may give a file away.
    let _ = file.set_permissions(Permissions::from_mode(mode));
    let _ = std::os::unix::fs::fchown(file, Some(source.uid()), None);
}

/// Calls `clean_up` on INT, TERM or HUP, and dies of the signal while holding what it returns.
pub fn on_termination<T: 'static>(clean_up: fn() -> T) -> io::Result<()> {
    // Under `nohup` a signal is ignored, and must stay so.
    let mut signals = signal_hook::iterator::Signals::new(
        [SIGINT, SIGTERM, SIGHUP].into_iter().filter(|&signal| !is_ignored(signal)),
    )?;
    let watch = move || {
        if let Some(signal) = signals.forever().next() {
            let _held = clean_up();
            let _ = signal_hook::low_level::emulate_default_handler(signal);
        }
    };
    std::thread::Builder::new().spawn(watch).map(drop)
}

fn is_ignored(signal: i32) -> bool {
    // SAFETY: all zeros is a valid `sigaction`, and with no new action the call only fills in the old one.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}

/// Ends the process as other filters end when their reader has gone.
pub fn die_of_broken_pipe() {
    // SAFETY: restoring a signal's default action and raising it touch no memory of ours.
    unsafe {
        libc::signal(SIGPIPE, libc::SIG_DFL);
        libc::raise(SIGPIPE);
    }
}

/// To be called once, before any thread starts.
pub fn prepare_process() {
    // SAFETY: ignoring a signal installs no handler. A file size limit then shows as a failed write.
    unsafe { libc::signal(SIGXFSZ, libc::SIG_IGN) };
    memory::tune_allocator();
}
