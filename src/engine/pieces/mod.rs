//! Holding a repetitive text as its distinct pieces, so that the rounds stream each of them once.
//!
//! ```text
//! the text   abcd xyz abcd abcd xyz pq
//! the spine  2    1   2    2    1   0          the numbers of the pieces, in text order, deduplicated too
//! held       pq| xyz| abcd|                    each piece once, with the end mark after it
//! weights    1   2    3
//! ```
//! To every strategy the held pieces are a text like any other, in which the end mark is a separator and each
//! chunk has a weight. Two things keep that exact. Before a count, the bigrams at the joints between pieces
//! are added as pieces of two symbols. Before the turns, each joint moves to a bigram that no turn can touch.
//! The grammar does not depend on where the text is cut.

mod arrange;
mod bases;
mod carries;
mod catalog;
mod chains;
mod classes;
mod contexts;
mod cut;
mod dedup;
mod distinct;
mod flatten;
mod joints;
mod recut;
mod release;
mod sample;
mod spine;
mod stored;
mod workers;

use std::ops::Range;

use super::hashing::mix;
use crate::parallel;
use crate::text::kernels::{Cpu, SLACK};
use crate::text::{Error, Group, Packed, PackedSlice, Symbol, Text, Writer, buffer_bytes, mask};
use arrange::Batch;
pub use bases::is_mostly_bases;
use contexts::Setting;
pub use cut::Probe;
pub use dedup::Deduplicator;
pub use recut::{Refusal, Untouched};
use spine::Spine;
use workers::Workers;

/// The number of a piece, or of a segment of the spine.
type Id = u32;

/// In place of the new number of a piece or a segment that has become empty.
const GONE: Id = Id::MAX;

/// The limit on distinct pieces, which leaves 32-bit numbers for their tails and joined carries. It is some
/// 100 GB of them.
pub const MAX_PIECES: usize = (1 << 30) - 2;

/// Symbols that are unpacked or copied at a time: few enough for the first-level cache.
const STEP: usize = 1 << 10;

/// A piece's symbols are prefetched this many pieces ahead, which covers a miss to main memory.
const LOOKAHEAD: usize = 12;

/// A hash whose lowest and highest bits are both well mixed, as a `HashTable` needs.
#[inline(always)]
fn table_hash(key: u64) -> u64 {
    mix(key).rotate_left(26)
}

/// A hash of some symbols, whatever their alignment.
#[inline(always)]
fn content_hash(seed: u32, symbols: PackedSlice) -> u64 {
    let (words, rest) = symbols.whole_words();
    let add = |hash: u64, word: u64| {
        let product = u128::from(hash ^ word) * 0xD6E8_FEB8_6659_FD93;
        product as u64 ^ (product >> 64) as u64
    };
    add(words.fold(mix(u64::from(seed) << 32 | symbols.len() as u64), add), rest)
}

/// How text is cut into pieces. Tests make them tiny, and their hashes collide.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// The mean length at first. Shorter pieces repeat more often, but lengthen the spine.
    pub mean_bytes: usize,
    /// The mean number of entries in a segment of the spine: at least 2.
    pub mean_entries: usize,
    /// Pieces are chosen if the work on them is at most this share of the work on the plain text.
    pub max_work: f64,
    /// This many pieces are sorted by weight together, and make one task for a thread.
    pub batch: usize,
    /// Hashes keep only these bits.
    pub hash_mask: u64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self { mean_bytes: 96, mean_entries: 8, max_work: 0.6, batch: 1 << 14, hash_mask: u64::MAX }
    }
}

/// How the held pieces make up the text.
pub struct Pieces {
    /// Absent where the pieces are words, between which no bigram lies.
    spine: Option<Spine>,
    /// Where each piece starts among the held symbols, and then where the last one ends.
    starts: Vec<usize>,
    /// Pieces of one weight lie side by side. The ends of these groups count pieces, not symbols.
    groups: Vec<Group>,
    /// The number of the first piece after each [`Batch`].
    batch_ends: Vec<usize>,
    /// The piece that ends the text. It must occur nowhere else, since it alone carries no tail on.
    last: Id,
    /// The terminal that follows each piece, and that the input does not have.
    end_mark: Symbol,
    workers: Workers,
}

/// What new pieces are made from.
struct Source<P, W> {
    /// They are freed on the way.
    symbols: Packed,
    /// The bits of a new symbol.
    width: u32,
    /// A piece's length, and the first of `symbols` that it reads, which must ascend from piece to piece.
    piece: P,
    /// Writes a piece's symbols.
    write: W,
}

impl Pieces {
    /// Lays out one piece for each of `weights`, and returns them with the held symbols. A spine must end
    /// with the last piece.
    fn new(
        source: Source<impl Fn(usize) -> (usize, usize) + Sync, impl Fn(Id, &Packed, &mut Writer) + Sync>,
        spine: Option<Spine>,
        weights: &[u64],
        end_mark: Symbol,
        workers: Workers,
    ) -> (Self, Packed) {
        let Source { symbols, width, piece, write } = source;
        let mut pieces = Self {
            spine,
            starts: Vec::new(),
            groups: Vec::new(),
            batch_ends: Vec::new(),
            last: 0,
            end_mark,
            workers,
        };
        let batches = workers.map(workers.parts(weights.len()), |part| {
            Batch::new(part.clone().map(|key| (key as Id, weights[key], piece(key).0)), piece(part.start).1)
        });
        let prefetch = |key: Id, source: &Packed| {
            let (len, first) = piece(key as usize);
            source.prefetch_range(first..first + len);
        };
        let (layout, held) = pieces.lay_out(symbols, width, batches, weights.len(), prefetch, write);
        pieces.adopt(layout, weights.len().saturating_sub(1) as Id);
        (pieces, held)
    }

    /// Pieces that are separate words, with no order and no joints. They lie end to end in `symbols`, which
    /// must be wide enough for the end mark. `starts` has one entry more than `weights`.
    pub fn of_words(
        symbols: Packed,
        starts: &[usize],
        weights: &[u64],
        end_mark: Symbol,
        tuning: Tuning,
        threads: usize,
    ) -> (Self, Packed) {
        let width = symbols.width();
        let range = |word: usize| starts[word]..starts[word + 1];
        let piece = |word| (range(word).len(), starts[word]);
        let write = |word: Id, symbols: &Packed, writer: &mut Writer| {
            writer.extend(symbols.slice(range(word as usize)))
        };
        Self::new(
            Source { symbols, width, piece, write },
            None,
            weights,
            end_mark,
            Workers::new(tuning, threads),
        )
    }

    pub fn have_joints(&self) -> bool {
        self.spine.is_some()
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn heap_bytes(&self) -> usize {
        self.spine.as_ref().map_or(0, Spine::heap_bytes)
            + size_of::<usize>() * (self.starts.capacity() + self.batch_ends.capacity())
            + size_of::<Group>() * self.groups.capacity()
    }

    /// The length of the text that the pieces stand for.
    pub fn text_len(&self) -> usize {
        let mut len = 0;
        let mut first = 0;
        for group in &self.groups {
            let end_marks = group.end - first;
            len += (self.starts[group.end] - self.starts[first] - end_marks) * group.weight as usize;
            first = group.end;
        }
        len
    }

    /// Whether a round over the pieces is still less work than one over the plain text. Once they are made,
    /// a small gain is enough. A sweep also needs less room on them, so it makes more rules.
    pub fn still_pay(&self, is_sweep: bool) -> bool {
        self.pay(0, if is_sweep { 2.5 } else { 1.5 })
    }

    /// Whether the work on the pieces is within `patience` times the share that they were chosen for, if
    /// `merging` of them are about to merge with others.
    fn pay(&self, merging: usize, patience: f64) -> bool {
        // Costs, in units of one symbol's.
        const ENTRY_COST: f64 = 4.5;
        const MERGING_ENTRY_COST: f64 = 20.0;
        const PIECE_COST: f64 = 10.0;
        let entries = self.spine.as_ref().map_or(0, Spine::work) as f64;
        let pieces = self.count() as f64;
        let work = self.starts[self.count()] as f64
            + entries * (ENTRY_COST + MERGING_ENTRY_COST * merging as f64 / pieces)
            + pieces * PIECE_COST;
        work <= patience * self.workers.max_work * self.text_len() as f64
    }

    /// Where a piece lies among the held symbols, without its end mark.
    #[inline(always)]
    fn range(&self, piece: Id) -> Range<usize> {
        self.starts[piece as usize]..self.starts[piece as usize + 1] - 1
    }

    /// A piece's symbols. It prefetches the ends of a later piece, for a pass that takes them in order.
    #[inline(always)]
    fn next_in_order<'h>(&self, held: &'h Packed, piece: usize) -> PackedSlice<'h> {
        if let Some(&start) = self.starts.get(piece + LOOKAHEAD) {
            held.prefetch_range(start.saturating_sub(8)..start + 8);
        }
        held.slice(self.range(piece as Id))
    }

    /// The held symbols as a text with weights.
    pub fn weigh(&self, held: Packed) -> Text {
        Text::from_packed(held, self.symbol_groups())
    }

    /// The groups of equal weight, with ends that count symbols.
    fn symbol_groups(&self) -> Vec<Group> {
        self.groups.iter().map(|group| Group { end: self.starts[group.end], ..*group }).collect()
    }

    fn weight(&self, piece: usize) -> u64 {
        self.groups[self.groups.partition_point(|group| group.end <= piece)].weight
    }

    /// Gives `settings` the weights of the pieces from `first` on.
    fn weigh_settings(&self, first: usize, settings: &mut [Setting]) {
        let mut group = self.groups.partition_point(|group| group.end <= first);
        for (setting, piece) in settings.iter_mut().zip(first..) {
            group += usize::from(self.groups[group].end == piece);
            setting.weight = self.groups[group].weight;
        }
    }

    /// Finds the pieces again by their end marks after a rewrite, and gives the new text their weights.
    pub fn find_starts(&mut self, held: &mut Text, cpu: Cpu) -> Result<(), Error> {
        let end_mark = self.end_mark;
        let part = 16 * self.workers.part;
        self.starts.truncate(1);
        let find = |Range { start: first, end }| {
            let mut packed = vec![0; buffer_bytes(STEP, 32)];
            let mut buffer = vec![0; STEP + SLACK];
            let mut found = Vec::new();
            let mut marks = [0; STEP / 64];
            for start in (first..end).step_by(STEP) {
                let symbols = cpu.unpack(&held.read(start, STEP.min(end - start), &mut packed)?, &mut buffer);
                let marks = cpu.equal(symbols, end_mark, &mut marks);
                mask::for_each_set(marks, |at| found.push((start - first + at + 1) as u32));
            }
            Ok::<_, Error>((first, found))
        };
        for part in self.workers.map(parallel::parts(held.len(), part), find) {
            let (first, found) = part?;
            self.starts.extend(found.iter().map(|&start| first + start as usize));
        }
        held.groups = self.symbol_groups();
        Ok(())
    }

    /// Whether some piece begins with at least `len` copies of `symbol`.
    pub fn begin_with_run(&self, held: &Packed, symbol: Symbol, len: usize) -> bool {
        self.starts[..self.count()].iter().any(|&start| (start..).take(len).all(|at| held.get(at) == symbol))
    }
}
