//! A bound on the work that goes into tables and effects, either of which can grow without limit.
//!
//! Effort is earned by the length of the text, so an index that fails has cost a small share of the scan that
//! follows.

/// The work that may still be done, in steps of about a nanosecond.
pub struct Effort(u64);

impl Effort {
    /// Enough for ordinary patterns on any text, and less than starting the process takes.
    pub const FIRST: Self = Self(400_000);
    const TEXT_BYTES_PER_STEP: u64 = 6;
    pub const PER_TRANSITION: usize = 200;
    pub const PER_PRODUCT: usize = 40;

    #[cfg(test)]
    pub fn of(steps: u64) -> Self {
        Self(steps)
    }

    pub fn earn(&mut self, text_bytes: u64) {
        self.0 = self.0.saturating_add(text_bytes / Self::TEXT_BYTES_PER_STEP);
    }

    pub fn spend(&mut self, steps: usize) -> Option<()> {
        self.0 = self.0.checked_sub(steps as u64)?;
        Some(())
    }
}
