//! The memory of one run of the engine: what it may take next, and the most that it has held.

use super::{Allowance, Held, Mode, policy};

/// Allocations that are too small to count one by one.
const UNCOUNTED_BYTES: usize = 2048;

/// The engine asks it before anything grows, and tells it afterwards.
pub struct Account {
    memory: Allowance,
    /// The input's size, or as much of a stream as has been read.
    pub input_bytes: u64,
    /// What stands in for the input's size in the policy, once the text is held as pieces.
    deduplicated_bytes: Option<usize>,
    /// What a step holds beside the text, the rules and the workspace.
    pub held_beside: usize,
    /// The most that text and rules have taken. In the paper's model, the tables get what they have freed.
    largest_held: usize,
    /// The most that has been held at once: in the whole run, and in this round.
    pub peak: usize,
    pub round_peak: usize,
}

impl Account {
    pub fn new(memory: Allowance) -> Self {
        Self {
            memory,
            input_bytes: 0,
            deduplicated_bytes: None,
            held_beside: 0,
            largest_held: 0,
            peak: 0,
            round_peak: 0,
        }
    }

    pub fn is_minimal(&self) -> bool {
        self.memory.is_minimal()
    }

    /// What the text, the rules and the tables may take together.
    fn room(&self) -> usize {
        self.memory.for_engine(self.input_bytes).saturating_sub(self.held_beside)
    }

    /// Notes what is in memory now.
    pub fn record(&mut self, held: Held, tables: usize) {
        self.largest_held = self.largest_held.max(held.total());
        self.record_peak(held.total() + tables);
    }

    /// Notes what was in memory for a moment, as an old and a new text are during a rewrite.
    pub fn record_peak(&mut self, bytes: usize) {
        let total = bytes + self.held_beside + UNCOUNTED_BYTES;
        self.round_peak = self.round_peak.max(total);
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

    /// The same for the alphabet of a stream that is being read. Under a ratio the final room is not known
    /// yet, so any size may fit.
    pub fn may_fit_alphabet(&self, bytes: usize) -> bool {
        self.fits_rules(bytes) || self.memory.ratio.is_some()
    }

    /// Whether pieces that take this much may stay.
    pub fn fits_pieces(&self, bytes: usize) -> bool {
        bytes <= policy::for_pieces(self.room())
    }

    /// Notes that the text is now held as this many `pieces`, whose `symbols` and `spine` take these bytes.
    pub fn deduplicated(&mut self, symbols: usize, spine: usize, pieces: usize) {
        let bytes = policy::deduplicated_size(self.input_bytes as usize, symbols, spine, pieces);
        self.deduplicated_bytes = Some(bytes);
    }

    /// What the tables that move joints may take beside `held` bytes. The moved pieces may take as much
    /// again.
    pub fn for_joints(&self, held: usize) -> usize {
        policy::for_joints(self.room().saturating_sub(held + UNCOUNTED_BYTES))
    }

    /// Whether this much can be held at once.
    pub fn fits(&self, bytes: usize) -> bool {
        bytes <= self.room()
    }

    /// What a pass may take that needs nothing but its buffers.
    pub fn for_copying(&self) -> usize {
        match self.memory.max.mode {
            Mode::Minimal { slack } => slack - UNCOUNTED_BYTES,
            _ => policy::for_copying(self.memory.for_engine(self.input_bytes)),
        }
    }

    /// The size of one buffer of input.
    pub fn for_reading(&self) -> usize {
        match self.memory.max.mode {
            Mode::Minimal { .. } => self.for_copying() / 8,
            _ => policy::for_reading(self.memory.for_engine(self.input_bytes)),
        }
    }

    /// What a round's tables may take.
    pub fn for_tables(&self, held: Held) -> usize {
        let input = self.deduplicated_bytes.unwrap_or(self.input_bytes as usize);
        let wanted = match self.memory.max.mode {
            Mode::Minimal { slack } => self.largest_held.saturating_sub(held.total()) + slack,
            Mode::Frugal => policy::default_tables(input, held),
            Mode::Capped => policy::capped_tables(input),
        };
        wanted.min(self.room().saturating_sub(held.total())).saturating_sub(UNCOUNTED_BYTES)
    }
}
