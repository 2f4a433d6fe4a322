//! Holding a repetitive text as its distinct pieces, so that the rounds stream each of them once.
//!
//! ```text
//! the text   abcd xyz abcd abcd xyz pq
//! the spine  2    1   2    2    1   0          the numbers of the pieces, in text order
//! held       pq| xyz| abcd|                    each piece once, with the end mark after it
//! weights    1   2    3
//! ```
//! To every strategy the held pieces are a text like any other, in which the end mark is a separator and each
//! chunk has a weight. Two things keep that exact. Before a count, the bigrams at the joints between pieces
//! are added as pieces of two symbols. Before the turns, each joint moves to a bigram that no turn can touch.
//! The grammar does not depend on where the text is cut.

mod arrange;
mod cut;
mod dedup;
mod joints;
mod recut;
mod release;
mod split;

use std::io;
use std::ops::Range;

use super::rank::mix;
use crate::text::kernels::{Cpu, SLACK};
use crate::text::{Group, Packed, Place, Symbol, Text, buffer_bytes, mask};
pub use cut::Probe;
pub use dedup::Deduplicator;
pub use recut::Refusal;
use release::Releaser;
pub use split::Untouched;

/// The most symbols that distinct pieces can have. Their bytes are at least as many.
pub const MOST_SYMBOLS: usize = Id::MAX as usize / 2;

/// A piece's number. Weights and places among the held symbols have this type too.
type Id = u32;

/// How far ahead in the spine a piece's entry is loaded into the cache.
const LOOKAHEAD: usize = 24;

/// Symbols that are unpacked or copied at a time.
const STEP: usize = 1 << 10;

/// A hash whose lowest and highest bits are both well mixed, as a `HashTable` needs.
#[inline(always)]
fn table_hash(key: u64) -> u64 {
    mix(key).rotate_left(26)
}

/// How text is cut into pieces. Tests make them tiny, and their hashes collide.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// The mean length at first. Shorter pieces repeat more often, but lengthen the spine.
    pub mean_bytes: usize,
    /// Pieces are used while the work on them is at most this share of the work on the plain text.
    pub most_work: f64,
    /// So many pieces are sorted by weight at a time. The old symbols are freed batch by batch.
    pub batch: usize,
    pub hash_mask: u64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self { mean_bytes: 96, most_work: 0.6, batch: 1 << 15, hash_mask: u64::MAX }
    }
}

/// How the held pieces make up the text.
pub struct Pieces {
    spine: Vec<Id>,
    /// Where each piece starts among the held symbols, and then where the last one ends.
    starts: Vec<Id>,
    /// Pieces of one weight lie side by side. The ends of these groups count pieces, not symbols.
    groups: Vec<Group>,
    /// The terminal that follows each piece, and that the input does not have.
    end_mark: Symbol,
    tuning: Tuning,
}

impl Pieces {
    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn heap_bytes(&self) -> usize {
        size_of::<Id>() * (self.spine.capacity() + self.starts.capacity())
            + size_of::<Group>() * self.groups.capacity()
    }

    /// The symbols of the text that the pieces stand for.
    pub fn text_len(&self) -> usize {
        let add = |(first, len): (usize, usize), group: &Group| {
            (group.end, len + (self.starts[group.end] - self.starts[first]) as usize * group.weight as usize)
        };
        self.groups.iter().fold((0, 0), add).1 - self.spine.len()
    }

    /// Whether a round over the pieces is still much less work than one over the plain text.
    pub fn still_pay(&self) -> bool {
        /// An entry of the spine takes about as long as this many symbols, and so does a piece.
        const SYMBOLS_PER: (usize, usize) = (1, 12);
        let work = self.starts[self.count()] as usize
            + SYMBOLS_PER.0 * self.spine.len()
            + SYMBOLS_PER.1 * self.count();
        work as f64 <= self.tuning.most_work * self.text_len() as f64
    }

    /// Where a piece lies among the held symbols, without its end mark.
    #[inline(always)]
    fn range(&self, piece: Id) -> Range<usize> {
        self.starts[piece as usize] as usize..self.starts[piece as usize + 1] as usize - 1
    }

    /// The held symbols as a text with weights.
    pub fn weigh(&self, held: Packed) -> Text {
        let groups = self.groups.iter().map(|group| Group { end: self.starts[group.end] as usize, ..*group });
        Text::from_packed(held, groups.collect())
    }

    /// Finds the pieces again after a rewrite.
    pub fn find_starts(&mut self, held: &Text, cpu: Cpu) -> io::Result<()> {
        let (mut packed, mut buffer) = (vec![0; buffer_bytes(STEP, 32)], vec![0; STEP + SLACK]);
        self.starts.truncate(1);
        for start in (0..held.len()).step_by(STEP) {
            let symbols =
                cpu.unpack(&held.read(start, STEP.min(held.len() - start), &mut packed)?, &mut buffer);
            for (block, at) in symbols.padded[..symbols.len].chunks(64).zip((start..).step_by(64)) {
                let is_mark = |marks, (offset, &symbol)| marks | u64::from(symbol == self.end_mark) << offset;
                let marks = cpu.run(
                    #[inline(always)]
                    || (0..64).zip(block).fold(0, is_mark),
                );
                mask::for_each_set(&[marks], |offset| self.starts.push((at + offset + 1) as Id));
            }
        }
        Ok(())
    }

    /// Whether some piece begins with at least `len` copies of `symbol`.
    pub fn begin_with_run(&self, held: &Packed, symbol: Symbol, len: usize) -> bool {
        self.starts[..self.count()]
            .iter()
            .any(|&start| (start as usize..).take(len).all(|at| held.get(at) == symbol))
    }

    /// Writes out the plain text. The held symbols are freed as it grows.
    pub fn flatten(self, mut held: Text, place: Place) -> io::Result<Text> {
        let width = held.width();
        let bytes_of = |piece: Id| {
            self.range(piece).start * width as usize / 8..(self.range(piece).end * width as usize).div_ceil(8)
        };
        let mut releaser = Releaser::new(held.memory_mut(), self.spine.iter().map(|&piece| bytes_of(piece)));
        let mut text = Text::with_capacity(place, self.text_len(), width)?;
        let (mut block, mut buffer) =
            (Packed::with_capacity(8 * STEP, width), vec![0; buffer_bytes(STEP, width)]);
        let mut write = |block: &mut Packed| {
            let len = block.len();
            block.truncate(0);
            text.append(block.bytes_mut(), len)
        };
        for (step, &piece) in self.spine.iter().enumerate() {
            let range = self.range(piece);
            for start in range.clone().step_by(STEP) {
                block.extend(held.read(start, STEP.min(range.end - start), &mut buffer)?);
                if block.len() > 6 * STEP {
                    write(&mut block)?;
                    releaser.release(held.memory_mut(), step);
                }
            }
        }
        write(&mut block)?;
        Ok(text)
    }
}
