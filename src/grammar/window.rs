//! The latest text that was expanded, in a ring, so that a rule which comes again can be copied from there.

use crate::text::Symbol;

/// A short text is stored as a whole 16-byte word, which may spill this far past the end of a part.
const SPILL_BYTES: usize = size_of::<u128>();
/// A part is a quarter of the ring, and must be well above the spill.
const MIN_BYTES: usize = 256;
/// A note has 16 bytes, so the notes add an eighth to the ring.
const BYTES_PER_NOTE: usize = 128;
/// Small enough for a part to be still in the cache when the caller reads it.
const MAX_PART_BYTES: usize = 256 << 10;

/// Where a rule's text was last written whole.
#[derive(Clone, Copy, Default, bytemuck::Zeroable)]
struct Note {
    symbol: Symbol,
    len: u32,
    position: u64,
}

/// A ring buffer. Text is written in *parts*, none of which wraps around the ring's end. A *position* counts
/// all bytes of all laps, so it also tells how old a text is.
pub struct Window {
    bytes: Vec<u8>,
    /// A direct-mapped cache, indexed by the low bits of the symbol.
    notes: Vec<Note>,
    /// The length of the ring, a power of two.
    size: usize,
    /// The position of the ring's first byte in this lap.
    lap_start: u64,
    /// The part that is being written is `start..end` of the ring, and is filled up to `at`.
    start: usize,
    at: usize,
    end: usize,
    /// The first position that this part will not overwrite.
    oldest: u64,
}

impl Window {
    /// The largest window that takes at most `max_bytes`, or else the smallest that there is.
    pub fn new(max_bytes: usize) -> Self {
        let size = 1 << (max_bytes / 9 * 8).max(MIN_BYTES).ilog2();
        let mut bytes = vec![0; size + SPILL_BYTES];
        let notes = bytemuck::zeroed_vec(size / BYTES_PER_NOTE);
        crate::system::prefer_huge_pages(&mut bytes);
        // Positions start two laps in, so that an empty note is always too old.
        Self { bytes, notes, size, lap_start: 2 * size as u64, start: 0, at: 0, end: 0, oldest: 0 }
    }

    pub fn heap_bytes(&self) -> usize {
        self.size / 8 * 9
    }

    pub fn max_part_bytes(&self) -> usize {
        MAX_PART_BYTES.min(self.size / 4)
    }

    /// Begins a part of `len` bytes, or of as many as a part may have.
    pub fn begin(&mut self, len: u64) {
        let len = len.min(self.max_part_bytes() as u64) as usize;
        if self.end + len > self.size {
            self.lap_start += self.size as u64;
            self.end = 0;
        }
        self.start = self.end;
        self.at = self.end;
        self.end += len;
        self.oldest = self.lap_start + (self.end + SPILL_BYTES) as u64 - self.size as u64;
    }

    /// The part, as far as it has been written.
    pub fn part(&self) -> &[u8] {
        &self.bytes[self.start..self.at.min(self.end)]
    }

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.at >= self.end
    }

    /// The position of the next byte to be written.
    #[inline(always)]
    pub fn position(&self) -> u64 {
        self.lap_start + self.at as u64
    }

    /// Appends the low `len` bytes of `word` to a part that is not full.
    #[inline(always)]
    pub fn push(&mut self, word: u128, len: usize) {
        self.bytes[self.at..][..SPILL_BYTES].copy_from_slice(&word.to_le_bytes());
        self.at += len;
    }

    /// Notes where the text of a rule lies, or is about to, if all of it is in this part.
    #[inline(always)]
    pub fn note(&mut self, symbol: Symbol, position: u64, len: u64) {
        if position + len <= self.lap_start + self.end as u64 {
            let slot = symbol as usize & (self.notes.len() - 1);
            self.notes[slot] = Note { symbol, len: len as u32, position };
        }
    }

    /// Copies the text of a rule into a part that is not full. Returns `false` if the ring no longer has it.
    #[inline(always)]
    pub fn repeat(&mut self, symbol: Symbol) -> bool {
        let note = self.notes[symbol as usize & (self.notes.len() - 1)];
        if note.symbol != symbol || note.position < self.oldest {
            return false;
        }
        let from = note.position as usize & (self.size - 1);
        let len = (note.len as usize).min(self.end - self.at);
        self.bytes.copy_within(from..from + len, self.at);
        self.note(symbol, self.position(), note.len.into());
        self.at += len;
        true
    }
}
