//! Coding a frame's formatting as a body of its own.

use super::encode::encode_with;
use crate::environment::Environment;
use crate::format::body::{CodedEvents, Contents, Indexes, Plan};
use crate::format::container::{Layout, Original};
use crate::format::{Error, WriteError};
use crate::grammar::{Grammar, Shape};

/// Events of fewer bytes are stored plainly, since they could not pay for the fields of a second body.
pub const MIN_CODED_EVENT_BYTES: usize = 256;

/// Replaces the events by their grammar if that saves an eighth of them, plus 64 bytes for the fields of its
/// body. The decision ignores the layout, so that `repack` never has to run the engine on the events.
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
