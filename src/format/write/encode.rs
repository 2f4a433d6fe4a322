//! Making a frame: of the coded grammar if that is smaller than the original, and else of the original.

use super::EncodedFrame;
use crate::environment::Environment;
use crate::format::WriteError;
use crate::format::body::{
    BUFFER_BYTES, Contents, EncoderNeeds, Footprint, Indexes, body_of, estimated_bytes, plan_within,
};
use crate::format::container::{Header, LENGTH_BITS, Layout};
use crate::memory::Budget;

/// A shorter original is quickly read from its start, so a seekable frame of it keeps to format version 2.
const MIN_FULLY_INDEXED_BYTES: u64 = 256 << 10;

/// A frame in this layout, or a stored one if that is smaller.
/// The contents are used up. After a shortfall they are whole, unless [`may_lose_contents`].
pub fn encode_frame(
    contents: &mut Contents,
    layout: Layout,
    environment: &Environment,
) -> Result<EncodedFrame, WriteError> {
    let is_long = contents.original.bytes >= MIN_FULLY_INDEXED_BYTES;
    encode_with(contents, layout, if is_long { Indexes::All } else { Indexes::OfVersion2 }, environment)
}

pub fn encode_with(
    contents: &mut Contents,
    layout: Layout,
    indexes: Indexes,
    environment: &Environment,
) -> Result<EncodedFrame, WriteError> {
    let original = contents.original;
    if original.bytes >> LENGTH_BITS != 0 {
        return Err(WriteError::TooLarge);
    }
    crate::system::return_freed_pages();
    let budget = environment.memory.for_original(original.bytes);
    let mut plan = plan_within(contents, &budget, environment.threads)?;
    plan.preamble.shape = contents.shape.unwrap_or(plan.preamble.shape);
    let stored = Header::stored(original, contents.grammar.symbol_width);
    let is_filtered = contents.formatting.is_some();
    if let Some(body) = body_of(layout)
        && estimated_bytes(contents, &plan) < original.bytes
        && let Some(encoded) = body.encode(contents, plan, indexes, &budget, environment)?
    {
        let header = Header {
            layout,
            is_filtered,
            is_extended: encoded.is_extended,
            body_bytes: encoded.len,
            ..stored
        };
        return Ok(EncodedFrame::new(header, encoded.bytes));
    }
    // No copy of the input was kept, so the grammar gives it back.
    budget.require(contents.expanding_bytes() + BUFFER_BYTES)?;
    let grammar = std::mem::take(&mut contents.grammar);
    let formatting = contents.formatting.take();
    Ok(EncodedFrame::of_expansion(Contents { formatting, ..Contents::unfiltered(grammar, original) }))
}

/// What the frame of these contents will take in memory.
pub fn footprint(contents: &Contents, layout: Layout, budget: &Budget) -> Result<Footprint, WriteError> {
    let plan = plan_within(contents, budget, 1)?;
    match body_of(layout) {
        Some(body) if estimated_bytes(contents, &plan) < contents.original.bytes => {
            Ok(body.footprint(contents, &plan))
        }
        _ => {
            let growing = contents.expanding_bytes();
            Ok(Footprint { likely: growing + BUFFER_BYTES, growing, reader_surplus: 0 })
        }
    }
}

/// Whether writing a compact frame may run short of memory after it has dropped the grammar.
pub fn may_lose_contents(contents: &Contents, budget: &Budget) -> bool {
    if contents.max_encoder_bytes() <= budget.free() {
        return false;
    }
    let Ok(plan) = plan_within(contents, budget, 1) else { return false };
    let needs = EncoderNeeds::of(contents, &plan);
    needs.drops_grammar && (needs.min()..needs.max()).contains(&budget.free())
}
