//! The frequency table: the top bigrams, best first, at the back of the workspace.

use crate::engine::Counting;
use crate::engine::rank::{Bigram, Rank};
use crate::engine::strategy::TextView;
use crate::engine::workspace::Space;
use crate::text::kernels::{BigramHash, BloomFilter, prefetch};

/// The hot bigrams as a Bloom filter. A false hit only makes a stretch longer than it need be.
pub type HotSet<'a> = BloomFilter<'a, 4>;

/// Makes `words` a Bloom filter that holds the bigrams of `table`.
pub fn hot_set<'w>(table: &[Rank], words: &'w mut [u32]) -> HotSet<'w> {
    const LOOKAHEAD: usize = 32;
    words.fill(0);
    for (at, rank) in table.iter().enumerate() {
        if let Some((left, right)) = table.get(at + LOOKAHEAD).map(|ahead| ahead.bigram().symbols()) {
            prefetch(words, BigramHash::new(left, right).index(words.len()));
        }
        let (left, right) = rank.bigram().symbols();
        HotSet::insert(words, left, right);
    }
    BloomFilter(words)
}

pub struct FrequencyTable {
    /// The first entry, or the threshold when there is none.
    pub best: Rank,
    pub counting: Counting,
    /// All of its entries.
    pub hot: HotBigrams,
}

/// The part of the table that a round goes on with.
#[derive(Clone, Copy)]
pub struct HotBigrams {
    pub len: usize,
    /// No other bigram ranks above this.
    pub threshold: Rank,
    /// A bound on the symbols that lie in no pair of equal ones.
    pub outside_runs: u64,
    /// If the best bigram is of two equal symbols: a bound on the runs of that symbol.
    pub most_runs: u64,
}

impl FrequencyTable {
    pub fn new(ranks: &[Rank], threshold: Rank, counting: Counting, view: &TextView) -> Self {
        let best = ranks.first().copied().unwrap_or(threshold);
        let total = |ranks: &[Rank], counts: &dyn Fn(Bigram) -> bool| -> u64 {
            ranks.iter().filter(|rank| counts(rank.bigram())).map(|rank| rank.count()).sum()
        };
        let outside_runs = (view.length as u64).saturating_sub(2 * total(ranks, &Bigram::is_run));
        // Each run but the first has a bigram before it. Those with a separator are in no table, however frequent.
        let counted = total(ranks, &|bigram| !bigram.is_run() && bigram.symbols().1 == best.bigram().newer());
        let uncounted = if view.has_separators {
            u64::MAX
        } else {
            u64::from(view.symbols).saturating_mul(threshold.count())
        };
        // It also has a symbol before it. That may be the end of a word, which only the held text counts.
        let symbols = if view.has_separators { view.text.weighted_len() } else { view.length } as u64;
        let most_runs = 1 + counted.saturating_add(uncounted).min(symbols.saturating_sub(2 * best.count()));
        Self { best, counting, hot: HotBigrams { len: ranks.len(), threshold, outside_runs, most_runs } }
    }
}

impl HotBigrams {
    pub fn ranks<'s>(&self, space: &mut Space<'s>) -> &'s mut [Rank] {
        space.take_back(self.len)
    }

    /// Drops all but the best `len`, which raises the threshold and frees their space.
    pub fn keep(&mut self, space: &mut Space, len: usize) -> &Self {
        if len < self.len {
            let ranks = self.ranks(space);
            self.threshold = ranks[len];
            ranks.copy_within(..len, self.len - len);
            self.len = len;
        }
        self
    }
}
