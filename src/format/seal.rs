//! Writing a frame's header, and its body in pieces with their checksums.

use std::io::{self, Write};

use super::header::{CRC_BYTES, Header};

/// Writes the header, and with its checksums the body that `fill` gives.
pub fn seal<E>(
    header: Header,
    sink: &mut dyn Write,
    failed: impl Fn(io::Error) -> E,
    fill: impl FnOnce(&mut dyn Write) -> Result<(), E>,
) -> Result<Header, E> {
    sink.write_all(&header.to_bytes()).map_err(&failed)?;
    let mut sealer =
        Sealer { header, sink, index: 0, piece: Vec::with_capacity(header.piece_bytes() + CRC_BYTES) };
    fill(&mut sealer)?;
    sealer.end_piece().map(|()| header).map_err(failed)
}

struct Sealer<'a> {
    header: Header,
    sink: &'a mut dyn Write,
    index: u64,
    piece: Vec<u8>,
}

impl Sealer<'_> {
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

impl Write for Sealer<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // A full piece waits for the next byte, so that a body whose filling fails at its end is never whole.
        if self.piece.len() == self.header.piece_bytes() {
            self.end_piece()?;
        }
        let taken = bytes.len().min(self.header.piece_bytes() - self.piece.len());
        self.piece.extend_from_slice(&bytes[..taken]);
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}
