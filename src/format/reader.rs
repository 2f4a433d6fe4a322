//! Reading a `.rp` file frame by frame. Nothing is handed on before its checksum has matched.

use std::io::{self, Read, Write};
use std::ops::Range;

use super::frame::{CRC_BYTES, Checksummed, HEADER_BYTES, Header, PIECE_BYTES};
use super::{Error, model};
use crate::grammar::{Expander, Grammar, Shape};
use crate::memory::{Budget, Shortfall};
use crate::text::kernels::Cpu;

/// Rules that recur within this much output are copied instead of expanded.
const WINDOW_BYTES: usize = 4 << 20;

/// For the expander and the hungriest of its users, which is the search.
const MOST_BYTES_PER_SYMBOL: usize = 80;

pub trait Source: Read {
    /// Passes over `bytes`, and returns how many there were.
    fn skip(&mut self, bytes: u64) -> io::Result<u64>;
}

pub struct Reader<'s> {
    source: &'s mut dyn Source,
    offset: u64,
    budget: Budget,
    /// Hears how many bytes of the file are done with.
    progress: &'s dyn Fn(u64),
    cpu: Cpu,
}

/// A frame whose header has been read. One of its methods must read or skip the body.
#[must_use]
pub struct Frame<'r, 's> {
    reader: &'r mut Reader<'s>,
    header: Header,
}

impl<'s> Reader<'s> {
    pub fn new(source: &'s mut dyn Source, budget: Budget, progress: &'s dyn Fn(u64), cpu: Cpu) -> Self {
        Self { source, offset: 0, budget, progress, cpu }
    }

    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    /// Bytes of the file that have been passed.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    pub fn next_frame(&mut self) -> Result<Option<Frame<'_, 's>>, Error> {
        let (start, mut bytes) = (self.offset, Vec::new());
        match self.read(HEADER_BYTES, &mut bytes)? {
            0 if start == 0 => Err(Error::Empty),
            0 => Ok(None),
            _ => Ok(Some(Frame { header: Header::parse(&bytes, start)?, reader: self })),
        }
    }

    /// Skims the rest of the file for room that is enough for any work on it, keeping all grammars or one at a time.
    pub fn survey(&mut self, keeps_grammars: bool) -> Result<Shortfall, Error> {
        let (mut one, mut all) = (0, 0);
        while let Some(mut frame) = self.next_frame()? {
            let (is_stored, body_bytes) = (frame.header.is_stored, frame.header.body_bytes as usize);
            let (mut symbols, mut size, mut decoding) = (PIECE_BYTES.min(body_bytes), body_bytes, 0);
            frame.for_each_piece(0..u64::from(!is_stored).min(body_bytes as u64), |_, start| {
                let (preamble, bytes) = model::survey(start, body_bytes)?;
                (symbols, size, decoding) =
                    (preamble.symbols(), preamble.tokens() + preamble.terminals, bytes);
                Ok(())
            })?;
            one = one.max(decoding + symbols * MOST_BYTES_PER_SYMBOL + 4 * PIECE_BYTES);
            all += Grammar::most_join_bytes(size, 1);
        }
        Ok(Shortfall { needed: if keeps_grammars { one + all } else { one } })
    }

    fn read(&mut self, most: usize, into: &mut Vec<u8>) -> Result<usize, Error> {
        into.clear();
        into.reserve_exact(most);
        let read = (&mut *self.source).take(most as u64).read_to_end(into).map_err(Error::Read)?;
        self.offset += read as u64;
        Ok(read)
    }

    fn skip(&mut self, bytes: u64) -> Result<(), Error> {
        let skipped = self.source.skip(bytes).map_err(Error::Read)?;
        self.offset += skipped;
        if skipped < bytes { Err(Error::Truncated { at: self.offset }) } else { Ok(()) }
    }
}

impl<'s> Frame<'_, 's> {
    /// Of the time that restoring a grammar frame takes.
    const LOADING_SHARE: f64 = 0.6;

    /// Reports a share of this frame as done.
    fn progress(&self) -> impl Fn(f64) + use<'s> {
        let (progress, start, size) =
            (self.reader.progress, self.reader.offset, self.header.sealed_body_bytes());
        move |share| progress(start + (size as f64 * share) as u64)
    }

    pub fn original_bytes(&self) -> u64 {
        self.header.original.bytes
    }

    /// Whether the frame holds a grammar of its original. Any other frame is best read by [`Self::restore`].
    pub fn has_grammar(&self) -> bool {
        !self.header.is_stored
    }

    /// Writes all of the original, and checks it against its checksum.
    pub fn restore(self, sink: &mut dyn Write) -> Result<(), Error> {
        let (expected, progress) = (self.header.original, self.progress());
        let loading = if self.header.is_stored { 0.0 } else { Self::LOADING_SHARE };
        let written = |bytes| progress(loading + (1.0 - loading) * bytes as f64 / expected.bytes as f64);
        let mut sink = Checksummed::new(sink, &written);
        self.extract(0..expected.bytes, &mut sink)?;
        if sink.original() == expected { Ok(()) } else { Err(Error::WrongContent) }
    }

    pub fn skip(self) -> Result<(), Error> {
        self.reader.skip(self.header.sealed_body_bytes())
    }

    /// Writes a part of the original, which must lie within it.
    pub fn extract(mut self, part: Range<u64>, sink: &mut dyn Write) -> Result<(), Error> {
        if self.has_grammar() {
            return self.with_grammars(
                |_| 0,
                |expander, _| expander.write(part.clone(), sink).map_err(Error::Write),
            );
        }
        self.for_each_piece(part.clone(), |start, piece| {
            let within = |position: u64| position.saturating_sub(start).min(piece.len() as u64) as usize;
            sink.write_all(&piece[within(part.start)..within(part.end)]).map_err(Error::Write)
        })
    }

    /// Hands over the frame as grammars, each with the shape that it was made in.
    /// A stored frame comes piece by piece. `extra_bytes` is the memory that `visit` needs.
    pub fn with_grammars(
        mut self,
        extra_bytes: impl Fn(&Grammar) -> usize,
        mut visit: impl FnMut(&mut Expander, Shape) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (Header { is_stored, symbol_width, original, body_bytes }, budget) =
            (self.header, self.reader.budget.for_original(self.header.original.bytes));
        let progress = self.progress();
        let mut visit = |grammar: Grammar, shape: Shape, stated_bytes: u64| {
            let needed =
                grammar.heap_bytes() + Expander::heap_bytes(&grammar) + extra_bytes(&grammar) + PIECE_BYTES;
            let spare = budget.require(needed)?;
            let mut expander = Expander::new(&grammar, spare.min(WINDOW_BYTES))
                .ok_or(Error::Invalid("its expansion overflows"))?;
            if expander.total() != stated_bytes {
                return Err(Error::Invalid("its contents differ from the stated length"));
            }
            visit(&mut expander, shape)
        };
        if is_stored {
            return self.for_each_piece(0..body_bytes, |start, piece| {
                progress(start as f64 / body_bytes as f64);
                let grammar = Grammar::literal(piece, symbol_width);
                let shape = Shape::of(&grammar);
                visit(grammar, shape, piece.len() as u64)
            });
        }
        let (mut body, fits) = (Vec::new(), budget.require(2 * body_bytes as usize).is_ok());
        // Read even when it is too large, because damage is the likelier cause and the better message.
        self.for_each_piece(0..body_bytes, |start, piece| {
            if fits || start == 0 {
                body.extend_from_slice(piece);
            }
            Ok(())
        })?;
        if !fits {
            return Err(budget.shortfall(model::survey(&body, body_bytes as usize)?.1).into());
        }
        let trailing = original.bytes as usize % symbol_width.bytes();
        let (grammar, shape) =
            model::decode(body, symbol_width, trailing, self.reader.cpu, budget.free(), &|share| {
                progress(Self::LOADING_SHARE * share)
            })?;
        visit(grammar, shape, original.bytes)
    }

    /// Checks and visits the pieces that hold `part` of the body, and skips the others.
    fn for_each_piece(
        &mut self,
        part: Range<u64>,
        mut visit: impl FnMut(u64, &[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (reader, header) = (&mut *self.reader, &self.header);
        let end = reader.offset + header.sealed_body_bytes();
        let first = part.start / PIECE_BYTES as u64;
        reader.skip(first * (PIECE_BYTES + CRC_BYTES) as u64)?;
        let mut sealed = Vec::new();
        for index in first..part.end.div_ceil(PIECE_BYTES as u64) {
            let (from, start) = (reader.offset, index * PIECE_BYTES as u64);
            let len = (header.body_bytes - start).min(PIECE_BYTES as u64) as usize;
            if reader.read(len + CRC_BYTES, &mut sealed)? < len + CRC_BYTES {
                return Err(Error::Truncated { at: reader.offset });
            }
            let (piece, crc) = sealed.split_at(len);
            if header.piece_crc(index, piece) != crc {
                return Err(Error::Damaged { from, to: reader.offset - 1 });
            }
            visit(start, piece)?;
        }
        reader.skip(end - reader.offset)
    }
}
