//! How much memory it takes to write a frame.

use super::header::{Layout, PIECE_BYTES};
use super::model::{self, Plan, Preamble, Tokens};
use super::{Contents, seekable};
use crate::filter::RESTORER_BYTES;
use crate::grammar::{Expander, Grammar};
use crate::text::{packed_bytes, width_for};

pub(super) const BUFFER_BYTES: usize = 4 * PIECE_BYTES;

/// Enough memory to hold and write any grammar within these bounds.
pub fn most_encoder_bytes(symbols: usize, size: usize) -> usize {
    // A symbol that the file names has two tokens of its own and two uses.
    let (rules, ring_bits) =
        (symbols.min(size / 2), (2 * size).next_power_of_two().ilog2().clamp(20, Preamble::MOST_RING_BITS));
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
        + model::encoder_bytes(&preamble).1.max(seekable::encoder_bytes(symbols, size))
        + BUFFER_BYTES
}

/// What a frame takes in memory, for choosing the length of the next one.
pub struct Footprint {
    /// A guess at the peak of writing or restoring it, and the part of that which grows with the text.
    pub likely: usize,
    pub growing: usize,
    /// A bound on what restoring takes beyond writing.
    pub reader_surplus: usize,
}

impl Footprint {
    pub fn of(contents: &Contents, layout: Layout) -> Self {
        let plan = Plan::new(&contents.grammar, false);
        let Some(plan) = plan.filter(|plan| estimated_bytes(contents, plan) < contents.original.bytes) else {
            let likely = contents.expanding_bytes() + BUFFER_BYTES;
            return Self { likely, growing: likely - BUFFER_BYTES, reader_surplus: 0 };
        };
        let (preamble, held) = (&plan.preamble, contents.heap_bytes() + BUFFER_BYTES);
        let flattened = flattened_bytes(contents, &plan);
        let loaded = Grammar::most_heap_bytes(preamble.symbols(), preamble.references + preamble.rules)
            + 2 * contents.formatting_bytes();
        let expanding =
            loaded + Expander::most_heap_bytes(preamble.symbols()) + RESTORER_BYTES + BUFFER_BYTES;
        let (least, most) = model::encoder_bytes(preamble);
        // The model forgets a symbol after its last use, so it seldom holds more than half of them.
        let model_growth = (most - least) / 2;
        let (writing, growing, reader_surplus) = match layout {
            Layout::Seekable => (seekable_bytes(contents, &plan), 2 * (loaded + flattened) + most - least, 0),
            _ => {
                let fixed = flattened + if is_sure_to_pay(contents, &plan) { BUFFER_BYTES } else { held };
                let surplus = loaded.saturating_sub(fixed).max(expanding.saturating_sub(fixed + least));
                (fixed + least + model_growth, fixed - BUFFER_BYTES + 2 * model_growth, surplus)
            }
        };
        Self { likely: writing.max(held + flattened) + reader_surplus, growing, reader_surplus }
    }
}

/// What the encoder reads from, in place of the grammar.
pub(super) fn flattened_bytes(contents: &Contents, plan: &Plan) -> usize {
    plan.heap_bytes() + Tokens::heap_bytes(&plan.preamble) + contents.formatting_bytes()
}

pub(super) fn estimated_bytes(contents: &Contents, plan: &Plan) -> u64 {
    plan.estimated_bytes() + contents.formatting_bytes() as u64
}

/// If so, the grammar need not be kept for storing the original instead.
pub(super) fn is_sure_to_pay(contents: &Contents, plan: &Plan) -> bool {
    estimated_bytes(contents, plan) + 4 * plan.preamble.symbols() as u64 + 256
        <= contents.original.bytes / 5 * 4
}

/// What writing a seekable frame takes.
pub(super) fn seekable_bytes(contents: &Contents, plan: &Plan) -> usize {
    let (symbols, size) = (plan.preamble.symbols(), plan.preamble.references + plan.preamble.rules);
    let stored = Grammar::most_heap_bytes(symbols, size) + BUFFER_BYTES + 2 * contents.formatting_bytes();
    let renumbering = plan.heap_bytes() + Tokens::heap_bytes(&plan.preamble) + size_of::<u32>() * symbols;
    (renumbering + stored.max(contents.heap_bytes())).max(stored + seekable::encoder_bytes(symbols, size))
}
