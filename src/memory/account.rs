//! The memory of one run of the engine: what it may take next, and the most that it has held.

use super::{Budget, Held, Mode, policy};

/// Allocations that are too small to count one by one.
const UNCOUNTED_BYTES: usize = 2048;

pub struct Account {
    budget: Budget,
    /// The input's size, or as much of a stream as has been read.
    pub input_bytes: u64,
    /// What the loader holds beside the text.
    pub loader_bytes: usize,
    /// The most that text and rules have taken. In the paper's model, the tables get what they have freed.
    largest_held: usize,
    pub peak: usize,
    pub round_peak: usize,
}

impl Account {
    pub fn new(budget: Budget) -> Self {
        Self { budget, input_bytes: 0, loader_bytes: 0, largest_held: 0, peak: 0, round_peak: 0 }
    }

    pub fn is_minimal(&self) -> bool {
        self.budget.is_minimal()
    }

    fn room(&self) -> usize {
        self.budget.for_engine(self.input_bytes).saturating_sub(self.loader_bytes)
    }

    /// Notes what is in memory now.
    pub fn record(&mut self, held: Held, tables: usize) {
        self.largest_held = self.largest_held.max(held.total());
        self.record_peak(held.total() + tables);
    }

    /// Notes what was in memory for a moment, as an old and a new text are during a rewrite.
    pub fn record_peak(&mut self, bytes: usize) {
        self.round_peak = self.round_peak.max(bytes + self.loader_bytes + UNCOUNTED_BYTES);
        self.peak = self.peak.max(self.round_peak);
    }

    /// Whether the text may stay in memory.
    pub fn fits_text(&self, held: Held) -> bool {
        policy::keeps_text_in_memory(self.room(), held)
    }

    /// Whether rules of this size leave room to go on.
    pub fn fits_rules(&self, bytes: usize) -> bool {
        bytes <= policy::for_rules(self.room())
    }

    /// Whether this much can be held at once.
    pub fn fits(&self, bytes: usize) -> bool {
        bytes <= self.room()
    }

    /// What a pass may take that needs nothing but its buffers.
    pub fn for_copying(&self) -> usize {
        match self.budget.mode {
            Mode::Minimal { slack } => slack - UNCOUNTED_BYTES,
            _ => policy::for_copying(self.room()),
        }
    }

    /// What a round's tables may take.
    pub fn for_tables(&self, held: Held) -> usize {
        let input = self.input_bytes as usize;
        let wanted = match self.budget.mode {
            Mode::Minimal { slack } => self.largest_held.saturating_sub(held.total()) + slack,
            Mode::Frugal => policy::frugal_tables(input, held, self.largest_held, self.peak),
            Mode::Capped => policy::capped_tables(input),
        };
        wanted.min(self.room().saturating_sub(held.total())).saturating_sub(UNCOUNTED_BYTES)
    }
}
