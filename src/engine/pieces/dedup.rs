//! Cutting the input into pieces as it is read, and keeping each distinct one once.

use memchr::memchr;
use twox_hash::XxHash3_64;

use super::catalog::Catalog;
use super::chains::merge_chains;
use super::cut::Cutter;
use super::distinct::Distinct;
use super::release::Releaser;
use super::spine::Spine;
use super::stored::{NO_GUESS, Stored};
use super::{Id, Tuning, Workers};
use crate::system;
use crate::text::kernels::{Cpu, compile_for};

/// The mean length of pieces doubles up to this. Beyond it, an edit would cost more than the shorter spine
/// saves.
const MAX_MEAN_BYTES: usize = 2048;

/// The most pieces that are looked up together: about as many cache misses as a core can have in flight.
const MAX_AT_ONCE: usize = 16;

/// The distinct pieces of the input so far, and their order.
pub struct Deduplicator {
    cutter: Cutter,
    tuning: Tuning,
    /// Input that has not been cut yet.
    pending: Vec<u8>,
    /// The distinct pieces, in the order of their first appearance, and their contents.
    pieces: Vec<Stored>,
    store: Vec<u8>,
    /// Their total length, unpacked.
    distinct_bytes: usize,
    catalog: Catalog,
    /// How many of the latest pieces were new, one after another.
    new_in_a_row: usize,
    /// The pieces in text order.
    spine: Vec<Id>,
    /// The spine's length when the mean length of pieces last doubled.
    spine_at_growth: usize,
}

/// The input is given back in blocks of this size, which stay in the first-level cache.
const REPLAY_BYTES: usize = 16 << 10;

/// Makes room in small steps, so that a vector's capacity stays close to what it holds.
fn make_room<T>(vector: &mut Vec<T>, more: usize) {
    if vector.len() + more > vector.capacity() {
        system::reserve_in_huge_pages(vector, more + vector.len() / 16);
    }
}

impl Deduplicator {
    pub fn new(tuning: Tuning, symbol_bytes: usize, cpu: Cpu) -> Self {
        Self {
            cutter: Cutter { mean_bytes: tuning.mean_bytes, symbol_bytes, cpu },
            tuning,
            pending: Vec::new(),
            pieces: Vec::new(),
            store: Vec::new(),
            distinct_bytes: 0,
            catalog: Catalog::default(),
            new_in_a_row: 0,
            spine: Vec::new(),
            spine_at_growth: 0,
        }
    }

    pub fn count(&self) -> usize {
        self.pieces.len()
    }

    /// The bytes of the distinct pieces.
    pub fn distinct_bytes(&self) -> usize {
        self.distinct_bytes + self.pending.len()
    }

    /// What those take in memory, which for DNA is a quarter.
    pub fn stored_bytes(&self) -> usize {
        self.store.len()
    }

    pub fn heap_bytes(&self) -> usize {
        self.pending.capacity()
            + self.store.capacity()
            + self.catalog.heap_bytes()
            + size_of::<Stored>() * self.pieces.capacity()
            + size_of::<Id>() * self.spine.capacity()
    }

    /// Takes in whole symbols.
    pub fn push(&mut self, bytes: &[u8]) {
        // Only the bytes around the seam with the last call are copied. The rest are cut where they lie.
        let max_bytes = self.cutter.max_piece_bytes();
        let mut pending = std::mem::take(&mut self.pending);
        pending.extend_from_slice(&bytes[..max_bytes.min(bytes.len())]);
        let left = self.cut(&pending, max_bytes).len();
        if bytes.len() > max_bytes {
            pending.clear();
            pending.extend_from_slice(self.cut(&bytes[max_bytes - left..], max_bytes));
        } else {
            pending.drain(..pending.len() - left);
        }
        self.pending = pending;
        // Once the spine far outweighs the pieces, longer pieces cost less, even though the text must be
        // stored once more in them.
        let new_spine_bytes = size_of::<Id>() * (self.spine.len() - self.spine_at_growth);
        if new_spine_bytes / 4 > self.distinct_bytes && self.cutter.mean_bytes < MAX_MEAN_BYTES {
            self.cutter.mean_bytes *= 2;
            self.spine_at_growth = self.spine.len();
            self.pieces.iter_mut().for_each(|piece| piece.successor = NO_GUESS);
        }
    }

    /// Cuts pieces off `rest` until at most `kept` bytes are left, and returns those.
    fn cut<'b>(&mut self, mut rest: &'b [u8], kept: usize) -> &'b [u8] {
        compile_for!(self.cutter.cpu, {
            while rest.len() > kept {
                let guess = self.spine.last().map(|&last| self.pieces[last as usize].successor);
                let is_right =
                    |&guess: &Id| guess != NO_GUESS && self.pieces[guess as usize].begins(rest, &self.store);
                match guess.filter(is_right) {
                    Some(piece) => self.append(piece, &mut rest),
                    None => self.look_up_next(&mut rest, kept),
                }
            }
        });
        rest
    }

    /// Puts the piece that `rest` begins with on the spine.
    #[inline(always)]
    fn append(&mut self, piece: Id, rest: &mut &[u8]) {
        if let Some(&last) = self.spine.last() {
            self.pieces[last as usize].successor = piece;
        }
        make_room(&mut self.spine, 1);
        self.spine.push(piece);
        *rest = &rest[self.pieces[piece as usize].len()..];
    }

    /// Cuts the next piece, and finds it by its hash. In new text no guess will help, so it cuts several, and
    /// prefetches their slots together.
    #[inline(always)]
    fn look_up_next(&mut self, rest: &mut &[u8], kept: usize) {
        let mut cuts = [(0, 0); MAX_AT_ONCE];
        let mut count = 0;
        let mut uncut = *rest;
        while count < self.new_in_a_row.clamp(1, MAX_AT_ONCE) && uncut.len() > kept {
            let (bytes, after) = uncut.split_at(self.first_piece(uncut));
            uncut = after;
            let hash = (XxHash3_64::oneshot(bytes) & self.tuning.hash_mask) as u32;
            self.catalog.prefetch(hash);
            cuts[count] = (bytes.len() as u32, hash);
            count += 1;
        }
        for &(len, hash) in &cuts[..count] {
            let piece = self.intern(&rest[..len as usize], hash);
            self.append(piece, rest);
        }
    }

    /// The length of the next piece. Where there are lines, pieces end with them, since an edit mostly keeps
    /// to its line.
    #[inline(always)]
    fn first_piece(&self, bytes: &[u8]) -> usize {
        let mean = self.tuning.mean_bytes;
        // Once pieces have grown, one takes the lines up to its cut. Before that it takes one line, or a few
        // short ones.
        let cut = self.have_grown().then(|| self.cutter.first_piece(bytes));
        let from = cut.map_or(2 * mean / 5, |cut| cut - 1);
        let near = bytes.get(from..bytes.len().min(from + 4 * mean).min(self.cutter.max_piece_bytes()));
        let line_end = near.filter(|_| self.cutter.symbol_bytes == 1).and_then(|near| memchr(b'\n', near));
        line_end.map(|at| from + at + 1).or(cut).unwrap_or_else(|| self.cutter.first_piece(bytes))
    }

    /// Whether the mean length of pieces has doubled at least once.
    #[inline(always)]
    fn have_grown(&self) -> bool {
        self.cutter.mean_bytes > self.tuning.mean_bytes
    }

    /// The number of the piece with these bytes, which is added if it is new.
    #[inline(always)]
    fn intern(&mut self, bytes: &[u8], hash: u32) -> Id {
        let new = self.pieces.len() as Id;
        let piece = self.catalog.find_or_add(hash, new, |piece| {
            let stored = self.pieces[piece as usize];
            stored.len() == bytes.len() && stored.begins(bytes, &self.store)
        });
        self.new_in_a_row = if piece == new { self.new_in_a_row + 1 } else { 0 };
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

    /// Ends the input.
    fn close(&mut self) {
        let pending = std::mem::take(&mut self.pending);
        let (others, last) = pending.split_at(pending.len().saturating_sub(self.cutter.symbol_bytes));
        self.cut(others, 0);
        self.end_with(last);
    }

    /// The input's last symbol becomes a piece that occurs nowhere else.
    fn end_with(&mut self, last: &[u8]) {
        if !last.is_empty() {
            self.spine.reserve_exact(1);
            self.spine.push(self.pieces.len() as Id);
            self.add(last);
        }
        self.catalog = Catalog::default();
    }

    /// Gives the input back in order, and frees the pieces as it goes.
    pub fn replay<E>(mut self, mut take: impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
        self.close();
        let pieces = || self.spine.iter().map(|&piece| self.pieces[piece as usize]);
        let mut bytes = Vec::new();
        let mut unpacked = Vec::new();
        let mut releaser = Releaser::new(&self.store, pieces().map(Stored::range));
        for (step, piece) in pieces().enumerate() {
            bytes.extend_from_slice(piece.bytes(&self.store, &mut unpacked));
            if bytes.len() >= REPLAY_BYTES || step + 1 == self.spine.len() {
                take(&bytes)?;
                bytes.clear();
                releaser.release(&mut self.store, step);
            }
        }
        Ok(())
    }

    /// Whether the pieces have grown, and are so many that streaming them takes a noticeable time: 6 MiB.
    pub fn are_worth_splitting(&self) -> bool {
        self.have_grown() && self.distinct_bytes > 4 * self.tuning.batch * self.tuning.mean_bytes
    }

    /// Ends the input. With `splits` it cuts the pieces shorter again, which takes up to as much memory again
    /// as is held. Otherwise it merges chains.
    pub fn finish(mut self, splits: bool, threads: usize) -> Distinct {
        self.close();
        let tuning = self.tuning;
        let symbol_bytes = self.cutter.symbol_bytes;
        let workers = Workers::new(tuning, threads);
        let mut order = std::mem::take(&mut self.spine);
        let chains = (!splits).then(|| merge_chains(&self.pieces, &mut order, tuning.mean_bytes, workers));
        let mut spine = Spine::new(order, tuning.mean_entries, workers);
        if splits && let Some((mut short, starts)) = self.split() {
            spine = spine.refined(std::mem::take(&mut short.spine), starts);
            self = short;
        }
        let Self { pieces, store, .. } = self;
        let firsts = chains.unwrap_or_else(|| (0..=pieces.len() as Id).collect());
        Distinct { pieces, store, firsts, spine, symbol_bytes, workers }
    }

    /// Cuts each distinct piece into pieces of the first mean length. Returns those, and where each old piece
    /// starts in their spine. `None` if they take more room.
    ///
    /// Long pieces are quick to load, but each edit adds a whole one, which every round would stream.
    fn split(&self) -> Option<(Self, Vec<usize>)> {
        let (last, others) = self.pieces.split_last()?;
        let mut short = Self::new(self.tuning, self.cutter.symbol_bytes, self.cutter.cpu);
        let mut starts = Vec::with_capacity(self.count() + 1);
        let mut unpacked = Vec::new();
        let room = self.heap_bytes().saturating_sub(size_of::<usize>() * starts.capacity());
        let max_bytes = (room as f64 * self.tuning.max_work.max(1.0)) as usize;
        for piece in others {
            starts.push(short.spine.len());
            short.cut(piece.bytes(&self.store, &mut unpacked), 0);
            if short.heap_bytes() > max_bytes {
                return None;
            }
        }
        starts.extend([short.spine.len(), short.spine.len() + 1]);
        short.end_with(last.bytes(&self.store, &mut unpacked));
        Some((short, starts))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::{Place, Symbol};

    #[test]
    fn pieces_give_the_text_back_whether_they_are_split_or_not() {
        crate::parallel::want_threads(4);
        let temp_dir = std::env::temp_dir();
        let mut shrunk = 0;
        for seed in 0..60 {
            let mut random = fastrand::Rng::with_seed(seed);
            let letters = [&b"ACGT"[..], b"abcdefghijklmnopqrs\n"][random.usize(..2)];
            let mut copy: Vec<u8> = (0..400).map(|_| letters[random.usize(..letters.len())]).collect();
            let mut edit = |_| {
                copy[random.usize(..400)] = letters[random.usize(..letters.len())];
                copy.clone()
            };
            let text: Vec<u8> = (0..100).flat_map(&mut edit).collect();
            let mean_bytes = random.usize(1..9);
            let max_work = if seed % 4 == 0 { 0.6 } else { 1e9 };
            let tuning = Tuning { mean_bytes, mean_entries: 3, max_work, batch: 8, ..Tuning::default() };
            let step = random.usize(1..900);
            let threads = random.usize(1..5);
            let [long, short] =
                [(false, Place::Disk(&temp_dir)), (true, Place::Memory)].map(|(splits, place)| {
                    let mut deduplicator = Deduplicator::new(tuning, 1, Cpu::detect());
                    text.chunks(step).for_each(|bytes| deduplicator.push(bytes));
                    let (pieces, held) = deduplicator.finish(splits, threads).into_pieces(
                        |bytes, writer| bytes.iter().for_each(|&byte| writer.push(byte.into())),
                        255,
                    );
                    let held_len = held.len();
                    let held = pieces.weigh(held);
                    let plain = pieces.flatten(held, place).unwrap().into_packed().unwrap();
                    assert!(plain.iter().eq(text.iter().map(|&byte| Symbol::from(byte))), "seed {seed}");
                    held_len
                });
            shrunk += usize::from(short < long);
        }
        assert!(shrunk > 20, "{shrunk}");
    }
}
