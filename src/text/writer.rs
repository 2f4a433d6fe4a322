//! Appending to packed symbols from several threads at once.

use super::packed::{load, low_bits, store};
use super::{Packed, PackedSlice, Symbol};
use crate::parallel;

/// Writes one part. It owns the words that end within it, and keeps the bits after those until all are done.
pub struct Writer<'a> {
    words: std::slice::IterMut<'a, [u8; 8]>,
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
            self.words.next().into_iter().for_each(|word| *word = self.pending.to_le_bytes());
            self.filled -= 64;
            self.pending = value >> (bits - self.filled);
        }
    }

    #[inline(always)]
    pub fn push(&mut self, symbol: Symbol) {
        self.put(symbol.into(), self.width);
        self.position += 1;
    }

    /// Appends the symbol of each byte, which has at most 14 bits.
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
    /// Appends parts, each of the length that comes with it, for which there must be room.
    /// `write` gives the symbols of one, on any of so many threads.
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
        let first =
            (word_of(self.len), load(&self.bytes, 8 * word_of(self.len)) & low_bits(shift_of(self.len)));
        let mut words = &mut self.bytes.as_chunks_mut().0[first.0..];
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
        store(&mut self.bytes, 8 * word_of(self.len), 0);
        for (word, bits) in done.iter().map(|(rest, _)| *rest).chain([first]) {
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
