//! Replacing by broadword search, which needs no space: for when not even one bigram's stretches fit.

use super::Replacing;
use super::count::HotBigrams;
use super::rank::{Bigram, Rank};
use super::strategy::{NewRules, Played, Rewrite, TextView};
use super::streamer::cut_between_pairs;
use super::workspace::Space;
use crate::text::kernels::compile_for;
use crate::text::{PackedSlice, Symbol, mask};

/// Each bigram costs a search of its own, so beyond this many the shared rewrite saves little more.
pub const MAX_BIGRAMS: usize = 16;

/// Plays the longest prefix of the ranking in which no turn can change a later one, and also returns its
/// bigrams.
pub fn play(view: &TextView, new: &mut NewRules, mut space: Space, hot: HotBigrams) -> (Played, Vec<Bigram>) {
    let mut chosen: Vec<Rank> = Vec::with_capacity(MAX_BIGRAMS);
    let mut ceiling = hot.threshold;
    let first_symbol = view.symbols;
    // A bound on the bigrams that replacing runs creates. They may outrank later entries of the table.
    let mut best_new_rank = Rank::best_of(0);
    for &rank in &*hot.ranks(&mut space) {
        let (left, right) = rank.bigram().symbols();
        let touches =
            |other: &Rank| other.bigram().symbols().1 == left || other.bigram().symbols().0 == right;
        if chosen.len() == MAX_BIGRAMS || chosen.iter().any(touches) || rank < best_new_rank || !new.admit(2)
        {
            ceiling = rank;
            break;
        }
        chosen.push(rank);
        new.rules.push([left, right]);
        if left == right {
            // A run of `a` leaves `XX`, at half of its frequency, and `Xa` wherever its length was odd.
            let max_odd_runs =
                if chosen.len() == 1 { hot.max_runs.min(hot.outside_runs) } else { hot.outside_runs };
            let count = max_odd_runs.clamp(rank.count() / 2, rank.count());
            best_new_rank = best_new_rank.max(Rank::new(count, Bigram::new(0, first_symbol)));
        }
    }
    let bigrams: Vec<_> = chosen.iter().map(|rank| rank.bigram()).collect();
    let played = Played {
        ceiling: ceiling.max(best_new_rank),
        table_size: chosen.len(),
        replacing: Replacing::Scan,
        rewrite: Some(replace(chosen, first_symbol)),
    };
    (played, bigrams)
}

/// Replaces bigrams that cannot overlap each other by consecutive symbols.
pub fn replace(bigrams: Vec<Rank>, first_symbol: Symbol) -> Rewrite {
    let replaced: u64 = bigrams.iter().map(|rank| rank.count()).sum();
    Rewrite::new(replaced as usize, 0, move |streamer, rewriter, space| {
        // A chunk must not end within an occurrence.
        let cut = |packed: &PackedSlice| {
            let cut = cut_between_pairs(packed);
            let left = packed.get(cut - 1);
            let right = packed.get(cut);
            cut - usize::from(
                left != right && bigrams.iter().any(|rank| rank.bigram().symbols() == (left, right)),
            )
        };
        streamer.rewrite(rewriter, space, cut, |scratch, chunk, output| {
            compile_for!(streamer.cpu, {
                let packed = chunk.own_symbols();
                streamer.cpu.unpack(&packed, scratch.symbols);
                // The new symbol overwrites the second of each pair, and the first is then dropped.
                let firsts = &mut scratch.spare_mask[..mask::words(packed.len())];
                firsts.fill(0);
                for (rank, symbol) in bigrams.iter().zip(first_symbol..) {
                    let (left, right) = rank.bigram().symbols();
                    let found = streamer.cpu.find(&packed, left, right, scratch.mask);
                    mask::for_each_set(found, |at| scratch.symbols[at + 1] = symbol);
                    firsts.iter_mut().zip(found).for_each(|(firsts, found)| *firsts |= *found);
                }
                let mut len = 0;
                for (symbols, firsts) in scratch.symbols[..packed.len()].chunks(64).zip(firsts) {
                    for (at, &symbol) in symbols.iter().enumerate() {
                        output[len] = symbol;
                        len += (!*firsts >> at & 1) as usize;
                    }
                }
                Ok(len)
            })
        })
    })
}
