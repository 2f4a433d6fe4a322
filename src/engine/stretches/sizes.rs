//! How large a round's tables may be, and how large they have turned out.

use super::entries::{Occurrence, Slot};
use super::runs::RunBlocks;
use crate::engine::Variant;
use crate::engine::forecast::Forecast;
use crate::engine::rank::POSITION_BITS;
use crate::engine::streamer::Streamer;
use crate::engine::workspace::{Space, footprint};
use crate::text::{ChunkLen, Symbol};

/// Positions after the last stretch, so that results can be copied in whole vectors.
pub const SPARE: usize = 16;

/// The bytes of the array and the occurrence lists, for this many stretches with this many symbols in all.
pub fn turn_bytes(stretches: usize, symbols: usize) -> usize {
    (symbols + stretches) * size_of::<Symbol>() + (symbols - stretches) * size_of::<Occurrence>()
}

/// How large each table of a round is. The head of `workspace.rs` shows where they lie.
#[derive(Clone, Copy)]
pub struct TableSizes {
    /// The words of the hot set.
    pub bloom_words: usize,
    /// The slots of the index that finds a bigram's occurrence list.
    pub index_slots: usize,
    pub shards: usize,
    pub shard_slots: usize,
    /// Words that hold the contents of long stretches, and later the spans and the heap of the turns.
    pub shard_arena: usize,
    /// Bytes that one shard's part of the array and of the occurrence lists may take.
    pub shard_bytes: usize,
    /// Varies the hash of long stretches, so that a collision does not come back.
    pub seed: u64,
    /// The rewrite must cut the text just as the gathering did.
    pub chunk_len: ChunkLen,
    pub run_blocks: Option<RunBlocks>,
}

impl TableSizes {
    pub fn new(
        streamer: &Streamer,
        space_bytes: usize,
        bigrams: usize,
        max_stretches: usize,
        forecast: &Forecast,
        variant: Variant,
        seed: u64,
    ) -> Self {
        // 48 bits for each bigram make false hits rare.
        let bloom_words = (bigrams + bigrams / 2 + 1024).min(space_bytes / 64);
        // A small index is left nearly empty, since each collision is a mispredicted branch. It later holds
        // each thread's counters.
        let roomy = (16 * bigrams).min(1 << 16).max(streamer.threads * (bigrams + 2));
        let index_slots = roomy.min(space_bytes / 256).max(3 * (bigrams + 2));
        let fixed =
            footprint::<u32>(bloom_words) + footprint::<u32>(index_slots) + 64 * (streamer.threads + 2);
        let free = space_bytes.saturating_sub(fixed).min(8 << POSITION_BITS) / streamer.threads;
        // A seventh is for the long stretches. The rest is divided between slots and array by the expected
        // length of a stretch.
        let arena = free / 7;
        let per_stretch = Slot::BYTES_IN_USE + turn_bytes(16, (16.0 * forecast.stretch_len) as usize) / 16;
        // The passes put their buffers where the array and occurrences will be.
        let max_slot_bytes = (free - arena).saturating_sub(2 * streamer.rewrite_bytes(32) / streamer.threads);
        let slots =
            ((free - arena) * Slot::BYTES_IN_USE / per_stretch).min(max_slot_bytes) / size_of::<Slot>();
        let shard_slots = slots.min(2 * max_stretches / streamer.threads + 64).max(4);
        let shard_bytes = (free - arena).saturating_sub(footprint::<Slot>(shard_slots));
        Self {
            bloom_words,
            index_slots,
            shards: streamer.threads,
            shard_slots,
            shard_arena: arena / 16 * 2,
            shard_bytes,
            seed,
            chunk_len: streamer.chunk_len,
            run_blocks: RunBlocks::new(streamer.chunk_len, variant),
        }
    }

    /// Whether a shard can hold so many stretches and symbols. Half of their occurrences are enough, since the
    /// worst lists can be left out, which costs less than gathering again.
    #[inline(always)]
    pub fn admit(&self, ShardSize { stretches, symbols }: ShardSize) -> bool {
        turn_bytes(stretches, symbols) - (symbols - stretches) * size_of::<Occurrence>() / 2
            <= self.shard_bytes
            && ((symbols + stretches) * self.shards + SPARE) >> POSITION_BITS == 0
    }

    /// Takes the hot set's words and the slots off the front, where every phase finds them.
    pub fn take_dictionary<'s>(&self, space: &mut Space<'s>) -> (&'s mut [u32], &'s mut [Slot]) {
        (space.take(self.bloom_words), space.take(self.shards * self.shard_slots))
    }
}

/// The distinct stretches of one shard, and their symbols.
#[derive(Clone, Copy)]
pub struct ShardSize {
    pub stretches: usize,
    pub symbols: usize,
}

/// What a gathering pass has found.
pub struct Gathered {
    pub shards: Vec<ShardSize>,
    /// How full the fullest shard is.
    pub usage: f64,
    pub has_cut_runs: bool,
}

impl Gathered {
    pub fn stretches(&self) -> usize {
        self.shards.iter().map(|shard| shard.stretches).sum()
    }

    pub fn symbols(&self) -> usize {
        self.shards.iter().map(|shard| shard.symbols).sum()
    }

    pub fn array_len(&self) -> usize {
        self.symbols() + self.stretches() + SPARE
    }
}
