//! Tokens and their static Huffman code. A token is coded as its class, which is its kind and the
//! size of its number, and then the number's bits below the leading one.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::bits::{BitWriter, low_bits};
use crate::format::LENGTH_BITS;

/// A token is decoded by one lookup in a table of 2^11 entries, whose 8 KiB stay in the first-level cache.
const MAX_CODE_BITS: u32 = 11;
/// The four combinations of a symbol's two flags, and a length.
const KINDS: usize = 5;
const CLASSES: usize = KINDS * LENGTH_BITS as usize;

/// A symbol of a rule or of the sequence, a length, or a distance between copies.
#[derive(Clone, Copy)]
pub struct Token {
    kind: u8,
    /// At least 1.
    pub number: u64,
}

impl Token {
    /// The bits of a symbol's kind.
    const IS_LAST: u8 = 1;
    const IS_RELATIVE: u8 = 2;
    const LENGTH: u8 = 4;

    pub fn length(bytes: u64) -> Self {
        Self { kind: Self::LENGTH, number: bytes }
    }

    pub fn signed(distance: i64) -> Self {
        Self { kind: u8::from(distance < 0), number: distance.unsigned_abs() + u64::from(distance >= 0) }
    }

    #[inline(always)]
    pub fn to_signed(self) -> i64 {
        if self.kind == 0 { self.number as i64 - 1 } else { -(self.number as i64) }
    }

    /// A symbol in the definition of `owner`, counted up from 0 or down from `owner`, whichever is shorter.
    #[inline]
    pub fn symbol(symbol: u64, owner: u64, is_last: bool) -> Self {
        let up = symbol + 1;
        let down = owner - symbol;
        let (kind, number) = if down.ilog2() < up.ilog2() { (Self::IS_RELATIVE, down) } else { (0, up) };
        Self { kind: kind | u8::from(is_last), number }
    }

    #[inline(always)]
    pub fn is_length(self) -> bool {
        self.kind == Self::LENGTH
    }

    #[inline(always)]
    pub fn is_last(self) -> bool {
        self.kind & Self::IS_LAST != 0
    }

    /// The symbol, which can only be one before `owner`.
    #[inline(always)]
    pub fn symbol_in(self, owner: u64) -> Option<u64> {
        let down = owner.checked_sub(self.number)?;
        Some(std::hint::select_unpredictable(self.kind & Self::IS_RELATIVE != 0, down, self.number - 1))
    }

    #[inline]
    fn class(self) -> usize {
        KINDS * self.number.ilog2() as usize + usize::from(self.kind)
    }
}

/// How often each class occurs.
pub struct Counts([u64; CLASSES]);

impl Counts {
    pub fn new() -> Self {
        Self([0; CLASSES])
    }

    #[inline]
    pub fn add(&mut self, token: Token) {
        self.0[token.class()] += 1;
    }

    /// The classes that occur with the lengths of their codes, shortest first.
    pub fn code_lengths(&self) -> Vec<[u8; 2]> {
        let classes: Vec<usize> = (0..CLASSES).filter(|&class| self.0[class] > 0).collect();
        // The counts of rare classes are raised until no code is too long.
        let mut min_count = 1;
        loop {
            let depths = huffman_depths(classes.iter().map(|&class| self.0[class].max(min_count)));
            if depths.iter().all(|&depth| u32::from(depth) <= MAX_CODE_BITS) {
                let mut lengths: Vec<_> =
                    classes.iter().zip(depths).map(|(&class, depth)| [class as u8, depth.max(1)]).collect();
                lengths.sort_by_key(|&[_, len]| len);
                return lengths;
            }
            min_count *= 2;
        }
    }

    /// The size of all tokens under these code lengths.
    pub fn bits(&self, lengths: &[[u8; 2]]) -> u64 {
        let bits =
            |&[class, len]: &[u8; 2]| self.0[usize::from(class)] * u64::from(len + class / KINDS as u8);
        lengths.iter().map(bits).sum()
    }
}

fn huffman_depths(weights: impl Iterator<Item = u64>) -> Vec<u8> {
    let mut trees: BinaryHeap<_> =
        weights.enumerate().map(|(leaf, weight)| Reverse((weight, vec![leaf]))).collect();
    let mut depths = vec![0; trees.len()];
    while let (Some(Reverse(first)), Some(Reverse(second))) = (trees.pop(), trees.pop()) {
        let leaves = [first.1, second.1].concat();
        leaves.iter().for_each(|&leaf| depths[leaf] += 1);
        trees.push(Reverse((first.0 + second.0, leaves)));
    }
    depths
}

#[derive(Clone, Copy, Default)]
#[repr(align(4))]
struct Entry {
    /// The length of the whole token, or 0 if no code begins with these bits.
    bits: u8,
    code_bits: u8,
    number_bits: u8,
    kind: u8,
}

pub struct Code {
    /// By the next bits of a stream.
    entries: Box<[Entry; 1 << MAX_CODE_BITS]>,
    /// By class: the code, and its length.
    codes: [(u16, u8); CLASSES],
}

impl Code {
    /// The canonical code for classes and lengths in this order. `None` if there is none.
    pub fn new(lengths: &[[u8; 2]]) -> Option<Self> {
        let mut code = Self { entries: Box::new([Entry::default(); _]), codes: [(0, 0); _] };
        let mut next = 0u16;
        for &[class, len] in lengths {
            let share = 1 << MAX_CODE_BITS.checked_sub(len.into()).filter(|_| len > 0)?;
            if !next.is_multiple_of(share) || next + share > 1 << MAX_CODE_BITS {
                return None;
            }
            let reversed = next.reverse_bits() >> (u16::BITS - MAX_CODE_BITS);
            *code.codes.get_mut(usize::from(class))? = (reversed, len);
            let number_bits = class / KINDS as u8;
            let kind = class % KINDS as u8;
            let entry = Entry { bits: len + number_bits, code_bits: len, number_bits, kind };
            code.entries[reversed.into()..].iter_mut().step_by(1 << len).for_each(|slot| *slot = entry);
            next += share;
        }
        Some(code)
    }

    #[inline]
    pub fn write(&self, token: Token, writer: &mut BitWriter) {
        let (code, len) = self.codes[token.class()];
        let number_bits = token.number.ilog2();
        writer
            .push(low_bits(token.number, number_bits) << len | u64::from(code), u32::from(len) + number_bits);
    }

    /// The token that `word` begins with, and its bits.
    #[inline(always)]
    pub fn read(&self, word: u64) -> Option<(Token, u64)> {
        let Entry { bits, code_bits, number_bits, kind } =
            self.entries[low_bits(word, MAX_CODE_BITS) as usize];
        let number = 1 << number_bits | low_bits(word >> code_bits, number_bits.into());
        (bits > 0).then_some((Token { kind, number }, bits.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tokens_of_very_unequal_counts_come_back() {
        let tokens: Vec<_> = (0..LENGTH_BITS).map(|bits| Token::length((2 << bits) - 1)).collect();
        let mut counts = Counts::new();
        tokens.iter().for_each(|token| counts.0[token.class()] = token.number);
        let code = Code::new(&counts.code_lengths()).unwrap();
        for token in tokens {
            let mut writer = BitWriter::default();
            code.write(token, &mut writer);
            let bits = writer.position();
            let word = writer.finish().iter().rev().fold(u64::MAX, |word, &byte| word << 8 | u64::from(byte));
            let (read, read_bits) = code.read(word).unwrap();
            assert_eq!((read.is_length(), read.number, read_bits), (true, token.number, bits));
        }
    }

    #[test]
    fn lengths_that_make_no_prefix_code_are_refused() {
        assert!(Code::new(&[[0, 1], [1, 2], [2, 2]]).is_some());
        for lengths in [&[[0, 1], [1, 1], [2, 1]][..], &[[0, 2], [1, 1]], &[[0, 0]], &[[0, 12]], &[[200, 1]]]
        {
            assert!(Code::new(lengths).is_none(), "{lengths:?}");
        }
    }
}
