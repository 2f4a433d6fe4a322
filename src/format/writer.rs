//! Writing a frame: the coded grammar if that is smaller than the original, and else the original.

use std::io::{self, Seek, Write};
use std::path::Path;

use super::footprint::{BUFFER_BYTES, Compact, estimated_bytes, plan_within, seekable_bytes};
use super::header::{Header, LENGTH_BITS, Layout, Original, PAGE_BYTES};
use super::model::{self, Limits, Plan, Stop, Tokens};
use super::seal::seal;
use super::{Contents, Error, seekable};
use crate::grammar::SymbolWidth;
use crate::memory::{Budget, Shortfall};
use crate::text::kernels::Cpu;

/// What the writer may use.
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
    #[error("the text has 2^{LENGTH_BITS} bytes or more, which is over the limit of a frame")]
    TooLarge,
}

/// Writes a frame in this layout, or a stored one if that is smaller, and returns its header.
/// The contents are used up. After a shortfall they are whole, unless [`may_lose_contents`](super::may_lose_contents).
pub fn write_frame(
    contents: &mut Contents,
    layout: Layout,
    resources: &Means,
    sink: &mut dyn Write,
) -> Result<Header, WriteError> {
    let original = contents.original;
    if original.bytes >> LENGTH_BITS != 0 {
        return Err(WriteError::TooLarge);
    }
    let Some(mut plan) = plan_within(contents, &resources.budget, resources.threads)? else {
        return store(contents, resources, sink);
    };
    plan.preamble.shape = contents.shape.unwrap_or(plan.preamble.shape);
    let estimate = estimated_bytes(contents, &plan);
    match layout {
        Layout::Compact if estimate < original.bytes => write_compact(contents, plan, resources, sink),
        Layout::Seekable if estimate < original.bytes => write_seekable(contents, plan, resources, sink),
        _ => {
            drop(plan);
            store(contents, resources, sink)
        }
    }
}

fn header_of(contents: &Contents, layout: Layout, body_bytes: u64) -> Header {
    Header {
        layout,
        is_filtered: contents.formatting.is_some(),
        symbol_width: contents.grammar.symbol_width,
        original: contents.original,
        body_bytes,
    }
}

fn write_compact(
    contents: &mut Contents,
    plan: Plan,
    resources: &Means,
    sink: &mut dyn Write,
) -> Result<Header, WriteError> {
    let (header, original_bytes) = (header_of(contents, Layout::Compact, 0), contents.original.bytes);
    let (needs, free) = (Compact::of(contents, &plan), resources.budget.free());
    let over_cap = resources.budget.shortfall(needs.most()).into();
    if needs.least() > free {
        return Err(over_cap);
    }
    let (tokens, plain) = (Tokens::new(&contents.grammar, &plan, resources.cpu), contents.plain_fields());
    if needs.drops_grammar {
        (contents.grammar, contents.formatting) = Default::default();
    }

    let limits = Limits {
        body_bytes: if needs.drops_grammar { u64::MAX } else { original_bytes },
        growth_bytes: free - needs.beside_model - needs.model.start,
        threads: resources.threads,
    };
    let mut body = tempfile::spooled_tempfile_in(
        free.saturating_sub(needs.beside_model + needs.model.end),
        resources.temp_dir,
    );
    match model::encode(plan, plain, tokens, limits, resources.cpu, resources.progress, &mut body) {
        Ok(body_bytes) => {
            body.rewind().map_err(WriteError::TempFile)?;
            let fill =
                |pages: &mut dyn Write| io::copy(&mut body, pages).map(drop).map_err(WriteError::Output);
            seal(Header { body_bytes, ..header }, sink, WriteError::Output, fill)
        }
        Err(Stop::TooLong) => {
            drop(body);
            store(contents, resources, sink)
        }
        Err(Stop::TempFile(error)) => Err(WriteError::TempFile(error)),
        Err(Stop::OverCap) => Err(over_cap),
    }
}

fn write_seekable(
    contents: &mut Contents,
    plan: Plan,
    resources: &Means,
    sink: &mut dyn Write,
) -> Result<Header, WriteError> {
    resources.budget.require(seekable_bytes(contents, &plan))?;
    let shape = plan.preamble.shape;
    contents.grammar = model::stored_grammar(std::mem::take(&mut contents.grammar), plan, resources.cpu);
    let parts = seekable::encode(contents, shape).map_err(WriteError::Output)?;
    let body_bytes = parts.iter().map(|part| part.len() as u64).sum();
    // A grammar that comes from a frame is kept in any case, so that the frame can be made compact again.
    if body_bytes >= contents.original.bytes && contents.shape.is_none() {
        drop(parts);
        return store(contents, resources, sink);
    }
    seal(header_of(contents, Layout::Seekable, body_bytes), sink, WriteError::Output, |pages| {
        parts.iter().try_for_each(|part| pages.write_all(part)).map_err(WriteError::Output)
    })
}

/// Writes a stored frame, whose original `fill` gives.
pub fn write_stored<E>(
    original: Original,
    symbol_width: SymbolWidth,
    sink: &mut dyn Write,
    failed: impl Fn(io::Error) -> E,
    fill: impl FnOnce(&mut dyn Write) -> Result<(), E>,
) -> Result<Header, E> {
    let header = Header {
        layout: Layout::Stored,
        is_filtered: false,
        symbol_width,
        original,
        body_bytes: original.bytes,
    };
    seal(header, sink, failed, fill)
}

/// No copy of the input was kept, so the grammar gives it back.
fn store(contents: &Contents, resources: &Means, sink: &mut dyn Write) -> Result<Header, WriteError> {
    resources.budget.require(contents.expanding_bytes() + BUFFER_BYTES)?;
    let budget = resources.budget.part(contents.expanding_bytes() + PAGE_BYTES);
    write_stored(contents.original, contents.grammar.symbol_width, sink, WriteError::Output, |pages| {
        contents.write_all(&budget, 1, pages).map_err(|error| match error {
            Error::Write(error) => WriteError::Output(error),
            error => WriteError::Output(io::Error::other(error)),
        })
    })
}
