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
    /// Inserts are so short that this many pass during one cache miss.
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

/// The result of a count. The entries themselves stay in the workspace.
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
    /// How many ranks lie at the back of the workspace.
    pub len: usize,
    /// No other bigram ranks above this.
    pub threshold: Rank,
    /// An upper bound on the symbols that are in no pair of equal symbols.
    pub outside_runs: u64,
    /// If the best bigram is of two equal symbols: an upper bound on the number of runs of that symbol.
    pub max_runs: u64,
}

impl FrequencyTable {
    pub fn new(ranks: &[Rank], threshold: Rank, counting: Counting, view: &TextView) -> Self {
        debug_assert!(ranks.is_sorted_by(|a, b| a > b), "each bigram is offered once");
        let best = ranks.first().copied().unwrap_or(threshold);
        let total = |ranks: &[Rank], counts: &dyn Fn(Bigram) -> bool| -> u64 {
            ranks.iter().filter(|rank| counts(rank.bigram())).map(|rank| rank.count()).sum()
        };
        let outside_runs = (view.length as u64).saturating_sub(2 * total(ranks, &Bigram::is_run));
        // Each run but the first begins with a bigram of another symbol and the run's. Those are in the
        // table, or rank below its threshold, or have a separator and may be of any frequency.
        let counted = total(ranks, &|bigram| !bigram.is_run() && bigram.symbols().1 == best.bigram().newer());
        let uncounted = if view.has_separators {
            u64::MAX
        } else {
            u64::from(view.symbols).saturating_mul(threshold.count())
        };
        // Each also follows a symbol outside the run. That may be the end of a word, which only the held text
        // counts.
        let symbols = if view.has_separators { view.text.weighted_len() } else { view.length } as u64;
        let max_runs = 1 + counted.saturating_add(uncounted).min(symbols.saturating_sub(2 * best.count()));
        Self { best, counting, hot: HotBigrams { len: ranks.len(), threshold, outside_runs, max_runs } }
    }
}

impl HotBigrams {
    /// Takes the entries, best first, off the back of a space that ends where the workspace does.
    pub fn ranks<'s>(&self, space: &mut Space<'s>) -> &'s mut [Rank] {
        space.take_back(self.len)
    }

    /// Drops all but the best `len`, which raises the threshold and frees their space.
    pub fn keep(&mut self, space: &mut Space, len: usize) {
        if len < self.len {
            let ranks = self.ranks(space);
            self.threshold = ranks[len];
            ranks.copy_within(..len, self.len - len);
            self.len = len;
        }
    }
}
