//! The frequency table: the top bigrams, best first, at the back of the workspace.

use crate::engine::Counting;
use crate::engine::rank::Rank;
use crate::engine::workspace::Space;
use crate::text::kernels::BloomFilter;

/// The hot bigrams as a Bloom filter. A false hit only makes a stretch longer than it need be.
pub type HotSet<'a> = BloomFilter<'a, 4>;

/// Makes `words` a Bloom filter that holds the bigrams of `table`.
pub fn hot_set<'w>(table: &[Rank], words: &'w mut [u32]) -> HotSet<'w> {
    words.fill(0);
    for rank in table {
        let (left, right) = rank.bigram().symbols();
        HotSet::insert(words, left, right);
    }
    BloomFilter(words)
}

pub struct FrequencyTable {
    pub len: usize,
    /// The first entry, or the threshold when there is none.
    pub best: Rank,
    /// No bigram outside the table ranks above this.
    pub threshold: Rank,
    pub counting: Counting,
    /// The frequencies of the bigrams of two equal symbols, together.
    pub run_pairs: u64,
}

/// The part of the table that a round goes on with.
#[derive(Clone, Copy)]
pub struct HotBigrams {
    pub len: usize,
    pub threshold: Rank,
    /// As in the whole table.
    pub run_pairs: u64,
}

impl HotBigrams {
    pub fn new(table: &FrequencyTable) -> Self {
        Self { len: table.len, threshold: table.threshold, run_pairs: table.run_pairs }
    }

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

    /// How many of the best occur at most `sum` times together.
    pub fn prefix_occurring(&self, space: &mut Space, sum: u64) -> usize {
        let mut total = 0;
        let fits = |rank: &&Rank| {
            total += rank.count();
            total <= sum
        };
        self.ranks(space).iter().take_while(fits).count()
    }

    /// The longest prefix within the best `len` that leaves no equally frequent bigram out.
    pub fn whole_frequencies(&self, space: &mut Space, len: usize) -> usize {
        let ranks = self.ranks(space);
        let left_out = ranks.get(len).unwrap_or(&self.threshold).count();
        ranks.partition_point(|rank| rank.count() > left_out)
    }
}
