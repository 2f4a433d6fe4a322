//! Finding the parts of a sequence that were seen before on the other strand.
//!
//! A sample of the k-mers so far is kept, each with the strand that it has in the text. Those that occur
//! again vote, and the Viterbi algorithm finds the strands that agree with the most votes in the fewest switches.

use std::ops::Range;

const K: usize = 24;
/// One k-mer in 2 to this power is sampled, chosen by a hash that is the same on both strands.
const SAMPLING_BITS: u32 = 6;
const SLOT_BITS: u32 = 17;
/// In a tandem repeat, far more k-mers than expected may be sampled. This bounds their memory.
const LEAST_BASES_PER_SAMPLE: usize = 32;

/// What a switch of strand costs, in votes. An inversion must be about 2,000 bases long to pay for two.
const SWITCH_VOTES: u32 = 12;
/// What it costs to begin a record on the other strand.
const START_VOTES: u32 = 2;

/// Once the input is this many times its novel part, a few probes that agree settle the strand.
const REDUNDANCY: u64 = 16;
const PROBE_BASES: usize = 512;
const PROBE_DISTANCE: usize = 16 << 10;

const NO_BASE: u8 = 4;
static CODES: [u8; 256] = {
    let (mut codes, mut at) = ([NO_BASE; 256], 0);
    while at < 10 {
        codes[b"AaCcGgTtUu"[at] as usize] = [0, 1, 2, 3, 3][at / 2];
        at += 1;
    }
    codes
};

/// For DNA and for RNA. Each is its own inverse on all bytes.
static COMPLEMENTS: [[u8; 256]; 2] = [complements(b"ATCGRYKMBVDH"), complements(b"AUCGRYKMBVDH")];

const fn complements(pairs: &[u8; 12]) -> [u8; 256] {
    let (mut table, mut at) = ([0; 256], 0);
    while at < table.len() {
        table[at] = at as u8;
        at += 1;
    }
    at = 0;
    while at < pairs.len() {
        table[pairs[at] as usize] = pairs[at ^ 1];
        table[pairs[at] as usize | 0x20] = pairs[at ^ 1] | 0x20;
        at += 1;
    }
    table
}

/// Replaces bases by their reverse complement.
pub fn invert(bases: &mut [u8], is_rna: bool) {
    let complements = &COMPLEMENTS[usize::from(is_rna)];
    bases.reverse();
    bases.iter_mut().for_each(|base| *base = complements[usize::from(*base)]);
}

#[derive(Clone, Copy)]
struct Sample {
    /// Of the k-mer's middle.
    position: u32,
    slot: u32,
    /// A fingerprint, above a bit for the strand.
    key: u32,
    /// Whether it should be inverted to be as it was before. `None` if it is new.
    vote: Option<bool>,
    /// For each strand at this sample, whether the best way to it switches here.
    switches: [bool; 2],
}

pub struct Strands {
    /// Each slot keeps the highest key that has come to it, so a full table is still an even sample.
    keys: Vec<u32>,
    samples: Vec<Sample>,
    /// How the present record has ended so far. `None` at its start.
    is_inverted: Option<bool>,
    pub seen_bases: u64,
    /// An estimate of the bases that repeat nothing.
    pub novel_bases: u64,
}

impl Strands {
    pub const fn heap_bytes(most_bases: usize) -> usize {
        (size_of::<u32>() << SLOT_BITS) + most_bases / LEAST_BASES_PER_SAMPLE * size_of::<Sample>()
    }

    pub fn new() -> Self {
        let keys = vec![0; 1 << SLOT_BITS];
        Self { keys, samples: Vec::new(), is_inverted: None, seen_bases: 0, novel_bases: 0 }
    }

    pub fn begin_record(&mut self) {
        self.is_inverted = None;
    }

    /// The ranges to invert in the next part of a record, whose k-mers are then remembered.
    pub fn ranges_to_invert(&mut self, bases: &[u8]) -> Vec<Range<usize>> {
        let is_redundant = self.seen_bases > REDUNDANCY * self.novel_bases;
        self.seen_bases += bases.len() as u64;
        if is_redundant && self.is_inverted != Some(true) && self.probes_agree(bases) {
            self.is_inverted = Some(false);
            return Vec::new();
        }
        self.samples.clear();
        self.sample(bases, bases.len() / LEAST_BASES_PER_SAMPLE);
        let unknown = self.samples.iter().filter(|sample| sample.vote.is_none()).count();
        if 4 * unknown > 3 * self.samples.len() {
            self.novel_bases += (unknown as u64) << SAMPLING_BITS;
        }
        let is_inverted = self.find_best_path();
        self.is_inverted = Some(is_inverted);
        self.trace_back(is_inverted, bases.len())
    }

    /// Whether a few short stretches are mostly known, and all on this strand.
    fn probes_agree(&mut self, bases: &[u8]) -> bool {
        self.samples.clear();
        for part in bases.chunks(PROBE_DISTANCE) {
            self.sample(&part[..part.len().min(PROBE_BASES)], bases.len() / LEAST_BASES_PER_SAMPLE);
        }
        let votes = |vote| self.samples.iter().filter(|sample| sample.vote == Some(vote)).count();
        votes(true) == 0 && 2 * votes(false) > self.samples.len()
    }

    fn sample(&mut self, bases: &[u8], most_samples: usize) {
        let (mut forward, mut reverse, mut whole_from) = (0u64, 0u64, K - 1);
        for (position, &base) in bases.iter().enumerate() {
            let code = CODES[usize::from(base)];
            if code == NO_BASE {
                whole_from = position + K;
                continue;
            }
            forward = (forward << 2 | u64::from(code)) & ((1 << (2 * K)) - 1);
            reverse = reverse >> 2 | u64::from(3 - code) << (2 * K - 2);
            let hash = (!forward.min(reverse)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
            if hash >> (64 - SAMPLING_BITS) != 0 || position < whole_from || forward == reverse {
                continue;
            }
            let mixed = (hash ^ hash >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9);
            let slot = (mixed >> (64 - SLOT_BITS)) as u32;
            let key = ((mixed >> 8) as u32 & !1) | u32::from(reverse < forward);
            if self.samples.len() < most_samples && self.samples.last().is_none_or(|last| last.key != key) {
                let difference = self.keys[slot as usize] ^ key;
                let vote = (difference <= 1).then_some(difference == 1);
                self.samples.push(Sample {
                    position: (position - K / 2) as u32,
                    slot,
                    key,
                    vote,
                    switches: [false; 2],
                });
            }
        }
    }

    /// Notes the switches in the samples, and returns whether the best path ends inverted.
    fn find_best_path(&mut self) -> bool {
        let mut costs = match self.is_inverted {
            None => [0, START_VOTES],
            Some(false) => [0, SWITCH_VOTES],
            Some(true) => [SWITCH_VOTES, 0],
        };
        for sample in &mut self.samples {
            let Some(vote) = sample.vote else { continue };
            // A switch is only ever made to the strand that a sample votes for.
            let (voted, other) = (usize::from(vote), usize::from(!vote));
            sample.switches[voted] = costs[other] + SWITCH_VOTES < costs[voted];
            costs[voted] = costs[voted].min(costs[other] + SWITCH_VOTES);
            costs[other] += 1;
        }
        costs[1] < costs[0]
    }

    /// Follows the best path from its end, and remembers each new k-mer as it will be in the text.
    fn trace_back(&mut self, mut is_inverted: bool, mut end: usize) -> Vec<Range<usize>> {
        let mut ranges = Vec::new();
        for (index, sample) in self.samples.iter().enumerate().rev() {
            let kept = &mut self.keys[sample.slot as usize];
            if sample.key >> 1 > *kept >> 1 {
                *kept = sample.key ^ u32::from(is_inverted);
            }
            if sample.switches[usize::from(is_inverted)] {
                // Halfway between two samples is the same point in every copy, whichever its strand.
                let before = index.checked_sub(1).map_or(0, |before| self.samples[before].position);
                let start = (before + sample.position).div_ceil(2) as usize;
                ranges.extend(is_inverted.then_some(start..end));
                (is_inverted, end) = (!is_inverted, start);
            }
        }
        ranges.extend((is_inverted && end > 0).then_some(0..end));
        ranges
    }
}
