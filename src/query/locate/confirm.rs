//! Comparing a pattern with a place that the sieve has let through.
//!
//! In a run or a tandem repeat, the sieve lets every period through, and a long pattern may agree almost to its end each
//! time. So the mismatches that ruled out its last place are tried first: where they lay in the pattern, and in the bases.

use std::collections::HashMap;

/// A shorter pattern is compared in less time than its mismatches are looked up.
const MIN_REMEMBERED_LEN: usize = if cfg!(test) { 4 } else { 128 };

/// For each probe, the last place that did not match.
#[derive(Default)]
pub struct Rejections(HashMap<u32, Rejection>);

#[derive(Default)]
struct Rejection {
    /// The bases before that place.
    start: u64,
    /// From there, as many mismatches as it took to reject it.
    offsets: Vec<usize>,
}

impl Rejections {
    /// Whether more than `allowed` of the `len` bases from `start` on differ from the probe's pattern.
    pub fn reject(
        &mut self,
        probe: u32,
        start: u64,
        len: usize,
        allowed: usize,
        differs: impl Fn(&usize) -> bool,
    ) -> bool {
        if len < MIN_REMEMBERED_LEN {
            return (0..len).filter(differs).nth(allowed).is_some();
        }
        let last = self.0.entry(probe).or_default();
        let shift = start.wrapping_sub(last.start) as usize;
        let in_bases = last.offsets.iter().filter_map(|offset| offset.checked_sub(shift));
        let mut offsets: Vec<_> = last.offsets.iter().copied().chain(in_bases).filter(&differs).collect();
        offsets.sort_unstable();
        offsets.dedup();
        if offsets.len() <= allowed {
            offsets = (0..len).filter(differs).take(allowed + 1).collect();
        }
        offsets.truncate(allowed + 1);
        *last = Rejection { start, offsets };
        last.offsets.len() > allowed
    }
}
