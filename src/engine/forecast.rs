//! How much of the text a round should make hot, learnt from the rounds before it.
//!
//! Too little wastes a round; too much overflows the workspace and wastes a pass.
//! The guess decides only the speed, never the grammar.

/// What the next round can expect.
pub struct Forecast {
    /// Hot occurrences per cold one. The stretches' size follows these odds more evenly than the hot share.
    odds: f64,
    /// The least odds that have overflowed in this round.
    too_high: f64,
    /// Mean symbols in a distinct stretch.
    pub stretch_len: f64,
    /// The last frequency at which sweeps have ceased to pay.
    pub swept_frequency: u64,
}

impl Forecast {
    /// The share of the workspace that the stretches should fill, which leaves room for a wrong guess.
    const TARGET_USAGE: f64 = 0.85;

    /// On text, DNA and images alike, the stretches grow about with this power of the odds.
    const STEEPNESS: f64 = 2.2;

    /// Each round has more distinct bigrams than the last, so fewer occurrences fit.
    const DRIFT: f64 = 0.85;

    /// Pieces start lower. Too high a guess merges them for good, where on a plain text it costs part of a pass.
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
        let most = std::mem::replace(&mut self.too_high, f64::INFINITY);
        let next = Self::DRIFT * aim(occurrences, text_len, usage.max(0.1)).min(most);
        // A table that was too short to fill the workspace says nothing against a higher guess.
        let was_short =
            occurrences < self.hot_occurrences(text_len) / 4 * 3 && usage < Self::TARGET_USAGE / 2.0;
        self.odds = if was_short { next.max(Self::DRIFT * self.odds) } else { next };
    }

    /// Learns that a sweep has made this many rules from so many occurrences.
    /// If it has gone through all older bigrams, `whole_in` is the workspace's size.
    pub fn swept(&mut self, frequency: u64, turns: usize, occurrences: usize, whole_in: Option<usize>) {
        // Once little is left, one round over stretches is quicker than a sweep per level.
        let is_little = whole_in.is_some_and(|workspace_bytes| turns < workspace_bytes / 400);
        // Above frequency two no sieve sheds the rarer bigrams, and they may be nearly all.
        if is_little || frequency > 2 && 16 * turns < occurrences {
            self.swept_frequency = frequency;
        }
    }

    /// Learns that the stretches of this many hot `occurrences` overflowed at the share `reached` of the text.
    pub fn overflowed(&mut self, occurrences: u64, text_len: usize, reached: f64) {
        self.too_high = odds(occurrences, text_len);
        // Later parts of a text bring fewer new stretches than the first.
        self.odds = aim(occurrences, text_len, 1.1 * reached.clamp(0.001, 1.0).powf(-0.9));
    }
}

fn odds(occurrences: u64, text_len: usize) -> f64 {
    let share = (occurrences as f64 / text_len as f64).clamp(1e-9, 0.999);
    share / (1.0 - share)
}

/// The odds that would have given the target usage.
fn aim(occurrences: u64, text_len: usize, usage: f64) -> f64 {
    odds(occurrences, text_len) * (Forecast::TARGET_USAGE / usage).powf(1.0 / Forecast::STEEPNESS)
}
