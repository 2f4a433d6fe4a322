//! Cutting the input into pieces as it is read, and keeping each distinct one once.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use hashbrown::HashTable;
use twox_hash::XxHash3_64;

use super::cut::Cutter;
use super::release::Releaser;
use super::spine::Spine;
use super::{GONE, Id, Pieces, Tuning, Workers, bases, table_hash, zeroed};
use crate::system;
use crate::text::kernels::Cpu;
use crate::text::{Packed, Symbol};

/// Longer pieces would make an edit cost more than their shorter spine saves.
const MOST_MEAN_BYTES: usize = 2048;

/// A chain of pieces is merged until it is this many times their mean length.
const MOST_CHAINED: usize = 16;

/// A distinct piece.
#[derive(Clone, Copy)]
struct Stored {
    start: usize,
    /// Its length, above a bit that is set if it is packed as bases.
    form: u32,
    /// The piece that followed it last time. A right guess spares the cutting and the hashing.
    successor: Id,
}

impl Stored {
    fn len(self) -> usize {
        self.form as usize >> 1
    }

    fn is_packed(self) -> bool {
        self.form & 1 == 1
    }

    fn range(self) -> Range<usize> {
        self.start..self.start + if self.is_packed() { bases::packed_len(self.len()) } else { self.len() }
    }

    /// Whether `input` begins with this piece.
    #[inline(always)]
    fn begins(self, input: &[u8], store: &[u8]) -> bool {
        let stored = &store[self.range()];
        input
            .get(..self.len())
            .is_some_and(|own| if self.is_packed() { bases::are(own, stored) } else { own == stored })
    }

    fn append_to(self, output: &mut Vec<u8>, store: &[u8]) {
        match self.is_packed() {
            true => bases::unpack(&store[self.range()], self.len(), output),
            false => output.extend_from_slice(&store[self.range()]),
        }
    }
}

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

const NO_GUESS: Id = Id::MAX;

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
        let (start, is_packed) = (self.store.len(), bases::pack(bytes, &mut self.store));
        if !is_packed {
            self.store.extend_from_slice(bytes);
        }
        self.pieces.push(Stored {
            start,
            form: (bytes.len() as u32) << 1 | u32::from(is_packed),
            successor: NO_GUESS,
        });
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
        let mut releaser = Releaser::new(&self.store, pieces().map(Stored::range));
        for (step, piece) in pieces().enumerate() {
            piece.append_to(&mut bytes, &self.store);
            if bytes.len() >= STEP || step + 1 == self.spine.len() {
                take(&bytes)?;
                bytes.clear();
                releaser.release(&mut self.store, step);
            }
        }
        Ok(())
    }

    /// Hands over the distinct pieces, end to end, and frees them as it goes.
    pub fn drain_distinct<E>(&mut self, mut take: impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
        const FREED_AT_ONCE: usize = 1 << 20;
        self.close();
        let (mut store, mut bytes, mut freed) = (std::mem::take(&mut self.store), Vec::new(), 0);
        for piece in &self.pieces {
            piece.append_to(&mut bytes, &store);
            if bytes.len() >= STEP {
                take(&bytes)?;
                bytes.clear();
            }
            if piece.start >= freed + FREED_AT_ONCE {
                system::discard_pages(&mut store[freed.saturating_sub(FREED_AT_ONCE)..piece.start]);
                freed = piece.start;
            }
        }
        take(&bytes)
    }

    /// Makes one piece of those that only ever occur together, which spares every round their joints.
    /// They were first met one after the other, so they lie side by side. Returns where each piece starts, in symbols.
    fn merge_chains(&mut self, workers: Workers) -> Vec<usize> {
        // Set for a piece that does not always follow the one before it, or that this is not always followed by.
        let marks = zeroed::<AtomicBool>(self.pieces.len() + 1);
        workers.map(workers.parts(self.spine.len().saturating_sub(1)), |part| {
            for joint in self.spine[part.start..=part.end].windows(2).filter(|joint| joint[0] + 1 != joint[1])
            {
                let unmarked = [joint[0] + 1, joint[1]].map(|piece| &marks[piece as usize]);
                unmarked.iter().filter(|mark| !mark.load(Relaxed)).for_each(|mark| mark.store(true, Relaxed));
            }
        });
        let most_len = MOST_CHAINED * self.tuning.mean_bytes;
        let (mut starts, mut end) = (Vec::new(), 0);
        let number = |(piece, mark): (Stored, AtomicBool)| {
            let begins = mark.into_inner() || starts.last().is_none_or(|start| end - start >= most_len);
            starts.extend(begins.then_some(end));
            end += piece.len() / self.cutter.symbol_bytes;
            if begins { starts.len() as Id - 1 } else { GONE }
        };
        let numbers: Vec<Id> = std::mem::take(&mut self.pieces).into_iter().zip(marks).map(number).collect();
        starts.push(end);
        let mut len = 0;
        for at in 0..self.spine.len() {
            self.spine[len] = numbers[self.spine[at] as usize];
            len += usize::from(self.spine[len] != GONE);
        }
        self.spine.truncate(len);
        starts
    }

    /// `distinct` is what [`Self::drain_distinct`] gave, as symbols that are wide enough for the end mark.
    pub fn into_pieces(mut self, distinct: &mut Packed, end_mark: Symbol, threads: usize) -> Pieces {
        let workers = Workers::new(self.tuning, threads);
        let starts = self.merge_chains(workers);
        let spine = Spine::new(self.spine, self.tuning.mean_entries, workers);
        let weights = spine.weights_below(0, starts.len() - 1);
        Pieces::new(distinct, (&starts, &weights), Some(spine), end_mark, workers)
    }
}
