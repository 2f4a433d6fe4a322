//! Ruling out almost all places in a sequence, at a cost that hardly grows with the number of patterns.
//!
//! Each byte gets a code of two bits, so the latest bases fit a word: the window. Many bytes share a code, which
//! can only hide mismatches, and so no hit is lost. A window with at most `k` mismatches agrees fully with its
//! pattern in one of any `k + 1` parts. Those parts are the seeds, which are looked up in tables.

use super::pattern::{Letters, Matching, Molecule, Pattern, Strand};
use crate::memory::{Budget, Lease, Shortfall};

/// 31 codes take 62 bits of a word, and leave room for a set bit above them that tells their number.
pub const MAX_WINDOW: usize = 31;
/// The table of a longer seed would leave the cache.
const MAX_SEED: usize = 7;
/// A seed with IUPAC codes has an entry for each string of bases that it stands for. Seeds are shortened
/// until they have at most this many on average, which bounds the tables.
const MAX_SPELLINGS: usize = 1024;
/// The lower bit of each code in a window.
const LOW_BITS: u64 = 0x5555_5555_5555_5555;

/// A, C, T or U, and G in either case are 0 to 3.
#[inline(always)]
pub fn code(byte: u8) -> u64 {
    u64::from(byte >> 1 & 3)
}

/// The window with which a hit of one pattern on one strand begins.
struct Probe {
    /// For each of the four codes, a mask of the places in the window where it matches. A place has its lower
    /// bit set.
    places: [u64; 4],
}

impl Probe {
    fn new(pattern: &Pattern, strand: Strand, window: usize, letters: &Letters) -> Self {
        let mut places = [0; 4];
        for offset in 0..window {
            let at = if strand == Strand::Forward { offset } else { pattern.letters.len() - 1 - offset };
            for byte in letters.matched_by(pattern.letters[at]) {
                let byte = if strand == Strand::Forward { byte } else { Molecule::Dna.complement(byte) };
                places[code(byte) as usize] |= 1 << (2 * (window - 1 - offset));
            }
        }
        Self { places }
    }

    /// At how many places a window matches.
    #[inline(always)]
    fn matches_in(&self, window: u64) -> usize {
        let low = window & LOW_BITS;
        let high = window >> 1 & LOW_BITS;
        let [a, c, t, g] = self.places;
        (!high & (!low & a | low & c) | high & (!low & t | low & g)).count_ones() as usize
    }

    fn codes_at(&self, place: usize) -> impl Iterator<Item = usize> {
        (0..4).filter(move |&code| self.places[code] >> (2 * place) & 1 == 1)
    }

    /// Every string of codes that the `nth` seed matches, each as a key. A seed has `len` codes.
    fn spellings(&self, nth: usize, len: usize) -> Vec<usize> {
        (nth * len..(nth + 1) * len).rev().fold(vec![0], |keys, place| {
            keys.iter().flat_map(|key| self.codes_at(place).map(move |code| key << 2 | code)).collect()
        })
    }
}

/// Tables from seeds to the probes that have them.
pub struct Sieve {
    /// The codes in a window: as many as the shortest pattern has, if they fit.
    pub window: usize,
    /// A window passes if it matches a probe at this many places.
    min_matches: usize,
    /// Two for each pattern, the forward one first.
    probes: Vec<Probe>,
    /// How many seeds a probe has, and the bits of each.
    seeds: usize,
    seed_bits: usize,
    /// For each seed and key, whether any probe has it. Most look-ups end here, in a table that is a quarter
    /// of the size of `starts`.
    is_used: Vec<bool>,
    /// For each seed and key, where its probes begin in `entries`.
    starts: Vec<u32>,
    entries: Vec<u32>,
    _lease: Lease,
}

impl Sieve {
    pub fn new(
        patterns: &[Pattern],
        matching: Matching,
        letters: &Letters,
        budget: &Budget,
    ) -> Result<Self, Shortfall> {
        let window = patterns.iter().map(|pattern| pattern.letters.len()).fold(MAX_WINDOW, usize::min);
        let probes_of = |pattern| {
            [Strand::Forward, Strand::Reverse].map(|strand| Probe::new(pattern, strand, window, letters))
        };
        let probes: Vec<_> = patterns.iter().flat_map(probes_of).collect();
        let seeds = (matching.mismatches + 1).min(window + 1);
        let count = |len: usize| -> usize {
            let spellings = |probe: &Probe, nth: usize| {
                (nth * len..(nth + 1) * len).map(|place| probe.codes_at(place).count()).product::<usize>()
            };
            probes.iter().flat_map(|probe| (0..seeds).map(move |nth| spellings(probe, nth))).sum()
        };
        let max_entries = (MAX_SPELLINGS * seeds * probes.len()).min(u32::MAX as usize);
        let len =
            (1..=MAX_SEED.min(window / seeds)).rev().find(|&len| count(len) <= max_entries).unwrap_or(0);
        // If even seeds of one code are too long, a single empty one leads to every probe.
        let (seeds, total) = if len == 0 { (1, probes.len()) } else { (seeds, count(len)) };
        let keys = seeds << (2 * len);
        let lease = budget
            .lease(size_of_val(&probes[..]) + size_of::<u32>() * total + (size_of::<u32>() + 1) * keys)?;

        let for_each_entry = |visit: &mut dyn FnMut(usize, u32)| {
            for (probe, number) in probes.iter().zip(0..) {
                for nth in 0..seeds {
                    for key in probe.spellings(nth, len) {
                        visit(nth << (2 * len) | key, number);
                    }
                }
            }
        };
        // A counting sort of the entries by their keys.
        let mut starts = vec![0u32; keys + 1];
        let mut entries = vec![0; total];
        for_each_entry(&mut |key, _| starts[key] += 1);
        let is_used = starts[..keys].iter().map(|&count| count > 0).collect();
        for key in 1..=keys {
            starts[key] += starts[key - 1];
        }
        for_each_entry(&mut |key, number| {
            starts[key] -= 1;
            entries[starts[key] as usize] = number;
        });
        let min_matches = window.saturating_sub(matching.mismatches);
        Ok(Self {
            window,
            min_matches,
            probes,
            seeds,
            seed_bits: 2 * len,
            is_used,
            starts,
            entries,
            _lease: lease,
        })
    }

    /// Visits each probe that the latest codes of `window` may match, perhaps more than once.
    #[inline(always)]
    pub fn sift(&self, window: u64, mut visit: impl FnMut(u32)) {
        let mut rest = window;
        let keys = 1 << self.seed_bits;
        for nth in 0..self.seeds {
            let key = nth * keys + (rest as usize & (keys - 1));
            rest >>= self.seed_bits;
            if self.is_used[key] {
                for &number in &self.entries[self.starts[key] as usize..self.starts[key + 1] as usize] {
                    if self.probes[number as usize].matches_in(window) >= self.min_matches {
                        visit(number);
                    }
                }
            }
        }
    }
}

/// The pattern and the strand of a probe.
pub fn origin_of(probe: u32) -> (usize, Strand) {
    (probe as usize / 2, if probe.is_multiple_of(2) { Strand::Forward } else { Strand::Reverse })
}
