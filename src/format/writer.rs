//! Writing a frame: the coded grammar if that is smaller than the original, and else the original.

use std::io::{self, Seek, Write};
use std::path::Path;

use super::frame::{CRC_BYTES, HEADER_BYTES, Header, LENGTH_BITS, Original, PIECE_BYTES};
use super::model::{self, Plan, Preamble};
use crate::grammar::{Expander, Grammar};
use crate::text::kernels::Cpu;
use crate::text::{packed_bytes, width_for};

/// What the writer may use.
pub struct Room<'a> {
    /// Bytes of memory, the grammar's own included.
    pub memory: usize,
    /// Where the body waits for its header when memory is short.
    pub temp_dir: &'a Path,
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
    #[error("the grammar does not fit the memory cap")]
    OverCap { needed: usize },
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
    packed_bytes(size, width_for(symbols)) + 8 * symbols + model::encoder_bytes(&preamble) + BUFFER_BYTES
}

/// Returns the size of the frame.
pub fn write_frame(
    grammar: &Grammar,
    original: Original,
    room: &Room,
    sink: &mut dyn Write,
) -> Result<u64, WriteError> {
    if original.bytes >> LENGTH_BITS != 0 {
        return Err(WriteError::TooLarge);
    }
    let spare_beside = |bytes: usize| {
        let needed = grammar.heap_bytes() + BUFFER_BYTES + bytes;
        room.memory.checked_sub(needed).ok_or(WriteError::OverCap { needed })
    };
    let most = || WriteError::OverCap {
        needed: most_encoder_bytes(
            grammar.symbol_count(),
            grammar.rules.symbols().len() + grammar.sequence.len(),
        ),
    };
    spare_beside(size_of::<u32>() * (grammar.symbol_count() + grammar.alphabet.len())).map_err(|_| most())?;
    let mut header =
        Header { is_stored: true, symbol_width: grammar.symbol_width, original, body_bytes: original.bytes };
    if let Some(plan) = Plan::new(grammar) {
        // Either way out must fit, so that a cap which is named in an error is sure to do.
        let spare = spare_beside(plan.heap_bytes() + model::encoder_bytes(&plan.preamble)).map_err(|_| {
            let most = model::encoder_bytes(&plan.preamble).max(Expander::heap_bytes(grammar));
            WriteError::OverCap { needed: grammar.heap_bytes() + BUFFER_BYTES + plan.heap_bytes() + most }
        })?;
        let mut body = tempfile::spooled_tempfile_in(spare, room.temp_dir);
        if let Some(size) = model::encode(plan, room.cpu, original.bytes, room.progress, &mut body)
            .map_err(WriteError::Storage)?
        {
            (header.is_stored, header.body_bytes) = (false, size);
            body.rewind().map_err(WriteError::Storage)?;
            return seal(header, sink, |pieces| io::copy(&mut body, pieces).map(drop))
                .map_err(WriteError::Output);
        }
    }
    // No copy of the input was kept, so the grammar gives it back.
    spare_beside(Expander::heap_bytes(grammar))?;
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
