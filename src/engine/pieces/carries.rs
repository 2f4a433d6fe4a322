//! The *carry* of a joint: the symbols that cross it when it moves left. Each distinct carry is known by a
//! number, its [`Context`].

use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};

use bytemuck::Zeroable;

use super::classes::classes;
use super::contexts::{Context, Join, NOTHING, Step};
use super::{Id, Pieces, Workers};
use crate::engine::hashing::{next_slot, slot_of};
use crate::engine::rank::Bigram;
use crate::text::kernels::prefetch;
use crate::text::{Packed, PackedSlice, Symbol, Writer};

/// One way to move joints, which says what the carries' numbers stand for.
pub trait Carries: Join {
    /// How many symbols are carried.
    fn len(&self, carry: Context) -> usize;
    fn write(&self, carry: Context, writer: &mut Writer);
    /// Prefetches what `len` and `write` read first.
    fn prefetch(&self, _carry: Context) {}
}

/// Moves joints so that no replaced pair straddles one. The pairs are the occurrences of `bigrams`, which
/// cannot overlap each other.
///
/// A context has the index of a bigram in its high bits, and in its low ones how many copies of that bigram's
/// left symbol are carried.
pub struct Unpaired<'a> {
    pub bigrams: &'a [Bigram],
    /// A run whose bigram is among them is replaced from its start, in units of this many symbols, a power of
    /// two.
    pub unit: usize,
}

impl Unpaired<'_> {
    const COUNT_BITS: u32 = 16;

    /// What a piece carries on: a last symbol that may begin a pair, or the incomplete unit of its last run.
    pub fn step(&self, piece: PackedSlice) -> Step {
        let last = piece.get(piece.len() - 1);
        let Some(index) = self.bigrams.iter().position(|bigram| bigram.symbols().0 == last) else {
            return Step::new(NOTHING, false);
        };
        let is_run = self.bigrams[index].is_run();
        let run = piece.len() - piece.last_run_start();
        let count = if is_run { run % self.unit } else { 1 };
        Step::new((index << Self::COUNT_BITS | count) as Context, is_run && run == piece.len())
    }
}

impl Join for Unpaired<'_> {
    fn join(&self, before: Context, then: Context) -> Option<Context> {
        let within_unit = self.unit as Context - 1;
        (before >> Self::COUNT_BITS == then >> Self::COUNT_BITS)
            .then(|| then & !within_unit | (before + then) & within_unit)
    }
}

impl Carries for Unpaired<'_> {
    fn len(&self, carry: Context) -> usize {
        if carry == NOTHING { 0 } else { carry as usize % (1 << Self::COUNT_BITS) }
    }

    fn write(&self, carry: Context, writer: &mut Writer) {
        let symbol = || self.bigrams[(carry >> Self::COUNT_BITS) as usize].symbols().0;
        (0..self.len(carry)).for_each(|_| writer.push(symbol()));
    }
}

/// Moves each joint to the last cold bigram before it. A piece carries on its *tail*: what follows its last
/// cold bigram, or all of itself if it has none.
///
/// A context is a single symbol, the number of a longer tail, or the number of a pair of contexts that were
/// joined.
pub struct Tails {
    /// The distinct longer tails, end to end. They are copies, since the old pieces are freed as the new ones
    /// are written.
    symbols: Packed,
    starts: Vec<usize>,
    /// A lock-free hash table of the joined contexts. An entry's index gives its number.
    joined: Vec<Joined>,
    is_full: AtomicBool,
    max_len: usize,
    /// A sample of the carries that exceed `max_len`, each in the slot that its hash picks. Empty slots are
    /// [`NOTHING`].
    overlong: [AtomicU32; 64],
}

/// One carry followed by another.
#[derive(Zeroable)]
struct Joined {
    /// The two contexts, inverted so that zero is empty.
    parts: AtomicU64,
    len: AtomicU32,
}

/// The pieces that have no cold bigram, and so join whatever is carried into them.
#[derive(Default)]
pub struct AllHot {
    pub pieces: usize,
    /// A guess at the distinct carries that they make.
    pub joins: usize,
}

impl AllHot {
    /// Counts one more piece, of this weight.
    fn with(self, weight: u64) -> Self {
        /// Even a frequent piece follows few others.
        const MAX_CONTEXTS: u64 = 64;
        Self { pieces: self.pieces + 1, joins: self.joins + weight.min(MAX_CONTEXTS) as usize }
    }
}

/// The contexts below this are symbols.
const FIRST_TAIL: Context = 1 << 31;

impl Tails {
    /// Finds each piece's tail. `hot_at_end` counts the bigrams after a piece's last cold one. Also returns
    /// each piece's step, and a count of the pieces that have no cold bigram.
    pub fn new(
        pieces: &Pieces,
        held: &Packed,
        hot_at_end: impl Fn(PackedSlice) -> usize + Sync,
        max_len: usize,
    ) -> (Self, Vec<Step>, AllHot) {
        let workers = pieces.workers;
        let range = |piece: usize| pieces.range(piece as Id);
        let lens: Vec<Id> = workers.tabulate(pieces.count(), |piece| {
            if piece == pieces.last as usize {
                0
            } else {
                1 + hot_at_end(pieces.next_in_order(held, piece)) as Id
            }
        });
        let tail = |piece: usize| pieces.next_in_order(held, piece).suffix(lens[piece] as usize);
        let hash = |piece: usize| (lens[piece] > 1).then(|| super::content_hash(0, tail(piece)));
        let classes = classes(lens.len(), workers, hash, |one, other| tail(one) == tail(other));

        // One piece represents each distinct tail. For each part: the symbols of the tails that it
        // represents, those pieces, and its pieces that are all tail.
        let parts = workers.map(workers.parts(lens.len()), |part| {
            let whole = part.clone().filter(|&piece| lens[piece] as usize == range(piece).len());
            let whole = whole.map(|piece| pieces.weight(piece)).fold(AllHot::default(), AllHot::with);
            let own = part.filter(|&piece| (lens[piece] > 1) & (classes[piece] as usize == piece));
            let own: Vec<_> = own.map(|piece| piece as Id).collect();
            (own.iter().map(|&piece| lens[piece as usize] as usize).sum::<usize>(), own, whole)
        });
        let mut symbols = Packed::with_capacity(parts.iter().map(|part| part.0).sum(), held.width());
        let mut starts = workers.zeroed(1 + parts.iter().map(|part| part.1.len()).sum::<usize>());
        let numbers = workers.zeroed::<AtomicU32>(lens.len());
        let mut ends = &mut starts[1..];
        let mut count = 0;
        let tasks = parts.iter().map(|(len, own, _)| {
            count += own.len();
            (*len, (own, count - own.len(), ends.split_off_mut(..own.len()).unwrap_or_default()))
        });
        symbols.extend_in_parts(tasks, workers.threads, |(own, first, ends), writer| {
            for ((&piece, end), number) in own.iter().zip(ends).zip(first..) {
                writer.extend(tail(piece as usize));
                *end = writer.position();
                numbers[piece as usize].store(FIRST_TAIL + number as Context, Relaxed);
            }
        });
        let steps = workers.tabulate(lens.len(), |piece| {
            let leaves = match lens[piece] {
                0 => NOTHING,
                1 => tail(piece).get(0),
                _ => numbers[classes[piece] as usize].load(Relaxed),
            };
            Step::new(leaves, lens[piece] as usize == range(piece).len())
        });
        let mut all_hot = AllHot::default();
        for (.., own) in &parts {
            all_hot.pieces += own.pieces;
            all_hot.joins += own.joins;
        }
        let overlong = std::array::from_fn(|_| NOTHING.into());
        let tails = Self { symbols, starts, joined: Vec::new(), is_full: false.into(), max_len, overlong };
        (tails, steps, all_hot)
    }

    /// Forgets all joined carries, and makes a table with this many slots for them.
    pub fn reset(&mut self, joined: usize, workers: Workers) {
        // Free the old table first.
        self.joined = Vec::new();
        self.joined = workers.zeroed(joined);
        self.is_full = false.into();
    }

    /// Whether the table of joined carries overflowed, in which case the contexts are wrong.
    pub fn is_full(&self) -> bool {
        self.is_full.load(Relaxed)
    }

    /// A sample of bigrams from each carry that has grown too long. Unless this is empty, the contexts are
    /// wrong.
    pub fn overlong_bigrams(&self) -> Vec<Vec<Bigram>> {
        let bigrams = |carry| {
            let mut whole = Packed::with_capacity(self.len(carry), self.symbols.width());
            whole.extend_in_parts([(self.len(carry), ())], 1, |(), writer| self.write(carry, writer));
            let bigram = |at| Bigram::new(whole.get(at - 1), whole.get(at));
            // From the middle, since the ends may be unlike the periodic text that most of it is.
            (1 + whole.len() / 2..whole.len()).take(self.max_len.min(128)).map(bigram).collect()
        };
        self.overlong
            .iter()
            .map(|carry| carry.load(Relaxed))
            .filter(|&carry| carry != NOTHING)
            .map(bigrams)
            .collect()
    }

    #[inline(always)]
    fn first_joined(&self) -> Context {
        FIRST_TAIL + self.starts.len() as Context
    }

    #[inline(always)]
    fn tail(&self, carry: Context) -> PackedSlice<'_> {
        let number = (carry - FIRST_TAIL) as usize;
        self.symbols.slice(self.starts[number]..self.starts[number + 1])
    }
}

impl Join for Tails {
    #[inline(never)]
    fn join(&self, before: Context, then: Context) -> Option<Context> {
        /// A longer search means that the table is nearly full.
        const MAX_PROBES: usize = 64;
        if before == NOTHING {
            return Some(then);
        }
        let parts = !(u64::from(before) << 32 | u64::from(then));
        let len = self.len(before);
        if len > self.max_len {
            self.overlong[slot_of(before.into(), 1, self.overlong.len())].store(before, Relaxed);
        }
        if len > self.max_len || self.is_full() {
            return Some(before);
        }
        let mut at = slot_of(parts, 1, self.joined.len());
        for _ in 0..MAX_PROBES {
            let slot = &self.joined[at];
            let known = match slot.parts.load(Relaxed) {
                0 => slot.parts.compare_exchange(0, parts, Relaxed, Relaxed).err().unwrap_or(parts),
                known => known,
            };
            if known == parts {
                // Any thread that finds the entry fills in its length, since the one that made it may not
                // have yet.
                if slot.len.load(Relaxed) == 0 {
                    slot.len.store((len + self.len(then)) as u32, Relaxed);
                }
                return Some(self.first_joined() + at as Context);
            }
            at = next_slot(at, self.joined.len());
        }
        self.is_full.store(true, Relaxed);
        Some(before)
    }
}

impl Carries for Tails {
    #[inline(always)]
    fn len(&self, carry: Context) -> usize {
        match carry {
            ..FIRST_TAIL => 1,
            NOTHING => 0,
            _ if carry < self.first_joined() => self.tail(carry).len(),
            _ => self.joined[(carry - self.first_joined()) as usize].len.load(Relaxed) as usize,
        }
    }

    #[inline(always)]
    fn prefetch(&self, carry: Context) {
        let tail = carry.wrapping_sub(FIRST_TAIL) as usize;
        let joined = carry.wrapping_sub(self.first_joined()) as usize;
        prefetch(&self.starts, tail.min(self.starts.len()));
        prefetch(&self.joined, joined.min(self.joined.len()));
    }

    #[inline(always)]
    fn write(&self, carry: Context, writer: &mut Writer) {
        let mut next = Some(carry).filter(|&carry| carry != NOTHING);
        let mut later = Vec::new();
        while let Some(carry) = next.take().or_else(|| later.pop()) {
            if carry < FIRST_TAIL {
                writer.push(carry as Symbol);
            } else if carry < self.first_joined() {
                writer.extend(self.tail(carry));
            } else {
                let parts = !self.joined[(carry - self.first_joined()) as usize].parts.load(Relaxed);
                later.push(parts as Context);
                next = Some((parts >> 32) as Context);
            }
        }
    }
}
