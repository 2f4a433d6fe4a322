//! Writing a frame: the coded grammar if that is smaller than the original, and else the original.

use std::io::{self, Seek, Write};
use std::path::Path;

use super::frame::{CRC_BYTES, HEADER_BYTES, Header, LENGTH_BITS, Original, PIECE_BYTES};
use super::model::{self, Limits, Plan, Preamble, Stop, Tokens};
use crate::grammar::{Expander, Grammar};
use crate::memory::{Budget, Shortfall};
use crate::text::kernels::Cpu;
use crate::text::{packed_bytes, width_for};

/// What the writer may use.
pub struct Room<'a> {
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
        + model::encoder_bytes(&preamble).1
        + BUFFER_BYTES
}

/// Returns the size of the frame.
pub fn write_frame(
    grammar: Grammar,
    original: Original,
    room: &Room,
    sink: &mut dyn Write,
) -> Result<u64, WriteError> {
    if original.bytes >> LENGTH_BITS != 0 {
        return Err(WriteError::TooLarge);
    }
    let (held, symbols) = (grammar.heap_bytes() + BUFFER_BYTES, grammar.symbol_count());
    let (planning, free) = (size_of::<u32>() * (symbols + grammar.alphabet.len()), room.budget.free());
    if held + planning > free {
        let size = grammar.rules.symbols().len() + grammar.sequence.len();
        return Err(room.budget.shortfall(most_encoder_bytes(symbols, size)).into());
    }
    let has_room_for_two = 2 * planning <= (free - held).min(original.bytes as usize / 2);
    let header =
        Header { is_stored: true, symbol_width: grammar.symbol_width, original, body_bytes: original.bytes };
    let plan =
        Plan::new(&grammar, room.threads > 1 && has_room_for_two).map(|plan| (plan.estimated_bytes(), plan));
    let Some((estimate, plan)) = plan.filter(|&(estimate, _)| estimate < original.bytes) else {
        return store(&grammar, header, room, sink);
    };

    // Where coding is sure to pay, the grammar need not be kept for storing the original instead.
    let is_sure = estimate + 4 * plan.preamble.symbols() as u64 + 256 <= original.bytes / 5 * 4;
    let (least, most) = model::encoder_bytes(&plan.preamble);
    let flattened = plan.heap_bytes() + Tokens::heap_bytes(&plan.preamble);
    let fixed = flattened + if is_sure { BUFFER_BYTES } else { held };
    let storing = if is_sure { 0 } else { Expander::heap_bytes(&grammar) };
    let over_cap = room.budget.shortfall((held + flattened.max(storing)).max(fixed + most)).into();
    if (held + flattened).max(fixed + least) > free {
        return Err(over_cap);
    }
    let tokens = Tokens::new(&grammar, &plan, room.cpu);
    let grammar = (!is_sure).then_some(grammar);

    let limits = Limits {
        body_bytes: if is_sure { u64::MAX } else { original.bytes },
        growth_bytes: free - fixed - least,
        threads: room.threads,
    };
    let mut body = tempfile::spooled_tempfile_in(free.saturating_sub(fixed + most), room.temp_dir);
    match (model::encode(plan, tokens, limits, room.cpu, room.progress, &mut body), grammar) {
        (Ok(body_bytes), _) => {
            body.rewind().map_err(WriteError::Storage)?;
            let header = Header { is_stored: false, body_bytes, ..header };
            seal(header, sink, |pieces| io::copy(&mut body, pieces).map(drop)).map_err(WriteError::Output)
        }
        (Err(Stop::TooLong), Some(grammar)) => {
            drop(body);
            store(&grammar, header, room, sink)
        }
        (Err(Stop::Storage(error)), _) => Err(WriteError::Storage(error)),
        (Err(Stop::OverCap | Stop::TooLong), _) => Err(over_cap),
    }
}

/// No copy of the input was kept, so the grammar gives it back.
fn store(grammar: &Grammar, header: Header, room: &Room, sink: &mut dyn Write) -> Result<u64, WriteError> {
    room.budget.require(grammar.heap_bytes() + Expander::heap_bytes(grammar) + BUFFER_BYTES)?;
    let mut expander = Expander::new(grammar, PIECE_BYTES).ok_or(WriteError::TooLarge)?;
    seal(header, sink, |pieces| expander.write_all(pieces)).map_err(WriteError::Output)
}

/// Writes the header, and with its checksums the body that `fill` gives.
pub fn seal(
    header: Header,
    sink: &mut dyn Write,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<u64> {
    sink.write_all(&header.to_bytes())?;
    let mut pieces = Pieces { header, sink, index: 0, piece: Vec::with_capacity(PIECE_BYTES + CRC_BYTES) };
    fill(&mut pieces)?;
    pieces.end_piece()?;
    Ok(HEADER_BYTES as u64 + header.sealed_body_bytes())
}

struct Pieces<'a> {
    header: Header,
    sink: &'a mut dyn Write,
    index: u64,
    piece: Vec<u8>,
}

impl Pieces<'_> {
    fn end_piece(&mut self) -> io::Result<()> {
        if !self.piece.is_empty() {
            self.piece.extend(self.header.piece_crc(self.index, &self.piece));
            self.sink.write_all(&self.piece)?;
            self.piece.clear();
            self.index += 1;
        }
        Ok(())
    }
}

impl Write for Pieces<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let taken = bytes.len().min(PIECE_BYTES - self.piece.len());
        self.piece.extend_from_slice(&bytes[..taken]);
        if self.piece.len() == PIECE_BYTES {
            self.end_piece()?;
        }
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}
