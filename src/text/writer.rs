//! Appending to packed symbols from several threads at once.

use super::packed::{load, low_bits, store};
use super::{Packed, PackedSlice, Symbol};
use crate::parallel;

/// Writes one thread's part. It owns the words that end within the part. The bits after those share a word
/// with the next part, so it keeps them until all threads are done.
pub struct Writer<'a> {
    words: std::slice::IterMut<'a, [u8; 8]>,
    /// The word that is being filled, and how many of its bits are.
    pending: u64,
    filled: u32,
    width: u32,
    position: usize,
}

impl Writer<'_> {
    /// The index that the next symbol will have.
    pub fn position(&self) -> usize {
        self.position
    }

    /// Appends fewer than 64 bits.
    #[inline(always)]
    fn put(&mut self, value: u64, bits: u32) {
        self.pending |= value << self.filled;
        self.filled += bits;
        if self.filled >= 64 {
            if let Some(word) = self.words.next() {
                *word = self.pending.to_le_bytes();
            }
            self.filled -= 64;
            self.pending = value >> (bits - self.filled);
        }
    }

    #[inline(always)]
    pub fn push(&mut self, symbol: Symbol) {
        self.put(symbol.into(), self.width);
        self.position += 1;
    }

    /// Appends `symbols[byte]` for each byte. The width must be at most 14, so that four symbols fit one
    /// step.
    #[inline(always)]
    pub fn push_mapped(&mut self, bytes: &[u8], symbols: &[Symbol; 256]) {
        let width = self.width;
        let (fours, rest) = bytes.as_chunks::<4>();
        for four in fours {
            let join = |joined: u64, &byte: &u8| joined << width | u64::from(symbols[usize::from(byte)]);
            self.put(four.iter().rev().fold(0, join), 4 * width);
        }
        self.position += 4 * fours.len();
        rest.iter().for_each(|&byte| self.push(symbols[usize::from(byte)]));
    }

    /// Appends symbols of the same width.
    #[inline(always)]
    pub fn extend(&mut self, symbols: PackedSlice) {
        let (words, rest) = symbols.whole_words();
        for (word, place) in words.zip(&mut self.words) {
            *place = (self.pending | word << self.filled).to_le_bytes();
            self.pending = word >> 1 >> (63 - self.filled);
        }
        self.put(rest, (symbols.len() * self.width as usize % 64) as u32);
        self.position += symbols.len();
    }
}

impl Packed {
    /// Appends several parts in parallel, for which there must be room. Each comes with its length in
    /// symbols, and `write` must give exactly that many.
    pub fn extend_in_parts<T: Send, R: Send>(
        &mut self,
        parts: impl IntoIterator<Item = (usize, T)>,
        threads: usize,
        write: impl Fn(T, &mut Writer) -> R + Sync,
    ) -> Vec<R> {
        let width = self.width();
        let parts = Vec::from_iter(parts);
        let word_of = |at: usize| at * width as usize / 64;
        let shift_of = |at: usize| (at * width as usize % 64) as u32;
        let first_word = word_of(self.len);
        let first_bits = load(&self.bytes, 8 * first_word) & low_bits(shift_of(self.len));
        let mut words = &mut self.bytes.as_chunks_mut().0[first_word..];
        let tasks = parts.into_iter().map(|(len, task)| {
            let position = self.len;
            self.len += len;
            let own = words.split_off_mut(..word_of(self.len) - word_of(position)).unwrap_or_default();
            (task, Writer { words: own.iter_mut(), pending: 0, filled: shift_of(position), width, position })
        });
        let done = parallel::map_on(threads, tasks, |(task, mut writer)| {
            let result = write(task, &mut writer);
            ((word_of(writer.position), writer.pending), result)
        });
        // Merge in the bits of the words that parts share.
        store(&mut self.bytes, 8 * word_of(self.len), 0);
        for (word, bits) in done.iter().map(|(rest, _)| *rest).chain([(first_word, first_bits)]) {
            let whole = load(&self.bytes, 8 * word) | bits;
            store(&mut self.bytes, 8 * word, whole);
        }
        done.into_iter().map(|(_, result)| result).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_of_any_length_are_appended_at_every_width() {
        let mut random = fastrand::Rng::with_seed(8);
        for width in 1..=32 {
            let mut source = Packed::with_capacity(200, width);
            (0..200).for_each(|_| source.push(random.u32(..) >> (32 - width)));
            let mut joined = Packed::with_capacity(8000, width);
            let mut expected = Vec::new();
            joined.bytes.fill(!0);
            for parts in 0..8 {
                let range = |_| (random.usize(..100), random.usize(..100) >> random.u32(..7));
                let ranges: Vec<_> = (0..parts).map(range).map(|(start, len)| start..start + len).collect();
                expected.extend(ranges.iter().cloned().flatten().map(|at| source.get(at)));
                joined.extend_in_parts(
                    ranges.into_iter().map(|range| (range.len(), range)),
                    2,
                    |range, writer| {
                        let middle = range.start.midpoint(range.end);
                        (range.start..middle).for_each(|at| writer.push(source.get(at)));
                        writer.extend(source.slice(middle..range.end));
                    },
                );
            }
            assert!(joined.iter().eq(expected));
        }
    }
}
