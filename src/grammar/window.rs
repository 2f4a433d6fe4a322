//! The latest text that was expanded, in a ring, so that a rule which comes again can be copied from there.

use crate::text::Symbol;

/// Short texts are stored as whole words, which may spill this far.
const SPILL: usize = size_of::<u128>();
const MIN_BYTES: usize = 256;
const BYTES_PER_NOTE: usize = 128;
/// A part is handed on while it is still in the cache.
const MAX_PART_BYTES: usize = 256 << 10;

/// Where a rule's text was last written whole.
#[derive(Clone, Copy, Default, bytemuck::Zeroable)]
struct Note {
    symbol: Symbol,
    len: u32,
    position: u64,
}

/// Text is written in *parts*, each of which lies in one piece. Positions count on from lap to lap.
pub struct Window {
    bytes: Vec<u8>,
    /// By the low bits of their symbols.
    notes: Vec<Note>,
    size: usize,
    lap_start: u64,
    /// Of the part that is being written: its start, how far it has come, and its end.
    start: usize,
    at: usize,
    end: usize,
    /// The first position that this part will not overwrite.
    oldest: u64,
}

impl Window {
    /// The largest window that takes no more than `most_bytes`, or else the least.
    pub fn new(most_bytes: usize) -> Self {
        let size = 1 << (most_bytes / 9 * 8).max(MIN_BYTES).ilog2();
        let mut bytes = vec![0; size + SPILL];
        let notes = bytemuck::zeroed_vec(size / BYTES_PER_NOTE);
        crate::system::prefer_huge_pages(&mut bytes);
        // The first lap is left out, so that an empty note is always too old.
        Self { bytes, notes, size, lap_start: 2 * size as u64, start: 0, at: 0, end: 0, oldest: 0 }
    }

    pub fn heap_bytes(&self) -> usize {
        self.size / 8 * 9
    }

    pub fn most_part_bytes(&self) -> usize {
        MAX_PART_BYTES.min(self.size / 4)
    }

    /// Begins a part of `len` bytes, or of as many as a part may have.
    pub fn begin(&mut self, len: u64) {
        let len = len.min(self.most_part_bytes() as u64) as usize;
        if self.end + len > self.size {
            self.lap_start = self.lap_start + self.size as u64;
            self.end = 0;
        }
        self.start = self.end;
        self.at = self.end;
        self.end = self.end + len;
        self.oldest = self.lap_start + (self.end + SPILL) as u64 - self.size as u64;
    }

    /// The part, as far as it has been written.
    pub fn part(&self) -> &[u8] {
        &self.bytes[self.start..self.at.min(self.end)]
    }

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.at >= self.end
    }

    #[inline(always)]
    pub fn position(&self) -> u64 {
        self.lap_start + self.at as u64
    }

    /// Appends the low `len` bytes of `word` to a part that is not full.
    #[inline(always)]
    pub fn push(&mut self, word: u128, len: usize) {
        self.bytes[self.at..][..SPILL].copy_from_slice(&word.to_le_bytes());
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

    /// Appends the text of a rule to a part that is not full, if that text is still here.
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
