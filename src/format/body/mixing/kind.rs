//! The kinds of data that the model has settings for, and the count of tokens by which the encoder chooses one.

use super::prune::{Pruned, Token};
use super::tape::HEAD_BYTES;

/// The x86 instruction `call`, which a 32-bit distance follows.
pub const CALL_OPCODE: u8 = 0xE8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DataKind {
    Text = 0,
    Dna = 1,
    Binary = 2,
    X86 = 3,
}

impl DataKind {
    pub const ALL: [Self; 4] = [Self::Text, Self::Dna, Self::Binary, Self::X86];

    /// What naming a rule costs, as a multiple of what it does in text, when both are counted in modelled bytes.
    pub fn reference_cost(self) -> u32 {
        if self == Self::Dna { 2 } else { 1 }
    }
}

/// What a pruned grammar consists of.
pub struct Census {
    pub byte_counts: [u64; 256],
    pub rules: usize,
    pub references: usize,
    /// Calls whose distance is under 16 MiB, as it nearly always is in a program and seldom by chance.
    near_calls: u64,
}

impl Census {
    pub fn of(pruned: &Pruned) -> Self {
        let mut census = Self { byte_counts: [0; 256], rules: 0, references: 0, near_calls: 0 };
        let mut latest: u64 = 0;
        for token in pruned.tokens() {
            match token {
                Token::Byte(byte) => {
                    census.byte_counts[usize::from(byte)] += 1;
                    latest = latest << 8 | u64::from(byte);
                    census.near_calls +=
                        u64::from((latest >> 32) as u8 == CALL_OPCODE && matches!(byte, 0 | 0xFF));
                }
                Token::Open => census.rules += 1,
                Token::Close => {}
                Token::Reference(_) => census.references += 1,
            }
        }
        census
    }

    fn count(&self, bytes: impl IntoIterator<Item = u8>) -> u64 {
        bytes.into_iter().map(|byte| self.byte_counts[usize::from(byte)]).sum()
    }

    pub fn places(&self) -> usize {
        self.count(0..=u8::MAX) as usize + HEAD_BYTES as usize * self.references
    }

    /// The shares are far from those of any other kind, so their exact values matter little.
    pub fn data_kind(&self) -> DataKind {
        let bytes = self.count(0..=u8::MAX);
        if self.count(*b"ACGTNacgtn") > bytes / 4 * 3 {
            DataKind::Dna
        } else if self.near_calls > (bytes / 500).max(self.count([CALL_OPCODE]) / 3) {
            DataKind::X86
        } else if self.count(0..b'\t') > bytes / 32 {
            DataKind::Binary
        } else {
            DataKind::Text
        }
    }
}
