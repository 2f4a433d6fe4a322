//! How much of the text a round should make hot, learnt from the rounds before it.
//!
//! Too little wastes a round; too much overflows the workspace and wastes a pass.
//! The guess decides only the speed, never the grammar.

pub struct Pace {
    /// Hot bigrams per cold one. Stretches grow with this, more evenly than with the hot share.
    odds: f64,
    /// Mean symbols in a distinct stretch.
    pub stretch_len: f64,
}

impl Pace {
    const TARGET_USAGE: f64 = 0.8;

    pub fn new() -> Self {
        Self { odds: 6.0, stretch_len: 8.0 }
    }

    /// How many bigram occurrences should be hot.
    pub fn mass(&self, text_len: usize) -> u64 {
        (text_len as f64 * self.odds / (1.0 + self.odds)) as u64
    }

    /// `mass` occurrences filled this share of the workspace.
    pub fn fitted(&mut self, mass: u64, text_len: usize, usage: f64) {
        let next = odds(mass, text_len) * (Self::TARGET_USAGE / usage.max(0.01)).powf(0.7);
        // A table too short to fill the workspace says nothing against a higher guess.
        self.odds = if usage < Self::TARGET_USAGE { next.max(self.odds) } else { next };
    }

    /// `mass` occurrences overflowed after this share of the text.
    pub fn overflowed(&mut self, mass: u64, text_len: usize, reached: f64) {
        self.odds = odds(mass, text_len) * 0.85 * reached.clamp(0.05, 1.0).powf(0.6);
    }
}

fn odds(mass: u64, text_len: usize) -> f64 {
    let share = (mass as f64 / text_len as f64).clamp(1e-9, 0.999);
    share / (1.0 - share)
}
