//! A distinct piece while the input is read: as bytes, or packed if it is DNA.

use std::ops::Range;

use super::{Id, bases};

/// The successor of a piece that has not been followed yet.
pub const NO_GUESS: Id = Id::MAX;

/// Where a piece lies in the store.
#[derive(Clone, Copy)]
pub struct Stored {
    pub start: usize,
    /// Twice its length in bytes, plus 1 if it is packed as bases.
    len_and_flag: u32,
    /// The piece that followed it last time. A right guess spares the cutting and the hashing.
    pub successor: Id,
}

impl Stored {
    /// Appends `bytes` to the store.
    #[inline(always)]
    pub fn new(bytes: &[u8], store: &mut Vec<u8>) -> Self {
        let start = store.len();
        let is_packed = bases::pack(bytes, store);
        if !is_packed {
            store.extend_from_slice(bytes);
        }
        Self { start, len_and_flag: (bytes.len() as u32) << 1 | u32::from(is_packed), successor: NO_GUESS }
    }

    pub fn len(self) -> usize {
        self.len_and_flag as usize >> 1
    }

    pub fn is_packed(self) -> bool {
        self.len_and_flag & 1 == 1
    }

    /// Its bytes in the store.
    pub fn range(self) -> Range<usize> {
        self.start..self.start + if self.is_packed() { bases::packed_len(self.len()) } else { self.len() }
    }

    /// Whether `input` begins with this piece.
    #[inline(always)]
    pub fn begins(self, input: &[u8], store: &[u8]) -> bool {
        let stored = &store[self.range()];
        input
            .get(..self.len())
            .is_some_and(|own| if self.is_packed() { bases::matches(own, stored) } else { own == stored })
    }

    /// Its bytes, which may have to be unpacked into `buffer`.
    #[inline(always)]
    pub fn bytes<'b>(self, store: &'b [u8], buffer: &'b mut Vec<u8>) -> &'b [u8] {
        if !self.is_packed() {
            return &store[self.range()];
        }
        buffer.resize(buffer.len().max(self.len()), 0);
        bases::unpack(&store[self.range()], &mut buffer[..self.len()]);
        &buffer[..self.len()]
    }
}
