//! Looking at a few parts of the text, to see whether a hot set leaves the joints anywhere to go.

use hashbrown::HashTable;

use super::{Pieces, table_hash};
use crate::engine::count::HotSet;
use crate::engine::rank::{Bigram, Rank};
use crate::text::Packed;

/// Enough places to tell a share of a few percent, and few enough to cost nothing beside a round.
const SAMPLES: usize = 256;
/// A few pieces that merge do no harm, so a sample counts only if this many in a row have no cold bigram.
const PIECES_PER_SAMPLE: usize = 4;
/// This bounds the work on a long piece.
const SYMBOLS_PER_PIECE: usize = 256;

impl Pieces {
    /// How many of the best bigrams of `table`, which `hot` holds, may be hot. Pieces without a cold bigram
    /// merge, and long merged ones are rarely equal, so this keeps a cold one in nearly all of the samples.
    pub fn max_hot(&self, held: &Packed, table: &[Rank], hot: HotSet) -> usize {
        let Some(spine) = &self.spine else { return table.len() };
        let all_hot = |nth: usize| {
            let part: Vec<_> = spine.pieces(nth as f64 / SAMPLES as f64).take(PIECES_PER_SAMPLE).collect();
            // Runs and periodic text stay equal however they merge.
            let is_periodic = (1..part.len()).any(|at| part[..at].contains(&part[at]));
            let places = part.into_iter().flat_map(|piece| self.range(piece).take(SYMBOLS_PER_PIECE));
            let symbols = places.map(|at| held.get(at));
            let bigrams = symbols.clone().zip(symbols.skip(1));
            (!is_periodic && bigrams.clone().all(|(left, right)| hot.contains(left, right)))
                .then(|| bigrams.map(|(left, right)| Bigram::new(left, right)))
        };
        let samples: Vec<_> = (0..SAMPLES).filter_map(all_hot).collect();
        // This many samples may merge: even if all were distinct, that would be only twice what is held.
        let merged = SAMPLES * 2 * held.len() / self.text_len();
        if samples.len() <= merged {
            return table.len();
        }
        // Find each sample's rarest bigram in the table. A shorter table makes that one cold.
        let mut places = HashTable::new();
        let hash = |bigram: Bigram| table_hash(bigram.0);
        for bigram in samples.iter().cloned().flatten() {
            let entry = places.entry(
                hash(bigram),
                |entry: &(Bigram, usize)| entry.0 == bigram,
                |entry| hash(entry.0),
            );
            entry.or_insert((bigram, table.len()));
        }
        for (place, bigram) in table.iter().map(|rank| rank.bigram()).enumerate() {
            if let Some(entry) = places.find_mut(hash(bigram), |entry| entry.0 == bigram) {
                entry.1 = place;
            }
        }
        let place = |bigram| places.find(hash(bigram), |entry| entry.0 == bigram).map(|entry| entry.1);
        let rarest = samples.into_iter().map(|sample| sample.filter_map(place).max().unwrap_or(table.len()));
        *rarest.collect::<Vec<_>>().select_nth_unstable(merged).1
    }
}
