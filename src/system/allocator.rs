//! The allocator. A large block is a mapping of its own, which goes back to the system when it is freed, so that
//! peak memory follows the budget. Small blocks come from the C library.
//!
//! Fresh pages are slow to get: each one faults, and giving it back interrupts the other threads. So a step that
//! makes many short-lived tables may *recycle*: freed pages are then kept, and the next blocks are cut from them.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ops::Range;
use std::ptr;
use std::sync::Mutex;

use super::{HUGE_PAGE_BYTES, page_size};
use crate::parallel::lock;

const MIN_MAPPED_BYTES: usize = 64 << 10;
/// Every page is aligned to this.
const MAX_MAPPED_ALIGN: usize = 4096;

#[cfg_attr(not(test), global_allocator)]
pub static ALLOCATOR: Allocator = Allocator::new();

/// Runs `work`, and meanwhile keeps up to `most_bytes` of freed pages. Whenever new ones have to be mapped, as many
/// of those are given back, so the blocks and the kept pages together never take more than the blocks once did.
pub fn recycling<T>(most_bytes: usize, work: impl FnOnce() -> T) -> T {
    ALLOCATOR.recycling(most_bytes, work)
}

pub struct Allocator(Mutex<Kept>);

/// Mapped pages that no block has, by their addresses.
struct Kept {
    /// No two touch each other. Those that are not needed are empty.
    ranges: [Range<usize>; 32],
    most_bytes: usize,
}

impl Kept {
    fn bytes(&self) -> usize {
        self.ranges.iter().map(Range::len).sum()
    }

    fn keep(&mut self, mut pages: Range<usize>) {
        for range in self.ranges.iter_mut().filter(|range| range.start < range.end) {
            if range.end == pages.start || range.start == pages.end {
                let range = std::mem::take(range);
                pages = range.start.min(pages.start)..range.end.max(pages.end);
            }
        }
        let shortest = self.ranges.iter_mut().min_by_key(|range| range.len());
        shortest.into_iter().for_each(|shortest| unmap(std::mem::replace(shortest, pages.clone())));
        self.shrink_to(self.most_bytes);
    }

    /// Cuts a block from the shortest range that is long enough, and returns its address.
    fn take(&mut self, bytes: usize) -> Option<usize> {
        let range =
            self.ranges.iter_mut().filter(|range| range.len() >= bytes).min_by_key(|range| range.len())?;
        range.start += bytes;
        Some(range.start - bytes)
    }

    /// Makes up for so many new pages.
    fn give_back(&mut self, bytes: usize) {
        self.shrink_to(self.bytes().saturating_sub(bytes));
    }

    /// Short ranges go first, since they are the least use.
    fn shrink_to(&mut self, most_bytes: usize) {
        while let excess @ 1.. = self.bytes().saturating_sub(most_bytes)
            && let Some(range) =
                self.ranges.iter_mut().filter(|range| range.start < range.end).min_by_key(|range| range.len())
        {
            let end = range.end;
            range.end -= whole_pages(excess).min(range.len());
            unmap(range.end..end);
        }
    }
}

fn is_mapped(layout: Layout) -> bool {
    layout.size() >= MIN_MAPPED_BYTES && layout.align() <= MAX_MAPPED_ALIGN
}

fn whole_pages(bytes: usize) -> usize {
    bytes.next_multiple_of(page_size())
}

fn pages_of(block: *mut u8, bytes: usize) -> Range<usize> {
    block.expose_provenance()..block.addr() + whole_pages(bytes)
}

fn unmap(pages: Range<usize>) {
    if !pages.is_empty() {
        // SAFETY: only `Kept` calls this, with pages that no block has, and forgets them.
        unsafe { libc::munmap(ptr::with_exposed_provenance_mut(pages.start), pages.len()) };
    }
}

fn null_if_failed(mapping: *mut libc::c_void) -> *mut u8 {
    if mapping == libc::MAP_FAILED { ptr::null_mut() } else { mapping.cast() }
}

impl Allocator {
    const fn new() -> Self {
        Self(Mutex::new(Kept { ranges: [const { 0..0 }; _], most_bytes: 0 }))
    }

    fn recycling<T>(&self, most_bytes: usize, work: impl FnOnce() -> T) -> T {
        lock(&self.0).most_bytes += most_bytes;
        let result = work();
        let kept = &mut *lock(&self.0);
        kept.most_bytes -= most_bytes;
        kept.shrink_to(kept.most_bytes);
        result
    }

    fn recycled(&self, bytes: usize) -> Option<*mut u8> {
        lock(&self.0).take(whole_pages(bytes)).map(ptr::with_exposed_provenance_mut)
    }

    /// Zeros, which take no memory until they are touched.
    fn fresh(&self, bytes: usize) -> *mut u8 {
        lock(&self.0).give_back(bytes);
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // SAFETY: a new mapping at no fixed address changes no other.
        null_if_failed(unsafe { libc::mmap(ptr::null_mut(), bytes, access, kind, -1, 0) })
    }
}

// SAFETY: the layout alone says whether a block is the C library's, and such calls are passed on unchanged. Any other
// block is a range of whole pages. Each page is in one block or one kept range, and passes between them under the lock.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if is_mapped(layout) {
            return self.recycled(layout.size()).unwrap_or_else(|| self.fresh(layout.size()));
        }
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        if is_mapped(layout) { self.fresh(layout.size()) } else { unsafe { System.alloc_zeroed(layout) } }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if is_mapped(layout) {
            return lock(&self.0).keep(pages_of(block, layout.size()));
        }
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, old: Layout, bytes: usize) -> *mut u8 {
        let Ok(new) = Layout::from_size_align(bytes, old.align()) else { return ptr::null_mut() };
        if !is_mapped(old) && !is_mapped(new) {
            // SAFETY: the caller's promises are passed on.
            return unsafe { System.realloc(block, old, bytes) };
        }
        let mut moved = None;
        if is_mapped(old) && is_mapped(new) {
            let had = pages_of(block, old.size());
            let needs = pages_of(block, bytes);
            if needs.end <= had.end {
                (needs.end < had.end).then(|| lock(&self.0).keep(needs.end..had.end));
                return block;
            }
            // A long block is not copied, since it would be held twice.
            moved = (had.len() < HUGE_PAGE_BYTES).then(|| self.recycled(bytes)).flatten();
            if moved.is_none() {
                lock(&self.0).give_back(needs.len() - had.len());
                // SAFETY: the pages are the block's own. The call fails, and changes nothing, if the block
                // was cut from two mappings.
                let grown =
                    unsafe { libc::mremap(block.cast(), had.len(), needs.len(), libc::MREMAP_MAYMOVE) };
                if grown != libc::MAP_FAILED {
                    return grown.cast();
                }
            }
        }
        // SAFETY: the new block is apart from the old one, both have the bytes that are copied, and the
        // caller promises that the old one has this layout.
        unsafe {
            let moved = moved.unwrap_or_else(|| self.alloc(new));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, old.size().min(bytes));
                self.dealloc(block, old);
            }
            moved
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_keep_their_bytes_and_kept_pages_raise_no_peak() {
        let allocator = Allocator::new();
        let mut random = fastrand::Rng::with_seed(1);
        let layout = |bytes| Layout::from_size_align(bytes, 16).unwrap();
        let mapped = |bytes| if is_mapped(layout(bytes)) { whole_pages(bytes) } else { 0 };
        let mut blocks = Vec::<(*mut u8, usize, u8)>::new();
        let mut peak = 0;
        let mut reused = 0;
        let mut step = |mark: u8, is_ending: bool| {
            let bytes = 1 + (random.usize(..3 << 20) >> random.u32(..7));
            let kept = lock(&allocator.0).bytes();
            let is_full = is_ending || blocks.len() > random.usize(..160);
            let old =
                (is_full && !blocks.is_empty()).then(|| blocks.swap_remove(random.usize(..blocks.len())));
            // SAFETY: each block is used within the size that it was made with, and read only where it was written.
            unsafe {
                let holds = |block, len, mark| std::slice::from_raw_parts(block, len) == vec![mark; len];
                let block = match old {
                    Some((block, len, mark)) if is_ending || random.bool() => {
                        assert!(holds(block, len, mark));
                        return allocator.dealloc(block, layout(len));
                    }
                    Some((block, len, mark)) => {
                        let block = allocator.realloc(block, layout(len), bytes);
                        assert!(holds(block, len.min(bytes), mark));
                        // Both may have been held for a moment.
                        peak = peak.max(
                            blocks.iter().map(|block| mapped(block.1)).sum::<usize>()
                                + mapped(len)
                                + mapped(bytes),
                        );
                        block
                    }
                    None if is_ending => return,
                    None if random.u8(..4) == 0 => {
                        let block = allocator.alloc_zeroed(layout(bytes));
                        assert!(holds(block, bytes, 0));
                        block
                    }
                    None => {
                        let pages = lock(&allocator.0).ranges.clone();
                        let block = allocator.alloc(layout(bytes));
                        reused +=
                            usize::from(kept > 0 && pages.iter().any(|pages| pages.contains(&block.addr())));
                        block
                    }
                };
                block.write_bytes(mark, bytes);
                blocks.push((block, bytes, mark));
            }
            let held: usize = blocks.iter().map(|block| mapped(block.1)).sum();
            peak = peak.max(held);
            assert!(held + lock(&allocator.0).bytes() <= peak);
        };
        for most_bytes in [0, 1 << 20, 1 << 30, 0, 1 << 30] {
            allocator.recycling(most_bytes, || {
                for mark in 0..=255 {
                    step(mark, false);
                    assert!(lock(&allocator.0).bytes() <= most_bytes);
                }
            });
            assert_eq!(lock(&allocator.0).bytes(), 0);
        }
        (0..200).for_each(|_| step(0, true));
        assert!(reused > 20, "{reused}");
    }
}
