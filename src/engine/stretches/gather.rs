//! The pass that collects each distinct stretch once, with the number of times that it occurs.

use std::sync::atomic::{AtomicBool, Ordering};

use bytemuck::Zeroable;

use super::entries::Slot;
use super::key::{self, LONG, Stretch, cut_between_stretches, cut_in_run};
use super::sizes::{Gathered, ShardSize, TableSizes, turn_bytes};
use crate::engine::Error;
use crate::engine::channel::{ChannelBuffers, Channels, Sender, Shard};
use crate::engine::count::hot_set;
use crate::engine::hashing::{prefetch_slots, shard_of, slot_of};
use crate::engine::rank::{POSITION_BITS, Rank};
use crate::engine::streamer::Streamer;
use crate::engine::workspace::Space;
use crate::parallel;
use crate::text::kernels::{Cpu, compile_for, prefetch_range};
use crate::text::{PackedSlice, Text};

/// Why a pass ended before the text did.
#[derive(Debug)]
pub enum Stop {
    /// The workspace was full at this position.
    Full(usize),
    /// The stretch at this position is longer than a chunk.
    LongStretch(usize),
    /// Two long stretches have one hash.
    Collision,
}

/// Fills the dictionary in the workspace with the stretches of the bigrams in `table`. If it had to stop
/// early, it also says why.
pub fn gather(
    streamer: &Streamer,
    text: &Text,
    table: &[Rank],
    sizes: &TableSizes,
    mut space: Space,
) -> Result<(Gathered, Option<Stop>), Error> {
    let arena = space.take_back::<u64>(sizes.shards * sizes.shard_arena);
    let (bloom, slots) = sizes.take_dictionary(&mut space);
    let bloom = hot_set(table, bloom);
    let buffers = &mut streamer.take_buffers(&mut space, text.width())[..];
    let channel_buffers = ChannelBuffers::new(streamer, &mut space);
    let stopped = AtomicBool::new(false);
    let parts = slots.chunks_mut(sizes.shard_slots).zip(arena.chunks_mut(sizes.shard_arena));
    let shards = parallel::map(parts, |(slots, arena)| {
        slots.fill(Slot::zeroed());
        let width = text.width() as usize;
        Dictionary {
            sizes,
            max_stretches: (slots.len() - 2) * 7 / 8,
            slots,
            arena,
            arena_len: 0,
            stretches: 0,
            bits: 0,
            width,
            collided: false,
            stopped: &stopped,
        }
    });

    let has_cut_runs = AtomicBool::new(false);
    let cut = |packed: &PackedSlice| {
        if stopped.load(Ordering::Relaxed) {
            return 0;
        }
        cut_in_run(bloom, sizes.run_blocks, packed)
            .inspect(|_| has_cut_runs.store(true, Ordering::Relaxed))
            .unwrap_or_else(|| cut_between_stretches(bloom, packed))
    };
    let (shards, reached) = Channels::run(streamer, channel_buffers, shards, |senders| {
        streamer.read(text, buffers, senders, cut, |sender, scratch, chunk| {
            compile_for!(streamer.cpu, {
                sender.set_weight(chunk.weight);
                let packed = chunk.own_symbols();
                let hot =
                    streamer.cpu.probe(streamer.cpu.unpack(&packed, scratch.symbols), bloom, scratch.mask);
                key::for_each_batch(
                    hot,
                    #[inline(always)]
                    |batch| send(sender, sizes, &packed, batch),
                );
            })
        })
    })?;

    let usage = shards.iter().map(Dictionary::usage).fold(0.0, f64::max);
    let stop = if shards.iter().any(|shard| shard.collided) {
        Some(Stop::Collision)
    } else if stopped.load(Ordering::Relaxed) {
        Some(Stop::Full(reached))
    } else {
        (reached < text.len()).then_some(Stop::LongStretch(reached))
    };
    let shards = shards.iter().map(Dictionary::size).collect();
    Ok((Gathered { shards, usage, has_cut_runs: has_cut_runs.into_inner() }, stop))
}

/// Sends stretches to their shards: a short one as its key, and a long one as its key followed by its words.
#[inline(always)]
fn send(sender: &mut Sender<Dictionary>, sizes: &TableSizes, packed: &PackedSlice, batch: &[key::Ends]) {
    let mut keys = [0; key::BATCH];
    let mut long = [[0; 2]; key::BATCH];
    let mut shorts = 0;
    let mut longs = 0;
    for &ends in batch {
        let stretch = Stretch::new(packed, ends);
        // Written to both lists and kept in one, which needs no branch.
        keys[shorts] = stretch.short_key();
        long[longs] = ends;
        shorts += usize::from(stretch.is_short());
        longs += usize::from(!stretch.is_short());
    }
    sender.send(&keys[..shorts], |key| shard_of(key, sizes.shards));
    for &ends in &long[..longs] {
        let stretch = Stretch::new(packed, ends);
        let key = stretch.long_key(sizes.seed);
        let shard = shard_of(key, sizes.shards);
        match sender.message(shard, 1 + stretch.word_count()) {
            Some(message) => {
                message[0] = key;
                stretch.for_each_word(|index, word| message[1 + index] = word);
            }
            None => sender.visit(shard, |shard, weight| shard.add_unsent(key, stretch, weight)),
        }
    }
}

/// One shard of the hash table of stretches. The arena holds the contents of the long ones.
struct Dictionary<'a> {
    sizes: &'a TableSizes,
    slots: &'a mut [Slot],
    arena: &'a mut [u64],
    arena_len: usize,
    stretches: usize,
    /// The table counts as full above this, at a load of seven eighths.
    max_stretches: usize,
    /// The size of all distinct stretches together.
    bits: usize,
    width: usize,
    /// Whether two different long stretches had the same key.
    collided: bool,
    /// Set by the first shard that is full, and ends the pass for all.
    stopped: &'a AtomicBool,
}

impl Shard for Dictionary<'_> {
    type Item = u64;

    fn receive(&mut self, cpu: Cpu, items: &[u64], weight: u64) {
        compile_for!(cpu, self.add(items, weight));
    }
}

impl Dictionary<'_> {
    #[inline(always)]
    fn add(&mut self, mut items: &[u64], weight: u64) {
        let shards = self.sizes.shards;
        let len = self.slots.len();
        while !items.is_empty() && !self.stopped.load(Ordering::Relaxed) {
            let batch_len = items.len().min(self.max_stretches + 1 - self.stretches).min(128);
            // Each step takes a batch of short keys and then one of long stretches, and prefetches the slots
            // of each batch first.
            let shorts = items[..batch_len].iter().position(|key| key & LONG != 0).unwrap_or(batch_len);
            let mut homes = [0; 128];
            let mut end = 0;
            for (home, &key) in homes.iter_mut().zip(&items[..shorts]) {
                *home = slot_of(key, shards, len) as u32;
                prefetch_slots(self.slots, *home as usize);
            }
            let slots = &mut *self.slots;
            let mut stretches = 0;
            let mut bits = 0;
            for (&home, &key) in homes.iter().zip(&items[..shorts]) {
                let slot = &mut slots[Slot::find(slots, key, home as usize)];
                let is_new = usize::from(slot.key == 0);
                *slot = Slot { key, value: slot.value + (weight << POSITION_BITS) };
                stretches += is_new;
                bits += is_new * key::short_bits(key);
            }
            self.stretches += stretches;
            self.bits += bits;
            items = &items[shorts..];

            let mut longs = 0;
            while longs < batch_len - shorts && items.get(end).is_some_and(|key| key & LONG != 0) {
                homes[longs] = slot_of(items[end], shards, len) as u32;
                prefetch_slots(self.slots, homes[longs] as usize);
                longs += 1;
                end += 1 + key::words_for(items[end + 1] as usize);
            }
            let mut start = 0;
            // Find each slot, and prefetch its stored words. The slots passed on the way hold other keys for
            // good, so the search below can resume from here.
            for home in &mut homes[..longs] {
                let key = items[start];
                let words = key::words_for(items[start + 1] as usize);
                *home = Slot::find(self.slots, key, *home as usize) as u32;
                let stored = self.slots[*home as usize].position();
                prefetch_range(self.arena, stored..stored + words);
                start += 1 + words;
            }
            for &home in &homes[..longs] {
                let key = items[0];
                let (words, rest) = items[1..].split_at(key::words_for(items[1] as usize));
                items = rest;
                self.add_long(
                    Slot::find(self.slots, key, home as usize),
                    key,
                    weight,
                    words.len(),
                    |visit| {
                        words.iter().enumerate().for_each(|(index, &word)| visit.word(index, word));
                    },
                );
            }
            self.stop_if_full();
        }
    }
}

/// Stores the words of a new stretch, or compares them with those of a known one.
struct StoreOrCompare<'a> {
    stored: &'a mut [u64],
    is_new: bool,
    differs: bool,
}

impl StoreOrCompare<'_> {
    #[inline(always)]
    fn word(&mut self, index: usize, word: u64) {
        match self.stored.get_mut(index) {
            Some(stored) if self.is_new => *stored = word,
            stored => self.differs |= stored.is_none_or(|stored| *stored != word),
        }
    }
}

impl Dictionary<'_> {
    fn size(&self) -> ShardSize {
        ShardSize { stretches: self.stretches, symbols: self.bits / self.width }
    }

    /// How full this shard is. Slots and array count together, since the next round divides the space between
    /// them anew.
    fn usage(&self) -> f64 {
        let used = self.stretches * Slot::BYTES_IN_USE + turn_bytes(self.stretches, self.size().symbols);
        let room = size_of_val(self.slots) + self.sizes.shard_bytes;
        (used as f64 / room as f64).max(self.arena_len as f64 / self.arena.len() as f64)
    }

    #[inline(always)]
    fn stop_if_full(&self) {
        if self.stretches > self.max_stretches || !self.sizes.admit(self.size()) {
            self.stopped.store(true, Ordering::Relaxed);
        }
    }

    /// Adds a stretch that was too long for a channel.
    #[cold]
    fn add_unsent(&mut self, key: u64, stretch: Stretch, weight: u64) {
        if !self.stopped.load(Ordering::Relaxed) {
            let at = Slot::find(self.slots, key, slot_of(key, self.sizes.shards, self.slots.len()));
            self.add_long(at, key, weight, stretch.word_count(), |visit| {
                stretch.for_each_word(|index, word| visit.word(index, word))
            });
            self.stop_if_full();
        }
    }

    /// Counts a long stretch. Contents are compared here, so that the rewrite can trust the key alone.
    #[inline(always)]
    fn add_long(
        &mut self,
        at: usize,
        key: u64,
        weight: u64,
        word_count: usize,
        words: impl FnOnce(&mut StoreOrCompare),
    ) {
        let slot = &mut self.slots[at];
        let is_new = slot.key == 0;
        if is_new {
            if self.arena_len + word_count > self.arena.len() {
                return self.stopped.store(true, Ordering::Relaxed);
            }
            *slot = Slot::new(key, 0, self.arena_len);
            self.arena_len += word_count;
            self.stretches += 1;
        }
        slot.value += weight << POSITION_BITS;
        let mut visit = StoreOrCompare { stored: &mut self.arena[slot.position()..], is_new, differs: false };
        words(&mut visit);
        self.collided |= visit.differs;
        self.bits += usize::from(is_new) * visit.stored[0] as usize;
    }
}
