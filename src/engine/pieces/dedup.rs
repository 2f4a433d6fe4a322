//! Cutting the input into pieces as it is read, and keeping each distinct one once.

use std::ops::Range;

use hashbrown::HashTable;
use twox_hash::XxHash3_64;

use super::arrange::Arranger;
use super::cut::Cutter;
use super::release::Releaser;
use super::{Id, Pieces, Tuning, table_hash};
use crate::system;
use crate::text::kernels::Cpu;
use crate::text::{Packed, Symbol};

/// Longer pieces would make an edit cost more than their shorter spine saves.
const MOST_MEAN_BYTES: usize = 2048;

pub struct Deduplicator {
    cutter: Cutter,
    tuning: Tuning,
    /// Input that has not been cut yet.
    pending: Vec<u8>,
    /// The distinct pieces, in the order of their first appearance.
    distinct: Vec<u8>,
    /// Where each starts, and then where the last one ends.
    starts: Vec<Id>,
    /// Each piece with a part of its hash, so that growing the table and most misses read no contents.
    by_content: HashTable<(Id, u32)>,
    /// The piece that followed each one last time. A right guess spares the cutting and the hashing.
    successors: Vec<Id>,
    spine: Vec<Id>,
    /// How long the spine was when the pieces last grew.
    spine_at_growth: usize,
}

const NO_GUESS: Id = Id::MAX;

/// Makes room in small steps, so that a vector's capacity stays close to what it holds.
fn make_room<T>(vector: &mut Vec<T>, more: usize) {
    if vector.len() + more > vector.capacity() {
        vector.reserve_exact(more + vector.len() / 16);
    }
}

fn range(starts: &[Id], piece: Id) -> Range<usize> {
    starts[piece as usize] as usize..starts[piece as usize + 1] as usize
}

impl Deduplicator {
    pub fn new(tuning: Tuning, symbol_bytes: usize, cpu: Cpu) -> Self {
        let (pending, distinct, by_content, successors, spine, spine_at_growth) = Default::default();
        let cutter = Cutter { mean_bytes: tuning.mean_bytes, symbol_bytes, cpu };
        Self {
            cutter,
            tuning,
            pending,
            distinct,
            starts: vec![0],
            by_content,
            successors,
            spine,
            spine_at_growth,
        }
    }

    pub fn heap_bytes(&self) -> usize {
        let ids = self.starts.capacity() + self.successors.capacity() + self.spine.capacity();
        self.pending.capacity()
            + self.distinct.capacity()
            + self.by_content.allocation_size()
            + size_of::<Id>() * ids
    }

    /// Takes in whole symbols.
    pub fn push(&mut self, bytes: &[u8]) {
        self.pending.extend_from_slice(bytes);
        self.cut(self.cutter.most_bytes());
        // Where the spine outweighs the pieces, longer ones cost less, though all must be stored once more.
        let new_spine_bytes = size_of::<Id>() * (self.spine.len() - self.spine_at_growth);
        if new_spine_bytes > self.distinct.len() && self.cutter.mean_bytes < MOST_MEAN_BYTES {
            (self.cutter.mean_bytes, self.spine_at_growth) = (2 * self.cutter.mean_bytes, self.spine.len());
            self.successors.fill(NO_GUESS);
        }
    }

    /// Cuts off pieces while more than `kept` bytes are pending.
    fn cut(&mut self, kept: usize) {
        let mut pending = std::mem::take(&mut self.pending);
        let mut rest = &pending[..];
        while rest.len() > kept {
            let last = self.spine.last().map(|&last| last as usize);
            let guess = last.map(|last| self.successors[last]).filter(|&guess| guess != NO_GUESS);
            let guess = guess.filter(|&guess| rest.starts_with(&self.distinct[range(&self.starts, guess)]));
            let piece = guess.unwrap_or_else(|| self.intern(&rest[..self.cutter.first_piece(rest)]));
            last.into_iter().for_each(|last| self.successors[last] = piece);
            make_room(&mut self.spine, 1);
            self.spine.push(piece);
            rest = &rest[range(&self.starts, piece).len()..];
        }
        pending.drain(..pending.len() - rest.len());
        self.pending = pending;
    }

    fn intern(&mut self, bytes: &[u8]) -> Id {
        let (hash, new) =
            ((XxHash3_64::oneshot(bytes) & self.tuning.hash_mask) as u32, self.successors.len() as Id);
        let is_same = |&(piece, known): &(Id, u32)| {
            known == hash && self.distinct[range(&self.starts, piece)] == *bytes
        };
        let entry =
            self.by_content.entry(table_hash(hash.into()), is_same, |&(_, hash)| table_hash(hash.into()));
        let piece = entry.or_insert((new, hash)).get().0;
        if piece == new {
            make_room(&mut self.distinct, bytes.len());
            make_room(&mut self.starts, 1);
            make_room(&mut self.successors, 1);
            self.distinct.extend_from_slice(bytes);
            self.starts.push(self.distinct.len() as Id);
            self.successors.push(NO_GUESS);
        }
        piece
    }

    fn close(&mut self) {
        self.cut(0);
        (self.by_content, self.successors, self.pending) = Default::default();
    }

    /// Gives the input back in order, and frees the pieces as it goes.
    pub fn replay<E>(mut self, mut take: impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
        self.close();
        let reads = || self.spine.iter().map(|&piece| range(&self.starts, piece));
        let mut releaser = Releaser::new(&self.distinct, reads());
        reads().enumerate().try_for_each(|(step, piece)| {
            releaser.release(&mut self.distinct, step);
            take(&self.distinct[piece])
        })
    }

    /// Hands over the distinct pieces, end to end, and frees them as it goes.
    pub fn drain_distinct<E>(&mut self, mut take: impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
        const STEP: usize = 1 << 20;
        self.close();
        let mut distinct = std::mem::take(&mut self.distinct);
        (0..distinct.len()).step_by(STEP).try_for_each(|start| {
            let end = distinct.len().min(start + STEP);
            take(&distinct[start..end])?;
            system::discard_pages(&mut distinct[start.saturating_sub(STEP)..end]);
            Ok(())
        })
    }

    /// `distinct` is what [`Self::drain_distinct`] gave, as symbols that are wide enough for the end mark.
    pub fn into_pieces(mut self, mut distinct: Packed, end_mark: Symbol) -> (Pieces, Packed) {
        let (count, symbol_bytes) = (self.starts.len() - 1, self.cutter.symbol_bytes as Id);
        self.starts.iter_mut().for_each(|start| *start /= symbol_bytes);
        let (arranger, len) =
            (Arranger::new(self.spine, count, end_mark, self.tuning), distinct.len() + count);
        let mut keys: Vec<_> = arranger.keys().collect();
        arranger.arrange(&mut distinct, &mut keys, len, |piece| range(&self.starts, piece), |_, _| ())
    }
}
