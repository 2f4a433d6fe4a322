//! Making a frame: of the coded grammar if that is smaller than the original, and else of the original.

use std::io;
use std::path::Path;

use super::events::EventForm;
use super::footprint::{BUFFER_BYTES, Compact, estimated_bytes, plan_within, seekable_bytes};
use super::header::{Header, LENGTH_BITS, Layout};
use super::model::{self, Limits, Plan, Stop, Tokens};
use super::seal::EncodedFrame;
use super::{Contents, Place, into_storage, seekable};
use crate::memory::{Budget, Shortfall};
use crate::text::kernels::Cpu;

/// What encoding may use.
pub struct Means<'a> {
    /// The grammar's own memory counts toward it.
    pub budget: Budget,
    /// Where the body waits for its header when memory is short.
    pub temp_dir: &'a Path,
    pub threads: usize,
    pub cpu: Cpu,
    /// Hears what share of the grammar has been coded.
    pub progress: &'a dyn Fn(f64),
}

#[derive(Debug, thiserror::Error)]
pub enum WriteError {
    #[error(transparent)]
    Output(io::Error),
    #[error(transparent)]
    TempFile(io::Error),
    #[error(transparent)]
    OverCap(#[from] Shortfall),
    #[error("the text or its grammar is over the limits of a frame")]
    TooLarge,
    /// Of the file that a stored frame is copied from.
    #[error(transparent)]
    Source(io::Error),
    #[error("the file changed while it was read")]
    SourceChanged,
}

/// A frame in this layout, or a stored one if that is smaller.
/// The contents are used up. After a shortfall they are whole, unless [`may_lose_contents`](super::may_lose_contents).
pub fn encode_frame(
    contents: &mut Contents,
    layout: Layout,
    means: &Means,
) -> Result<EncodedFrame, WriteError> {
    let is_long = contents.original.bytes >= MIN_FULLY_INDEXED_BYTES;
    encode_with(contents, layout, if is_long { Indexes::All } else { Indexes::OfVersion2 }, means)
}

/// A shorter original is quickly read from its start, so a seekable frame of it keeps to format version 2.
const MIN_FULLY_INDEXED_BYTES: u64 = 256 << 10;

/// What a seekable body holds beside its grammar and its formatting.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Indexes {
    None,
    /// Checkpoints and records.
    OfVersion2,
    /// Also where the lines are, and which text a reader can skip unseen.
    All,
}

pub fn encode_with(
    contents: &mut Contents,
    layout: Layout,
    indexes: Indexes,
    means: &Means,
) -> Result<EncodedFrame, WriteError> {
    let original = contents.original;
    if original.bytes >> LENGTH_BITS != 0 {
        return Err(WriteError::TooLarge);
    }
    crate::system::return_freed_pages();
    let mut plan = plan_within(contents, &means.budget, means.threads)?;
    plan.preamble.shape = contents.shape.unwrap_or(plan.preamble.shape);
    let estimate = estimated_bytes(contents, &plan);
    match layout {
        Layout::Compact if estimate < original.bytes => encode_compact(contents, plan, means),
        Layout::Seekable if estimate < original.bytes => encode_seekable(contents, plan, indexes, means),
        _ => {
            drop(plan);
            store(contents, means)
        }
    }
}

fn header_of(contents: &Contents, layout: Layout, body_bytes: u64) -> Header {
    Header {
        layout,
        is_filtered: contents.formatting.is_some(),
        is_extended: contents.event_form() != EventForm::default(),
        symbol_width: contents.grammar.symbol_width,
        original: contents.original,
        body_bytes,
        place: Place::default(),
    }
}

fn encode_compact(contents: &mut Contents, plan: Plan, means: &Means) -> Result<EncodedFrame, WriteError> {
    let header = header_of(contents, Layout::Compact, 0);
    let original_bytes = contents.original.bytes;
    let needs = Compact::of(contents, &plan);
    let free = means.budget.free();
    let over_cap = means.budget.shortfall(needs.most()).into();
    if needs.least() > free {
        return Err(over_cap);
    }
    let tokens = Tokens::new(&contents.grammar, &plan, means.cpu, means.threads);
    let plain = contents.plain_fields();
    if needs.drops_grammar {
        (contents.grammar, contents.formatting, contents.coded_events) = Default::default();
    }

    let limits = Limits {
        body_bytes: if needs.drops_grammar { u64::MAX } else { original_bytes },
        growth_bytes: free - needs.beside_model - needs.model.start,
        threads: means.threads,
    };
    let mut body = tempfile::spooled_tempfile_in(
        free.saturating_sub(needs.beside_model + needs.model.end),
        means.temp_dir,
    );
    match model::encode(plan, plain, tokens, limits, means.cpu, means.progress, &mut body) {
        Ok(body_bytes) => Ok(EncodedFrame::new(Header { body_bytes, ..header }, into_storage(body))),
        Err(Stop::TooLong) => {
            drop(body);
            store(contents, means)
        }
        Err(Stop::TempFile(error)) => Err(WriteError::TempFile(error)),
        Err(Stop::OverCap) => Err(over_cap),
    }
}

fn encode_seekable(
    contents: &mut Contents,
    plan: Plan,
    indexes: Indexes,
    means: &Means,
) -> Result<EncodedFrame, WriteError> {
    means.budget.require(seekable_bytes(contents, &plan))?;
    let shape = plan.preamble.shape;
    contents.grammar = model::stored_grammar(std::mem::take(&mut contents.grammar), plan, means.cpu);
    let mut header = header_of(contents, Layout::Seekable, 0);
    header.is_extended |= indexes == Indexes::All;
    let body = seekable::encode(contents, shape, indexes, header.is_extended).map_err(WriteError::Output)?;
    // A grammar that comes from a frame is kept in any case, so that the frame can be made compact again.
    if body.len() as u64 >= contents.original.bytes && contents.shape.is_none() {
        drop(body);
        return store(contents, means);
    }
    Ok(EncodedFrame::new(Header { body_bytes: body.len() as u64, ..header }, Box::new(body)))
}

/// No copy of the input was kept, so the grammar gives it back.
fn store(contents: &mut Contents, means: &Means) -> Result<EncodedFrame, WriteError> {
    means.budget.require(contents.expanding_bytes() + BUFFER_BYTES)?;
    let grammar = std::mem::take(&mut contents.grammar);
    let formatting = contents.formatting.take();
    Ok(EncodedFrame::of_expansion(Contents {
        formatting,
        ..Contents::unfiltered(grammar, contents.original)
    }))
}
