//! Content-defined chunking, and a cheap look at whether it would find enough that repeats.

use twox_hash::XxHash3_64;

use super::Tuning;
use crate::text::kernels::{CUT_CONTEXT, Cpu};

/// Decides from the bytes alone where pieces end, so that an edit changes only the pieces beside it.
#[derive(Clone, Copy)]
pub struct Cutter {
    pub mean_bytes: usize,
    pub symbol_bytes: usize,
    pub cpu: Cpu,
}

impl Cutter {
    /// The longest piece, and so the bytes that must be in view to find a cut. Random text all but never
    /// reaches it. Runs and periodic text may have no cut, and are cut at this length into pieces that
    /// repeat.
    pub fn max_piece_bytes(self) -> usize {
        16 * self.mean_bytes * self.symbol_bytes
    }

    /// The length in bytes of the piece that `bytes` begin with. It is whole symbols, of which there must be
    /// at least one.
    #[inline]
    pub fn first_piece(self, bytes: &[u8]) -> usize {
        let min_len = self.mean_bytes.div_ceil(4);
        let max_len = bytes.len().min(self.max_piece_bytes());
        let threshold = u32::MAX / (self.mean_bytes - min_len + 1) as u32;
        let cut = bytes.get(min_len..max_len).and_then(|rest| self.cpu.first_cut(rest, threshold));
        cut.map_or(max_len, |cut| min_len + cut)
            .next_multiple_of(self.symbol_bytes)
            .min(max_len - max_len % self.symbol_bytes)
    }
}

/// Estimates how much of a text is copies, from the fingerprints of a sample of its pieces. The sample thins
/// out as the table fills, so it covers a text of any length evenly.
pub struct Probe {
    cutter: Cutter,
    tuning: Tuning,
    /// Zero is an empty slot.
    fingerprints: Vec<u32>,
    used: usize,
    /// Only the fingerprints that have all of these bits are taken.
    wanted_bits: u32,
    /// The bytes of the text so far.
    seen: u64,
    /// The estimate of how many of them are copies.
    copied: u64,
    /// The bytes since the last sample, for which the next one stands.
    skipped: u64,
}

impl Probe {
    /// One piece in this many is looked at, so that probing costs little beside reading.
    const RARITY: usize = 24;
    /// A text with fewer pieces takes no time anyway.
    const MIN_PIECES: u64 = 2048;

    /// Takes `table_bytes`. The `seen` bytes that came before count as distinct.
    pub fn new(tuning: Tuning, cpu: Cpu, table_bytes: usize, seen: u64) -> Self {
        let cutter = Cutter { mean_bytes: Self::RARITY * tuning.mean_bytes, symbol_bytes: 1, cpu };
        Self {
            cutter,
            tuning,
            fingerprints: vec![0; table_bytes / size_of::<u32>() + 1],
            used: 0,
            wanted_bits: 1,
            seen,
            copied: 0,
            skipped: 0,
        }
    }

    /// Samples the next bytes of the text.
    pub fn look(&mut self, mut bytes: &[u8]) {
        self.seen += bytes.len() as u64;
        let sample_bytes = self.tuning.mean_bytes + CUT_CONTEXT;
        while !bytes.is_empty() {
            let len = self.cutter.first_piece(bytes);
            bytes = &bytes[len..];
            self.skipped += len as u64;
            let Some(sample) = bytes.get(..sample_bytes) else { break };
            let hash = XxHash3_64::oneshot(sample);
            let slots = self.fingerprints.len() as u64;
            let fingerprint = hash as u32 | 1;
            if fingerprint & self.wanted_bits != self.wanted_bits {
                continue;
            }
            let slot = &mut self.fingerprints[(((hash >> 32) * slots) >> 32) as usize];
            let old = std::mem::replace(slot, fingerprint);
            self.copied += u64::from(old == fingerprint) * std::mem::take(&mut self.skipped);
            self.used += usize::from(old == 0);
            if self.used > self.fingerprints.len() / 8 {
                self.thin_out();
            }
        }
    }

    /// Halves the sample. The table stays nearly empty, since a fingerprint that is overwritten hides a copy.
    fn thin_out(&mut self) {
        self.wanted_bits = self.wanted_bits << 1 | 1;
        self.fingerprints
            .iter_mut()
            .filter(|slot| !**slot & self.wanted_bits != 0)
            .for_each(|slot| *slot = 0);
        self.used = self.fingerprints.iter().filter(|&&slot| slot != 0).count();
    }

    /// Whether the text so far is best held as pieces. They take a byte for each byte at first, while the
    /// plain text would take only `packed` bytes.
    pub fn finds_copies(&self, packed: f64) -> bool {
        let is_long = self.seen as f64 * self.tuning.max_work
            >= (Self::MIN_PIECES * self.tuning.mean_bytes as u64) as f64;
        is_long && (self.seen - self.copied) as f64 <= self.tuning.max_work * packed * self.seen as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn copies_are_found_far_beyond_the_reach_of_the_table() {
        let mut text = vec![0; 4 << 20];
        fastrand::Rng::with_seed(1).fill(&mut text);
        // The table has a slot for one in ten of a copy's samples.
        let mut probe = Probe::new(Tuning { mean_bytes: 4, ..Tuning::default() }, Cpu::detect(), 16 << 10, 0);
        let found = [(); 3].map(|()| {
            probe.look(&text);
            probe.finds_copies(0.75)
        });
        assert_eq!(found, [false, false, true]);
    }
}
