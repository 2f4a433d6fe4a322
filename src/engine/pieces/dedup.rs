//! Cutting the input into pieces as it is read, and keeping each distinct one once.

use hashbrown::HashTable;
use twox_hash::XxHash3_64;

use super::chains::merge_chains;
use super::cut::Cutter;
use super::release::Releaser;
use super::spine::Spine;
use super::stored::{NO_GUESS, Stored};
use super::{Id, Pieces, Tuning, Workers, table_hash};
use crate::text::kernels::Cpu;
use crate::text::{Packed, Symbol, Writer, width_for};

/// Longer pieces would make an edit cost more than their shorter spine saves.
const MOST_MEAN_BYTES: usize = 2048;

pub struct Deduplicator {
    cutter: Cutter,
    tuning: Tuning,
    /// Input that has not been cut yet.
    pending: Vec<u8>,
    /// The distinct pieces, in the order of their first appearance, and their contents.
    pieces: Vec<Stored>,
    store: Vec<u8>,
    /// Their bytes, unpacked.
    distinct_bytes: usize,
    /// Each piece with a part of its hash, so that growing the table and most misses read no contents.
    by_content: HashTable<(Id, u32)>,
    spine: Vec<Id>,
    /// How long the spine was when the pieces last grew.
    spine_at_growth: usize,
}

/// Bytes that are handed on at a time.
const STEP: usize = 16 << 10;

/// Makes room in small steps, so that a vector's capacity stays close to what it holds.
fn make_room<T>(vector: &mut Vec<T>, more: usize) {
    if vector.len() + more > vector.capacity() {
        vector.reserve_exact(more + vector.len() / 16);
    }
}

impl Deduplicator {
    pub fn new(tuning: Tuning, symbol_bytes: usize, cpu: Cpu) -> Self {
        let (pending, pieces, store, distinct_bytes, by_content, spine, spine_at_growth) = Default::default();
        let cutter = Cutter { mean_bytes: tuning.mean_bytes, symbol_bytes, cpu };
        Self { cutter, tuning, pending, pieces, store, distinct_bytes, by_content, spine, spine_at_growth }
    }

    pub fn count(&self) -> usize {
        self.pieces.len()
    }

    /// The bytes of the distinct pieces.
    pub fn distinct_bytes(&self) -> usize {
        self.distinct_bytes + self.pending.len()
    }

    pub fn heap_bytes(&self) -> usize {
        self.pending.capacity()
            + self.store.capacity()
            + self.by_content.allocation_size()
            + size_of::<Stored>() * self.pieces.capacity()
            + size_of::<Id>() * self.spine.capacity()
    }

    /// Takes in whole symbols.
    pub fn push(&mut self, bytes: &[u8]) {
        self.pending.extend_from_slice(bytes);
        self.cut(self.cutter.most_bytes());
        // Where the spine outweighs the pieces, longer ones cost less, though all must be stored once more.
        let new_spine_bytes = size_of::<Id>() * (self.spine.len() - self.spine_at_growth);
        if new_spine_bytes > self.distinct_bytes && self.cutter.mean_bytes < MOST_MEAN_BYTES {
            (self.cutter.mean_bytes, self.spine_at_growth) = (2 * self.cutter.mean_bytes, self.spine.len());
            self.pieces.iter_mut().for_each(|piece| piece.successor = NO_GUESS);
        }
    }

    /// Cuts off pieces while more than `kept` bytes are pending.
    fn cut(&mut self, kept: usize) {
        let mut pending = std::mem::take(&mut self.pending);
        let mut rest = &pending[..];
        self.cutter.cpu.run(
            #[inline(always)]
            || {
                while rest.len() > kept {
                    let last = self.spine.last().map(|&last| last as usize);
                    let guess =
                        last.map(|last| self.pieces[last].successor).filter(|&guess| guess != NO_GUESS);
                    let guess = guess.filter(|&guess| self.pieces[guess as usize].begins(rest, &self.store));
                    let piece = guess.unwrap_or_else(|| self.intern(&rest[..self.cutter.first_piece(rest)]));
                    last.into_iter().for_each(|last| self.pieces[last].successor = piece);
                    make_room(&mut self.spine, 1);
                    self.spine.push(piece);
                    rest = &rest[self.pieces[piece as usize].len()..];
                }
            },
        );
        pending.drain(..pending.len() - rest.len());
        self.pending = pending;
    }

    #[inline(always)]
    fn intern(&mut self, bytes: &[u8]) -> Id {
        let (hash, new) =
            ((XxHash3_64::oneshot(bytes) & self.tuning.hash_mask) as u32, self.pieces.len() as Id);
        let is_same = |&(piece, known): &(Id, u32)| {
            let stored = || self.pieces[piece as usize];
            known == hash && stored().len() == bytes.len() && stored().begins(bytes, &self.store)
        };
        let entry =
            self.by_content.entry(table_hash(hash.into()), is_same, |&(_, hash)| table_hash(hash.into()));
        let piece = entry.or_insert((new, hash)).get().0;
        if piece == new {
            self.add(bytes);
        }
        piece
    }

    #[inline(always)]
    fn add(&mut self, bytes: &[u8]) {
        make_room(&mut self.store, bytes.len());
        make_room(&mut self.pieces, 1);
        self.pieces.push(Stored::new(bytes, &mut self.store));
        self.distinct_bytes += bytes.len();
    }

    /// Ends the input. Its last symbol becomes a piece that occurs nowhere else.
    fn close(&mut self) {
        let last = self.pending.split_off(self.pending.len().saturating_sub(self.cutter.symbol_bytes));
        self.cut(0);
        if !last.is_empty() {
            self.spine.reserve_exact(1);
            self.spine.push(self.pieces.len() as Id);
            self.add(&last);
        }
        (self.by_content, self.pending) = Default::default();
    }

    /// Gives the input back in order, and frees the pieces as it goes.
    pub fn replay<E>(mut self, mut take: impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
        self.close();
        let (pieces, mut bytes) =
            (|| self.spine.iter().map(|&piece| self.pieces[piece as usize]), Vec::new());
        let mut unpacked = Vec::new();
        let mut releaser = Releaser::new(&self.store, pieces().map(Stored::range));
        for (step, piece) in pieces().enumerate() {
            bytes.extend_from_slice(piece.bytes(&self.store, &mut unpacked));
            if bytes.len() >= STEP || step + 1 == self.spine.len() {
                take(&bytes)?;
                bytes.clear();
                releaser.release(&mut self.store, step);
            }
        }
        Ok(())
    }

    /// Ends the input, and hands over bytes in which each of its symbols occurs.
    pub fn visit_letters(&mut self, mut visit: impl FnMut(&[u8])) {
        self.close();
        let (mut unpacked, mut has_bases) = (Vec::new(), false);
        for piece in &self.pieces {
            // Once one piece has had all four bases, those that are packed have nothing to add.
            if !(has_bases && piece.is_packed()) {
                let bytes = piece.bytes(&self.store, &mut unpacked);
                has_bases |= self.cutter.symbol_bytes == 1
                    && piece.is_packed()
                    && b"ACGT".iter().all(|base| bytes.contains(base));
                visit(bytes);
            }
        }
    }

    /// `symbols` writes the symbols of some bytes, which are all below `end_mark`.
    pub fn into_pieces(
        self,
        symbols: impl Fn(&[u8], &mut Writer) + Sync,
        end_mark: Symbol,
        threads: usize,
    ) -> (Pieces, Packed) {
        let Self { pieces, store, mut spine, tuning, cutter, .. } = self;
        let workers = Workers::new(tuning, threads);
        let firsts = merge_chains(&pieces, &mut spine, tuning.mean_bytes, workers);
        let spine = Spine::new(spine, tuning.mean_entries, workers);
        let weights = spine.weights_below(0, firsts.len() - 1);
        let chain = |chain: usize| &pieces[firsts[chain] as usize..firsts[chain + 1] as usize];
        let len = |number| chain(number).iter().map(|piece| piece.len()).sum::<usize>() / cutter.symbol_bytes;
        let write = |number: Id, store: &Packed, writer: &mut Writer| {
            let mut bytes = Vec::new();
            for piece in chain(number as usize) {
                symbols(piece.bytes(store.bytes(), &mut bytes), writer);
            }
        };
        let source = (Packed::of_bytes(store), width_for(end_mark as usize + 1));
        let piece = |number| (len(number), chain(number)[0].start);
        Pieces::new(source, (Some(spine), &weights), piece, write, end_mark, workers)
    }
}
