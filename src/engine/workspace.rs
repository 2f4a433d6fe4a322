//! The one block of memory that holds every table and buffer of a round.
//!
//! Each phase carves it anew, from both ends:
//!
//! ```text
//! count    [ buffers | sieve | counters, then hash table                          | top bigrams ]
//! gather   [ hot set | slots | buffers | channels                | long stretches | top bigrams ]
//! turns    [ hot set | slots | array | index | occurrence lists  | spans | heap   | top bigrams ]
//! rewrite  [ hot set | slots | array | buffers ]
//! ```
//! Reusing one block keeps the accounting exact and spares the page faults of fresh memory.

use bytemuck::Pod;

use super::Error;
use crate::parallel;
use crate::system::HUGE_PAGE_BYTES;

/// Everything is carved in multiples of this, which aligns it for any item.
type Unit = u128;
const UNIT: usize = size_of::<Unit>();

#[derive(Default)]
pub struct Workspace(Vec<Unit>);

impl Workspace {
    pub fn bytes(&self) -> usize {
        self.0.len() * UNIT
    }

    /// Makes the workspace at most `bytes` long, and at least 16/17 of that. The contents are lost.
    pub fn resize(&mut self, bytes: usize) -> Result<(), Error> {
        // New memory must be faulted in again, which a small gain does not repay.
        if bytes > self.bytes() + self.bytes() / 16 {
            self.0 = Vec::new();
            crate::system::return_freed_pages();
            self.0 = bytemuck::try_zeroed_vec(bytes / UNIT).map_err(|()| Error::OutOfMemory)?;
            crate::system::prefer_huge_pages(&mut self.0);
        }
        self.truncate(bytes);
        Ok(())
    }

    /// Keeps at most the first `bytes`.
    pub fn truncate(&mut self, bytes: usize) {
        self.0.truncate(bytes / UNIT);
        self.0.shrink_to_fit();
    }

    /// Frees the workspace, but for a copy of the `len` items at its back.
    pub fn take_back_and_free<T: Pod>(&mut self, len: usize) -> Vec<T> {
        // Moved to the front first, so that the copy is never held beside the whole.
        let start = self.0.len() - footprint::<T>(len) / UNIT;
        self.0.drain(..start);
        self.0.shrink_to_fit();
        let items = self.space().take(len).to_vec();
        self.truncate(0);
        items
    }

    pub fn space(&mut self) -> Space<'_> {
        Space(&mut self.0)
    }
}

/// A part of the workspace, from which slices are taken. They are not cleared.
pub struct Space<'a>(&'a mut [Unit]);

/// The bytes of a [`Space`] that `len` items use up.
pub fn footprint<T>(len: usize) -> usize {
    (len * size_of::<T>()).next_multiple_of(UNIT)
}

impl<'a> Space<'a> {
    pub fn bytes(&self) -> usize {
        self.0.len() * UNIT
    }

    /// How many items fit in one of `parts` equal parts.
    pub fn share<T>(&self, parts: usize) -> usize {
        self.0.len() / parts * UNIT / size_of::<T>()
    }

    /// Lends the space out, so that it can be carved again afterwards.
    pub fn reborrow(&mut self) -> Space<'_> {
        Space(self.0)
    }

    /// Takes `len` items off the front.
    pub fn take<T: Pod>(&mut self, len: usize) -> &'a mut [T] {
        let (taken, rest) = std::mem::take(&mut self.0).split_at_mut(footprint::<T>(len) / UNIT);
        self.0 = rest;
        cast(taken, len)
    }

    /// Takes `len` items off the back.
    pub fn take_back<T: Pod>(&mut self, len: usize) -> &'a mut [T] {
        let kept = self.0.len() - footprint::<T>(len) / UNIT;
        let (rest, taken) = std::mem::take(&mut self.0).split_at_mut(kept);
        self.0 = rest;
        cast(taken, len)
    }
}

/// Touches every page of `items` from all threads, so that the one thread which will fill them does not wait
/// for each page fault. It overwrites some items.
pub fn fault_in<T: Pod + Send>(items: &mut [T], threads: usize) {
    const PAGE_BYTES: usize = 4 << 10;
    parallel::map_on(threads, items.chunks_mut(HUGE_PAGE_BYTES / size_of::<T>()), |part| {
        part.iter_mut().step_by(PAGE_BYTES / size_of::<T>()).for_each(|item| *item = T::zeroed());
    });
}

fn cast<T: Pod>(units: &mut [Unit], len: usize) -> &mut [T] {
    bytemuck::cast_slice_mut(&mut bytemuck::cast_slice_mut::<Unit, u8>(units)[..len * size_of::<T>()])
}
