//! Giving all letters of a sequence one case.

use memchr::memchr;
use wide::u8x16;

use super::event::Change;
use super::run::{is_within, run_until};
use crate::text::kernels::Cpu;

/// The length of a mask whose end is not in sight: that of the longest frame. The next mask replaces it.
const ENDLESS: u64 = 1 << 40;
/// A sequence counts as being in one case when at most one letter in this many has the other.
const LETTERS_PER_STRAY: usize = 64;

/// A run of the other case is isolated after this many residues without one.
const MIN_ISOLATION: usize = 32;
const LONGEST_VARIANT: usize = 4;

/// Follows the restorer's mask, which may last over many records.
#[derive(Default)]
pub struct Masks {
    /// The case of the text, which is that of the first sequence.
    is_lower: Option<bool>,
    is_open: bool,
}

impl Masks {
    /// Gives `residues` the text's case, and tells `note` of each mask and where it begins. Gaps end none.
    pub fn remove(&mut self, residues: &mut [u8], mut note: impl FnMut(usize, Change)) {
        let Some(is_lower) = self.is_lower.or_else(|| is_lower(residues)) else { return };
        self.is_lower = Some(is_lower);
        let mut end = 0;
        if self.is_open {
            end = find_letter(residues, 0, is_lower);
            flip(&mut residues[..end]);
            if end < residues.len() {
                self.close().into_iter().for_each(|change| note(end, change));
            }
        }
        // In an alignment, short runs mark insertions, however close together they are.
        let mut is_aligned = None;
        loop {
            let start = find_letter(residues, end, !is_lower);
            if start == residues.len() {
                return;
            }
            let gap = start - end;
            end = find_letter(residues, start, is_lower);
            if end < residues.len()
                && marks_a_variant(&residues[start..end])
                && (gap >= MIN_ISOLATION
                    || *is_aligned.get_or_insert_with(|| memchr(b'-', residues).is_some()))
            {
                continue;
            }
            self.is_open = end == residues.len();
            note(start, Change::Mask { len: if self.is_open { ENDLESS } else { (end - start) as u64 } });
            flip(&mut residues[start..end]);
        }
    }

    /// What ends the mask in force, if there is one.
    pub fn close(&mut self) -> Option<Change> {
        std::mem::take(&mut self.is_open).then_some(Change::Mask { len: 0 })
    }
}

/// Whether a run looks like a changed base or a gap of `n`. The text differs from its copies there
/// anyway, so the case is free in it.
fn marks_a_variant(run: &[u8]) -> bool {
    run.len() <= LONGEST_VARIANT || run.iter().all(|&letter| letter == run[0])
}

/// Whether a sequence is in lower case, and not just masked. `None` if it has no letters.
fn is_lower(residues: &[u8]) -> Option<bool> {
    let count = |is_of_case: fn(&u8) -> bool| residues.iter().filter(|byte| is_of_case(byte)).count();
    let lower = count(u8::is_ascii_lowercase);
    let upper = count(u8::is_ascii_uppercase);
    (lower + upper > 0).then_some(upper * LETTERS_PER_STRAY <= lower + upper)
}

/// The next letter of a case, or else the end.
#[inline]
fn find_letter(residues: &[u8], from: usize, is_lower: bool) -> usize {
    let first = if is_lower { b'a' } else { b'A' };
    from + run_until(&residues[from..], |block: u8x16| is_within(block, first, first + 25))
}

/// Gives every letter the other case.
#[inline]
pub fn flip(bytes: &mut [u8]) {
    Cpu::detect().run(
        #[inline(always)]
        || bytes.iter_mut().for_each(|byte| *byte ^= u8::from(byte.is_ascii_alphabetic()) << 5),
    );
}
