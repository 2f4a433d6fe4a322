//! The latest bytes of the text, and the contexts that the next byte is predicted in.

use crate::format::body::mixing::hash::{hash, hash_wide};
use crate::format::body::mixing::kind::{CALL_OPCODE, DataKind};

/// The contexts that depend on the history alone.
pub const HISTORY_CONTEXTS: usize = 5;
/// The bytes that are remembered.
const HISTORY_BYTES: u64 = size_of::<u128>() as u64;

#[derive(Clone, Copy, Default)]
pub struct History {
    /// The length of the text so far.
    pub position: u64,
    /// The latest byte is the lowest.
    pub bytes: u128,
    /// The same, as the byte model has seen them: each with its [`Self::shift`] added.
    shifted_bytes: u64,
    /// A hash of the letters since the last other byte, in either case, and the same of the word before.
    word: u32,
    last_word: u32,
    pub address: Address,
}

/// A 32-bit address in x86 code that counts from its own position. The same target looks different at each
/// use, so it is coded with the position added, which is done byte by byte with a carry.
#[derive(Clone, Copy, Default)]
pub struct Address {
    /// 0 outside of an address.
    pub bytes_left: u8,
    /// What is still to be added, in units of the next byte.
    addend: u32,
}

impl Address {
    /// Follows a byte that ends at `position`.
    #[inline(always)]
    fn push(&mut self, previous: u8, byte: u8, position: u64) {
        // `mov` or `lea`, with the ModRM byte that makes an operand relative to the instruction pointer.
        let is_load = matches!(previous, 0x89 | 0x8B | 0x8D) && byte & 0xC7 == 5;
        if self.bytes_left > 1 {
            self.bytes_left -= 1;
            self.addend = self.addend.wrapping_add(byte.into()) >> 8;
        } else if self.bytes_left == 1 {
            *self = Self::default();
        } else if byte == CALL_OPCODE || is_load {
            *self = Self { bytes_left: 4, addend: position as u32 };
        }
    }
}

impl History {
    /// What is added to the next byte before it is coded.
    #[inline(always)]
    pub fn shift(&self) -> u8 {
        self.address.addend as u8
    }

    #[inline(always)]
    pub fn push(&mut self, byte: u8, kind: DataKind) {
        self.shifted_bytes = self.shifted_bytes << 8 | u64::from(byte.wrapping_add(self.shift()));
        self.position += 1;
        match kind {
            DataKind::Text => self.push_to_word(byte),
            DataKind::X86 => self.address.push(self.bytes as u8, byte, self.position),
            DataKind::Dna | DataKind::Binary => {}
        }
        self.bytes = self.bytes << 8 | u128::from(byte);
    }

    /// Without branches, since the end of a word is hard to foresee.
    #[inline(always)]
    fn push_to_word(&mut self, byte: u8) {
        let is_letter = byte.is_ascii_alphabetic() | !byte.is_ascii();
        let ends_word = !is_letter & (self.word != 0);
        self.last_word = std::hint::select_unpredictable(ends_word, self.word, self.last_word);
        self.word = u32::from(is_letter) * hash(self.word, u32::from(byte | 0x20));
    }

    /// Appends a text of `len` bytes, of which `tail` has the last.
    pub fn push_tail(&mut self, tail: u128, len: u64, kind: DataKind) {
        let known = len.min(HISTORY_BYTES);
        self.position += len - known;
        for &byte in tail.to_le_bytes()[..known as usize].iter().rev() {
            self.push(byte, kind);
        }
    }

    /// The four bytes before the latest `skipped`.
    #[inline(always)]
    pub fn four_before(&self, skipped: u32) -> u32 {
        (self.bytes >> (8 * skipped)) as u32
    }

    /// A hash of the bytes that `mask` selects.
    #[inline(always)]
    pub fn hash_of(&self, mask: u128) -> u32 {
        let bytes = self.bytes & mask;
        let older = hash_wide((bytes >> 64) as u64);
        (hash_wide(bytes as u64 ^ older.rotate_left(32)) >> 32) as u32
    }

    /// The first four go from short to long.
    #[inline(always)]
    pub fn contexts(&self, kind: DataKind) -> [u32; HISTORY_CONTEXTS] {
        let of = |mask: u64| (hash_wide(self.shifted_bytes & mask) >> 32) as u32;
        let order = |bytes: u32| of(u64::MAX >> (64 - 8 * bytes));
        match kind {
            DataKind::Text => {
                let between_words = hash(self.last_word, self.four_before(0) & 0xFF);
                let word = std::hint::select_unpredictable(self.word == 0, between_words, self.word);
                [order(1), order(2), order(3), order(5), word]
            }
            DataKind::Dna => [order(2), order(3), order(4), order(6), order(8)],
            // Contexts with gaps skip an operand, or the noisy half of a 16-bit sample.
            DataKind::Binary | DataKind::X86 => {
                [order(1), order(2), of(0x00FF_FF00), order(5), of(0xFF00_FF00)]
            }
        }
    }
}
