//! Giving all letters of a sequence one case.

use std::ops::Range;

/// A sequence counts as being in one case when at most one letter in this many has the other.
const LETTERS_PER_STRAY: usize = 64;
/// With a masked run in fewer residues than this, the runs cost more than their letters do in the text.
pub const RESIDUES_PER_RUN: usize = 32;

/// How many letters of each case a sequence has.
#[derive(Clone, Copy, Default)]
pub struct Cases {
    upper: usize,
    lower: usize,
}

impl Cases {
    #[inline(always)]
    pub fn of(residues: &[u8]) -> Self {
        let mut cases = Self::default();
        // Counts that fit a byte are added in vectors. Of all residues, only letters have bit 6.
        for block in residues.chunks(224) {
            let (mut letters, mut lower) = (0u8, 0u8);
            for &byte in block {
                letters = letters.wrapping_add(byte >> 6);
                lower = lower.wrapping_add(u8::from(byte >= b'a'));
            }
            cases.upper += usize::from(letters - lower);
            cases.lower += usize::from(lower);
        }
        cases
    }

    pub fn has_letters(self) -> bool {
        self.upper + self.lower > 0
    }

    pub fn is_uniform(self) -> bool {
        self.upper.min(self.lower) * LETTERS_PER_STRAY <= self.upper + self.lower
    }

    pub fn is_lower(self) -> bool {
        self.is_uniform() && self.lower > self.upper
    }

    pub fn has_other_than(self, is_lower: bool) -> bool {
        (if is_lower { self.upper } else { self.lower }) > 0
    }
}

/// The runs of letters whose case is not the given one. Gaps do not end a run.
pub fn masked_runs(residues: &[u8], is_lower: bool) -> impl Iterator<Item = Range<usize>> {
    let find = move |from: usize, lower: bool| {
        let first = if lower { b'a' } else { b'A' };
        let found = residues[from..].iter().position(|byte| byte.wrapping_sub(first) < 26);
        found.map_or(residues.len(), |distance| from + distance)
    };
    let mut end = 0;
    std::iter::from_fn(move || {
        let start = find(end, !is_lower);
        end = find(start, is_lower);
        (start < end).then_some(start..end)
    })
}

/// Gives every letter the other case.
#[inline]
pub fn flip(bytes: &mut [u8]) {
    bytes.iter_mut().for_each(|byte| *byte ^= u8::from(byte.is_ascii_alphabetic()) << 5);
}
