//! Writing a frame: the coded grammar if that is smaller than the original, and else the original.

use std::io::{self, Seek, Write};
use std::path::Path;

use super::header::{Header, LENGTH_BITS, Layout, PIECE_BYTES};
use super::model::{self, Limits, Plan, Preamble, Stop, Tokens};
use super::seal::seal;
use super::{Contents, Error, seekable};
use crate::grammar::Grammar;
use crate::memory::{Budget, Shortfall};
use crate::text::kernels::Cpu;
use crate::text::{packed_bytes, width_for};

/// What the writer may use.
pub struct Resources<'a> {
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
    Storage(io::Error),
    #[error(transparent)]
    OverCap(#[from] Shortfall),
    #[error("the text has 2^{LENGTH_BITS} bytes or more, which is over the limit of a frame")]
    TooLarge,
}

const BUFFER_BYTES: usize = 4 * PIECE_BYTES;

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

/// Writes a frame in this layout, or a stored one if that is smaller, and returns its header.
pub fn write_frame(
    contents: Contents,
    layout: Layout,
    resources: &Resources,
    sink: &mut dyn Write,
) -> Result<Header, WriteError> {
    let Contents { grammar, original, .. } = &contents;
    if original.bytes >> LENGTH_BITS != 0 {
        return Err(WriteError::TooLarge);
    }
    let (held, symbols) = (contents.heap_bytes() + BUFFER_BYTES, grammar.symbol_count());
    let (planning, free) = (size_of::<u32>() * (symbols + grammar.alphabet.len()), resources.budget.free());
    if held + planning > free {
        let needed = most_encoder_bytes(symbols, grammar.size()) + 2 * contents.formatting_bytes();
        return Err(resources.budget.shortfall(needed).into());
    }
    let has_room_for_two = 2 * planning <= (free - held).min(original.bytes as usize / 2);
    let Some(mut plan) = Plan::new(grammar, resources.threads > 1 && has_room_for_two) else {
        return store(&contents, resources, sink);
    };
    plan.preamble.shape = contents.shape.unwrap_or(plan.preamble.shape);
    let estimate = plan.estimated_bytes() + contents.formatting_bytes() as u64;
    match layout {
        Layout::Compact if estimate < original.bytes => {
            write_compact(contents, plan, estimate, resources, sink)
        }
        Layout::Seekable if estimate < original.bytes => write_seekable(contents, plan, resources, sink),
        _ => {
            drop(plan);
            store(&contents, resources, sink)
        }
    }
}

fn header_of(contents: &Contents, layout: Layout, body_bytes: u64) -> Header {
    let is_filtered = contents.formatting.is_some() && layout != Layout::Stored;
    Header {
        layout,
        is_filtered,
        symbol_width: contents.grammar.symbol_width,
        original: contents.original,
        body_bytes,
    }
}

fn write_compact(
    contents: Contents,
    plan: Plan,
    estimate: u64,
    resources: &Resources,
    sink: &mut dyn Write,
) -> Result<Header, WriteError> {
    let (header, original_bytes) = (header_of(&contents, Layout::Compact, 0), contents.original.bytes);
    let (held, free) = (contents.heap_bytes() + BUFFER_BYTES, resources.budget.free());
    // Where coding is sure to pay, the grammar need not be kept for storing the original instead.
    let is_sure = estimate + 4 * plan.preamble.symbols() as u64 + 256 <= original_bytes / 5 * 4;
    let (least, most) = model::encoder_bytes(&plan.preamble);
    let flattened = plan.heap_bytes() + Tokens::heap_bytes(&plan.preamble) + contents.formatting_bytes();
    let fixed = flattened + if is_sure { BUFFER_BYTES } else { held };
    let storing = if is_sure { 0 } else { contents.expanding_bytes() + BUFFER_BYTES };
    let over_cap = resources.budget.shortfall((held + flattened).max(storing).max(fixed + most)).into();
    if (held + flattened).max(fixed + least) > free {
        return Err(over_cap);
    }
    let (tokens, plain) = (Tokens::new(&contents.grammar, &plan, resources.cpu), contents.plain_fields());
    let contents = (!is_sure).then_some(contents);

    let limits = Limits {
        body_bytes: if is_sure { u64::MAX } else { original_bytes },
        growth_bytes: free - fixed - least,
        threads: resources.threads,
    };
    let mut body = tempfile::spooled_tempfile_in(free.saturating_sub(fixed + most), resources.temp_dir);
    match (model::encode(plan, plain, tokens, limits, resources.cpu, resources.progress, &mut body), contents)
    {
        (Ok(body_bytes), _) => {
            body.rewind().map_err(WriteError::Storage)?;
            let fill =
                |pieces: &mut dyn Write| io::copy(&mut body, pieces).map(drop).map_err(WriteError::Output);
            seal(Header { body_bytes, ..header }, sink, WriteError::Output, fill)
        }
        (Err(Stop::TooLong), Some(contents)) => {
            drop(body);
            store(&contents, resources, sink)
        }
        (Err(Stop::Storage(error)), _) => Err(WriteError::Storage(error)),
        (Err(Stop::OverCap | Stop::TooLong), _) => Err(over_cap),
    }
}

fn write_seekable(
    mut contents: Contents,
    plan: Plan,
    resources: &Resources,
    sink: &mut dyn Write,
) -> Result<Header, WriteError> {
    let (symbols, size) = (plan.preamble.symbols(), plan.preamble.references + plan.preamble.rules);
    let stored = Grammar::most_heap_bytes(symbols, size) + BUFFER_BYTES + 2 * contents.formatting_bytes();
    let renumbering = plan.heap_bytes() + Tokens::heap_bytes(&plan.preamble) + size_of::<u32>() * symbols;
    let needed = (renumbering + stored.max(contents.heap_bytes()))
        .max(stored + seekable::encoder_bytes(symbols, size));
    resources.budget.require(needed)?;

    let shape = plan.preamble.shape;
    contents.grammar = model::stored_grammar(std::mem::take(&mut contents.grammar), plan, resources.cpu);
    let parts = seekable::encode(&contents, shape).map_err(WriteError::Output)?;
    let body_bytes = parts.iter().map(|part| part.len() as u64).sum();
    // A grammar that comes from a frame is kept in any case, so that the frame can be made compact again.
    if body_bytes >= contents.original.bytes && contents.shape.is_none() {
        drop(parts);
        return store(&contents, resources, sink);
    }
    seal(header_of(&contents, Layout::Seekable, body_bytes), sink, WriteError::Output, |pieces| {
        parts.iter().try_for_each(|part| pieces.write_all(part)).map_err(WriteError::Output)
    })
}

/// No copy of the input was kept, so the grammar gives it back.
fn store(contents: &Contents, resources: &Resources, sink: &mut dyn Write) -> Result<Header, WriteError> {
    resources.budget.require(contents.expanding_bytes() + BUFFER_BYTES)?;
    let budget = resources.budget.part(contents.expanding_bytes() + PIECE_BYTES);
    seal(header_of(contents, Layout::Stored, contents.original.bytes), sink, WriteError::Output, |pieces| {
        contents.write_all(&budget, 1, pieces).map_err(|error| match error {
            Error::Write(error) => WriteError::Output(error),
            error => WriteError::Output(io::Error::other(error)),
        })
    })
}
