//! Predicting from earlier rounds how much of the text the next one should make hot.
//!
//! Too little wastes a round, and too much overflows the workspace and wastes a pass. The guess decides only
//! the speed, never the grammar.

/// What the next round can expect.
pub struct Forecast {
    /// The ratio of hot to cold occurrences to aim for. The stretches' size follows these odds more evenly
    /// than it does the hot share.
    odds: f64,
    /// The lowest odds that have overflowed in this round.
    too_high: f64,
    /// Mean symbols in a distinct stretch.
    pub stretch_len: f64,
    /// The last frequency at which sweeps stopped paying. The rest of that frequency is played on stretches.
    pub swept_frequency: u64,
}

impl Forecast {
    /// The share of the workspace that the stretches should fill, which leaves room for a wrong guess.
    const TARGET_USAGE: f64 = 0.85;

    /// On text, DNA and images alike, the stretches grow about with this power of the odds.
    const STEEPNESS: f64 = 2.2;

    /// Each round has more distinct bigrams than the last, so fewer occurrences fit.
    const DRIFT: f64 = 0.85;

    /// A text in pieces starts with lower odds: too high a guess merges pieces for good, while on a plain
    /// text it costs only part of a pass.
    pub fn new(has_pieces: bool) -> Self {
        Self {
            odds: if has_pieces { 3.0 } else { 6.0 },
            too_high: f64::INFINITY,
            stretch_len: 8.0,
            swept_frequency: u64::MAX,
        }
    }

    /// How many bigram occurrences should be hot.
    pub fn hot_occurrences(&self, text_len: usize) -> u64 {
        (text_len as f64 * self.odds / (1.0 + self.odds)) as u64
    }

    /// Learns that the stretches of this many hot `occurrences` filled the share `usage` of the workspace.
    pub fn fitted(&mut self, occurrences: u64, text_len: usize, usage: f64) {
        // The stretches may grow in jumps, as when all bigrams of a repeated line become hot.
        let too_high = std::mem::replace(&mut self.too_high, f64::INFINITY);
        let next = Self::DRIFT * odds_for_target(occurrences, text_len, usage.max(0.1)).min(too_high);
        // A table that was too short to fill the workspace says nothing against a higher guess.
        let was_short =
            occurrences < self.hot_occurrences(text_len) / 4 * 3 && usage < Self::TARGET_USAGE / 2.0;
        self.odds = if was_short { next.max(Self::DRIFT * self.odds) } else { next };
    }

    /// Learns that a sweep has made `turns` rules from this many `occurrences`. If it reached the last of the
    /// older bigrams, the last argument is the workspace's size in bytes.
    pub fn swept(
        &mut self,
        frequency: u64,
        turns: usize,
        occurrences: usize,
        finished_in_workspace: Option<usize>,
    ) {
        // Once the rules that are left fit one round over stretches, at some 400 bytes each, that is quicker
        // than one sweep for each level of them.
        let is_little = finished_in_workspace.is_some_and(|workspace_bytes| turns < workspace_bytes / 400);
        // Above frequency two no sieve removes the rarer bigrams, so a sweep may sort many occurrences for
        // few rules.
        if is_little || (frequency > 2 && 16 * turns < occurrences) {
            self.swept_frequency = frequency;
        }
    }

    /// Learns that the stretches of this many hot `occurrences` overflowed at the share `reached` of the text.
    pub fn overflowed(&mut self, occurrences: u64, text_len: usize, reached: f64) {
        self.too_high = odds(occurrences, text_len);
        // Estimate the usage of the whole text. Later parts bring fewer new stretches than the first, hence
        // the power below 1.
        self.odds = odds_for_target(occurrences, text_len, 1.1 * reached.clamp(0.001, 1.0).powf(-0.9));
    }
}

fn odds(occurrences: u64, text_len: usize) -> f64 {
    let share = (occurrences as f64 / text_len as f64).clamp(1e-9, 0.999);
    share / (1.0 - share)
}

/// The odds that would have given the target usage.
fn odds_for_target(occurrences: u64, text_len: usize, usage: f64) -> f64 {
    odds(occurrences, text_len) * (Forecast::TARGET_USAGE / usage).powf(1.0 / Forecast::STEEPNESS)
}
