//! Working relative to an open folder.
//!
//! A name then keeps its meaning even if a folder above it is renamed or replaced by a link, and a path may be longer
//! than the system takes in one call.

use std::ffi::{CStr, OsStr, OsString};
use std::fs::{File, Metadata};
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;

use rustix::fs::{self, AtFlags, FileType, Gid, Mode, OFlags, Stat, Timespec, Timestamps, Uid};
use rustix::io::Errno;
use rustix::process;

use super::{CHANGED, bytes_of, path_of};

/// The longest path that one call is given. macOS takes 1,023 bytes, and Linux 4,095.
const MAX_PATH_BYTES: usize = 1000;

/// Opens a folder only to look up names in it. On Linux, that needs no permission to list it.
#[cfg(target_os = "linux")]
const SEARCH: OFlags = OFlags::PATH.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);
#[cfg(not(target_os = "linux"))]
const SEARCH: OFlags = OFlags::DIRECTORY.union(OFlags::CLOEXEC);

/// What tells a file from all others, whatever its names are.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct FileId {
    device: u64,
    inode: u64,
}

impl FileId {
    pub fn of(file: &Metadata) -> Self {
        Self { device: file.dev(), inode: file.ino() }
    }
}

/// What `stat` says of a file.
pub struct Status {
    pub id: FileId,
    pub kind: FileType,
    /// The permissions, with setuid, setgid and the sticky bit.
    pub mode: u32,
    pub owner: u32,
    pub group: u32,
    pub size: u64,
    /// How many names it has.
    pub links: u64,
    /// In seconds since 1970.
    pub modified: i64,
}

impl Status {
    pub fn of(file: impl AsFd) -> io::Result<Self> {
        Ok(fs::fstat(file)?.into())
    }
}

impl From<Stat> for Status {
    fn from(stat: Stat) -> Self {
        // The fields' types differ between systems.
        Self {
            id: FileId { device: stat.st_dev as _, inode: stat.st_ino as _ },
            kind: FileType::from_raw_mode(stat.st_mode),
            mode: (stat.st_mode & 0o7777) as _,
            owner: stat.st_uid,
            group: stat.st_gid,
            size: stat.st_size as _,
            links: stat.st_nlink as _,
            modified: stat.st_mtime as _,
        }
    }
}

/// An open folder. Clones share the descriptor.
#[derive(Clone)]
pub struct Folder(Option<Arc<OwnedFd>>);

impl AsFd for Folder {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_ref().map_or(fs::CWD, |folder| folder.as_fd())
    }
}

/// Reading. These take paths of any length.
impl Folder {
    pub const WORKING: Self = Self(None);

    /// A folder on the way to `path`, and the rest of the way, which is short enough for one call.
    fn approach<'p>(&self, path: &'p Path) -> io::Result<(Self, &'p Path)> {
        let mut folder = self.clone();
        let mut rest = bytes_of(path.as_os_str());
        while rest.len() > MAX_PATH_BYTES
            && let Some(slash) = memchr::memrchr(b'/', &rest[..MAX_PATH_BYTES])
        {
            folder = Self(Some(Arc::new(fs::openat(&folder, &rest[..=slash], SEARCH, Mode::empty())?)));
            let next_part = rest[slash..].iter().position(|&byte| byte != b'/');
            rest = next_part.map_or(b".", |start| &rest[slash + start..]);
        }
        Ok((folder, path_of(rest)))
    }

    fn open(&self, path: &Path, flags: OFlags, follows_link: bool) -> io::Result<OwnedFd> {
        let (folder, rest) = self.approach(path)?;
        let flags = if follows_link { flags } else { flags | OFlags::NOFOLLOW };
        Ok(fs::openat(folder, rest, flags | OFlags::CLOEXEC, Mode::empty())?)
    }

    pub fn open_folder(&self, path: &Path, follows_link: bool) -> io::Result<Self> {
        Ok(Self(Some(Arc::new(self.open(path, SEARCH, follows_link)?))))
    }

    /// Opens a folder as a file, whose attributes can then be set.
    pub fn open_folder_as_file(&self, path: &Path) -> io::Result<File> {
        Ok(self.open(path, OFlags::RDONLY | OFlags::DIRECTORY, false)?.into())
    }

    /// Opens a file that has just been seen to be regular. If a link or a pipe has taken its place, this fails.
    pub fn open_regular(&self, path: &Path, follows_link: bool) -> io::Result<File> {
        let file = File::from(self.open(path, OFlags::RDONLY | OFlags::NONBLOCK, follows_link)?);
        if file.metadata()?.is_file() { Ok(file) } else { Err(io::Error::other(CHANGED)) }
    }

    pub fn status(&self, path: &Path, follows_link: bool) -> io::Result<Status> {
        let (folder, rest) = self.approach(path)?;
        let flags = if follows_link { AtFlags::empty() } else { AtFlags::SYMLINK_NOFOLLOW };
        Ok(fs::statat(folder, rest, flags)?.into())
    }

    pub fn read_link(&self, path: &Path) -> io::Result<Vec<u8>> {
        let (folder, rest) = self.approach(path)?;
        Ok(fs::readlinkat(folder, rest, Vec::new())?.into_bytes())
    }

    /// The entries of a folder, in no order.
    pub fn names_in(&self, path: &Path) -> io::Result<Vec<OsString>> {
        let mut names = Vec::new();
        for entry in fs::Dir::new(self.open(path, OFlags::RDONLY | OFlags::DIRECTORY, true)?)? {
            match entry?.file_name().to_bytes() {
                b"." | b".." => {}
                name => names.push(OsStr::from_bytes(name).to_owned()),
            }
        }
        Ok(names)
    }
}

/// Writing. Those that take a [`CStr`] do not allocate, so a signal handler may call them.
impl Folder {
    /// Creates a file to write and read back. Only its owner may read a private one; others follow the umask.
    pub fn create_new(&self, path: &CStr, is_private: bool) -> io::Result<File> {
        let flags = OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        Ok(fs::openat(self, path, flags, Mode::from_raw_mode(if is_private { 0o600 } else { 0o666 }))?.into())
    }

    /// Only its owner may enter a private folder; others follow the umask.
    pub fn create_folder(&self, name: &Path, is_private: bool) -> io::Result<()> {
        Ok(fs::mkdirat(self, name, Mode::from_raw_mode(if is_private { 0o700 } else { 0o777 }))?)
    }

    pub fn create_symbolic_link(&self, name: &Path, target: &Path) -> io::Result<()> {
        Ok(fs::symlinkat(target, self, name)?)
    }

    pub fn create_hard_link(&self, name: &Path, target_folder: &Self, target: &Path) -> io::Result<()> {
        Ok(fs::linkat(target_folder, target, self, name, AtFlags::empty())?)
    }

    /// Removes anything but a folder.
    pub fn remove(&self, path: &CStr) -> io::Result<()> {
        Ok(fs::unlinkat(self, path, AtFlags::empty())?)
    }

    pub fn remove_empty_folder(&self, name: &Path) -> io::Result<()> {
        Ok(fs::unlinkat(self, name, AtFlags::REMOVEDIR)?)
    }

    /// Renames a file, in place of any that has the new name.
    pub fn rename(&self, from: &CStr, to: &CStr) -> io::Result<()> {
        Ok(fs::renameat(self, from, self, to)?)
    }

    /// Renames a file unless the new name is taken, in the best way that the file system has.
    pub fn rename_no_replace(&self, from: &CStr, to: &CStr) -> io::Result<()> {
        #[cfg(any(target_os = "linux", target_vendor = "apple"))]
        if let result @ (Ok(()) | Err(Errno::EXIST)) =
            fs::renameat_with(self, from, self, to, fs::RenameFlags::NOREPLACE)
        {
            return Ok(result?);
        }
        match fs::linkat(self, from, self, to, AtFlags::empty()) {
            Ok(()) => return self.remove(from),
            Err(Errno::EXIST) => return Err(Errno::EXIST.into()),
            Err(_) => {}
        }
        // Without hard links, an empty file claims the name.
        self.create_new(to, true)?;
        self.rename(from, to).inspect_err(|_| drop(self.remove(to)))
    }

    /// Sets the owner and group of a file, or of a link itself. Neither may be `u32::MAX`.
    pub fn set_owner(&self, name: &Path, owner: u32, group: u32) -> io::Result<()> {
        Ok(fs::chownat(
            self,
            name,
            Some(Uid::from_raw(owner)),
            Some(Gid::from_raw(group)),
            AtFlags::SYMLINK_NOFOLLOW,
        )?)
    }

    /// Sets the time of a file, or of a link itself.
    pub fn set_modified(&self, name: &Path, seconds: i64, nanoseconds: u32) -> io::Result<()> {
        let times = Timestamps {
            last_access: Timespec { tv_sec: 0, tv_nsec: fs::UTIME_OMIT },
            last_modification: Timespec { tv_sec: seconds, tv_nsec: nanoseconds.into() },
        };
        Ok(fs::utimensat(self, name, &times, AtFlags::SYMLINK_NOFOLLOW)?)
    }
}

/// Whom new files belong to, and the permissions that they do not get.
pub struct User {
    pub owner: u32,
    pub group: u32,
    pub umask: u32,
}

impl User {
    /// No other thread may create a file meanwhile, since the umask can only be read by setting it.
    pub fn current() -> Self {
        let umask = process::umask(Mode::RWXG | Mode::RWXO);
        process::umask(umask);
        Self {
            owner: process::geteuid().as_raw(),
            group: process::getegid().as_raw(),
            umask: umask.bits() as _,
        }
    }
}
