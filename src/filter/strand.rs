//! Finding the parts of a sequence that were seen before on the other strand.
//!
//! A sample of the k-mers so far is kept, each with the strand that it has in the text. Those that occur
//! again vote, and the Viterbi algorithm finds the strands that agree with the most votes in the fewest switches.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::kmers::{self, BASES_PER_SAMPLE, K, Kmer};
use crate::text::kernels::{Cpu, compile_for};

/// The table has 2^18 keys of two bytes, so it stays in the second-level cache.
const SLOT_BITS: u32 = 18;
/// What a 16-bit key leaves beside the rank and the strand.
const FINGERPRINT_BITS: u32 = 11;
/// In a tandem repeat, far more k-mers than expected may be sampled. This bounds their memory.
const MIN_BASES_PER_SAMPLE: usize = 32;

/// What a path pays for going against one vote. The other costs are on this scale.
const VOTE_COST: u32 = 32;
/// What a switch of strand costs at first: an inversion must have about 2,000 bases to pay for two.
const SWITCH_COST: u32 = 12 * VOTE_COST;
/// The cost falls to this as the table thins out, because each vote then stands for more bases.
const MIN_SWITCH_COST: u32 = 3 * VOTE_COST;
/// Beginning a record on the other strand costs a sixth of a switch, as whole contigs are often reversed.
const STARTS_PER_SWITCH: u32 = 6;
/// The most that inverting a novel k-mer costs. Without it, the few votes of a large genome's interspersed
/// repeats would invert parts of its first copy, and a thin table could not find their ends again.
const MAX_NOVEL_COST: u32 = VOTE_COST / 8;

/// Once the input is this many times its novel part, a few short *probes* that agree settle the strand, which
/// spares sampling the rest.
const MIN_REDUNDANCY_TO_PROBE: u64 = 16;
/// A probe has about eight sampled k-mers, and the probes cover one base in 32.
const PROBE_BASES: usize = 512;
const PROBE_DISTANCE: usize = 16 << 10;
/// Known k-mers must outnumber novel ones by this many, as one or two may be collisions of fingerprints.
const MIN_PROBE_VOTES: u32 = 3;

/// Replaces bases by their reverse complement. Doing so twice gives any bytes back.
pub fn invert(bases: &mut [u8], is_rna: bool) {
    let pairs = [[b'a', if is_rna { b'u' } else { b't' }], *b"cg", *b"ry", *b"km", *b"bv", *b"dh"];
    compile_for!(Cpu::detect(), {
        bases.reverse();
        // Comparisons are done in vectors, which looking up a table is not.
        for base in bases {
            let lower = *base | 0x20;
            *base ^= pairs.iter().fold(0, |change, &[one, other]| {
                change | if (lower == one) | (lower == other) { one ^ other } else { 0 }
            });
        }
    });
}

/// What the table knows of a k-mer.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Seen {
    OnThisStrand,
    OnOtherStrand,
    Never,
    /// The table would not have kept it.
    Unknown,
}

/// A sampled k-mer of the bases at hand.
#[derive(Clone, Copy)]
struct Sample {
    /// The offset of the k-mer's middle.
    position: u32,
    slot: u32,
    /// From the top bit down: a rank, each value half as common as the one below it; a fingerprint; the
    /// strand.
    key: u16,
    seen: Seen,
    /// For the strands "kept" and "inverted", whether the best path to this sample switches strand here.
    switches: [bool; 2],
}

impl Sample {
    #[inline(always)]
    fn new(Kmer { start, hash, strand }: Kmer) -> Self {
        let rank = ((hash >> 16) as u16 | 1).leading_zeros() as u16;
        let fingerprint = (hash >> 32) as u16 % (1 << FINGERPRINT_BITS);
        Self {
            position: (start + K / 2) as u32,
            slot: (hash >> (64 - SLOT_BITS)) as u32,
            key: (rank << FINGERPRINT_BITS | fingerprint) << 1 | u16::from(strand),
            seen: Seen::Unknown,
            switches: [false; 2],
        }
    }
}

/// Decides which ranges to invert, from the k-mers of all bases so far.
pub struct Strands {
    /// Each slot keeps the highest key that has come to it, so a full table is still an even sample.
    keys: Vec<u16>,
    samples: Vec<Sample>,
    /// How many of the samples are of each kind of [`Seen`], in the order of its variants.
    tally: [u32; 4],
    /// The costs of the best paths through the present record that end "kept" and "inverted". `None` at the
    /// start of a record.
    costs: Option<[u32; 2]>,
    seen_bases: u64,
    /// An estimate of the bases that repeat nothing.
    novel_bases: u64,
}

impl Strands {
    pub const fn heap_bytes(max_bases: usize) -> usize {
        (size_of::<u16>() << SLOT_BITS) + max_bases / MIN_BASES_PER_SAMPLE * size_of::<Sample>()
    }

    pub fn new(max_bases: usize) -> Self {
        let keys = vec![0; 1 << SLOT_BITS];
        let samples = Vec::with_capacity(max_bases / MIN_BASES_PER_SAMPLE);
        Self { keys, samples, tally: [0; 4], costs: None, seen_bases: 0, novel_bases: 0 }
    }

    pub fn begin_record(&mut self) {
        self.costs = None;
    }

    /// Remembers the k-mers of bases that are already part of an earlier text.
    pub fn learn(&mut self, bases: &[u8]) {
        self.look_up([bases]);
        self.seen_bases += bases.len() as u64;
        self.novel_bases += bases.len() as u64;
        // No sample has a switch, so each is taken on the strand that it has.
        self.trace_back(false, bases.len());
    }

    /// The ranges to invert in the next part of a record, whose k-mers are then remembered.
    pub fn ranges_to_invert(&mut self, bases: &[u8]) -> Vec<Range<usize>> {
        // Probes miss short inversions, which matter little beside many copies or a large genome.
        let may_probe = self.seen_bases > MIN_REDUNDANCY_TO_PROBE * self.novel_bases || self.thinning() > 0;
        self.seen_bases += bases.len() as u64;
        if may_probe
            && bases.len() > PROBE_DISTANCE
            && let Some(is_inverted) = self.probe(bases)
        {
            self.costs =
                Some([is_inverted, !is_inverted].map(|is_other| u32::from(is_other) * self.switch_cost()));
            let whole = 0..bases.len();
            return if is_inverted { vec![whole] } else { Vec::new() };
        }
        self.look_up([bases]);
        let [same, other, never, _] = self.tally;
        // Over three quarters of the k-mers are new, so these bases count as novel.
        if never > 3 * (same + other) {
            self.novel_bases += (self.samples.len() * BASES_PER_SAMPLE) as u64;
        }
        let is_inverted = self.find_best_path();
        self.trace_back(is_inverted, bases.len())
    }

    /// Whether to invert all of `bases`, if a few short stretches are mostly known and agree on that.
    fn probe(&mut self, bases: &[u8]) -> Option<bool> {
        let first = PROBE_DISTANCE / 2;
        self.look_up(bases[first..].chunks(PROBE_DISTANCE).map(|part| &part[..part.len().min(PROBE_BASES)]));
        let [same, other, never, _] = self.tally;
        (same.min(other) == 0 && same + other >= never + MIN_PROBE_VOTES).then_some(other > 0)
    }

    /// Takes the samples of these parts, and asks the table about them.
    fn look_up<'b>(&mut self, parts: impl IntoIterator<Item = &'b [u8]>) {
        let samples = &mut self.samples;
        samples.clear();
        compile_for!(Cpu::detect(), {
            for part in parts {
                kmers::sample(
                    part,
                    #[inline(always)]
                    |kmer| {
                        let sample = Sample::new(kmer);
                        if samples.len() < samples.capacity()
                            && samples.last().is_none_or(|last| last.slot != sample.slot)
                        {
                            samples.push(sample);
                        }
                    },
                );
            }
        });
        // This loop is separate and has no branch, so that its cache misses overlap.
        self.tally = [0; 4];
        for sample in samples {
            let kept = self.keys[sample.slot as usize];
            // Keys that differ at most in the strand bit are one k-mer. A lower key would not have been kept.
            let unless_kept = 2 + usize::from(sample.key < kept);
            let kind =
                select_unpredictable(sample.key ^ kept <= 1, usize::from(sample.key ^ kept), unless_kept);
            sample.seen = [Seen::OnThisStrand, Seen::OnOtherStrand, Seen::Never, Seen::Unknown][kind];
            self.tally[kind] += 1;
        }
    }

    /// About how many distinct k-mers have come to each slot.
    fn thinning(&self) -> u32 {
        ((self.novel_bases / BASES_PER_SAMPLE as u64) >> SLOT_BITS) as u32
    }

    fn switch_cost(&self) -> u32 {
        (SWITCH_COST / self.thinning().max(1)).max(MIN_SWITCH_COST)
    }

    /// The forward pass of Viterbi. It notes the switches in the samples, and returns whether the best path
    /// ends inverted.
    fn find_best_path(&mut self) -> bool {
        let switch = self.switch_cost();
        let novel = self.thinning().min(MAX_NOVEL_COST);
        let mut costs = self.costs.unwrap_or([0, switch / STARTS_PER_SWITCH]);
        for sample in &mut self.samples {
            let [kept, inverted] = costs;
            let paid = [[0, VOTE_COST], [VOTE_COST, 0], [0, novel], [0, 0]][sample.seen as usize];
            // A path switches only to a strand that this sample favours.
            sample.switches =
                [(inverted + switch < kept) & (paid[1] > 0), (kept + switch < inverted) & (paid[0] > 0)];
            costs = [
                select_unpredictable(sample.switches[0], inverted + switch, kept) + paid[0],
                select_unpredictable(sample.switches[1], kept + switch, inverted) + paid[1],
            ];
        }
        // Votes that were too few for a switch still count in the next part.
        self.costs = Some(costs.map(|cost| (cost - costs[0].min(costs[1])).min(switch)));
        costs[1] < costs[0]
    }

    /// Follows the best path from its end, and remembers each new k-mer as it will be in the text.
    fn trace_back(&mut self, mut is_inverted: bool, mut end: usize) -> Vec<Range<usize>> {
        let mut ranges = Vec::new();
        for (index, sample) in self.samples.iter().enumerate().rev() {
            let kept = &mut self.keys[sample.slot as usize];
            *kept = select_unpredictable(
                sample.key >> 1 > *kept >> 1,
                sample.key ^ u16::from(is_inverted),
                *kept,
            );
            if sample.switches[usize::from(is_inverted)] {
                // Halfway between two samples is the same point in every copy, whichever its strand.
                let before = index.checked_sub(1).map_or(0, |before| self.samples[before].position);
                let start = (before + sample.position).div_ceil(2) as usize;
                if is_inverted {
                    ranges.push(start..end);
                }
                is_inverted = !is_inverted;
                end = start;
            }
        }
        if is_inverted && end > 0 {
            ranges.push(0..end);
        }
        ranges
    }
}
