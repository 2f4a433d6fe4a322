//! Reading, writing, closing and syncing open files.

use std::fs::{File, Metadata};
use std::io::{self, Read, Write};
use std::ops::Deref;
use std::os::fd::{AsFd, IntoRawFd};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, poll};

pub fn read_exact_at(file: &File, into: &mut [u8], offset: u64) -> io::Result<()> {
    file.read_exact_at(into, offset)
}

pub fn write_all_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    file.write_all_at(bytes, offset)
}

/// Reads a file from `offset` on, and leaves the file's own position alone.
pub struct ReadAt<F> {
    pub file: F,
    pub offset: u64,
}

impl<F: Deref<Target = File>> Read for ReadAt<F> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.file.read_at(into, self.offset).inspect(|&len| self.offset += len as u64)
    }
}

/// Standard input without the standard library's buffer.
pub fn stdin() -> io::Result<File> {
    io::stdin().as_fd().try_clone_to_owned().map(File::from)
}

/// Standard output without the standard library's line buffer.
pub fn stdout() -> io::Result<File> {
    io::stdout().as_fd().try_clone_to_owned().map(File::from)
}

/// Reads until `into` is full or the stream ends, and returns how many bytes that is.
pub fn fill(stream: &mut dyn Read, into: &mut [u8]) -> io::Result<usize> {
    let mut filled = 0;
    while filled < into.len() {
        match stream.read(&mut into[filled..]) {
            Ok(0) => break,
            Ok(len) => filled += len,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

/// Whether a read would return at once, after waiting for that no longer than `patience`.
pub fn is_readable(stream: impl AsFd, patience: Duration) -> io::Result<bool> {
    let patience = patience.try_into().ok();
    Ok(rustix::io::retry_on_intr(|| poll(&mut [PollFd::new(&stream, PollFlags::IN)], patience.as_ref()))? > 0)
}

/// Reads and writes that wait, on a stream that another process has made non-blocking. Clearing that flag would
/// clear it for the other process too.
pub struct Blocking<S>(pub S);

impl<S: AsFd> Blocking<S> {
    fn retry<T>(&mut self, ready: PollFlags, mut call: impl FnMut(&mut S) -> io::Result<T>) -> io::Result<T> {
        loop {
            match call(&mut self.0) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    rustix::io::retry_on_intr(|| poll(&mut [PollFd::new(&self.0, ready)], None))?;
                }
                result => return result,
            }
        }
    }
}

impl<S: AsFd + Read> Read for Blocking<S> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.retry(PollFlags::IN, |stream| stream.read(into))
    }
}

impl<S: AsFd + Write> Write for Blocking<S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.retry(PollFlags::OUT, |stream| stream.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.retry(PollFlags::OUT, Write::flush)
    }
}

/// Closes a file and reports the error, which dropping it would not. NFS and quotas report failed writes here.
pub fn close(file: File) -> io::Result<()> {
    // SAFETY: `into_raw_fd` gives up the descriptor, so nothing uses or closes it again.
    if unsafe { libc::close(file.into_raw_fd()) } == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// Makes a file's contents survive a crash.
pub fn sync_file(file: &File) -> io::Result<()> {
    or_sync_file_system(file.sync_all(), file)
}

/// Makes a rename in `folder` survive a crash. `member` is an open file in that folder.
pub fn sync_folder(folder: &Path, member: &File) -> io::Result<()> {
    match File::open(folder) {
        // A write-only folder cannot be opened.
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => sync_file_system(member),
        folder => or_sync_file_system(folder?.sync_all(), member),
    }
}

/// Some file systems cannot sync a single file or folder. Any other error may mean lost data, and stands.
fn or_sync_file_system(synced: io::Result<()>, member: &File) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, Unsupported};
    match synced {
        Err(error) if matches!(error.kind(), InvalidInput | Unsupported) => sync_file_system(member),
        result => result,
    }
}

#[cfg(target_os = "linux")]
fn sync_file_system(member: &File) -> io::Result<()> {
    Ok(rustix::fs::syncfs(member)?)
}

#[cfg(not(target_os = "linux"))]
fn sync_file_system(_member: &File) -> io::Result<()> {
    rustix::fs::sync();
    Ok(())
}

pub fn is_same_file(a: &Metadata, b: &Metadata) -> bool {
    (a.dev(), a.ino()) == (b.dev(), b.ino())
}

/// Whether neither a file's contents nor its attributes show a change.
pub fn is_untouched(before: &Metadata, after: &Metadata) -> bool {
    let times = |file: &Metadata| [file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec()];
    before.len() == after.len() && times(before) == times(after)
}

/// What is said of a file whose bytes are no longer those that were read.
pub const CHANGED: &str = "the file changed while it was read; try again when nothing writes to it";
