//! Finding the most frequent bigrams, by whichever method is cheapest in the space that is free.

mod batched;
mod dense;
mod majority;
mod sieve;
mod table;
mod tally;
mod top;
mod word_packed;

use super::crew::{Crew, Lane, Worker};
use super::rank::Rank;
use super::state::State;
use super::{Counting, Error, Recipe};
use crate::text::kernels::Symbols;
use crate::text::{Symbol, Text, mask};
pub use table::{FrequencyTable, HotBigrams};
use top::Top;

struct Request<'a> {
    crew: Crew<'a>,
    text: &'a Text,
    /// Terminals and rules so far.
    symbols: usize,
    separators: &'a [Symbol],
    ceiling: Rank,
    floor: Rank,
    /// How many occurrences the round hopes to work on.
    mass: u64,
    /// Many bigrams are as frequent as the ceiling, so rarer ones need no counting.
    in_tie: bool,
}

pub struct Counter {
    /// No bigram ranks above this.
    ceiling: Rank,
    /// Bigrams at or below this get no rule.
    floor: Rank,
    // The rest is what earlier counts have shown. It steers the effort and never the outcome.
    last_top_frequency: u64,
    distinct_bigrams: usize,
    /// The share of a tie window's occurrences that reached the ceiling.
    tie_yield: f64,
    majority_is_likely: bool,
}

impl Counter {
    pub fn new(text_len: usize, recipe: &Recipe) -> Self {
        let most = text_len as u64 / 2;
        Self {
            ceiling: Rank::best_of(most),
            floor: Rank::best_of((recipe.min_frequency.max(2) - 1).min(most)),
            last_top_frequency: 0,
            distinct_bigrams: 0,
            tie_yield: 0.3,
            majority_is_likely: true,
        }
    }

    pub fn may_find_more(&self) -> bool {
        self.ceiling > self.floor
    }

    pub fn lower_ceiling(&mut self, ceiling: Rank) {
        self.ceiling = self.ceiling.min(ceiling);
    }

    /// Leaves the top bigrams at the back of the workspace.
    pub fn count(&mut self, state: &mut State, mass: u64) -> Result<FrequencyTable, Error> {
        let request = &Request {
            crew: state.crew,
            text: &state.text,
            symbols: state.symbols(),
            separators: &state.separators,
            ceiling: self.ceiling,
            floor: self.floor,
            mass,
            in_tie: [self.last_top_frequency, self.floor.count() + 1].contains(&self.ceiling.count()),
        };
        let mut space = state.workspace.space();
        let mut top = Top::new(request, &mut space);
        let workers = &mut request.crew.hire(&mut space, request.text.width())[..];
        let counting = if word_packed::is_cheapest(request) {
            word_packed::count(request, workers, &mut top)?;
            Counting::WordPacked
        } else if dense::fits(request, &space) {
            self.distinct_bigrams = dense::count(request, workers, space, &mut top)?;
            Counting::Dense
        } else if self.majority_is_likely
            && majority::is_worthwhile(&space)
            && majority::count(request, workers, &mut top)?
        {
            Counting::MajorityVote
        } else {
            batched::count(self, request, workers, space, &mut top)?
        };
        let table = top.into_table(counting, request.crew.workers);
        self.majority_is_likely = 3 * table.best.count() > request.text.len() as u64;
        self.last_top_frequency = table.best.count();
        Ok(table)
    }
}

/// Unpacks a chunk and marks the bigrams that count: all but the overlapping ones of runs.
#[inline(always)]
fn counted_bigrams<'l>(
    crew: &Crew,
    lane: &'l mut Lane,
    chunk: &crate::text::Chunk,
) -> (Symbols<'l>, &'l mut [u64], &'l mut [u64]) {
    let symbols = crew.cpu.unpack(&chunk.with_next_symbol(), lane.symbols);
    let counted = crew.cpu.runs(symbols, lane.mask);
    let mut overlaps = mask::Overlaps::default();
    counted.iter_mut().for_each(|word| *word = !overlaps.next(*word));
    mask::truncate(counted, symbols.len - 1);
    (symbols, counted, lane.spare_mask)
}

type Workers<'w, 's> = &'w mut [Worker<'s>];
