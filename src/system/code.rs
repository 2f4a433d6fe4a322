//! Keeping the program's own code out of its peak memory.
//!
//! Mapped code counts as resident memory. For one page that is needed, Linux may map megabytes around it, so
//! every feature would take memory from every command. But it never maps across the end of a mapping.

use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::sync::Once;

use super::page_size;

/// Cuts the code's mappings into wide stripes, which costs no time worth the name.
pub(super) fn map_code_sparingly() {
    for_each_segment(|segment| cut_into_stripes(segment, 128 << 10));
}

/// Gives back the code that has run so far, once. What runs from now on is mapped in narrow stripes.
pub fn unmap_code() {
    static UNMAPPED: Once = Once::new();
    UNMAPPED.call_once(|| {
        for_each_segment(|segment| {
            cut_into_stripes(segment.clone(), 8 << 10);
            advise(segment, libc::MADV_DONTNEED);
        });
    });
}

/// Neighbours with different advice are separate mappings.
fn cut_into_stripes(segment: Range<usize>, stripe_bytes: usize) {
    let stripe_bytes = stripe_bytes.max(page_size());
    advise(segment.clone(), libc::MADV_NORMAL);
    for start in segment.clone().step_by(2 * stripe_bytes) {
        advise(start..segment.end.min(start + stripe_bytes), libc::MADV_RANDOM);
    }
}

fn advise(pages: Range<usize>, advice: c_int) {
    // SAFETY: the pages map a file and are never written, so they read the same after any of our advice.
    unsafe { libc::madvise(pages.start as *mut c_void, pages.len(), advice) };
}

/// Visits the whole pages of each read-only segment of the program and its libraries.
fn for_each_segment(mut visit: fn(Range<usize>)) {
    unsafe extern "C" fn each_object(info: *mut libc::dl_phdr_info, _: usize, visit: *mut c_void) -> c_int {
        // SAFETY: the C library passes a valid description with so many headers, and our own pointer back.
        let (base, headers, visit) = unsafe {
            let headers = std::slice::from_raw_parts((*info).dlpi_phdr, (*info).dlpi_phnum.into());
            ((*info).dlpi_addr as usize, headers, *visit.cast::<fn(Range<usize>)>())
        };
        for header in headers.iter().filter(|header| header.p_type == libc::PT_LOAD) {
            let start = base + header.p_vaddr as usize;
            let end = (start + header.p_filesz as usize) / page_size() * page_size();
            let pages = start.next_multiple_of(page_size())..end;
            if header.p_flags & libc::PF_W == 0 && !pages.is_empty() {
                visit(pages);
            }
        }
        0
    }
    // SAFETY: `visit` outlives the call, and `each_object` reads it as the type that it has.
    unsafe { libc::dl_iterate_phdr(Some(each_object), (&raw mut visit).cast()) };
}
