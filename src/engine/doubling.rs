//! Several turns in one pass, where one run bigram far outnumbers all others, as zeros do in a disk image.
//!
//! The turns are `aa -> B`, `BB -> C`, `CC -> D` and so on. They write a run's length in binary:
//! after these three, 21 copies of `a` are `D D C a`.

use super::Replacing;
use super::count::HotBigrams;
use super::rank::{Bigram, Rank};
use super::strategy::{NewRules, Played, Rewrite, TextView};
use super::workspace::Space;
use crate::text::kernels::{compile_for, copy};
use crate::text::{PackedSlice, Symbol, mask};

/// More would be costly for a text in pieces: a piece that is all run has a context for each length up to
/// that of the longest rule.
const MAX_TURNS: u32 = 8;

/// Plays as many doublings of the best bigram as are certain to come next. `None` if that is fewer than two.
pub fn play(view: &TextView, new: &mut NewRules, mut space: Space, hot: HotBigrams) -> Option<Played> {
    let table = hot.ranks(&mut space);
    let best = table[0];
    let letter = table[0].bigram().newer();
    if !best.bigram().is_run() {
        return None;
    }
    let max_runs = hot.max_runs;
    // A bound on every other bigram's frequency during these turns: a new one occurs at most once in each
    // run, or takes the place of an old one.
    let rival = table.get(1).unwrap_or(&hot.threshold).count().max(max_runs);
    // A turn is certain if its bigram beats that bound even when each run loses a pair. Frequencies up to 3
    // are left to later rounds.
    let is_certain = |turn: u32| (best.count() >> turn).saturating_sub(max_runs) > rival.max(3);

    // A chunk must hold four copies of the longest rule.
    let max_turns = MAX_TURNS.min(view.streamer.chunk_len.usual.ilog2() - 2);
    let room = (new.max_rules - new.rules.len()).min((new.max_symbols - new.rules.symbols().len()) / 2);
    let turns =
        1 + (1..max_turns).take(room.saturating_sub(1)).take_while(|&turn| is_certain(turn)).count() as u32;
    if turns < 2 {
        return None;
    }
    let doubled = Doubled { letter, first_symbol: view.symbols, turns };
    (0..turns).for_each(|turn| new.rules.push([doubled.symbol(turn); 2]));
    let saved = (0..turns)
        .map(|turn| (best.count() >> turn).saturating_sub(max_runs * u64::from(turn > 0)))
        .sum::<u64>();
    Some(Played {
        ceiling: Rank::best_of(rival.max(best.count() >> turns)),
        table_size: 1,
        replacing: Replacing::Doubling,
        rewrite: Some(doubled.rewrite(saved as usize)),
    })
}

/// The rules for 2, 4, ... `2^turns` copies of `letter`, whose symbols begin at `first_symbol`.
#[derive(Clone, Copy)]
struct Doubled {
    letter: Symbol,
    first_symbol: Symbol,
    turns: u32,
}

impl Doubled {
    /// The symbol for `2^power` copies of the letter.
    fn symbol(self, power: u32) -> Symbol {
        power.checked_sub(1).map_or(self.letter, |turn| self.first_symbol + turn)
    }

    fn rewrite(self, saved: usize) -> Rewrite {
        // A chunk may end within a run only after whole copies of the longest rule.
        let cut = move |packed: &PackedSlice| {
            let run = packed.last_run_start();
            run + ((packed.len() - run) >> self.turns << self.turns)
        };
        let rewrite = Rewrite::new(saved, 0, move |streamer, rewriter, space| {
            streamer.rewrite(rewriter, space, cut, |scratch, chunk, output| {
                compile_for!(streamer.cpu, {
                    let symbols = streamer.cpu.unpack(&chunk.own_symbols(), scratch.symbols);
                    let runs = streamer.cpu.runs(symbols, scratch.mask);
                    let mut read = 0;
                    let mut written = 0;
                    let mut start = None;
                    mask::mark_changes(runs);
                    mask::for_each_set(runs, |at| match start.take() {
                        None => start = Some(at),
                        Some(start) if symbols.padded[at] == self.letter => {
                            written += copy(&symbols.padded[read..], &mut output[written..], start - read);
                            written += self.write(at + 1 - start, &mut output[written..]);
                            read = at + 1;
                        }
                        Some(_) => {}
                    });
                    Ok(written + copy(&symbols.padded[read..], &mut output[written..], symbols.len - read))
                })
            })
        });
        Rewrite {
            replaced: vec![Bigram::new(self.letter, self.letter)],
            run_unit: 1 << self.turns,
            ..rewrite
        }
    }

    /// Writes what a run of `len` letters becomes, and returns the number of symbols.
    fn write(self, len: usize, output: &mut [Symbol]) -> usize {
        let rest = (0..self.turns).rev().filter(|power| len >> power & 1 == 1);
        let powers = std::iter::repeat_n(self.turns, len >> self.turns).chain(rest);
        powers.zip(output).map(|(power, symbol)| *symbol = self.symbol(power)).count()
    }
}
