//! Finding the most frequent bigrams, by whichever method is cheapest in the space that is free.

mod batched;
mod dense;
mod hashed;
mod majority;
mod repeats;
mod sample;
mod sieve;
mod table;
mod top;
mod word_packed;

use super::rank::Rank;
use super::strategy::TextView;
use super::streamer::{Scratch, Streamer};
use super::workspace::Space;
use super::{Counting, Error, Recipe};
use crate::text::kernels::Symbols;
use crate::text::{Symbol, Text, mask};
pub use repeats::{Occurrence, Repeats};
pub use table::{FrequencyTable, HotBigrams, HotSet, hot_set};
use top::TopList;

/// A table with no more bigrams than this is too short to show a tie that is worth a strategy of its own.
const MAX_SHORT_TABLE: usize = 64;

/// What a counting strategy is given: the text to read, and the ranks that matter.
struct Request<'a> {
    streamer: Streamer<'a>,
    text: &'a Text,
    /// Terminals and rules so far.
    symbols: usize,
    separators: &'a [Symbol],
    /// See [`TextView::has_separators`].
    has_separators: bool,
    end_mark: Option<Symbol>,
    /// No bigram ranks above this.
    ceiling: Rank,
    /// Bigrams at or below this get no rule.
    floor: Rank,
    /// How many occurrences the round hopes to work on.
    hot_occurrences: u64,
    /// Many bigrams are as frequent as the ceiling, so rarer ones need no counting.
    is_in_tie: bool,
    /// See [`Counter::sieve_yield`].
    sieve_yield: f64,
}

impl Request<'_> {
    /// The largest count that can come up. The ceiling says nothing of bigrams with a separator, which are
    /// counted too. Only `dense` counts those with an end mark.
    fn max_count(&self) -> u64 {
        if self.has_separators { self.text.weighted_len() as u64 / 2 } else { self.ceiling.count() }
    }
}

/// Chooses the strategy of each count, and remembers how far the ranks have come down.
pub struct Counter {
    /// No bigram ranks above this.
    ceiling: Rank,
    /// Bigrams at or below this get no rule.
    floor: Rank,
    // The rest is what earlier counts have shown. It steers the effort and never the outcome.
    /// The best frequency of the last table, if that held many bigrams. If the ceiling is still there, the
    /// round ended within a tie.
    crowded_frequency: Option<u64>,
    /// How many the last full count found.
    distinct_bigrams: usize,
    /// The share of a tie window's occurrences whose bigrams were as frequent as the ceiling.
    tie_yield: f64,
    /// The share of a window's occurrences that the sieve let through at frequency two.
    repeat_yield: f64,
    /// The share of the top list that a sieve really fills when it aims to fill all of it. Rare bigrams that
    /// share a counter look like one frequent one.
    sieve_yield: f64,
    /// The frequency at which the last table ended, if most of it had that one.
    long_tie: Option<u64>,
    /// Whether the last best bigram was frequent enough for a majority vote to be worth its pass.
    majority_is_likely: bool,
}

impl Counter {
    pub fn new(text_len: usize, recipe: &Recipe) -> Self {
        let max_frequency = text_len as u64 / 2;
        Self {
            ceiling: Rank::best_of(max_frequency),
            floor: Rank::best_of((recipe.min_frequency.max(2) - 1).min(max_frequency)),
            crowded_frequency: None,
            repeat_yield: 0.3,
            distinct_bigrams: 0,
            tie_yield: 0.3,
            sieve_yield: 1.0,
            long_tie: None,
            majority_is_likely: true,
        }
    }

    /// Whether some bigram may still be frequent enough for a rule.
    pub fn may_find_more(&self) -> bool {
        self.ceiling > self.floor
    }

    pub fn lower_ceiling(&mut self, ceiling: Rank) {
        self.ceiling = self.ceiling.min(ceiling);
    }

    pub fn ceiling(&self) -> Rank {
        self.ceiling
    }

    /// Whether more bigrams have the ceiling's frequency than a table holds.
    pub fn is_in_long_tie(&self) -> bool {
        self.long_tie == Some(self.ceiling.count())
    }

    fn request<'s>(&self, view: &TextView<'s>, hot_occurrences: u64) -> Request<'s> {
        let TextView { streamer, text, separators, has_separators, end_mark, .. } = *view;
        let symbols = view.symbols as usize;
        let Self { ceiling, floor, .. } = *self;
        let is_in_tie =
            self.crowded_frequency == Some(ceiling.count()) || ceiling.count() == floor.count() + 1;
        Request {
            streamer,
            text,
            symbols,
            separators,
            has_separators,
            end_mark,
            ceiling,
            floor,
            hot_occurrences,
            is_in_tie,
            sieve_yield: self.sieve_yield,
        }
    }

    /// Counts the text, and leaves the top bigrams at the back of the workspace. `hot_occurrences` is how
    /// many occurrences they should have together.
    pub fn count(
        &mut self,
        view: &TextView,
        mut space: Space,
        hot_occurrences: u64,
    ) -> Result<FrequencyTable, Error> {
        let request = &self.request(view, hot_occurrences);
        let mut space = space.reborrow();
        let mut top = TopList::new(request, &mut space);
        let buffers = &mut request.streamer.take_buffers(&mut space, request.text.width())[..];
        let counting = if word_packed::is_cheapest(request) {
            word_packed::count(request, buffers, &mut top)?;
            Counting::WordPacked
        } else if dense::fits(request, &space) {
            self.distinct_bigrams = dense::count(request, buffers, space, &mut top)?;
            Counting::Dense
        } else if self.majority_is_likely
            && majority::is_worthwhile(&space)
            && majority::count(request, buffers, &mut top)?
        {
            Counting::MajorityVote
        } else {
            batched::count(self, request, buffers, space, &mut top)?
        };
        let capacity = top.capacity();
        let occurrences = top.occurrences();
        let (table, ranks) = top.into_table(counting, view);
        // Learn from this count for the next one.
        let is_scant =
            counting == Counting::Sieved && ranks.len() < capacity / 8 && occurrences < hot_occurrences / 8;
        self.sieve_yield = if is_scant { self.sieve_yield / 8.0 } else { 1.0 };
        let tied = ranks.get(ranks.len() / 4).map(|rank| rank.count());
        self.long_tie =
            tied.filter(|&tied| tied == table.hot.threshold.count() && ranks.len() > MAX_SHORT_TABLE);
        // An empty table may mean that the majority holds a separator, and would win for ever.
        self.majority_is_likely = table.hot.len > 0 && 3 * table.best.count() > view.length as u64;
        self.crowded_frequency = (table.hot.len > MAX_SHORT_TABLE).then_some(table.best.count());
        Ok(table)
    }
}

/// Unpacks a chunk, and marks the bigrams that count: all except the overlapping ones of runs, and those with
/// an end mark. Returns the symbols, the marks and a spare mask.
#[inline(always)]
fn counted_bigrams<'l>(
    Request { streamer, end_mark, .. }: &Request,
    scratch: &'l mut Scratch,
    chunk: &crate::text::Chunk,
) -> (Symbols<'l>, &'l mut [u64], &'l mut [u64]) {
    let symbols = streamer.cpu.unpack(&chunk.with_next_symbol(), scratch.symbols);
    let counted = streamer.cpu.runs(symbols, scratch.mask);
    let mut overlaps = mask::Overlaps::default();
    counted.iter_mut().for_each(|word| *word = !overlaps.next(*word));
    mask::truncate(counted, symbols.len - 1);
    if let Some(end_mark) = *end_mark {
        mask::drop_beside(counted, streamer.cpu.equal(symbols, end_mark, scratch.spare_mask));
    }
    (symbols, counted, scratch.spare_mask)
}
