//! Cutting a stretch that begins with a very long run of one symbol, such as the unknown bases of a chromosome.
//!
//! Re-Pair pairs a run from its left. So blocks of 2^k symbols off its front are played as if they were stretches of
//! their own, all alike, as long as two things hold:
//!
//! - No block becomes a single symbol. Each doubling halves the run's frequency, so in a round whose frequencies fall
//!   by at most a factor `f`, no symbol of the run grows beyond `2 f` positions.
//! - The run's right neighbour does not eat its way to a block. It takes the run's last symbol only by outranking the
//!   run's own pair, so its frequency halves at least with every fourth symbol that it takes. That makes about
//!   `8 log2(f)` symbols in all, and three blocks are left for it.
//!
//! Both hold with room to spare if `f` is a quarter of the square root of a block's length.

use crate::engine::Variant;
use crate::engine::rank::Rank;
use crate::text::{ChunkLen, PackedSlice};

/// With shorter blocks, the frequency could not even halve in a round.
const MIN_BLOCK_LEN: usize = 64;

#[derive(Clone, Copy)]
pub struct RunBlocks {
    len: usize,
}

impl RunBlocks {
    /// `None` if runs stay whole. A maximal repeat may grow along a run by any length.
    pub fn new(chunk_len: ChunkLen, variant: Variant) -> Option<Self> {
        let len = 1 << (chunk_len.usual / 4).ilog2();
        (len >= MIN_BLOCK_LEN && variant == Variant::RePair).then_some(Self { len })
    }

    /// Where a chunk ends, if it is all one run. The run's pair must be hot.
    pub fn cut(self, packed: &PackedSlice) -> Option<usize> {
        (packed.len() >= 4 * self.len && packed.last_run_start() == 0).then_some(self.len)
    }

    /// The lowest threshold of a round that has cut a run.
    pub fn min_threshold(self, best: Rank) -> Rank {
        Rank::best_of(best.count() / (self.len.isqrt() / 4) as u64)
    }
}
