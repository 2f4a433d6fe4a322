//! Patterns that are ready to be searched for.

use super::pattern::{Letters, Matching, Pattern};
use super::sieve::Sieve;
use crate::memory::{Budget, Lease, Shortfall};
use crate::text::kernels::Cpu;

pub struct Query<'p> {
    pub patterns: &'p [Pattern],
    pub matching: Matching,
    pub letters: Letters,
    /// The length of the longest pattern.
    pub longest: usize,
    pub sieve: Sieve,
    pub cpu: Cpu,
    _lease: Lease,
}

impl<'p> Query<'p> {
    pub fn new(
        patterns: &'p [Pattern],
        matching: Matching,
        cpu: Cpu,
        budget: &Budget,
    ) -> Result<Self, Shortfall> {
        let longest = patterns.iter().map(|pattern| pattern.letters.len()).max().unwrap_or(0);
        let _lease = budget.lease(patterns.iter().map(Pattern::heap_bytes).sum())?;
        let letters = Letters::new(matching);
        let sieve = Sieve::new(patterns, matching, &letters, budget)?;
        Ok(Self { patterns, matching, letters, longest, sieve, cpu, _lease })
    }
}
