//! Exact counting of one window of bigrams in a hash table. A full table shortens the window.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use bytemuck::Pod;

use super::top::TopList;
use super::{Request, counted_bigrams};
use crate::engine::Error;
use crate::engine::channel::{ChannelBuffers, Channels, Shard};
use crate::engine::hashing::{next_slot, prefetch_slots, shard_of, slot_of};
use crate::engine::rank::{Bigram, Rank};
use crate::engine::streamer::{Buffers, Scratch, cut_between_pairs};
use crate::engine::workspace::Space;
use crate::parallel;
use crate::text::kernels::{BloomFilter, Cpu, compile_for};
use crate::text::{Chunk, Symbol, mask};

/// A slot of the hash table: a bigram in the high bits, and its count in the low ones. Zero is empty.
trait Slot: Pod + Eq + Send + Sync {
    /// The slot of a bigram with count 0. `width` is that of the text's symbols.
    fn uncounted(bigram: Bigram, width: u32) -> Self;
    /// Whether this slot is for the same bigram as `uncounted`.
    fn holds(self, uncounted: Self, width: u32) -> bool;
    fn add(&mut self, count: u64);
    fn rank(self, width: u32) -> Rank;
}

/// The narrow slot squeezes the bigram into `2 * width + 1` bits, and counts in the rest.
impl Slot for u64 {
    #[inline(always)]
    fn uncounted(bigram: Bigram, width: u32) -> Self {
        u64::from(bigram.newer()) << (64 - width) | u64::from(bigram.0 as u32) << (63 - 2 * width)
    }

    #[inline(always)]
    fn holds(self, uncounted: Self, width: u32) -> bool {
        (self ^ uncounted) >> (63 - 2 * width) == 0
    }

    #[inline(always)]
    fn add(&mut self, count: u64) {
        *self = self.wrapping_add(count);
    }

    #[inline(always)]
    fn rank(self, width: u32) -> Rank {
        let bigram = Bigram(self >> (64 - width) << 32 | self << width >> (63 - width));
        Rank::new(self << (2 * width + 1) >> (2 * width + 1), bigram)
    }
}

impl Slot for u128 {
    fn uncounted(bigram: Bigram, _: u32) -> Self {
        u128::from(bigram.0) << 64
    }

    fn holds(self, uncounted: Self, _: u32) -> bool {
        self >> 64 == uncounted >> 64
    }

    fn add(&mut self, count: u64) {
        *self += u128::from(count);
    }

    fn rank(self, _: u32) -> Rank {
        Rank::new(self as u64, Bigram((self >> 64) as u64))
    }
}

/// Whether every bigram and its count fit a 64-bit slot.
fn is_narrow(request: &Request) -> bool {
    let count_bits = 63u32.saturating_sub(2 * request.text.width());
    request.max_count() >> count_bits == 0
}

/// How many distinct bigrams one pass can count with the table under 60% full.
pub fn capacity(request: &Request, space: &Space) -> usize {
    space.bytes() / if is_narrow(request) { 14 } else { 28 }
}

/// What one pass has counted.
pub struct Counted {
    /// Every bigram of the window before this one has been offered.
    pub end: Bigram,
    pub distinct: usize,
}

/// Counts the bigrams of `window` that pass the sieve, and offers them to `top`. `expected` is a guess at how
/// many are distinct, and sizes the table.
pub fn count(
    request: &Request,
    buffers: &mut [Buffers],
    space: Space,
    window: Range<Bigram>,
    sieve: Option<BloomFilter<1>>,
    expected: usize,
    top: &mut TopList,
) -> Result<Counted, Error> {
    let count = if is_narrow(request) { count_in::<u64> } else { count_in::<u128> };
    count(request, buffers, space, window, sieve, expected, top)
}

/// Unpacks a chunk and marks the counted bigrams that pass the sieve and may lie in the window.
#[inline(always)]
pub fn window_bigrams<'l>(
    request: &Request,
    scratch: &'l mut Scratch,
    chunk: &Chunk,
    window: &Range<Bigram>,
    sieve: Option<BloomFilter<1>>,
) -> (&'l [Symbol], &'l [u64]) {
    let streamer = &request.streamer;
    let (symbols, selected, spare) = counted_bigrams(request, scratch, chunk);
    if *window != (Bigram::FIRST..Bigram::END) {
        mask::intersect(
            selected,
            streamer.cpu.within(symbols, window.start.newer(), window.end.newer(), spare),
        );
    }
    if let Some(sieve) = sieve {
        mask::intersect(selected, streamer.cpu.probe(symbols, sieve, spare));
    }
    (symbols.padded, selected)
}

fn count_in<S: Slot>(
    request: &Request,
    buffers: &mut [Buffers],
    mut space: Space,
    window: Range<Bigram>,
    sieve: Option<BloomFilter<1>>,
    expected: usize,
    top: &mut TopList,
) -> Result<Counted, Error> {
    let Request { streamer, text, .. } = request;
    let channel_buffers = ChannelBuffers::new(streamer, &mut space);
    // A table that is a third full has few collisions, and one of up to 2^18 slots is quick to clear anyway.
    let wanted = expected.saturating_mul(3).max(1 << 18).min(2 * text.len()) / streamer.threads + 16;
    let shard_slots = space.share::<S>(streamer.threads).min(wanted).min(u32::MAX as usize);
    let end = AtomicU64::new(window.end.0);
    let shards =
        parallel::map(space.take::<S>(shard_slots * streamer.threads).chunks_mut(shard_slots), |slots| {
            slots.fill(S::zeroed());
            CountTable {
                slots,
                used: 0,
                shards: streamer.threads,
                width: text.width(),
                window: window.clone(),
                end: &end,
            }
        });
    let (shards, _) = Channels::run(streamer, channel_buffers, shards, |senders| {
        streamer.read(text, buffers, senders, cut_between_pairs, |sender, scratch, chunk| {
            compile_for!(streamer.cpu, {
                let window = window.start..Bigram(end.load(Ordering::Relaxed));
                let (symbols, selected) = window_bigrams(request, scratch, chunk, &window, sieve);
                sender.set_weight(chunk.weight);
                sender.send_marked(
                    selected,
                    |at| Bigram::new(symbols[at], symbols[at + 1]),
                    |bigram| shard_of(bigram.0, streamer.threads),
                );
            })
        })
    })?;
    let end = Bigram(end.load(Ordering::Relaxed));
    let threshold = top.threshold();
    let distinct = shards.iter().map(|table| table.used).sum();
    // Bigrams with a separator rank among the best, but get no place in the list.
    let max_kept =
        if request.has_separators { usize::MAX } else { top.capacity().div_ceil(streamer.threads) };
    for (slots, best_dropped) in parallel::map(shards, |table| table.into_best(end, threshold, max_kept)) {
        top.leave_out(best_dropped);
        slots.iter().for_each(|slot| top.offer(slot.rank(text.width())));
    }
    Ok(Counted { end, distinct })
}

/// One shard of the hash table.
struct CountTable<'a, S> {
    slots: &'a mut [S],
    used: usize,
    shards: usize,
    width: u32,
    /// The bigrams that it still counts.
    window: Range<Bigram>,
    /// The earliest end of any shard's window.
    end: &'a AtomicU64,
}

impl<S: Slot> Shard for CountTable<'_, S> {
    type Item = Bigram;

    fn receive(&mut self, cpu: Cpu, bigrams: &[Bigram], weight: u64) {
        compile_for!(cpu, self.add(bigrams, weight));
    }
}

impl<'a, S: Slot> CountTable<'a, S> {
    #[inline(always)]
    fn add(&mut self, bigrams: &[Bigram], weight: u64) {
        let len = self.slots.len();
        let width = self.width;
        // The slots of a batch are prefetched together, so that their cache misses overlap.
        for batch in bigrams.chunks(64) {
            let mut homes = [0; 64];
            for (bigram, home) in batch.iter().zip(&mut homes) {
                *home = slot_of(bigram.0, self.shards, len);
                prefetch_slots(self.slots, *home);
            }
            for (bigram, mut at) in batch.iter().zip(homes) {
                if !self.window.contains(bigram) {
                    continue;
                }
                let uncounted = S::uncounted(*bigram, width);
                while self.slots[at] != S::zeroed() && !self.slots[at].holds(uncounted, width) {
                    at = next_slot(at, len);
                }
                let slot = &mut self.slots[at];
                let is_new = *slot == S::zeroed();
                *slot = std::hint::select_unpredictable(is_new, uncounted, *slot);
                slot.add(weight);
                self.used += usize::from(is_new);
                // Linear probing slows down sharply above five sixths.
                if self.used > len - len / 6 - 2 {
                    self.shorten_window();
                }
            }
        }
    }

    /// Ends the window sooner, and drops the last third or so of the bigrams from the table. A later pass
    /// counts them.
    #[cold]
    fn shorten_window(&mut self) {
        let len = self.slots.len();
        let width = self.width;
        let taken = self.slots.iter().filter(|&&slot| slot != S::zeroed());
        let mut sample: Vec<Bigram> = taken.take(24).map(|slot| slot.rank(width).bigram()).collect();
        sample.sort_unstable();
        let pivot = sample[sample.len() * 2 / 3];
        self.window.end = Bigram(self.end.fetch_min(pivot.0, Ordering::Relaxed)).min(pivot);

        // Starting after an empty slot, each entry can only move to a slot that has been passed.
        let empty = self.slots.iter().position(|&slot| slot == S::zeroed()).unwrap_or(0);
        for at in (empty + 1..len).chain(0..empty) {
            let slot = std::mem::replace(&mut self.slots[at], S::zeroed());
            if slot == S::zeroed() {
                continue;
            }
            let bigram = slot.rank(width).bigram();
            if bigram >= self.window.end {
                self.used -= 1;
                continue;
            }
            let mut to = slot_of(bigram.0, self.shards, len);
            while self.slots[to] != S::zeroed() {
                to = next_slot(to, len);
            }
            self.slots[to] = slot;
        }
    }

    /// The slots before `end` that rank above `threshold`, and at most the best `max_kept` of them. Also
    /// returns a rank that no dropped slot is above.
    fn into_best(self, end: Bigram, threshold: Rank, max_kept: usize) -> (&'a [S], Rank) {
        let mut kept = 0;
        for at in 0..self.slots.len() {
            let slot = self.slots[at];
            let rank = slot.rank(self.width);
            self.slots[kept] = slot;
            kept += usize::from((rank > threshold) & (rank.bigram() < end));
        }
        if kept <= max_kept {
            return (&self.slots[..kept], threshold);
        }
        let (best, dropped, _) =
            self.slots[..kept].select_nth_unstable_by_key(max_kept, |slot| Reverse(slot.rank(self.width)));
        (best, dropped.rank(self.width))
    }
}
