//! Symbols of one bit width, laid end to end, least significant bit first.
//!
//! Every access is one unaligned 8-byte load, which `bitvec`'s field access is too slow to replace.

use std::ops::Range;

use super::Symbol;
use super::kernels::{Cpu, SLACK, prefetch};

/// Readable bytes that follow the last symbol, so that loads need no special case at the end. A vector kernel
/// reads up to 32 bytes from within the last eight symbols.
pub const PADDING: usize = 48;

/// The bits that one 8-byte load yields, whichever bit of its first byte they start at.
pub const LOAD_BITS: u32 = 57;

/// The bits that are copied in one step: whole bytes, so that each step has the same shift.
const STEP_BITS: usize = 56;

/// The bytes that `len` symbols of `width` bits fill.
pub fn packed_bytes(len: usize, width: u32) -> usize {
    (len * width as usize).div_ceil(8)
}

/// Size of a buffer that can hold `len` symbols starting at any bit of its first byte.
pub fn buffer_bytes(len: usize, width: u32) -> usize {
    packed_bytes(len, width) + 1 + PADDING
}

#[inline(always)]
pub(super) fn load(bytes: &[u8], at: usize) -> u64 {
    let mut word = [0; 8];
    word.copy_from_slice(&bytes[at..at + 8]);
    u64::from_le_bytes(word)
}

#[inline(always)]
pub(super) fn store(bytes: &mut [u8], at: usize, word: u64) {
    bytes[at..at + 8].copy_from_slice(&word.to_le_bytes());
}

#[inline(always)]
pub(super) fn low_bits(count: u32) -> u64 {
    (1 << count) - 1
}

/// Borrowed packed symbols. The bits before and after them may hold anything.
#[derive(Clone, Copy)]
pub struct PackedSlice<'a> {
    pub(super) bytes: &'a [u8],
    /// The bit of `bytes[0]` at which the first symbol starts.
    pub(super) phase: u32,
    width: u32,
    len: usize,
}

impl<'a> PackedSlice<'a> {
    pub fn new(bytes: &'a [u8], phase: u32, width: u32, len: usize) -> Self {
        assert!(phase < 8 && (1..=32).contains(&width));
        assert!(bytes.len() >= packed_bytes(len, width) + PADDING);
        Self { bytes, phase, width, len }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn width(&self) -> u32 {
        self.width
    }

    /// The first `len` symbols, or all if there are fewer.
    pub fn prefix(self, len: usize) -> Self {
        Self { len: len.min(self.len), ..self }
    }

    /// The last `len` symbols, or all if there are fewer.
    pub fn suffix(self, len: usize) -> Self {
        let bit = self.phase as usize + self.len.saturating_sub(len) * self.width as usize;
        Self { bytes: &self.bytes[bit / 8..], phase: bit as u32 % 8, len: len.min(self.len), ..self }
    }

    /// At least [`LOAD_BITS`] bits from `bit` on, with garbage above them.
    #[inline(always)]
    pub fn bits_at(&self, bit: usize) -> u64 {
        let bit = bit + self.phase as usize;
        load(self.bytes, bit / 8) >> (bit % 8)
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Symbol {
        debug_assert!(index < self.len);
        (self.bits_at(index * self.width as usize) & low_bits(self.width)) as Symbol
    }

    /// All bits of the slice, [`STEP_BITS`] at a time.
    #[inline(always)]
    fn words(self) -> impl Iterator<Item = u64> {
        let bits = self.len * self.width as usize;
        (0..bits.div_ceil(STEP_BITS)).map(move |step| {
            self.bits_at(step * STEP_BITS) & low_bits((bits - step * STEP_BITS).min(STEP_BITS) as u32)
        })
    }

    /// The 64 bits from `bit` on.
    #[inline(always)]
    fn word_at(&self, bit: usize) -> u64 {
        let bit = bit + self.phase as usize;
        let bytes = self.bytes[bit / 8..].first_chunk().unwrap_or(&[0; 16]);
        (u128::from_le_bytes(*bytes) >> (bit % 8)) as u64
    }

    /// All bits of the slice: its whole words, and then the bits that are left.
    #[inline(always)]
    pub fn whole_words(self) -> (impl Iterator<Item = u64>, u64) {
        let bits = self.len * self.width as usize;
        let rest = self.word_at(bits / 64 * 64) & low_bits(bits as u32 % 64);
        ((0..bits / 64).map(move |word| self.word_at(64 * word)), rest)
    }

    /// Where the run of equal symbols that ends the slice begins.
    pub fn last_run_start(&self) -> usize {
        let width = self.width as usize;
        let lanes = (LOAD_BITS / self.width) as usize;
        let used = low_bits((lanes * width) as u32);
        let mut start = self.len.saturating_sub(1);
        // Compare a word of symbols at a time with the same word shifted by one symbol.
        while start >= lanes {
            let from = (start - lanes) * width;
            if (self.bits_at(from) ^ self.bits_at(from + width)) & used != 0 {
                break;
            }
            start -= lanes;
        }
        while start > 0 && self.get(start - 1) == self.get(start) {
            start -= 1;
        }
        start
    }
}

/// Both slices must have the same width.
impl PartialEq for PackedSlice<'_> {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        let (own, own_rest) = self.whole_words();
        let (others, other_rest) = other.whole_words();
        self.len == other.len && own_rest == other_rest && own.zip(others).all(|(own, other)| own == other)
    }
}

/// A growable vector of packed symbols, which widens when a symbol does not fit.
#[derive(Clone)]
pub struct Packed {
    pub(super) bytes: Vec<u8>,
    width: u32,
    pub(super) len: usize,
}

impl Default for Packed {
    fn default() -> Self {
        Self::with_capacity(0, 1)
    }
}

impl Packed {
    pub fn with_capacity(capacity: usize, width: u32) -> Self {
        Self { bytes: vec![0; packed_bytes(capacity, width) + PADDING], width, len: 0 }
    }

    /// Takes each byte as a symbol of eight bits, without copying.
    pub fn of_bytes(mut bytes: Vec<u8>) -> Self {
        let len = bytes.len();
        bytes.reserve_exact(PADDING);
        bytes.resize(len + PADDING, 0);
        Self { bytes, width: 8, len }
    }

    pub(super) fn from_bytes(bytes: Vec<u8>, width: u32, len: usize) -> Self {
        assert!(bytes.len() >= packed_bytes(len, width) + PADDING);
        Self { bytes, width, len }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn width(&self) -> u32 {
        self.width
    }

    pub(super) fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    /// The symbols from bit 0 on, and the padding after them.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.bytes
    }

    #[inline(always)]
    pub fn slice(&self, range: Range<usize>) -> PackedSlice<'_> {
        let bit = range.start * self.width as usize;
        PackedSlice {
            bytes: &self.bytes[bit / 8..],
            phase: bit as u32 % 8,
            width: self.width,
            len: range.len(),
        }
    }

    /// Appends symbols of the same width, for which there must be room.
    #[inline(always)]
    pub fn extend(&mut self, symbols: PackedSlice) {
        let bit = self.len * self.width as usize;
        let mut at = bit / 8;
        let shift = bit as u32 % 8;
        let mut carry = u64::from(self.bytes[at]) & low_bits(shift);
        for word in symbols.words() {
            let word = word << shift | carry;
            store(&mut self.bytes, at, word);
            at += STEP_BITS / 8;
            carry = word >> STEP_BITS;
        }
        self.len += symbols.len;
    }

    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }

    /// Replaces each symbol by one that is no wider.
    pub fn map_in_place(&mut self, map: impl Fn(Symbol) -> Symbol) {
        self.recode(self.width, map);
    }

    /// Maps each symbol, and repacks it from `old_width` to the present width, which is no smaller. It goes
    /// from the back, so it overwrites nothing unread.
    fn recode(&mut self, old_width: u32, map: impl Fn(Symbol) -> Symbol) {
        /// A multiple of 8, so that each block begins at a byte.
        const BLOCK: usize = 512;
        let cpu = Cpu::detect();
        let mut symbols = [0; BLOCK + SLACK];
        let mut packed = [0; 4 * BLOCK + PADDING];
        for start in (0..self.len).step_by(BLOCK).rev() {
            let len = BLOCK.min(self.len - start);
            cpu.unpack(
                &PackedSlice::new(&self.bytes[packed_bytes(start, old_width)..], 0, old_width, len),
                &mut symbols,
            );
            symbols[..len].iter_mut().for_each(|symbol| *symbol = map(*symbol));
            cpu.pack(&symbols[..len], self.width, &mut packed);
            let bytes = packed_bytes(len, self.width);
            self.bytes[packed_bytes(start, self.width)..][..bytes].copy_from_slice(&packed[..bytes]);
        }
    }

    pub fn heap_bytes(&self) -> usize {
        self.bytes.capacity()
    }

    /// What [`Self::heap_bytes`] will be after [`Self::reserve`].
    pub fn heap_bytes_after(&self, extra: usize, width: u32) -> usize {
        packed_bytes(self.len + extra, width.max(self.width)) + PADDING
    }

    /// As [`Self::heap_bytes`], without the spare capacity.
    pub fn used_bytes(&self) -> usize {
        self.heap_bytes_after(0, 1)
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Symbol {
        debug_assert!(index < self.len);
        let bit = index * self.width as usize;
        (load(&self.bytes, bit / 8) >> (bit % 8) & low_bits(self.width)) as Symbol
    }

    /// Starts loading a symbol into the cache. Any index is allowed.
    #[inline(always)]
    pub fn prefetch(&self, index: usize) {
        prefetch(&self.bytes, index * self.width as usize / 8);
    }

    /// The same for both ends and the middle of a range, which is all of a short one.
    #[inline(always)]
    pub fn prefetch_range(&self, range: Range<usize>) {
        [range.start, range.start.midpoint(range.end), range.end]
            .into_iter()
            .for_each(|index| self.prefetch(index));
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Symbol> + ExactSizeIterator + '_ {
        (0..self.len).map(|index| self.get(index))
    }

    /// Asks for huge pages. Call it before a large vector is filled.
    pub fn prefer_huge_pages(&mut self) {
        crate::system::prefer_huge_pages(&mut self.bytes);
    }

    /// Gives the memory of the symbols before `index` back to the system. They must not be read again.
    pub fn forget_before(&mut self, index: usize) {
        crate::system::discard_pages(&mut self.bytes[..index * self.width as usize / 8]);
    }

    /// Makes room for exactly `extra` more symbols of `width` bits, widening in place.
    pub fn reserve(&mut self, extra: usize, width: u32) {
        let old_width = self.width;
        self.width = width.max(old_width);
        let needed = packed_bytes(self.len + extra, self.width) + PADDING;
        self.bytes.reserve_exact(needed.saturating_sub(self.bytes.len()));
        self.prefer_huge_pages();
        self.bytes.resize(needed, 0);
        self.bytes.shrink_to_fit();
        if self.width > old_width {
            self.recode(old_width, |symbol| symbol);
        }
    }

    #[inline(always)]
    pub fn push(&mut self, symbol: Symbol) {
        let is_full = packed_bytes(self.len + 1, self.width) + PADDING > self.bytes.len();
        if is_full || u64::from(symbol) >> self.width != 0 {
            self.grow_for(symbol);
        }
        self.set(self.len, symbol);
        self.len += 1;
    }

    /// Grows by an eighth, which keeps pushes linear and little memory spare.
    #[cold]
    fn grow_for(&mut self, symbol: Symbol) {
        self.reserve(self.len / 8 + 16, super::width_for(symbol as usize + 1));
    }

    #[inline(always)]
    fn set(&mut self, index: usize, symbol: Symbol) {
        let bit = index * self.width as usize;
        // Aligned words, because an overlapping load would stall behind the previous store.
        let at = bit / 64 * 8;
        let shift = bit as u32 % 64;
        let field = low_bits(self.width);
        let value = u64::from(symbol);
        let low = load(&self.bytes, at) & !(field << shift) | value << shift;
        let spill = |bits: u64| bits >> 1 >> (63 - shift);
        let high = load(&self.bytes, at + 8) & !spill(field) | spill(value);
        store(&mut self.bytes, at, low);
        store(&mut self.bytes, at + 8, high);
    }
}

impl FromIterator<Symbol> for Packed {
    fn from_iter<I: IntoIterator<Item = Symbol>>(symbols: I) -> Self {
        let mut packed = Self::default();
        symbols.into_iter().for_each(|symbol| packed.push(symbol));
        packed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pushed_symbols_survive_widening_through_every_width() {
        let mut random = fastrand::Rng::with_seed(1);
        let symbols: Vec<Symbol> = (0..32 * 9).map(|at| random.u32(..) >> (31 - at / 9)).collect();
        let packed: Packed = symbols.iter().copied().collect();
        assert_eq!(packed.iter().collect::<Vec<_>>(), symbols);
    }

    #[test]
    fn slices_are_appended_at_every_width_and_alignment() {
        let mut random = fastrand::Rng::with_seed(5);
        for width in 1..=32 {
            let mut source = Packed::with_capacity(200, width);
            (0..200).for_each(|_| source.push(random.u32(..) >> (32 - width)));
            let ranges: Vec<_> =
                (0..40).map(|_| random.usize(..100)..random.usize(100..200) >> random.u32(..2)).collect();
            let mut joined = Packed::with_capacity(40 * 200, width);
            ranges.iter().for_each(|range| joined.extend(source.slice(range.clone())));
            assert!(joined.iter().eq(ranges.into_iter().flatten().map(|at| source.get(at))));
        }
    }

    #[test]
    fn last_run_start_is_found_at_every_width() {
        for width in 1..=32 {
            for (before, run) in [(0, 1), (0, 130), (1, 1), (3, 57), (70, 58), (5, 200)] {
                let mut packed = Packed::with_capacity(before + run, width);
                (0..before + run).for_each(|at| packed.push(Symbol::from(at >= before)));
                let slice = PackedSlice::new(&packed.bytes, 0, width, packed.len);
                assert_eq!(slice.last_run_start(), before, "width {width}");
            }
        }
    }
}
