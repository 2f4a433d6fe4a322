//! Removing soft-masking: all letters of a sequence get one case, and each run of the other case becomes a
//! *mask*.

use memchr::memchr;
use wide::u8x16;

use super::event::Change;
use super::run::{is_within, run_until};
use crate::text::kernels::{Cpu, compile_for};

/// The length written for a mask that goes on beyond the residues in sight. It outlasts the longest frame,
/// and the next mask event ends it.
const OPEN_MASK_LEN: u64 = 1 << 40;
/// A sequence counts as lower case when at most one letter in this many is upper case. A soft-masked genome
/// has far more.
const LETTERS_PER_STRAY: usize = 64;

/// A short run of the other case counts as a marked variant only after this many residues without one. Where
/// runs are closer together, they are dense masking.
const MIN_ISOLATION: usize = 32;
/// Marked substitutions and insertions have a few bases, and masked repeats have dozens.
const MAX_VARIANT_LEN: usize = 4;

/// Tracks the mask that the restorer will have in force, which may last over many records.
#[derive(Default)]
pub struct Masks {
    /// The case of the text, which is that of the first sequence.
    pub(super) is_lower: Option<bool>,
    /// Whether the last mask reached the end of the residues that were in sight.
    has_open_mask: bool,
}

impl Masks {
    pub fn of_case(is_lower: Option<bool>) -> Self {
        Self { is_lower, has_open_mask: false }
    }

    /// Gives `residues` the text's case, and calls `emit` with the offset and the event of each mask. A gap
    /// character has no case, and does not end a mask.
    pub fn remove(&mut self, residues: &mut [u8], mut emit: impl FnMut(usize, Change)) {
        let Some(is_lower) = self.is_lower.or_else(|| is_lower(residues)) else { return };
        self.is_lower = Some(is_lower);
        let mut end = 0;
        if self.has_open_mask {
            end = find_letter(residues, 0, is_lower);
            flip(&mut residues[..end]);
            if end < residues.len() {
                self.has_open_mask = false;
                emit(end, Change::Mask { len: 0 });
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
            self.has_open_mask = end == residues.len();
            emit(
                start,
                Change::Mask { len: if self.has_open_mask { OPEN_MASK_LEN } else { (end - start) as u64 } },
            );
            flip(&mut residues[start..end]);
        }
    }

    /// Ends the open mask, if there is one, and returns the event that says so.
    pub fn close(&mut self) -> Option<Change> {
        std::mem::take(&mut self.has_open_mask).then_some(Change::Mask { len: 0 })
    }
}

/// Whether a run of the other case looks like a changed base or a gap of `n`. The text differs from its
/// copies there anyway, so keeping the case costs less than an event.
fn marks_a_variant(run: &[u8]) -> bool {
    run.len() <= MAX_VARIANT_LEN || run.iter().all(|&letter| letter == run[0])
}

/// Whether a sequence is in lower case, and not just masked. `None` if it has no letters.
pub fn is_lower(residues: &[u8]) -> Option<bool> {
    let count = |is_of_case: fn(&u8) -> bool| residues.iter().filter(|byte| is_of_case(byte)).count();
    let lower = count(u8::is_ascii_lowercase);
    let upper = count(u8::is_ascii_uppercase);
    (lower + upper > 0).then_some(upper * LETTERS_PER_STRAY <= lower + upper)
}

/// The offset of the first letter of the given case at or after `from`, or else the length.
#[inline]
fn find_letter(residues: &[u8], from: usize, is_lower: bool) -> usize {
    let first = if is_lower { b'a' } else { b'A' };
    from + run_until(&residues[from..], |block: u8x16| is_within(block, first, first + 25))
}

/// Gives every letter the other case.
#[inline]
pub fn flip(bytes: &mut [u8]) {
    compile_for!(Cpu::detect(), {
        bytes.iter_mut().for_each(|byte| *byte ^= u8::from(byte.is_ascii_alphabetic()) << 5);
    });
}
