//! Everything that depends on the operating system. Another system needs only another such module.

use std::ffi::OsStr;
use std::fs::{self, File, Metadata, Permissions};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

use signal_hook::consts::{SIGHUP, SIGINT, SIGPIPE, SIGTERM, SIGXFSZ};

pub fn read_exact_at(file: &File, into: &mut [u8], offset: u64) -> io::Result<()> {
    file.read_exact_at(into, offset)
}

pub fn write_all_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    file.write_all_at(bytes, offset)
}

pub fn bytes_of(text: &OsStr) -> &[u8] {
    text.as_bytes()
}

/// Standard input without the standard library's buffer.
pub fn stdin() -> io::Result<File> {
    io::stdin().as_fd().try_clone_to_owned().map(File::from)
}

/// Standard output without the standard library's line buffer.
pub fn stdout() -> io::Result<File> {
    io::stdout().as_fd().try_clone_to_owned().map(File::from)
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

pub fn is_same_file(a: &Metadata, b: &Metadata) -> bool {
    (a.dev(), a.ino()) == (b.dev(), b.ino())
}

pub fn is_unchanged(before: &Metadata, after: &Metadata) -> bool {
    let state =
        |file: &Metadata| (file.len(), file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec());
    state(before) == state(after)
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

/// Makes a rename in `folder` survive a crash.
pub fn sync_folder(folder: &Path) -> io::Result<()> {
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        Err(error)
            if matches!(error.kind(), io::ErrorKind::InvalidInput | io::ErrorKind::PermissionDenied) =>
        {
            Ok(())
        }
        result => result,
    }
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
    // Large blocks must go back to the system when freed, or peak memory would not follow the budget.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: `mallopt` only sets allocator parameters, and no other thread is allocating.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 64 << 10);
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

/// Asks for large pages, which spare a big table most of its page faults and TLB misses.
pub fn prefer_huge_pages<T>(block: &mut Vec<T>) {
    #[cfg(target_os = "linux")]
    {
        const PAGE: usize = 4096;
        let (start, bytes) = (block.as_mut_ptr().cast::<u8>(), block.capacity() * size_of::<T>());
        // From the start of the first page, so that the mapping stays in one piece and can be remapped.
        let lead = start.addr() % PAGE;
        if bytes >= 2 << 20 {
            // SAFETY: the pages are mapped, since the block lies in them, and this advice changes no contents.
            unsafe { libc::madvise(start.wrapping_sub(lead).cast(), bytes + lead, libc::MADV_HUGEPAGE) };
        }
    }
    #[cfg(not(target_os = "linux"))]
    let _ = block;
}

/// Frees the pages that lie within `bytes`. What they held is lost.
pub fn discard_pages(bytes: &mut [u8]) {
    // A multiple of every page size in use.
    const ALIGNMENT: usize = 64 << 10;
    let lead = bytes.as_ptr().align_offset(ALIGNMENT).min(bytes.len());
    let len = (bytes.len() - lead) / ALIGNMENT * ALIGNMENT;
    // SAFETY: the range lies within `bytes`, which is borrowed exclusively and valid whatever it holds.
    unsafe { libc::madvise(bytes[lead..].as_mut_ptr().cast(), len, libc::MADV_DONTNEED) };
}

/// The memory that this process could take now, if the system tells.
pub fn available_memory() -> Option<u64> {
    available_memory_under(Path::new("/"))
}

fn available_memory_under(root: &Path) -> Option<u64> {
    let field = |path: &Path, name: &str| -> Option<u64> {
        let text = fs::read_to_string(path).ok()?;
        text.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
    };
    let mut limits = vec![field(&root.join("proc/meminfo"), "MemAvailable:").map(|kib| kib << 10)];
    let address_space = field(&root.join("proc/self/limits"), "Max address space");
    limits.push(address_space.map(|limit| {
        limit.saturating_sub(field(&root.join("proc/self/status"), "VmSize:").unwrap_or(0) << 10)
    }));
    for line in fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_default().lines() {
        let (mount, limit, in_use, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("sys/fs/cgroup", "memory.max", "anon ", group),
            [_, "memory", group] => ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss ", group),
            _ => continue,
        };
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let folder = root.join(mount).join(group);
            let in_use = field(&folder.join("memory.stat"), in_use).unwrap_or(0);
            limits.push(field(&folder.join(limit), "").map(|limit| limit.saturating_sub(in_use)));
        }
    }
    limits.into_iter().flatten().min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn available_memory_is_the_tightest_of_machine_and_containers() {
        let root = tempfile::tempdir().unwrap();
        let write = |path: &str, text: &str| {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        };
        assert_eq!(available_memory_under(root.path()), None);
        write("proc/meminfo", "MemTotal: 9000 kB\nMemAvailable:    8000 kB\n");
        assert_eq!(available_memory_under(root.path()), Some(8000 << 10));
        write("proc/self/cgroup", "0::/outer/inner\n");
        write("sys/fs/cgroup/outer/inner/memory.max", "max\n");
        write("sys/fs/cgroup/outer/memory.max", "5000000\n");
        write("sys/fs/cgroup/outer/memory.stat", "anon 1000000\nfile 3000000\n");
        assert_eq!(available_memory_under(root.path()), Some(4_000_000));
        write("proc/self/cgroup", "4:memory:/job\n");
        write("sys/fs/cgroup/memory/memory.limit_in_bytes", "300000\n");
        assert_eq!(available_memory_under(root.path()), Some(300_000));
    }
}
