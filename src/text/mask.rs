//! Masks with one bit per bigram: bit `i` stands for the one at symbols `i` and `i + 1`.

/// Words in the mask of a text of `symbols` symbols. The last word always ends in a clear bit.
pub fn words(symbols: usize) -> usize {
    symbols.div_ceil(64)
}

/// Clears every bit from `bigrams` on.
pub fn truncate(mask: &mut [u64], bigrams: usize) {
    if let Some((border, rest)) = mask.get_mut(bigrams / 64..).and_then(<[u64]>::split_first_mut) {
        *border &= (1 << (bigrams % 64)) - 1;
        rest.fill(0);
    }
}

/// Visits the index of each set bit, in ascending order.
#[inline(always)]
pub fn for_each_set(mask: &[u64], mut visit: impl FnMut(usize)) {
    for (index, &word) in mask.iter().enumerate() {
        let mut word = word;
        while word != 0 {
            visit(index * 64 + word.trailing_zeros() as usize);
            word &= word - 1;
        }
    }
}

#[inline(always)]
pub fn intersect(mask: &mut [u64], other: &[u64]) {
    mask.iter_mut().zip(other).for_each(|(word, other)| *word &= other);
}

/// Clears the bigrams that have either symbol at a position that is set in `places`.
#[inline(always)]
pub fn drop_beside(mask: &mut [u64], places: &[u64]) {
    let mut next = 0;
    for (word, &places) in mask.iter_mut().zip(places).rev() {
        *word &= !(places | places >> 1 | next << 63);
        next = places;
    }
}

/// Replaces each run of set bits by two marks: its first bit, and the bit after its last.
pub fn mark_changes(mask: &mut [u64]) {
    let mut carry = 0;
    for word in mask {
        let shifted = *word << 1 | carry;
        carry = *word >> 63;
        *word ^= shifted;
    }
}

pub fn count(mask: &[u64]) -> u64 {
    mask.iter().map(|word| u64::from(word.count_ones())).sum()
}

/// Finds, word by word, the second, fourth, ... bit of every run of set bits.
///
/// In a run of equal symbols these are the bigrams that overlap the one before.
#[derive(Default)]
pub struct Overlaps {
    /// 1 if the previous word ended in a bigram that counts, which the next bigram then overlaps.
    carry: u64,
}

impl Overlaps {
    /// Takes the next word of a mask, and returns its overlapping bigrams.
    #[inline(always)]
    pub fn next(&mut self, word: u64) -> u64 {
        const EVEN: u64 = 0x5555_5555_5555_5555;
        let fresh = word & !self.carry;
        let starts = fresh & !(fresh << 1);
        // Adding a run's lowest bit clears the run, which picks out the runs that start on an even bit.
        let even_runs = fresh & !fresh.wrapping_add(starts & EVEN);
        let counted = (even_runs & EVEN) | (fresh & !even_runs & !EVEN);
        self.carry = counted >> 63;
        word & !counted
    }
}

/// Keeps the leftmost non-overlapping bigrams of every run.
pub fn drop_overlaps(mask: &mut [u64]) {
    let mut overlaps = Overlaps::default();
    mask.iter_mut().for_each(|word| *word &= !overlaps.next(*word));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlaps_are_dropped_leftmost_first_across_words() {
        let mut random = fastrand::Rng::with_seed(2);
        for density in (0..2000).map(|case| [0.5, 0.9, 0.99][case % 3]) {
            let bits: Vec<bool> = (0..256).map(|_| random.f64() < density).collect();
            let mut mask = [0; 4];
            (0..256).for_each(|at| mask[at / 64] |= u64::from(bits[at]) << (at % 64));
            drop_overlaps(&mut mask);
            let mut expected = Vec::new();
            for at in (0..256).filter(|&at| bits[at]) {
                if expected.last().is_none_or(|last| last + 1 != at) {
                    expected.push(at);
                }
            }
            let mut found = Vec::new();
            for_each_set(&mask, |at| found.push(at));
            assert_eq!(found, expected);
        }
    }
}
