//! Telling early that an input cannot shrink, as random, encrypted and compressed data cannot.
//!
//! A grammar of random bytes is 7% larger than they are, so only more redundancy than that is worth the
//! engine's time. Two counts bound the redundancy: one sees skewed or often repeated bytes, and one rare copies.

/// The test is applied after each step of this size, so that its result does not depend on the sizes of reads.
/// A step has four occurrences of each bigram on average, enough to reject most other input at once.
pub const STEP_BYTES: usize = 256 << 10;
/// A shorter input is never taken for noise: the counts are unreliable there, and the engine is quick anyway.
pub const MIN_BYTES: u64 = 1 << 20;
pub const TABLE_BYTES: usize = BIGRAMS * size_of::<u64>() + SAMPLED_STRINGS;

const BIGRAMS: usize = 1 << 16;
/// Of the 2^32 strings of four bytes, this many have a counter: one in 4,096, which keeps the table at 1 MiB.
const SAMPLED_STRINGS: usize = 1 << 20;
/// The share of the input that either count may find redundant. Both together stay well below the 7% at which
/// a grammar starts to pay.
const MAX_REDUNDANT_SHARE: f64 = 0.015;
/// Allowed on top of that share, for file headers, padding and sampling error.
const LEEWAY_BYTES: f64 = 8192.0;

/// Runs the whole test on bytes that are in memory.
pub fn is_noise(bytes: &[u8]) -> bool {
    let mut test = NoiseTest::new();
    bytes.len() as u64 >= MIN_BYTES && bytes.chunks(STEP_BYTES).all(|step| test.passes(step))
}

pub struct NoiseTest {
    len: u64,
    last_four: u32,
    bigrams: Vec<u64>,
    sampled: Vec<u8>,
    samples: u64,
    /// Pairs of samples that are equal.
    collisions: u64,
}

impl NoiseTest {
    pub fn new() -> Self {
        let bigrams = vec![0; BIGRAMS];
        let sampled = vec![0; SAMPLED_STRINGS];
        Self { len: 0, last_four: 0, bigrams, sampled, samples: 0, collisions: 0 }
    }

    /// Takes in the next step, and says whether the input may still be noise.
    pub fn passes(&mut self, step: &[u8]) -> bool {
        if self.len == 0 && step.len() < STEP_BYTES {
            return false;
        }
        let bigrams = &mut self.bigrams[..BIGRAMS];
        let mut last_four = self.last_four;
        for &byte in step {
            last_four = last_four << 8 | u32::from(byte);
            bigrams[usize::from(last_four as u16)] += 1;
            // A one-to-one hash, which keeps the zeros of padding out of the sample.
            let hash = (last_four ^ 0x5bd1_e995).wrapping_mul(0x9e37_79b1);
            if let Some(count) = self.sampled.get_mut(hash as usize) {
                self.collisions += u64::from(*count);
                self.samples += 1;
                *count = count.saturating_add(1);
            }
        }
        self.last_four = last_four;
        self.len += step.len() as u64;
        self.skewed_bytes().max(self.copied_bytes()) <= MAX_REDUNDANT_SHARE * self.len as f64 + LEEWAY_BYTES
    }

    /// Pearson's chi-squared, beyond what chance gives. No bigram counts for more than its surplus,
    /// or else a little padding would hide that the rest is random.
    fn skewed_bytes(&self) -> f64 {
        let mean = self.len as f64 / BIGRAMS as f64;
        let term = |&count: &u64| {
            let surplus = (count as f64 - mean).abs();
            surplus * (surplus / mean).min(1.0)
        };
        self.bigrams.iter().map(term).sum::<f64>() - BIGRAMS as f64
    }

    /// The collisions beyond what chance gives, scaled from the sample to the input.
    fn copied_bytes(&self) -> f64 {
        let by_chance = (self.samples as f64) * (self.samples as f64) / (2 * SAMPLED_STRINGS) as f64;
        (self.collisions as f64 - by_chance) * ((1 << u32::BITS) / SAMPLED_STRINGS as u64) as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn random_bytes_pass_until_seven_percent_of_them_are_redundant() {
        const LEN: usize = MIN_BYTES as usize;
        for seed in 0..8 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut letters =
                |len, count: u16| (0..len).map(|_| random.u16(..count) as u8).collect::<Vec<_>>();
            let noise = letters(LEN, 256);
            let tail = LEN / 14;
            assert!(is_noise(&noise) && is_noise(&[&noise[..], &[0; 4000]].concat()));
            let periods = [1, 300, 5000, 30_000, tail];
            for tail in periods.map(|period| noise[..period].repeat(tail / period)) {
                assert!(!is_noise(&[&noise[..], &tail].concat()));
            }
            assert!(!is_noise(&[noise, letters(tail, 64)].concat()) && !is_noise(&letters(LEN, 240)));
        }
    }
}
