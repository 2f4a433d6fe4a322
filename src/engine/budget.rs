//! How much memory the tables may take beside the text and the rules, and when the text goes to disk.

const MIB: usize = 1 << 20;

/// What the process needs outside any workspace: code, libraries, stacks and small buffers.
pub const PROCESS_BYTES: usize = 5 * MIB - MIB / 8;

/// The least workspace that a cap must leave.
pub const MIN_WORKSPACE: usize = 8 * MIB - PROCESS_BYTES;

/// Bytes of workspace, the process itself left out.
#[derive(Clone, Copy, Debug)]
pub enum Memory {
    /// About the input's size, and never more than is available.
    Frugal {
        available: usize,
    },
    Capped(usize),
    /// A cap on the whole process, as a multiple of the input's size.
    Ratio(f64),
    /// The paper's model: text and rules at their largest so far, plus a constant.
    Minimal {
        slack: usize,
    },
}

impl Memory {
    /// The most that may ever be held for an input of this size.
    pub fn cap(self, input_bytes: u64) -> usize {
        match self {
            Self::Frugal { available: cap } | Self::Capped(cap) => cap,
            Self::Ratio(ratio) => ((input_bytes as f64 * ratio) as usize).saturating_sub(PROCESS_BYTES),
            Self::Minimal { .. } => usize::MAX,
        }
    }
}

/// What is held outside the tables.
#[derive(Clone, Copy)]
pub struct Held {
    pub text: usize,
    /// The rules and the alphabet.
    pub rules: usize,
}

impl Held {
    fn total(self) -> usize {
        self.text + self.rules
    }
}

pub struct Budget {
    memory: Memory,
    pub input_bytes: u64,
    /// Bytes that the loader holds beside the text.
    pub aside: usize,
    largest_held: usize,
    peak: usize,
    round_peak: usize,
}

impl Budget {
    /// Small allocations that are not worth counting one by one: shards, lanes and the like.
    const ODDS_AND_ENDS: usize = 2048;

    pub fn new(memory: Memory) -> Self {
        Self { memory, input_bytes: 0, aside: 0, largest_held: 0, peak: 0, round_peak: 0 }
    }

    pub fn is_minimal(&self) -> bool {
        matches!(self.memory, Memory::Minimal { .. })
    }

    pub fn peak(&self) -> usize {
        self.peak
    }

    pub fn begin_round(&mut self) {
        self.round_peak = 0;
    }

    pub fn round_peak(&self) -> usize {
        self.round_peak
    }

    fn cap(&self) -> usize {
        let cap = match self.memory {
            // A stream's length is known only at its end, when the caller checks the ratio.
            Memory::Ratio(_) => self.memory.cap(self.input_bytes).max(MIN_WORKSPACE),
            memory => memory.cap(self.input_bytes),
        };
        cap.saturating_sub(self.aside)
    }

    /// Notes what is in memory now.
    pub fn record(&mut self, held: Held, tables: usize) {
        self.largest_held = self.largest_held.max(held.total());
        self.record_in_passing(held, tables);
    }

    /// Notes a peak that does not entitle the tables to more.
    pub fn record_in_passing(&mut self, held: Held, tables: usize) {
        self.round_peak = self.round_peak.max(held.total() + tables + self.aside + Self::ODDS_AND_ENDS);
        self.peak = self.peak.max(self.round_peak);
    }

    /// What a pass may take that needs nothing but its buffers.
    pub fn for_copying(&self) -> usize {
        match self.memory {
            Memory::Minimal { slack } => slack - Self::ODDS_AND_ENDS,
            _ => (self.cap() / 5).min(MIB / 2),
        }
    }

    /// Whether the text may stay in memory: it must leave the tables enough to be quick.
    pub fn fits_text(&self, held: Held) -> bool {
        held.text <= self.cap().saturating_sub(held.rules) / 5 * 3
    }

    /// Whether rules of this size leave room to go on.
    pub fn fits_rules(&self, bytes: usize) -> bool {
        bytes <= self.cap() / 2
    }

    /// Whether this much can be held at once, with no tables beside it.
    pub fn fits(&self, bytes: usize) -> bool {
        bytes <= self.cap()
    }

    pub fn for_tables(&self, held: Held) -> usize {
        let allowed = self.cap().saturating_sub(held.total());
        let wanted = match self.memory {
            Memory::Minimal { slack } => self.largest_held.saturating_sub(held.total()) + slack,
            Memory::Frugal { .. } => self.frugal_tables(held),
            // A cap may be far above what the machine has, and more than this gains nothing.
            Memory::Capped(_) | Memory::Ratio(_) => (2 * self.input_bytes as usize).max(64 * MIB),
        };
        wanted.min(allowed).saturating_sub(Self::ODDS_AND_ENDS)
    }

    /// The default: below the input's size where that is within reach, and else within the input plus 8 MiB.
    fn frugal_tables(&self, held: Held) -> usize {
        let input = self.input_bytes as usize;
        let left_under = |process_total: usize| process_total.saturating_sub(PROCESS_BYTES + held.total());
        let promise = input + 8 * MIB;
        let promised = left_under(promise);
        // While the rules are few, so are the distinct bigrams, and small tables are enough.
        let is_cramped = promised < if held.rules < MIB / 32 { MIB } else { (input / 5).max(MIB) };
        if is_cramped || PROCESS_BYTES + self.peak > promise + input / 8 {
            // The text has grown instead of shrinking. Counting in what is left would take for ever.
            return (if self.largest_held > input { input } else { input / 2 }).max(2 * MIB);
        }
        let useful = (3 * held.total()).max(input / 8).max(12 * MIB);
        let below_input = left_under(input - input / 64);
        let is_within_reach = input >= 12 * MIB
            && PROCESS_BYTES + self.peak <= input
            && below_input >= (input / 12).max(2 * MIB);
        useful.min(if is_within_reach { below_input } else { promised })
    }
}
