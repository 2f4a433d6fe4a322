//! How much memory it takes to write a frame.

use super::compact::{self, Plan, Preamble, Tokens};
use super::{Contents, seekable};
use crate::format::WriteError;
use crate::format::container::PAGE_BYTES;
use crate::grammar::{Grammar, MAX_SYMBOLS};
use crate::memory::Budget;
use crate::text::{packed_bytes, width_for};

/// For the pages and the spooled file that a body passes through.
pub const BUFFER_BYTES: usize = 4 * PAGE_BYTES;

/// Enough memory to hold and write any grammar within these bounds.
pub fn max_encoder_bytes(symbols: usize, size: usize) -> usize {
    // A rule that the file defines is used at least twice, so there are at most half as many as the size.
    let rules = symbols.min(size / 2);
    let ring_bits = (2 * size).next_power_of_two().ilog2().clamp(20, Preamble::MAX_RING_BITS);
    let preamble = Preamble {
        terminals: symbols - rules,
        rules,
        references: size,
        code_width: 8,
        ring_bits,
        ..Preamble::default()
    };
    packed_bytes(size, width_for(symbols))
        + 8 * symbols
        + Tokens::heap_bytes(&preamble)
        + usize::max(compact::encoder_bytes(&preamble).max, seekable::encoder_bytes(symbols, size))
        + BUFFER_BYTES
}

/// Plans a frame if there is room for that.
pub fn plan_within(contents: &Contents, budget: &Budget, threads: usize) -> Result<Plan, WriteError> {
    let grammar = &contents.grammar;
    if grammar.sequence.len() >= MAX_SYMBOLS {
        return Err(WriteError::TooLarge);
    }
    let planning = size_of::<u32>() * (grammar.symbol_count() + grammar.alphabet.len());
    let spare = budget
        .require(contents.heap_bytes() + BUFFER_BYTES + planning)
        .map_err(|_| budget.shortfall(contents.max_encoder_bytes()))?;
    let has_room_for_two = 2 * planning <= (spare + planning).min(contents.original.bytes as usize / 2);
    Plan::new(grammar, threads, has_room_for_two).ok_or(WriteError::TooLarge)
}

/// What a frame takes in memory, for choosing the length of the next one.
pub struct Footprint {
    /// An estimate of the peak memory of writing or restoring it.
    pub likely: usize,
    /// The part of that which grows with the length of the text.
    pub growing: usize,
    /// A bound on what restoring takes beyond writing.
    pub reader_surplus: usize,
}

pub fn estimated_bytes(contents: &Contents, plan: &Plan) -> u64 {
    plan.estimated_bytes() + contents.stored_events().len() as u64
}

/// A likely upper bound on the size of a compact body. It adds the cost of defining the symbols, which
/// [`estimated_bytes`] mostly leaves out.
pub fn max_compact_bytes(contents: &Contents, plan: &Plan) -> u64 {
    estimated_bytes(contents, plan) + 4 * plan.preamble.symbols() as u64 + 256
}

/// The memory of the contents once they are loaded from a frame.
pub fn loaded_bytes(contents: &Contents, plan: &Plan) -> usize {
    let size = plan.preamble.references + plan.preamble.rules;
    Grammar::max_heap_bytes(plan.preamble.symbols(), size) + BUFFER_BYTES + 2 * contents.formatting_bytes()
}

/// What it takes to turn the engine's grammar into the one that a frame stores.
pub fn renumbering_bytes(contents: &Contents, plan: &Plan) -> usize {
    let tables =
        plan.heap_bytes() + Tokens::heap_bytes(&plan.preamble) + size_of::<u32>() * plan.preamble.symbols();
    tables + loaded_bytes(contents, plan).max(contents.heap_bytes())
}

impl Contents {
    /// Enough memory to write them in any layout.
    pub fn max_encoder_bytes(&self) -> usize {
        max_encoder_bytes(self.grammar.symbol_count(), self.grammar.size()) + 2 * self.formatting_bytes()
    }
}
