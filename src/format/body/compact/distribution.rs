//! Adaptive distributions over sixteen values, and numbers built from them. Integers only.

use bytemuck::cast;
use wide::{i16x16, u16x16};

use super::coder::Coder;

/// The shares of all values together. It is the most that fits 16-bit lanes.
const TOTAL: u32 = 1 << 15;
/// What is left to share out when every value has its one unit.
const SHARED: i16 = (TOTAL - 16) as i16;

const VALUES: i16x16 = i16x16::new([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]);
/// A mask of the lanes that hold shares.
const ALL_BUT_FIRST: i16x16 = i16x16::new([0, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1, -1]);

/// An adaptive distribution over 16 values, as cumulative shares in one vector: lane `v` is the share of the values
/// below `v`. That is always 0 for lane 0, which therefore counts the updates instead.
#[derive(Clone, Copy)]
pub struct Nibble(i16x16);

impl Default for Nibble {
    fn default() -> Self {
        Self(VALUES * (SHARED / 16))
    }
}

impl Nibble {
    /// Once the count of updates is here, it cycles up to twice this. The rate has settled, and only the dither moves.
    const SETTLED: u16 = 1024;
    /// A distribution with this many updates gets half of the weight in a blend.
    const HALF_CONFIDENT: usize = 12;
    /// Unless a caller says otherwise, the rate ends at 2^-8, which averages over the last few hundred values.
    const SLOWEST_SHIFT: u32 = 8;

    #[inline(always)]
    fn updates(&self) -> u16 {
        self.0.as_array()[0] as u16
    }

    /// Moves toward `other` by `weight / 65536`.
    #[inline(always)]
    pub fn blend(&self, other: &Self, weight: u16) -> Self {
        let scaled = |nibble: &Self, weight| cast::<_, u16x16>(nibble.0).mul_keep_high(u16x16::splat(weight));
        Self(cast(scaled(self, !weight) + scaled(other, weight)))
    }

    /// How much a blend should trust this distribution.
    #[inline(always)]
    pub fn confidence(&self) -> u16 {
        static WEIGHTS: [u16; 256] = {
            let mut weights = [0; 256];
            let mut updates = 0;
            while updates < 256 {
                weights[updates] = (65536 * updates / (updates + Nibble::HALF_CONFIDENT)) as u16;
                updates += 1;
            }
            weights
        };
        WEIGHTS[usize::from(self.updates().min(255))]
    }

    /// Codes a value without learning from it.
    #[inline(always)]
    pub fn code_fixed(&self, coder: &mut impl Coder, known: usize) -> usize {
        let starts = (self.0 & ALL_BUT_FIRST) + VALUES;
        let mut bounds = [TOTAL as u16; 17];
        bounds[..16].copy_from_slice(&cast::<_, [u16; 16]>(starts));
        coder.choice(
            TOTAL,
            known,
            #[inline(always)]
            |point| {
                (starts.simd_gt(i16x16::splat(point as i16)).to_bitmask() | 1 << 16).trailing_zeros() as usize
                    - 1
            },
            #[inline(always)]
            |value| bounds[value % 16].into()..bounds[value % 16 + 1].into(),
        )
    }

    /// Learns quickly at first, and in the end at a rate of 2^-`slowest`.
    #[inline(always)]
    pub fn learn(&mut self, seen: usize, slowest: u32) {
        let updates = self.updates();
        let shift = (3 * u32::from(updates) / 2 + 3).ilog2().min(slowest);
        // A step below 1 would always round to nothing. A pseudo-random offset, by the golden ratio, makes it right on average.
        let dither = i16x16::splat((updates.wrapping_mul(40_503) >> (16 - shift)) as i16);
        let target = VALUES.simd_gt(i16x16::splat(seen as i16)) & i16x16::splat(SHARED);
        let step = (target - self.0).saturating_add(dither) >> shift;
        let stepped = self.0 + (step & ALL_BUT_FIRST) + (!ALL_BUT_FIRST & i16x16::splat(1));
        // The count wraps at twice `SETTLED`, and keeps that bit once it has it.
        self.0 = stepped & (ALL_BUT_FIRST | i16x16::splat(2 * Self::SETTLED as i16 - 1))
            | self.0 & !ALL_BUT_FIRST & i16x16::splat(Self::SETTLED as i16);
    }

    /// Codes a value, and learns from it.
    #[inline(always)]
    pub fn code<C: Coder>(&mut self, coder: &mut C, known: usize) -> usize {
        let value = self.code_fixed(coder, known);
        if C::LEARNS {
            self.learn(value, Self::SLOWEST_SHIFT);
        }
        value
    }
}

/// An adaptive distribution over all 32-bit numbers. Small ones have a value each. Larger ones are coded as their
/// power of two and raw bits.
#[derive(Clone, Copy, Default)]
pub struct Number {
    small: Nibble,
    exponent: Nibble,
}

impl Number {
    /// The numbers with a value each. The other three values of `small` are the exponents 0, 1, and 2 or more.
    const DIRECT: u32 = 13;

    #[inline(always)]
    pub fn code(&mut self, coder: &mut impl Coder, known: u32) -> u32 {
        let excess = known.saturating_sub(Self::DIRECT - 1).max(1);
        let exponent = excess.ilog2();
        let class = if known < Self::DIRECT { known } else { Self::DIRECT + exponent.min(2) };
        let class = self.small.code(coder, class as usize) as u32;
        if class < Self::DIRECT { class } else { self.code_large(coder, class - Self::DIRECT, excess) }
    }

    /// `excess` is the known number less `DIRECT - 1`. The highest exponent of each stage escapes to the next.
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
        let mut encoder = Encoder::new();
        let mut model = Number::default();
        let mut bytes = Vec::new();
        numbers.iter().for_each(|&number| assert_eq!(model.code(&mut encoder, number), number));
        encoder.finish(&mut bytes).unwrap();
        let mut decoder = Decoder::new(&mut bytes);
        let mut model = Number::default();
        numbers.iter().for_each(|&number| assert_eq!(model.code(&mut decoder, 0), number));
    }

    #[test]
    fn shares_stay_ordered_whatever_is_learnt() {
        let mut random = fastrand::Rng::with_seed(10);
        let mut nibbles = [Nibble::default(); 2];
        for _ in 0..300 {
            let seen = random.usize(..16);
            let which = random.usize(..2);
            for _ in 0..random.usize(..4000) >> random.u32(..12) {
                nibbles[which].learn(seen, 7 + 3 * which as u32);
                for nibble in [nibbles[which], nibbles[0].blend(&nibbles[1], nibbles[1].confidence())] {
                    let shares = nibble.0.to_array();
                    assert!(shares[1..].is_sorted() && shares[1] >= 0 && shares[15] <= SHARED);
                }
            }
        }
    }
}
