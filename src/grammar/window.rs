//! The latest output in a ring, so that a rule which was just expanded can be copied instead.

use std::io::{self, Write};

/// Short texts are stored as whole words, which may spill this far.
const SPILL: usize = size_of::<u128>();

/// Output is handed on while it is still in the cache.
const FLUSH_BYTES: usize = 128 << 10;

pub struct Window {
    bytes: Vec<u8>,
    pub size: usize,
    /// The output position of `bytes[0]` on this lap.
    lap_start: u64,
    flushed: usize,
    end: usize,
    flush_at: usize,
}

impl Window {
    pub fn new(size: usize) -> Self {
        let size = size.max(4 * SPILL);
        let mut bytes = vec![0; size + SPILL];
        crate::system::prefer_huge_pages(&mut bytes);
        Self { bytes, size, lap_start: 0, flushed: 0, end: 0, flush_at: size.min(FLUSH_BYTES) }
    }

    #[inline(always)]
    pub fn position(&self) -> u64 {
        self.lap_start + self.end as u64
    }

    /// Appends the low `len` bytes of `word`.
    #[inline(always)]
    pub fn push(&mut self, word: u128, len: usize, sink: &mut dyn Write) -> io::Result<()> {
        self.bytes[self.end..][..SPILL].copy_from_slice(&word.to_le_bytes());
        self.end += len;
        if self.end >= self.flush_at { self.flush(sink) } else { Ok(()) }
    }

    /// Appends the `len` bytes that were written at `position`, if they are still here.
    #[inline(always)]
    pub fn repeat(&mut self, position: u64, len: u64, sink: &mut dyn Write) -> io::Result<bool> {
        let distance = self.position().wrapping_sub(position);
        if distance > (self.size - SPILL) as u64 {
            return Ok(false);
        }
        let (distance, mut left) = (distance as usize, len as usize);
        while left > 0 {
            let from = self.end.checked_sub(distance).unwrap_or(self.end + self.size - distance);
            let step = left.min(self.size - from).min(self.flush_at - self.end);
            self.bytes.copy_within(from..from + step, self.end);
            (self.end, left) = (self.end + step, left - step);
            if self.end >= self.flush_at {
                self.flush(sink)?;
            }
        }
        Ok(true)
    }

    pub fn flush(&mut self, sink: &mut dyn Write) -> io::Result<()> {
        sink.write_all(&self.bytes[self.flushed..self.end])?;
        if self.end >= self.size {
            self.bytes.copy_within(self.size..self.end, 0);
            (self.lap_start, self.end) = (self.lap_start + self.size as u64, self.end - self.size);
        }
        (self.flushed, self.flush_at) = (self.end, self.size.min(self.end + FLUSH_BYTES));
        Ok(())
    }
}
