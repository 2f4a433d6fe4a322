//! Making a frame: of the coded grammar if that is smaller than the original, and else of the original.

use super::EncodedFrame;
use crate::environment::Environment;
use crate::format::WriteError;
use crate::format::body::{
    BUFFER_BYTES, Contents, EncoderNeeds, Footprint, Indexes, body_of, encode_copies, estimated_bytes,
    plan_within, renumbering_bytes, stored_grammar,
};
use crate::format::container::{Header, LENGTH_BITS, Layout};
use crate::grammar::Grammar;
use crate::memory::Budget;

/// A shorter original is quickly read from its start, so a seekable frame of it keeps to format version 2.
const MIN_FULLY_INDEXED_BYTES: u64 = 256 << 10;

/// Encodes a frame in this layout, or stores it if that is smaller. A mixing frame becomes a compact one if that
/// is smaller, or if the mixing model does not fit the memory.
///
/// The contents are consumed. If memory runs short they are still intact, unless [`may_lose_contents`] is true.
pub fn encode_frame(
    contents: &mut Contents,
    layout: Layout,
    environment: &Environment,
) -> Result<EncodedFrame, WriteError> {
    let text_bytes = contents.text_bytes();
    let is_long = contents.original.bytes >= MIN_FULLY_INDEXED_BYTES;
    let mut frame = match layout {
        Layout::Mixing => encode_smallest(contents, environment),
        _ => encode_with(
            contents,
            layout,
            if is_long { Indexes::All } else { Indexes::OfVersion2 },
            environment,
        ),
    }?;
    if frame.header.is_filtered {
        frame.text_bytes = text_bytes;
    }
    if !contents.copies.is_empty() {
        frame.append_copies(encode_copies(&contents.copies));
    }
    Ok(frame)
}

/// Tries both the mixing and the compact layout, and keeps the smaller frame.
fn encode_smallest(contents: &mut Contents, environment: &Environment) -> Result<EncodedFrame, WriteError> {
    let (mixed, mixing_shortfall) = match encode_grammar(contents, Layout::Mixing, Indexes::None, environment)
    {
        Err(WriteError::OverCap(shortfall)) => (None, Some(shortfall)),
        mixed => (mixed?, None),
    };
    let Some(mixed) = mixed else {
        let mut frame = encode_with(contents, Layout::Compact, Indexes::None, environment)?;
        frame.mixing_shortfall = mixing_shortfall;
        return Ok(frame);
    };
    let budget = environment.memory.for_original(contents.original.bytes);
    let _lease = budget.lease(mixed.header.body_bytes as usize)?;
    let compact = encode_grammar(contents, Layout::Compact, Indexes::None, &environment.silent())?;
    Ok(compact.filter(|compact| compact.header.body_bytes <= mixed.header.body_bytes).unwrap_or(mixed))
}

/// `None` if storing the frame would take no more bytes.
fn encode_grammar(
    contents: &mut Contents,
    layout: Layout,
    indexes: Indexes,
    environment: &Environment,
) -> Result<Option<EncodedFrame>, WriteError> {
    let original = contents.original;
    if original.bytes >> LENGTH_BITS != 0 {
        return Err(WriteError::TooLarge);
    }
    crate::system::return_freed_pages();
    let budget = environment.memory.for_original(original.bytes);
    let mut plan = plan_within(contents, &budget, environment.threads)?;
    plan.preamble.shape = contents.shape.unwrap_or(plan.preamble.shape);
    // Mixing also gains on a text in which the grammar has found nothing.
    let may_pay =
        layout == Layout::Mixing || estimated_bytes(contents, &plan) < stored_bytes(contents, layout);
    let Some(body) = body_of(layout).filter(|_| may_pay) else { return Ok(None) };
    let stored = Header::stored(original, contents.grammar.symbol_width);
    let is_filtered = contents.formatting.is_some();
    let Some(encoded) = body.encode(contents, plan, indexes, &budget, environment)? else { return Ok(None) };
    let header =
        Header { layout, is_filtered, is_extended: encoded.is_extended, body_bytes: encoded.len, ..stored };
    Ok(Some(EncodedFrame::new(header, encoded.bytes)))
}

/// The size that a grammar must stay below, or else the frame is stored.
fn stored_bytes(contents: &Contents, layout: Layout) -> u64 {
    // A stored body has no place for formatting or indexes. Where the frame needs them, the grammar has to beat
    // only the whole original, and not just the bytes that are in no copy.
    let needs_grammar = contents.formatting.is_some()
        || (layout == Layout::Seekable && contents.new_bytes() < MIN_FULLY_INDEXED_BYTES);
    if needs_grammar { contents.original.bytes } else { contents.new_bytes() }
}

/// Encodes the grammar in exactly this layout, or else makes a stored frame.
pub fn encode_with(
    contents: &mut Contents,
    layout: Layout,
    indexes: Indexes,
    environment: &Environment,
) -> Result<EncodedFrame, WriteError> {
    if let Some(frame) = encode_grammar(contents, layout, indexes, environment)? {
        return Ok(frame);
    }
    let original = contents.original;
    let budget = environment.memory.for_original(original.bytes);
    if let Some(text) = contents.whole_text.as_ref().filter(|_| contents.formatting.is_some()) {
        // A stored frame has no formatting, so copies of the filtered text are of no use to it.
        budget.require(text.len())?;
        contents.grammar = Grammar::of_bytes(text.to_vec());
        contents.copies.clear();
    }
    // No copy of the input was kept, so the grammar gives it back.
    budget.require(contents.expanding_bytes() + BUFFER_BYTES)?;
    let grammar = std::mem::take(&mut contents.grammar);
    let formatting = contents.formatting.take();
    let stored = Contents { formatting, ..Contents::unfiltered(grammar, original) };
    Ok(EncodedFrame::of_expansion(stored, contents.copied_bytes()))
}

/// Makes the engine's grammar what loading its compact frame would give: without the rules that are used once,
/// and numbered in the order of the text.
pub fn renumber_as_stored(contents: &mut Contents, environment: &Environment) -> Result<(), WriteError> {
    let budget = environment.memory.for_original(contents.original.bytes);
    let plan = plan_within(contents, &budget, environment.threads)?;
    budget.require(renumbering_bytes(contents, &plan))?;
    contents.shape = Some(plan.preamble.shape);
    contents.grammar = stored_grammar(std::mem::take(&mut contents.grammar), plan, environment.cpu);
    Ok(())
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
