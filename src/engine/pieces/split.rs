//! Finding in each piece the first bigram that the round's turns cannot touch.

use std::ops::Range;

use hashbrown::HashTable;

use super::joints::Edges;
use super::{Id, Pieces, table_hash};
use crate::engine::count::HotSet;
use crate::engine::rank::{Bigram, Rank};
use crate::parallel;
use crate::text::kernels::{Cpu, SLACK};
use crate::text::{Packed, PackedSlice};

/// The bigrams that a joint may lie at.
#[derive(Clone, Copy)]
pub enum Untouched<'a> {
    /// The cold ones. More than `most_stretch` symbols without one are refused.
    Cold { hot: HotSet<'a>, most_stretch: usize, cpu: Cpu },
    /// All but the occurrences of `bigrams`, which cannot overlap each other. A run whose bigram is among
    /// them is replaced in units of `unit` symbols, from its start.
    NotReplaced { bigrams: &'a [Bigram], unit: usize },
}

impl Untouched<'_> {
    /// Where a piece's first such bigram has its right symbol, or else the piece's length.
    fn head_len(self, held: &Packed, piece: Range<usize>) -> usize {
        match self {
            Self::Cold { hot, cpu, .. } => {
                let (mut symbols, mut mask) = ([0; 64 + SLACK], [0]);
                let first_cold = piece.clone().step_by(63).find_map(|start| {
                    let symbols = cpu.unpack(&held.slice(start..piece.end.min(start + 64)), &mut symbols);
                    let hot = cpu.probe(symbols, hot, &mut mask)[0].trailing_ones() as usize;
                    (hot + 1 < symbols.len).then_some(start + hot + 1)
                });
                first_cold.unwrap_or(piece.end) - piece.start
            }
            Self::NotReplaced { bigrams, .. } => {
                let is_replaced =
                    |&at: &usize| bigrams.contains(&Bigram::new(held.get(at - 1), held.get(at)));
                1 + (piece.start + 1..piece.end).take_while(is_replaced).count()
            }
        }
    }

    /// The size of the units, if this piece is all one run that is replaced. Its head then depends on the text before.
    pub(super) fn unit_of(self, piece: Edges) -> Option<usize> {
        let Self::NotReplaced { bigrams, unit } = self else { return None };
        (piece.is_one_run && bigrams.contains(&Bigram::new(piece.first, piece.first))).then_some(unit)
    }
}

/// Distinct parts of the held symbols.
pub struct Fragments {
    pub ranges: Vec<Range<Id>>,
    by_content: HashTable<Id>,
}

impl Fragments {
    /// Fragment 0 is the empty one.
    fn new(most: usize) -> Self {
        Self { ranges: std::iter::once(0..0).collect(), by_content: HashTable::with_capacity(most) }
    }

    pub fn range(&self, fragment: Id) -> Range<usize> {
        let range = &self.ranges[fragment as usize];
        range.start as usize..range.end as usize
    }

    fn intern(&mut self, held: &Packed, range: Range<usize>, hash_mask: u64) -> Id {
        if range.is_empty() {
            return 0;
        }
        let (symbols, ranges) = (held.slice(range.clone()), &self.ranges);
        let content = |&known: &Id| {
            held.slice(ranges[known as usize].start as usize..ranges[known as usize].end as usize)
        };
        let hash = |symbols: PackedSlice| {
            symbols.words().fold(symbols.len() as u64, |hash, word| table_hash(hash ^ word)) & hash_mask
        };
        let is_same =
            |known: &Id| content(known).len() == symbols.len() && content(known).words().eq(symbols.words());
        let new = ranges.len() as Id;
        let fragment =
            *self.by_content.entry(hash(symbols), is_same, |known| hash(content(known))).or_insert(new).get();
        if fragment == new {
            self.ranges.push(range.start as Id..range.end as Id);
        }
        fragment
    }
}

/// A piece as two fragments. With an empty tail it has no place for a joint.
#[derive(Clone, Copy)]
pub struct Split {
    pub head: Id,
    pub tail: Id,
}

pub struct Splits {
    /// One for each piece. Then, for each that is one replaced run, one for each place within a unit.
    pub splits: Vec<Split>,
    /// Where runs are replaced: the edges of each piece, and where its further splits begin, or else 0.
    pub runs: Vec<(Edges, Id)>,
    pub heads: Fragments,
    pub tails: Fragments,
}

impl Pieces {
    pub(super) fn head_lens(&self, held: &Packed, untouched: Untouched, threads: usize) -> Vec<Id> {
        let (mut lens, part) = (vec![0; self.count()], self.count().div_ceil(threads));
        parallel::map(lens.chunks_mut(part).zip((0..).step_by(part)), |(lens, first)| {
            lens.iter_mut()
                .zip(first..)
                .for_each(|(len, piece)| *len = untouched.head_len(held, self.range(piece)) as Id);
        });
        lens
    }

    /// `None` if that takes more than `most` splits.
    pub(super) fn split(
        &self,
        held: &Packed,
        untouched: Untouched,
        head_lens: Vec<Id>,
        most: usize,
        threads: usize,
    ) -> Option<Splits> {
        let (mut runs, mut run_heads) = (Vec::new(), Vec::new());
        if matches!(untouched, Untouched::NotReplaced { bigrams, .. } if bigrams.iter().any(|bigram| bigram.is_run()))
        {
            runs.extend(self.edges(held).map(|edges| (edges, 0)));
        }
        for (piece, (edges, first)) in (0..).zip(&mut runs) {
            let Some(unit) = untouched.unit_of(*edges) else { continue };
            *first = Some(self.count() + run_heads.len()).filter(|first| first + unit <= most)? as Id;
            run_heads.extend((0..unit).map(|before| (piece, (unit - before) as Id)));
        }
        let intern = |are_heads: bool| {
            let mut fragments = Fragments::new(self.count());
            let all = (0..).zip(head_lens.iter().copied()).chain(run_heads.iter().copied());
            let number = |(piece, head_len)| {
                let Range { start, end } = self.range(piece);
                let joint = end.min(start + head_len as usize);
                fragments.intern(
                    held,
                    if are_heads { start..joint } else { joint..end },
                    self.tuning.hash_mask,
                )
            };
            let numbers: Vec<Id> = all.map(number).collect();
            (numbers, Fragments { by_content: HashTable::new(), ..fragments })
        };
        let ((head_numbers, heads), (tail_numbers, tails)) =
            parallel::join(threads > 1, || intern(true), || intern(false));
        let splits =
            head_numbers.into_iter().zip(tail_numbers).map(|(head, tail)| Split { head, tail }).collect();
        Some(Splits { splits, runs, heads, tails })
    }

    /// How many of the best bigrams may be hot. Pieces without a cold bigram merge, and long merged ones are
    /// rarely equal, so this keeps a cold one in nearly all of some sampled parts of the text.
    pub fn most_hot(&self, held: &Packed, table: &[Rank]) -> usize {
        const SAMPLES: usize = 256;
        const PIECES_PER_SAMPLE: usize = 4;
        let mut places = HashTable::with_capacity(table.len());
        let hash = |&place: &Id| table_hash(table[place as usize].bigram().0);
        (0..table.len() as Id).for_each(|place| _ = places.insert_unique(hash(&place), place, hash));
        let place_of = |bigram: Bigram| {
            places
                .find(table_hash(bigram.0), |&place| table[place as usize].bigram() == bigram)
                .map_or(table.len(), |&place| place as usize)
        };
        let rarest = |sample: usize| {
            let part = &self.spine[sample * self.spine.len() / SAMPLES..];
            let part = &part[..PIECES_PER_SAMPLE.min(part.len())];
            // Runs and periodic text stay equal however they merge.
            if (1..part.len()).any(|at| part[..at].contains(&part[at])) {
                return table.len();
            }
            let symbols =
                || part.iter().flat_map(|&piece| self.range(piece).take(256)).map(|at| held.get(at));
            symbols()
                .zip(symbols().skip(1))
                .map(|(left, right)| place_of(Bigram::new(left, right)))
                .max()
                .unwrap_or(table.len())
        };
        let mut rarest: Vec<_> = (0..SAMPLES).map(rarest).collect();
        // So many may merge, since even if all of them were distinct, they would not be much more than is held.
        let merged = SAMPLES * 2 * held.len() / self.text_len();
        *rarest.select_nth_unstable(merged.min(SAMPLES - 1)).1
    }
}
