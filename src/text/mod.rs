//! Bit-packed symbols, in memory or in a file, and the kernels that stream them.

mod chunks;
pub mod kernels;
pub mod mask;
mod packed;
mod rewriter;
mod store;
mod writer;

pub use chunks::{Chunk, ChunkLen, Chunks, Cursor};
pub use packed::{LOAD_BITS, PADDING, Packed, PackedSlice, buffer_bytes, packed_bytes};
pub use rewriter::Rewriter;
pub use store::{Error, Group, Place, Text};
pub use writer::Writer;

/// A terminal or a rule. Terminals come first, in the order of their values.
pub type Symbol = u32;

/// The bits that it takes to number this many symbols, and at least one.
pub fn width_for(symbols: usize) -> u32 {
    symbols.max(2).next_power_of_two().trailing_zeros()
}
