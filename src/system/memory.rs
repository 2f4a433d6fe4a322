//! Tuning the system's allocator, advice on pages, and the limits on this process's memory.

use std::fs;
use std::path::Path;

use rustix::process::{Resource, getrlimit};

/// Makes the process's peak memory follow what it has allocated.
pub(super) fn tune_allocator() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: `mallopt` only sets allocator parameters, and no other thread is allocating.
    unsafe {
        // All threads share one heap, so that what one frees serves the others.
        libc::mallopt(libc::M_ARENA_MAX, 1);
        // A large block is a mapping of its own, which goes back to the system when it is freed. By default,
        // glibc would raise this threshold up to 32 MiB as blocks are freed.
        libc::mallopt(libc::M_MMAP_THRESHOLD, 64 << 10);
    }
}

/// Gives back the free pages within the allocator's heap. Coding a frame leaves megabytes of holes there, which
/// no budget counts, so this is called before a phase fills its room.
pub fn return_freed_pages() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        /// Less fits the margin of a cap, and giving it back would slow small blocks by a fifth.
        const MIN_FREE_BYTES: u32 = 1 << 20;
        // SAFETY: both calls take the allocator's lock, and touch only blocks that are free.
        unsafe {
            if libc::mallinfo().fordblks as u32 >= MIN_FREE_BYTES {
                libc::malloc_trim(0);
            }
        }
    }
}

pub const HUGE_PAGE_BYTES: usize = 2 << 20;

/// Asks for huge pages, which spare a big table most of its page faults and TLB misses.
pub fn prefer_huge_pages<T>(block: &mut Vec<T>) {
    let bytes = block.capacity() * size_of::<T>();
    if bytes >= HUGE_PAGE_BYTES {
        // The advice must begin at a page, and so takes in the allocator's header before the block.
        let header = block.as_ptr().addr() % rustix::param::page_size();
        let start = block.as_mut_ptr().cast::<libc::c_void>().wrapping_byte_sub(header);
        #[cfg(target_os = "linux")]
        // SAFETY: the pages are mapped, and this advice changes no contents.
        unsafe {
            libc::madvise(start, header + bytes, libc::MADV_HUGEPAGE)
        };
        #[cfg(not(target_os = "linux"))]
        let _ = start;
    }
}

/// As `vec![value; len]`, but it asks for huge pages before it touches any.
pub fn filled_in_huge_pages<T: Clone>(value: T, len: usize) -> Vec<T> {
    let mut table = Vec::with_capacity(len);
    prefer_huge_pages(&mut table);
    table.resize(len, value);
    table
}

/// Makes room for `more` items. A large vector grows by whole huge pages, because a partial one would be
/// filled with small pages.
pub fn reserve_in_huge_pages<T>(vector: &mut Vec<T>, more: usize) {
    /// The allocator's header lies in the same pages, and is smaller than this.
    const HEADER_BYTES: usize = 64;
    let mut bytes = (vector.len() + more) * size_of::<T>();
    if bytes >= HUGE_PAGE_BYTES {
        bytes = (bytes + HEADER_BYTES).next_multiple_of(HUGE_PAGE_BYTES) - HEADER_BYTES;
    }
    vector.reserve_exact(bytes / size_of::<T>() - vector.len());
    prefer_huge_pages(vector);
}

/// The unit and the alignment of what [`discard_pages`] frees: a multiple of every page size in use.
pub const DISCARD_BYTES: usize = 64 << 10;

/// Frees the pages that lie within `bytes`. What they held is lost.
pub fn discard_pages(bytes: &mut [u8]) {
    // Small texts have no whole page, and tests must still notice a read of what is lost.
    if cfg!(test) {
        bytes.fill(0);
    }
    let lead = bytes.as_ptr().align_offset(DISCARD_BYTES).min(bytes.len());
    let len = (bytes.len() - lead) / DISCARD_BYTES * DISCARD_BYTES;
    // SAFETY: the range lies within `bytes`, which is borrowed exclusively and valid whatever it holds.
    unsafe { libc::madvise(bytes[lead..].as_mut_ptr().cast(), len, libc::MADV_DONTNEED) };
}

/// One bound on the memory of this process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MemoryLimit {
    /// What a user would look for to raise it, worded to follow "under" or "within".
    pub name: &'static str,
    /// The bytes that it leaves now.
    pub available: u64,
    /// Whether it was set for this process. Free memory is only an estimate, which a user may overrule.
    pub is_imposed: bool,
}

/// All bounds that the system tells of, the tightest first.
pub fn memory_limits() -> Vec<MemoryLimit> {
    memory_limits_under(Path::new("/"), |resource| getrlimit(resource).current)
}

const FREE_MEMORY: &str = "the machine's free memory";

/// Each limit's name, its resource, and the line of `/proc/self/status` that says how much is in use.
const PROCESS_LIMITS: [(&str, Resource, &str); 2] = [
    ("the limit on address space (ulimit -v)", Resource::As, "VmSize:"),
    ("the limit on data (ulimit -d)", Resource::Data, "VmData:"),
];

/// Where one version of control groups keeps its figures.
struct Cgroups {
    controller: &'static str,
    /// Each limit's name and file.
    limits: &'static [(&'static str, &'static str)],
    /// The line of `memory.stat` that counts what cannot be reclaimed.
    in_use: &'static str,
}

const CGROUPS: [Cgroups; 2] = [
    Cgroups {
        controller: "",
        limits: &[("the cgroup's memory.max", "memory.max"), ("the cgroup's memory.high", "memory.high")],
        in_use: "anon ",
    },
    Cgroups {
        controller: "memory",
        limits: &[("the cgroup's memory.limit_in_bytes", "memory.limit_in_bytes")],
        in_use: "total_rss ",
    },
];

/// Version 1 of control groups writes a number above this for a limit that is not set.
const NO_LIMIT: u64 = 1 << 62;

fn memory_limits_under(root: &Path, rlimit: impl Fn(Resource) -> Option<u64>) -> Vec<MemoryLimit> {
    let read = |path: &Path| fs::read_to_string(root.join(path)).unwrap_or_default();
    let mut limits = Vec::new();
    // Figures of use take the kernel long to gather, so they are asked for only under a real limit.
    let mut add = |name, limit: Option<u64>, in_use: &dyn Fn() -> Option<u64>| {
        let left = |limit: u64| MemoryLimit {
            name,
            available: limit.saturating_sub(in_use().unwrap_or(0)),
            is_imposed: name != FREE_MEMORY,
        };
        limits.extend(limit.filter(|&limit| limit < NO_LIMIT).map(left));
    };

    add(FREE_MEMORY, kib_after("MemAvailable:", &read("proc/meminfo".as_ref())), &|| None);
    for (name, resource, in_use) in PROCESS_LIMITS {
        add(name, rlimit(resource), &|| kib_after(in_use, &read("proc/self/status".as_ref())));
    }
    for line in read("proc/self/cgroup".as_ref()).lines() {
        let [_, controllers, group] = line.splitn(3, ':').collect::<Vec<_>>()[..] else { continue };
        let is_listed = |known: &&Cgroups| controllers.split(',').any(|name| name == known.controller);
        let Some(cgroups) = CGROUPS.iter().find(is_listed) else { continue };
        // Controllers that share a line are mounted under all their names, and mostly linked under each.
        let mount = |name| Path::new("sys/fs/cgroup").join(name);
        let is_linked = controllers == cgroups.controller || root.join(mount(cgroups.controller)).exists();
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let folder = mount(if is_linked { cgroups.controller } else { controllers }).join(group);
            let in_use = || number_after(cgroups.in_use, &read(&folder.join("memory.stat")));
            for (name, file) in cgroups.limits {
                add(name, number_after("", &read(&folder.join(file))), &in_use);
            }
        }
    }
    limits.sort_by_key(|limit| limit.available);
    limits
}

/// The number on the first line that starts with `label`. A word such as "unlimited" gives `None`.
fn number_after(label: &str, text: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// The same for a number of KiB, in bytes.
fn kib_after(label: &str, text: &str) -> Option<u64> {
    number_after(label, text).map(|kib| kib << 10)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_counts_and_is_named() {
        let root = tempfile::tempdir().unwrap();
        let write = |path: &str, text: &str| {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        };
        let expect = |name: &str, available: u64| {
            let limit = memory_limits_under(root.path(), |_| None)[0];
            assert!(limit.name.contains(name) && limit.available == available, "{limit:?}");
        };
        assert_eq!(memory_limits_under(root.path(), |_| None), []);
        write("proc/meminfo", "MemTotal: 9000 kB\nMemAvailable:    8000 kB\n");
        expect("free memory", 8000 << 10);

        write("proc/self/status", "VmSize:\t 1000 kB\nVmData:\t 100 kB\n");
        let limits = memory_limits_under(root.path(), |_| Some(6000 << 10));
        assert!(limits[0].name.contains("ulimit -v") && limits[0].available == 5000 << 10);
        assert!(limits[1].name.contains("ulimit -d") && limits[1].available == 5900 << 10);

        write("proc/self/cgroup", "0::/outer/inner\n");
        write("sys/fs/cgroup/outer/inner/memory.max", "max\n");
        write("sys/fs/cgroup/outer/memory.max", "5000000\n");
        write("sys/fs/cgroup/outer/memory.stat", "anon 1000000\nfile 3000000\n");
        expect("memory.max", 4_000_000);
        write("sys/fs/cgroup/outer/inner/memory.high", "2000000\n");
        expect("memory.high", 2_000_000);
        write("proc/self/cgroup", "4:cpu,memory:/job\n");
        write("sys/fs/cgroup/cpu,memory/job/memory.limit_in_bytes", "400000\n");
        expect("memory.limit_in_bytes", 400_000);
        write("proc/self/cgroup", "4:memory:/job\n");
        write("sys/fs/cgroup/memory/memory.limit_in_bytes", "300000\n");
        expect("memory.limit_in_bytes", 300_000);
    }
}
