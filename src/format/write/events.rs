//! Coding a frame's formatting as a body of its own.

use super::encode::encode_with;
use crate::environment::Environment;
use crate::format::body::{CodedEvents, Contents, Indexes, Plan};
use crate::format::container::{Layout, Original};
use crate::format::{Error, WriteError};
use crate::grammar::{Grammar, Shape};

/// Fewer events never pay for a second body.
pub const MIN_CODED_EVENT_BYTES: usize = 256;

/// Codes the events by their grammar if that saves an eighth, and the 64 bytes that a body's fields take.
/// It pays in every layout or in none, so that changing the layout needs no engine.
pub fn code_events(
    contents: &mut Contents,
    grammar: Grammar,
    layout: Layout,
    environment: &Environment,
) -> Result<(), WriteError> {
    let original = Original { bytes: contents.events().len() as u64, checksum: 0 };
    let budget = environment.memory.for_original(contents.original.bytes);
    let _lease = budget.lease(contents.heap_bytes())?;
    if Plan::new(&grammar, 1, false).is_some_and(|plan| plan.estimated_bytes() + 64 < original.bytes / 8 * 7)
    {
        let events =
            Contents { shape: Some(Shape::of(&grammar, 1)), ..Contents::unfiltered(grammar, original) };
        contents.coded_events = encode(events, layout, &environment.within(&budget))?;
    }
    Ok(())
}

/// Brings coded events into another layout.
pub fn recode_events(
    contents: &mut Contents,
    layout: Layout,
    environment: &Environment,
) -> Result<(), Error> {
    if let Some(coded) = contents.coded_events.take() {
        let budget = environment.memory.for_original(contents.original.bytes);
        let _lease = budget.lease(contents.heap_bytes())?;
        let events = coded.load(contents.events().len() as u64, &budget, environment)?;
        contents.coded_events = encode(events, layout, &environment.within(&budget))?;
    }
    Ok(())
}

/// `None` if the events would be stored.
fn encode(
    mut events: Contents,
    layout: Layout,
    environment: &Environment,
) -> Result<Option<CodedEvents>, WriteError> {
    let layout = layout.for_events();
    let frame = encode_with(&mut events, layout, Indexes::None, &environment.silent())?;
    if frame.header.layout != layout {
        return Ok(None);
    }
    let mut body = Vec::new();
    frame.write_body(&mut body)?;
    Ok(Some(CodedEvents { layout, body }))
}
