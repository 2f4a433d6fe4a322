//! ChunkReader a text: in chunks that threads take in turn, or symbol by symbol.

use std::sync::Mutex;

use super::store::Store;
use super::{Error, Group, PADDING, PackedSlice, Symbol, Text};
use crate::parallel::lock;

/// The part of a text that one thread works on at a time.
pub struct Chunk<'b> {
    /// The chunk's own symbols, followed by some that belong to the next chunk.
    pub packed: PackedSlice<'b>,
    /// How many of `packed` are its own.
    pub owned: usize,
    /// Where the chunk begins in the text.
    pub start: usize,
    /// How many times the chunk counts: more than once if it holds pieces that repeat.
    pub weight: u64,
}

impl<'b> Chunk<'b> {
    pub fn own_symbols(&self) -> PackedSlice<'b> {
        self.packed.prefix(self.owned)
    }

    /// The symbols of every bigram that starts in this chunk.
    pub fn with_next_symbol(&self) -> PackedSlice<'b> {
        self.packed.prefix(self.owned + 1)
    }
}

/// How many symbols a chunk may have.
#[derive(Clone, Copy)]
pub struct ChunkLen {
    /// Few enough to stay in the cache.
    pub usual: usize,
    /// What the buffers hold. A chunk grows to this if it has no place to end.
    pub max: usize,
}

/// How far a pass has come through a text.
pub(super) struct ChunkReader {
    pub(super) position: usize,
    pub(super) len: usize,
    pub(super) width: u32,
    chunk_len: ChunkLen,
}

impl ChunkReader {
    pub(super) fn new(text: &Text, chunk_len: ChunkLen) -> Self {
        Self { position: 0, len: text.len, width: text.width, chunk_len }
    }

    /// Reads the next chunk into `buffer`, from a text whose first byte is at `base` of the store. `cut` says
    /// how many of the symbols read the chunk owns. While it says none, a longer chunk is tried.
    pub(super) fn next<'b>(
        &mut self,
        store: &Store,
        groups: &[Group],
        base: usize,
        buffer: &'b mut [u8],
        cut: impl Fn(&PackedSlice) -> usize,
    ) -> Result<Option<Chunk<'b>>, Error> {
        let group = groups.get(groups.partition_point(|group| group.end <= self.position));
        let Group { end, weight } = group.copied().unwrap_or(Group { end: self.len, weight: 1 });
        let left = end - self.position;
        if left == 0 {
            return Ok(None);
        }
        let mut len = left.min(self.chunk_len.usual);
        let owned = loop {
            let packed = store.read_symbols(base, self.width, self.position, len, buffer)?;
            match if len == left { left } else { cut(&packed) } {
                0 if len < self.chunk_len.max => len = left.min(4 * len).min(self.chunk_len.max),
                owned => break owned,
            }
        };
        let packed =
            PackedSlice::new(buffer, (self.position * self.width as usize % 8) as u32, self.width, len);
        let start = self.position;
        self.position += owned;
        Ok((owned > 0).then_some(Chunk { packed, owned, start, weight }))
    }
}

/// One read-only pass, shared by its threads.
pub struct Chunks<'t> {
    text: &'t Text,
    reader: Mutex<ChunkReader>,
}

impl<'t> Chunks<'t> {
    pub fn new(text: &'t Text, chunk_len: ChunkLen) -> Self {
        Self { text, reader: Mutex::new(ChunkReader::new(text, chunk_len)) }
    }

    /// Takes the next chunk. `cut` says how many symbols it owns. If that is none even for the longest chunk,
    /// the pass ends early.
    pub fn next<'b>(
        &self,
        buffer: &'b mut [u8],
        cut: impl Fn(&PackedSlice) -> usize,
    ) -> Result<Option<Chunk<'b>>, Error> {
        lock(&self.reader).next(&self.text.store, &self.text.groups, 0, buffer, cut)
    }

    /// How many symbols have been handed out.
    pub fn position(&self) -> usize {
        lock(&self.reader).position
    }
}

/// A few cache lines: most walks are a few symbols long, and each refill copies all of this.
const CURSOR_BYTES: usize = 256;

/// Random access through a small buffer, for walks that stay close to where they began.
pub struct Cursor<'t> {
    text: &'t Text,
    buffer: [u8; CURSOR_BYTES + 1 + PADDING],
    /// The buffer holds `len` symbols from this position on.
    start: usize,
    len: usize,
}

impl<'t> Cursor<'t> {
    pub fn new(text: &'t Text) -> Self {
        Self { text, buffer: [0; _], start: 0, len: 0 }
    }

    #[inline]
    pub fn get(&mut self, position: usize) -> Result<Symbol, Error> {
        let width = self.text.width;
        if position.wrapping_sub(self.start) >= self.len {
            let capacity = CURSOR_BYTES * 8 / width as usize;
            self.start = position.saturating_sub(capacity / 2);
            self.len = capacity.min(self.text.len - self.start);
            self.text.read(self.start, self.len, &mut self.buffer)?;
        }
        let phase = (self.start * width as usize % 8) as u32;
        Ok(PackedSlice::new(&self.buffer, phase, width, self.len).get(position - self.start))
    }
}
