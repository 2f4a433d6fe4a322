//! Finding the stretches of a chunk, and naming each by one word.

use super::runs::RunBlocks;
use crate::engine::count::HotSet;
use crate::text::{LOAD_BITS, PackedSlice, Symbol};

/// Set in the key of a long stretch, which is a hash. A short stretch is its own key.
pub const LONG: u64 = 1 << 63;

/// The bits of a long stretch in each of its words: the whole bytes of one load.
const WORD_BITS: usize = 56;

/// The most stretches that are handled together: enough for their cache misses to overlap, and few enough for
/// arrays on the stack.
pub const BATCH: usize = 96;

/// The positions in a chunk of a stretch's first and last symbol.
pub type Ends = [u32; 2];

/// Ends a chunk at its last cold bigram, or at 0 when there is none.
pub fn cut_between_stretches(bloom: HotSet, packed: &PackedSlice) -> usize {
    (1..packed.len()).rev().find(|&at| !bloom.contains(packed.get(at - 1), packed.get(at))).unwrap_or(0)
}

/// The block that a chunk begins with, if it is all one hot run.
pub fn cut_in_run(bloom: HotSet, blocks: Option<RunBlocks>, packed: &PackedSlice) -> Option<usize> {
    blocks?.cut(packed).filter(|_| bloom.contains(packed.get(0), packed.get(0)))
}

/// Hands over the stretches that `hot` marks, in order and at most [`BATCH`] at a time.
#[inline(always)]
pub fn for_each_batch(hot: &[u64], mut visit: impl FnMut(&[Ends])) {
    let mut edges = [0; 2 * BATCH + 8];
    let mut len = 0;
    let mut carry = 0;
    for (index, &word) in hot.iter().enumerate() {
        let mut changes = word ^ (word << 1 | carry);
        carry = word >> 63;
        let end = len + changes.count_ones() as usize;
        // Eight edges are written even if fewer are left, because a loop's exit is hard to predict.
        while len < end {
            for edge in &mut edges[len..len + 8] {
                *edge = index as u32 * 64 + changes.trailing_zeros();
                changes &= changes.wrapping_sub(1);
            }
            len += 8;
        }
        len = end;
        if len > 2 * BATCH - 64 || index + 1 == hot.len() {
            visit(edges[..len].as_chunks().0);
            edges[0] = edges[len & !1];
            len %= 2;
        }
    }
}

/// A stretch where it lies in a chunk.
#[derive(Clone, Copy)]
pub struct Stretch<'a> {
    packed: &'a PackedSlice<'a>,
    first_bit: usize,
    bits: usize,
}

impl<'a> Stretch<'a> {
    #[inline(always)]
    pub fn new(packed: &'a PackedSlice<'a>, [first, last]: Ends) -> Self {
        let width = packed.width() as usize;
        Self { packed, first_bit: first as usize * width, bits: (last - first + 1) as usize * width }
    }

    /// Whether it fits one load, and so is its own key.
    #[inline(always)]
    pub fn is_short(self) -> bool {
        self.bits <= LOAD_BITS as usize
    }

    /// The symbols themselves, below a set bit that marks their end. Meaningless for a long stretch.
    #[inline(always)]
    pub fn short_key(self) -> u64 {
        let marker = 1 << (self.bits % 64);
        self.packed.bits_at(self.first_bit) & (marker - 1) | marker
    }

    /// A hash of the contents, with [`LONG`] set.
    #[inline(always)]
    pub fn long_key(self, seed: u64) -> u64 {
        let mut hash = seed.wrapping_mul(0x9E37_79B9_7F4A_7C15) ^ 0x2545_F491_4F6C_DD1D;
        self.for_each_word(|_, word| {
            let product = u128::from(hash ^ word) * 0xD6E8_FEB8_6659_FD93;
            hash = product as u64 ^ (product >> 64) as u64;
        });
        hash | LONG
    }

    #[inline(always)]
    pub fn word_count(self) -> usize {
        words_for(self.bits)
    }

    /// Visits the words that describe a long stretch: its number of bits, and then the bits.
    #[inline(always)]
    pub fn for_each_word(self, mut visit: impl FnMut(usize, u64)) {
        visit(0, self.bits as u64);
        let mut done = 0;
        let mut index = 1;
        while done < self.bits {
            let bits = (self.bits - done).min(WORD_BITS);
            visit(index, self.packed.bits_at(self.first_bit + done) & ((1 << bits) - 1));
            done += WORD_BITS;
            index += 1;
        }
    }
}

/// How many words [`Stretch::for_each_word`] gives for a stretch of this many bits.
#[inline(always)]
pub fn words_for(bits: usize) -> usize {
    1 + bits.div_ceil(WORD_BITS)
}

/// The bits of the short stretch that has this key.
#[inline(always)]
pub fn short_bits(key: u64) -> usize {
    key.ilog2() as usize
}

/// Writes a stretch's symbols to the front of `into`, and returns their number. It may overwrite a few
/// entries after them. `words` are those of a long stretch, and may go on past its end.
#[inline(always)]
pub fn unpack(key: u64, words: &[u64], width: u32, into: &mut [Symbol]) -> usize {
    let field = (1 << width) - 1;
    let mut len = 0;
    if key & LONG == 0 {
        let mut rest = key;
        // Four symbols are written even if there are fewer, because a loop's exit is hard to predict.
        for symbol in into.first_chunk_mut::<4>().into_iter().flatten() {
            *symbol = (rest & field) as Symbol;
            len += usize::from(rest > 1);
            rest >>= width;
        }
        while rest > 1 {
            into[len] = (rest & field) as Symbol;
            rest >>= width;
            len += 1;
        }
        return len;
    }
    for bit in (0..words[0] as usize).step_by(width as usize) {
        let word = 1 + bit / WORD_BITS;
        let shift = bit % WORD_BITS;
        let next = words.get(word + 1).unwrap_or(&0);
        into[len] = ((words[word] >> shift | next << (WORD_BITS - shift)) & field) as Symbol;
        len += 1;
    }
    len
}
