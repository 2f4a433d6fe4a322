//! Sampling the k-mers of a sequence, so that its reverse complement gives the same ones.
//!
//! Two bits of a letter's ASCII code tell the bases apart, in either case and with U as T. The keto bit is set
//! in G and T, and the complement flips it. The strong bit is set in C and G, and the complement keeps it.
//! Other residues pass for one of the four, which at worst makes a k-mer that the other strand lacks.

use wide::{u8x16, u16x8};

/// Long enough to be unique in a mammal's genome, and short enough for two bits a base to fit a word.
pub const K: usize = 24;
const KETO_BIT: u32 = 2;
const STRONG_BIT: u32 = 1;

/// A k-mer is sampled if, at each of these distances from its two ends, the two keto bits differ (`true`) or
/// agree (`false`). That holds on both strands or on neither, for one k-mer in 64, and never in a repeat of
/// one or two bases.
const MIRRORED: [(usize, bool); 6] = [(0, true), (2, false), (3, true), (7, true), (9, false), (10, false)];
pub const BASES_PER_SAMPLE: usize = 1 << MIRRORED.len();

/// A sampled k-mer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kmer {
    pub start: usize,
    /// The same on both strands.
    pub hash: u64,
    /// Differs between the strands.
    pub strand: bool,
}

/// Visits the sampled k-mers in order. It tests 64 positions at once.
#[inline(always)]
pub fn sample(bases: &[u8], mut visit: impl FnMut(Kmer)) {
    let mut next = keto_bits(bases, 0);
    for word in (0..bases.len()).step_by(64) {
        let here = std::mem::replace(&mut next, keto_bits(bases, word + 64));
        let from = |offset: usize| ((u128::from(next) << 64 | u128::from(here)) >> offset) as u64;
        let mut starts = MIRRORED.iter().fold(u64::MAX, |starts, &(offset, differ)| {
            starts & (from(offset) ^ from(K - 1 - offset) ^ if differ { 0 } else { u64::MAX })
        });
        while starts != 0 {
            let start = word + starts.trailing_zeros() as usize;
            let Some(kmer) = bases[start.min(bases.len())..].first_chunk() else { return };
            visit(Kmer::new(start, kmer));
            starts &= starts - 1;
        }
    }
}

impl Kmer {
    #[inline(always)]
    fn new(start: usize, bases: &[u8; K]) -> Self {
        // Each kind of bit lies in the middle of its half of a word, so reversing the word leaves it there.
        let half = |bit| (bits(bases, 0, bit) | bits(bases, K - 16, bit) << (K - 16)) << ((32 - K) / 2);
        let all_keto = ((1 << K) - 1) << ((32 - K) / 2);
        let forward = half(STRONG_BIT) << 32 | half(KETO_BIT);
        let reverse = forward.reverse_bits().rotate_left(32) ^ all_keto;
        let mixed = forward.min(reverse).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let hash = (mixed ^ mixed >> 32).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        Self { start, hash, strand: reverse < forward }
    }
}

/// The keto bit of each of the 64 bases from `start`. Bases past the end give zeros.
#[inline(always)]
fn keto_bits(bases: &[u8], start: usize) -> u64 {
    let of =
        |block: &[u8; 64]| (0..4).fold(0, |word, nth| word | bits(block, 16 * nth, KETO_BIT) << (16 * nth));
    let rest = bases.get(start..).unwrap_or_default();
    rest.first_chunk().map(of).unwrap_or_else(|| {
        let mut padded = [0; 64];
        padded[..rest.len()].copy_from_slice(rest);
        of(&padded)
    })
}

/// One bit of each of the 16 bytes from `start`.
#[inline(always)]
fn bits(bytes: &[u8], start: usize, bit: u32) -> u64 {
    let block: u16x8 = bytemuck::pod_read_unaligned(&bytes[start..start + 16]);
    bytemuck::cast::<_, u8x16>(block << (7 - bit)).to_bitmask().into()
}

#[cfg(test)]
mod tests {
    use super::super::testing::{letters, reverse_complement};
    use super::*;

    fn sampled(bases: &[u8]) -> Vec<Kmer> {
        let mut kmers = Vec::new();
        sample(bases, |kmer| kmers.push(kmer));
        kmers
    }

    #[test]
    fn the_sample_is_the_naive_one_on_both_strands() {
        let random = &mut fastrand::Rng::with_seed(1);
        for len in (0..300).chain([20_000]) {
            let bases = letters(random, b"ACGTacgt", len);
            let is_sampled = |&start: &usize| {
                let is_keto = |offset: usize| b"GTgt".contains(&bases[start + offset]);
                MIRRORED
                    .iter()
                    .all(|&(offset, differ)| (is_keto(offset) != is_keto(K - 1 - offset)) == differ)
            };
            let kmers = sampled(&bases);
            assert!(
                kmers.iter().map(|kmer| kmer.start).eq((0..len.saturating_sub(K - 1)).filter(is_sampled))
            );
            let mirror = |kmer: &Kmer| Kmer { start: len - K - kmer.start, strand: !kmer.strand, ..*kmer };
            let inverted = sampled(&reverse_complement(&bases.to_ascii_uppercase(), false));
            assert!(inverted.iter().rev().map(mirror).eq(kmers));
        }
    }
}
