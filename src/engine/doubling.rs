//! Many turns in one pass, where the bigrams of long runs far outnumber all others, as zeros do in a disk image.
//!
//! For one letter the turns are `aa -> B`, `BB -> C`, `CC -> D` and so on, each a *level*. They write a run's length
//! in binary: after these three, 21 copies of `a` are `D D C a`. So the lengths of the runs give the frequency at
//! every level, and with that the order in which the levels of all letters get their turns.

use std::ops::Range;

use super::count::HotBigrams;
use super::rank::{Bigram, Rank};
use super::strategy::{NewRules, Played, Rewrite, TextView};
use super::streamer::Scratch;
use super::workspace::Space;
use super::{Error, Replacing};
use crate::text::kernels::{Cpu, compile_for, copy};
use crate::text::{Chunk, PackedSlice, Symbol, mask};

/// More would be costly for a text in pieces: a piece that is all run has a context for each length up to that of
/// the longest rule.
const MAX_LEVELS: usize = 8;
/// Every byte value. Choosing a turn and moving a joint both look at each letter.
const MAX_LETTERS: usize = 256;
/// Each thread may count one letter for this much workspace, which leaves the buffers nearly all of it.
const SPACE_PER_LETTER: usize = 2048;

/// The letters whose runs a round will double.
pub struct Plan {
    /// The bigram of each letter, in ascending order.
    pub bigrams: Vec<Bigram>,
    levels: usize,
    /// No other bigram of the text is more frequent than this.
    rival: u64,
}

/// `None` unless the best bigram is a run's, and its next level is certain to outnumber all bigrams but those of runs.
pub fn plan(view: &TextView, mut space: Space, hot: HotBigrams) -> Option<Plan> {
    let max_letters = (space.bytes() / view.streamer.threads / SPACE_PER_LETTER).clamp(1, MAX_LETTERS);
    let table = hot.ranks(&mut space);
    let letters = table.iter().take(max_letters).take_while(|rank| rank.bigram().is_run()).count();
    let rival = table.get(letters).unwrap_or(&hot.threshold).count();
    // A level halves the frequency, and each run may lose a pair. Frequencies up to 3 are left to later rounds.
    let is_certain = |&level: &usize| {
        (table[0].count() >> level).saturating_sub(hot.max_runs) > rival.max(hot.max_runs).max(3)
    };
    let levels = (0..MAX_LEVELS).take_while(is_certain).count();
    if letters == 0 || levels < 2 {
        return None;
    }
    let mut bigrams: Vec<_> = table[..letters].iter().map(|rank| rank.bigram()).collect();
    bigrams.sort_unstable();
    Some(Plan { bigrams, levels, rival })
}

impl Plan {
    /// The length of the longest rule. A run may be cut only at multiples of this from its start.
    pub fn unit(&self) -> usize {
        1 << self.levels
    }

    /// Plays the levels of all letters in the order of their ranks, while no other bigram can come between.
    pub fn play(mut self, view: &TextView, new: &mut NewRules, space: Space) -> Result<Played, Error> {
        // A chunk must hold four copies of the longest rule.
        self.levels = self.levels.min(view.streamer.chunk_len.usual.ilog2() as usize - 2);
        let tallies = self.count(view, space)?;
        let mut letters: Vec<_> = self.bigrams.iter().map(|bigram| Doubled::new(bigram.newer())).collect();
        let mut rival = self.rival;
        let mut symbol = view.symbols;
        let mut saved = 0;
        let next_frequency = loop {
            let ranks = letters.iter().zip(tallies).map(|(letter, tally)| self.next_rank(letter, tally));
            let Some((best, index)) = ranks.zip(0..).max() else { break 0 };
            let letter = &mut letters[index];
            // A new bigram of two different symbols takes the place of an old one, or occurs at most once in
            // each run. A bigram that outnumbers the runs also lies twice in a row, so MR-Re-Pair cannot grow it.
            let next_rival = rival.max(tallies[index].runs);
            let is_certain = symbol == view.symbols || best.count() > next_rival;
            if !is_certain || letter.levels == self.levels || !new.admit(2) {
                break best.count();
            }
            new.rules.push([letter.longest(); 2]);
            letter.levels += 1;
            letter.symbols[letter.levels] = symbol;
            symbol += 1;
            saved += best.count();
            rival = next_rival;
        };
        Ok(Played {
            ceiling: Rank::best_of(rival.max(next_frequency)),
            table_size: letters.len(),
            replacing: Replacing::Doubling,
            rewrite: Some(self.rewrite(letters, saved as usize)),
        })
    }

    /// The rank of a letter's next level. Beyond the levels that were counted, it is an upper bound.
    fn next_rank(&self, letter: &Doubled, tally: &Tally) -> Rank {
        if letter.levels == self.levels {
            return Rank::best_of(tally.frequencies[self.levels - 1] / 2);
        }
        Rank::new(tally.frequencies[letter.levels], Bigram::new(letter.longest(), letter.longest()))
    }

    /// One pass over the text, which gives a tally for each letter.
    fn count<'s>(&self, view: &TextView, mut space: Space<'s>) -> Result<&'s [Tally], Error> {
        let streamer = view.streamer;
        let letters = self.bigrams.len();
        let tallies = space.take::<Tally>(letters * streamer.threads);
        tallies.fill(Tally::default());
        let buffers = &mut streamer.take_buffers(&mut space, view.text.width());
        let cut = |packed: &PackedSlice| self.cut(packed);
        streamer.read(view.text, buffers, tallies.chunks_mut(letters), cut, |tallies, scratch, chunk| {
            compile_for!(streamer.cpu, {
                self.for_each_run(streamer.cpu, scratch, chunk, |_, index, run| {
                    tallies[index].add_run(run.len(), chunk.weight)
                });
            })
        })?;
        let (sums, others) = tallies.split_at_mut(letters);
        for (index, other) in others.iter().enumerate() {
            sums[index % letters].merge(other);
        }
        Ok(sums)
    }

    fn rewrite(self, letters: Vec<Doubled>, saved: usize) -> Rewrite {
        Rewrite::new(saved, 0, move |streamer, rewriter, space| {
            let cut = |packed: &PackedSlice| self.cut(packed);
            streamer.rewrite(rewriter, space, cut, |scratch, chunk, output| {
                compile_for!(streamer.cpu, {
                    let mut read = 0;
                    let mut written = 0;
                    self.for_each_run(streamer.cpu, scratch, chunk, |symbols, index, run| {
                        written += copy(&symbols[read..], &mut output[written..], run.start - read);
                        written += letters[index].write(run.len(), &mut output[written..]);
                        read = run.end;
                    });
                    Ok(written + copy(&scratch.symbols[read..], &mut output[written..], chunk.owned - read))
                })
            })
        })
    }

    /// Ends a chunk within its last run, after whole copies of the longest rule.
    fn cut(&self, packed: &PackedSlice) -> usize {
        let run = packed.last_run_start();
        run + (packed.len() - run) / self.unit() * self.unit()
    }

    /// Unpacks a chunk, and visits each run of two or more of a letter, with the symbols and the letter's index.
    #[inline(always)]
    fn for_each_run(
        &self,
        cpu: Cpu,
        scratch: &mut Scratch,
        chunk: &Chunk,
        mut visit: impl FnMut(&[Symbol], usize, Range<usize>),
    ) {
        let symbols = cpu.unpack(&chunk.own_symbols(), scratch.symbols);
        let edges = cpu.runs(symbols, scratch.mask);
        mask::mark_changes(edges);
        let mut first = None;
        mask::for_each_set(edges, |at| match first.take() {
            None => first = Some(at),
            Some(first) => {
                if let Ok(index) = self.bigrams.binary_search_by_key(&symbols.padded[at], |own| own.newer()) {
                    visit(symbols.padded, index, first..at + 1);
                }
            }
        });
    }
}

/// What the runs of one letter add up to.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Tally {
    /// The runs of two or more. One that lies in several chunks or pieces counts once for each.
    runs: u64,
    /// The frequency of the bigram at each level.
    frequencies: [u64; MAX_LEVELS],
}

impl Tally {
    #[inline(always)]
    fn add_run(&mut self, len: usize, weight: u64) {
        self.runs += weight;
        for (level, frequency) in self.frequencies.iter_mut().enumerate() {
            *frequency += weight * (len as u64 >> (level + 1));
        }
    }

    fn merge(&mut self, other: &Self) {
        self.runs += other.runs;
        self.frequencies.iter_mut().zip(other.frequencies).for_each(|(sum, frequency)| *sum += frequency);
    }
}

/// A letter, and the rules that have been made for its runs.
struct Doubled {
    /// The symbols for 1, 2, 4, ... `2^levels` copies of the letter.
    symbols: [Symbol; MAX_LEVELS + 1],
    levels: usize,
}

impl Doubled {
    fn new(letter: Symbol) -> Self {
        Self { symbols: [letter; _], levels: 0 }
    }

    fn longest(&self) -> Symbol {
        self.symbols[self.levels]
    }

    /// Writes what a run of `len` letters becomes, and returns the number of symbols.
    #[inline(always)]
    fn write(&self, len: usize, output: &mut [Symbol]) -> usize {
        let mut written = len >> self.levels;
        output[..written].fill(self.longest());
        for level in (0..self.levels).rev().filter(|level| len >> level & 1 == 1) {
            output[written] = self.symbols[level];
            written += 1;
        }
        written
    }
}
