//! Probabilities and their logits, in integers. A logit is `256 ln(p / (1 - p))`. Predictions are mixed as
//! logits, where a confident one outweighs a vague one.

use super::coder::PROBABILITY_BITS;

/// A probability of one.
const CERTAIN: i32 = 1 << PROBABILITY_BITS;
/// Logits are cut off here, where the probability has reached its limit.
const MAX_LOGIT: i32 = 3071;
const LOGITS: usize = 2 * MAX_LOGIT as usize + 1;
/// `stretch` looks at so many bits of a probability.
const STRETCH_BITS: u32 = 12;

/// The probability of each logit, from the lowest.
static SQUASH: [u16; LOGITS] = {
    /// `2^32 e^(-1/256)`: what the odds against a bit are multiplied by for each step of its logit.
    const STEP: u64 = 4_278_222_805;
    let mut table = [0; LOGITS];
    let mut odds_against: u64 = 1 << 32;
    let mut logit = 0;
    while logit <= MAX_LOGIT {
        let probability = ((1 << 48) / ((1 << 32) + odds_against)) as i32;
        table[(MAX_LOGIT + logit) as usize] = probability as u16;
        table[(MAX_LOGIT - logit) as usize] = (CERTAIN - probability) as u16;
        odds_against = (odds_against * STEP) >> 32;
        logit += 1;
    }
    table
};

/// For each step of probability, the lowest logit that reaches its middle.
static STRETCH: [i16; 1 << STRETCH_BITS] = {
    let mut table = [0; 1 << STRETCH_BITS];
    let mut logit = -MAX_LOGIT;
    let mut step = 0;
    while step < table.len() {
        while (SQUASH[(MAX_LOGIT + logit) as usize] as usize) < 16 * step + 8 {
            logit += 1;
        }
        table[step] = logit as i16;
        step += 1;
    }
    table
};

/// The probability of a logit.
#[inline(always)]
pub fn squash(logit: i32) -> u16 {
    SQUASH[(logit.clamp(-MAX_LOGIT, MAX_LOGIT) + MAX_LOGIT) as usize]
}

/// The logit of a probability.
#[inline(always)]
pub fn stretch(probability: u16) -> i32 {
    STRETCH[usize::from(probability >> (PROBABILITY_BITS - STRETCH_BITS))].into()
}

/// By how much a probability fell short of the bit that came.
#[inline(always)]
pub fn error(probability: u16, bit: bool) -> i32 {
    i32::from(bit) * CERTAIN - i32::from(probability)
}
