//! The CRC-32 of a grammar's text, in time that follows the grammar and not the text.
//!
//! A CRC is a remainder of polynomials over GF(2). That of two texts end to end is the first one's, times x to the
//! second one's bits, plus the second one's. So each rule's follows from those of its parts.

use bytemuck::Zeroable;

use super::passes::fetching_ahead;
use super::{Grammar, Speller};
use crate::parallel;
use crate::text::Symbol;

/// Enough symbols of the sequence to repay handing them to a thread.
const SYMBOLS_PER_TASK: usize = if cfg!(test) { 3 } else { 1 << 15 };

/// That of CRC-32, bit-reflected as in zlib: the top bit of a word is the coefficient of 1.
const POLYNOMIAL: u32 = 0xEDB8_8320;
const ONE: u32 = 1 << 31;

/// For each byte of a word, and each value there, that value times x^32.
static TIMES_X32: [[u32; 256]; 4] = {
    let mut table = [[0; 256]; 4];
    let mut index = 0;
    while index < 1024 {
        table[index / 256][index % 256] = times_power_of_x((index as u32 % 256) << (index / 256 * 8), 32);
        index += 1;
    }
    table
};

const fn times_power_of_x(mut word: u32, mut power: usize) -> u32 {
    while power > 0 {
        word = word >> 1 ^ ((word & 1) * POLYNOMIAL);
        power -= 1;
    }
    word
}

/// The product of two polynomials, modulo the CRC's.
#[inline(always)]
fn multiply(first: u32, second: u32) -> u32 {
    // A carry-less product from ordinary ones: with only every fourth bit set, their carries stay in the
    // gaps.
    const EVERY_FOURTH: u64 = 0x1111_1111_1111_1111;
    let part = |word: u32, nth: usize| u64::from(word) & EVERY_FOURTH << (nth % 4);
    let column =
        |nth: usize| (0..4).fold(0, |sum, own| sum ^ (part(first, own) * part(second, 4 + nth - own)));
    let product = (0..4).fold(0, |product, nth| product | column(nth) & EVERY_FOURTH << nth) << 1;
    let high_powers = TIMES_X32.iter().zip((product as u32).to_le_bytes());
    high_powers.fold((product >> 32) as u32, |sum, (table, byte)| sum ^ table[usize::from(byte)])
}

/// What is needed to append a text to another one's CRC.
#[derive(Clone, Copy, Zeroable)]
struct Remainder {
    crc: u32,
    /// x to the power of the text's length in bits.
    shift: u32,
}

impl Remainder {
    fn of(bytes: &[u8]) -> Self {
        Self { crc: crc32fast::hash(bytes), shift: times_power_of_x(ONE, 8 * bytes.len()) }
    }

    #[inline(always)]
    fn followed_by(self, next: Self) -> Self {
        Self { crc: multiply(self.crc, next.shift) ^ next.crc, shift: multiply(self.shift, next.shift) }
    }
}

/// The CRC of each symbol of a grammar over bytes that grows.
#[derive(Default)]
pub struct SymbolCrcs(Vec<Remainder>);

impl SymbolCrcs {
    /// That of the text of the sequence's last symbol. Only rules that are new since the last call take time.
    pub fn of_last(&mut self, grammar: &Grammar) -> Option<u32> {
        if self.0.is_empty() {
            self.0.extend(grammar.alphabet.iter().map(|&value| Remainder::of(&[value as u8])));
        }
        for rule in self.0.len() - grammar.alphabet.len()..grammar.rules.len() {
            let whole = grammar.look_up_rule(rule, &self.0).reduce(Remainder::followed_by)?;
            self.0.push(whole);
        }
        grammar.sequence.iter().next_back().map(|last| self.0[last as usize].crc)
    }
}

impl Grammar {
    /// The memory that [`Self::text_crc`] takes.
    pub fn crc_bytes(&self) -> usize {
        self.symbol_count() * size_of::<Remainder>()
    }

    /// What [`Self::text_crc`] gives, by spelling the text out. That takes no table, and time for each byte.
    pub fn spelt_crc(&self) -> Option<u32> {
        let is_before = |limit: usize| move |symbol: Symbol| (symbol as usize) < limit;
        let is_ordered =
            (0..self.rules.len()).all(|rule| self.rules.get(rule).all(is_before(self.alphabet.len() + rule)));
        if !is_ordered || !self.sequence.iter().all(is_before(self.symbol_count())) {
            return None;
        }
        let mut text = flate2::CrcWriter::new(std::io::sink());
        let mut speller = Speller::new(&self.alphabet, self.symbol_width, &self.rules, &mut text);
        self.sequence.iter().try_for_each(|symbol| speller.spell(symbol)).ok()?;
        speller.finish(&self.trailing).ok()?;
        Some(text.crc().sum())
    }

    /// The CRC-32 of the text. `None` if a rule refers to a symbol that is not before it.
    pub fn text_crc(&self, threads: usize) -> Option<u32> {
        let terminal = |value: u32| Remainder::of(&value.to_le_bytes()[..self.symbol_width.bytes()]);
        let known = self.bottom_up(threads, terminal, Remainder::followed_by, |whole| whole)?;
        let len = self.sequence.len();
        let empty = Remainder::of(&[]);
        let parts = parallel::map_on(threads, parallel::parts(len, SYMBOLS_PER_TASK), |mut part| {
            let symbol = |index| known.get(fetching_ahead(&self.sequence, index, &known)).copied();
            part.try_fold(empty, |so_far, index| Some(so_far.followed_by(symbol(index)?)))
        });
        let symbols = parts.into_iter().try_fold(empty, |so_far, part| Some(so_far.followed_by(part?)))?;
        Some(symbols.followed_by(Remainder::of(&self.trailing)).crc)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::testing::{expand_naively, grammars, seeded};

    proptest! {
            #![proptest_config(seeded(500))]

            #[test]
            fn the_crc_is_that_of_a_naive_expansion(grammar in grammars()) {
                let expected = Some(crc32fast::hash(&expand_naively(&grammar)));
    prop_assert_eq!([grammar.text_crc(2), grammar.spelt_crc()], [expected; 2]);
            }
        }
}
