//! Adaptive distributions over sixteen values, and numbers built from them. Integers only.

use std::array::from_fn;

use super::coder::Coder;

const TOTAL: u32 = 1 << 15;
/// What is left to share out when every value has its one unit.
const SHARED: i16 = (TOTAL - 16) as i16;

/// Entry `v` is the share of the values below `v`. Entry 0, which needs none, counts the updates.
#[derive(Clone, Copy)]
#[repr(align(32))]
pub struct Nibble([i16; 16]);

impl Default for Nibble {
    fn default() -> Self {
        Self(from_fn(|value| value as i16 * (SHARED / 16)))
    }
}

impl Nibble {
    /// The count of updates runs from here to twice this, again and again.
    const SETTLED: i16 = 1024;

    /// Moves toward `other` by `weight / 32768`.
    #[inline(always)]
    pub fn blend(&self, other: &Self, weight: i16) -> Self {
        Self(from_fn(|value| {
            let difference = i32::from(other.0[value] - self.0[value]);
            self.0[value] + ((difference * i32::from(weight)) >> 15) as i16
        }))
    }

    /// How much a blend should trust this distribution.
    #[inline(always)]
    pub fn confidence(&self) -> i16 {
        const WEIGHTS: [i16; 256] = {
            let (mut weights, mut updates) = ([0; 256], 0);
            while updates < 256 {
                weights[updates] = (32768 * updates / (updates + 12)) as i16;
                updates += 1;
            }
            weights
        };
        WEIGHTS[(self.0[0] as usize).min(255)]
    }

    /// Codes a value without learning from it.
    #[inline(always)]
    pub fn code_fixed(&self, coder: &mut impl Coder, known: usize) -> usize {
        let start = |value: usize| self.0[value % 16] as u32 + value as u32;
        coder.choice(
            TOTAL,
            known,
            #[inline(always)]
            |point| {
                let starts: [i16; 16] =
                    from_fn(|value| (self.0[value] & if value == 0 { 0 } else { !0 }) + value as i16);
                starts.iter().map(|&start| u16::from(start <= point as i16)).sum::<u16>() as usize - 1
            },
            #[inline(always)]
            |value| {
                (
                    if value == 0 { 0 } else { start(value) },
                    if value == 15 { TOTAL } else { start(value + 1) },
                )
            },
        )
    }

    /// Learns quickly at first, and in the end at a rate of 2^-`slowest`.
    #[inline(always)]
    pub fn learn(&mut self, seen: usize, slowest: u32) {
        let updates = self.0[0];
        let shift = (updates as u32 + 2).ilog2().min(slowest);
        // Rounding at a changing point keeps slow rates from stalling.
        let dither = ((updates as u16).wrapping_mul(40_503) >> (16 - shift)) as i16;
        self.0 = from_fn(|value| {
            let target = if value as i16 > seen as i16 { SHARED } else { 0 };
            self.0[value] + ((target - self.0[value]).saturating_add(dither) >> shift)
        });
        self.0[0] = if updates + 1 == 2 * Self::SETTLED { Self::SETTLED } else { updates + 1 };
    }

    #[inline(always)]
    pub fn code<C: Coder>(&mut self, coder: &mut C, known: usize) -> usize {
        let value = self.code_fixed(coder, known);
        if C::LEARNS {
            self.learn(value, 8);
        }
        value
    }
}

/// Small numbers one by one, and larger ones by their power of two and raw bits.
#[derive(Clone, Copy, Default)]
pub struct Number {
    small: Nibble,
    exponent: Nibble,
}

impl Number {
    const DIRECT: u32 = 13;

    #[inline(always)]
    pub fn code(&mut self, coder: &mut impl Coder, known: u32) -> u32 {
        let excess = known.saturating_sub(Self::DIRECT - 1).max(1);
        let exponent = excess.ilog2();
        let class = if known < Self::DIRECT { known } else { Self::DIRECT + exponent.min(2) };
        let class = self.small.code(coder, class as usize) as u32;
        if class < Self::DIRECT { class } else { self.code_large(coder, class - Self::DIRECT, excess) }
    }

    fn code_large(&mut self, coder: &mut impl Coder, mut exponent: u32, excess: u32) -> u32 {
        if exponent == 2 {
            exponent += self.exponent.code(coder, excess.ilog2().saturating_sub(2).min(15) as usize) as u32;
        }
        if exponent == 17 {
            exponent += coder.uniform(15, excess.ilog2().saturating_sub(17));
        }
        let low_bits = coder.bits(exponent, excess & ((1 << exponent) - 1));
        (1 << exponent | low_bits).saturating_add(Self::DIRECT - 1)
    }
}

#[cfg(test)]
mod tests {
    use super::super::coder::{Decoder, Encoder};
    use super::*;

    #[test]
    fn numbers_of_every_size_come_back() {
        let numbers: Vec<u32> = (0..40).chain((0..32).flat_map(|bit| [1 << bit, u32::MAX >> bit])).collect();
        let (mut encoder, mut model, mut bytes) = (Encoder::new(), Number::default(), Vec::new());
        numbers.iter().for_each(|&number| assert_eq!(model.code(&mut encoder, number), number));
        encoder.finish(&mut bytes).unwrap();
        let (mut decoder, mut model) = (Decoder::new(&bytes), Number::default());
        numbers.iter().for_each(|&number| assert_eq!(model.code(&mut decoder, 0), number));
    }

    #[test]
    fn shares_stay_ordered_whatever_is_learnt() {
        let mut random = fastrand::Rng::with_seed(10);
        let mut nibbles = [Nibble::default(); 2];
        for _ in 0..300 {
            let (seen, which) = (random.usize(..16), random.usize(..2));
            for _ in 0..random.usize(..4000) >> random.u32(..12) {
                nibbles[which].learn(seen, 7 + 3 * which as u32);
                for nibble in [nibbles[which], nibbles[0].blend(&nibbles[1], nibbles[1].confidence())] {
                    assert!(nibble.0[1..].is_sorted() && nibble.0[1] >= 0 && nibble.0[15] <= SHARED);
                }
            }
        }
    }
}
