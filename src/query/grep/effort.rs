//! A bound on the work that goes into tables and effects, either of which can grow without limit.
//!
//! The allowance grows with the length of the text. So if summarising a grammar is given up, the time that was
//! lost is a small share of the plain scan that takes its place.

/// The work that may still be done, in steps of about a nanosecond.
pub struct Effort(u64);

impl Effort {
    /// Enough for ordinary patterns on any text, and less than starting the process takes.
    pub const FIRST: Self = Self(400_000);
    /// Expanding and scanning a byte takes about a step, so a sixth of that time may be risked.
    const TEXT_BYTES_PER_STEP: u64 = 6;
    /// The steps that the lazy DFA takes to make one new transition.
    pub const PER_TRANSITION: usize = 200;
    /// The steps that a new product takes for hashing and look-ups, beside one for each state.
    pub const PER_PRODUCT: usize = 40;

    #[cfg(test)]
    pub fn of(steps: u64) -> Self {
        Self(steps)
    }

    pub fn earn(&mut self, text_bytes: u64) {
        self.0 = self.0.saturating_add(text_bytes / Self::TEXT_BYTES_PER_STEP);
    }

    /// `None` if not that much is left.
    pub fn spend(&mut self, steps: usize) -> Option<()> {
        self.0 = self.0.checked_sub(steps as u64)?;
        Some(())
    }
}
