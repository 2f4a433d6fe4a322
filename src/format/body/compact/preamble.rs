//! The plain numbers at the start of a compact body, from which a reader knows the time and memory that it takes.

use crate::format::Error;
use crate::grammar::{MAX_SYMBOLS, Shape};
use crate::varint;

/// The encoder pads a body that would be denser than this, and the decoder refuses one. So a small file cannot
/// ask for much time or memory.
const MAX_TOKENS_PER_BYTE: u64 = 64;

#[derive(Clone, Debug, Default)]
pub struct Preamble {
    pub terminals: usize,
    /// Rules that are used more than once. The others are written out where they are used.
    pub rules: usize,
    pub references: usize,
    /// Bits in the code of a terminal.
    pub code_width: u32,
    /// The history's ring has `2^ring_bits` bytes.
    pub ring_bits: u32,
    /// The counts of the engine's grammar, before the rules that are used once were inlined.
    pub shape: Shape,
}

impl Preamble {
    /// Positions in the history are counted in bits, in 32-bit numbers.
    pub const MAX_RING_BITS: u32 = 28;

    pub fn symbols(&self) -> usize {
        self.terminals + self.rules
    }

    /// The number of tokens: one for each reference, and two for each rule, to open and close its definition.
    pub fn tokens(&self) -> usize {
        self.references + 2 * self.rules
    }

    /// Bits of a symbol's head that choose its bucket.
    pub fn prefix_bits(&self) -> u32 {
        if self.code_width <= 2 { 4 } else { 8 }
    }

    pub fn is_within_limits(&self) -> bool {
        self.symbols() + self.references < MAX_SYMBOLS
            && (1..=8).contains(&self.code_width)
            && (8..=Self::MAX_RING_BITS).contains(&self.ring_bits)
            && 1 << self.ring_bits <= 256.max(32 * self.references as u64)
    }

    pub fn min_body_bytes(&self) -> u64 {
        (self.symbols() + self.references) as u64 / MAX_TOKENS_PER_BYTE
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let Shape { rules, sequence_length, grammar_size, depth } = self.shape;
        let counts = [self.terminals, self.rules, self.references].map(|count| count as u64);
        let rest =
            [self.code_width.into(), self.ring_bits.into(), rules, sequence_length, grammar_size, depth];
        let mut bytes = Vec::new();
        for number in counts.into_iter().chain(rest) {
            varint::push(&mut bytes, number);
        }
        bytes
    }

    /// Reads from the front of a body of `body_bytes`.
    pub fn read(body: &mut &[u8], body_bytes: usize) -> Result<Self, Error> {
        let mut next = |bits: u32| {
            let number = varint::take(body).ok_or(Error::Invalid("a count is cut or too long"))?;
            if number >> bits == 0 {
                Ok(number)
            } else {
                Err(Error::Invalid("a count is over the format's limit"))
            }
        };
        let preamble = Self {
            terminals: next(31)? as usize,
            rules: next(31)? as usize,
            references: next(31)? as usize,
            code_width: next(4)? as u32,
            ring_bits: next(5)? as u32,
            shape: Shape {
                rules: next(40)?,
                sequence_length: next(40)?,
                grammar_size: next(40)?,
                depth: next(40)?,
            },
        };
        if !preamble.is_within_limits() {
            return Err(Error::Invalid("a count is over the format's limit"));
        }
        if preamble.min_body_bytes() > body_bytes as u64 {
            return Err(Error::Invalid("it claims more symbols than its size can hold"));
        }
        Ok(preamble)
    }
}
