//! Expanding symbols with no tables, for when there is no memory for an [`Expander`](super::Expander).

use std::io::{self, BufWriter, Write};

use super::{Rules, SymbolWidth};
use crate::text::Symbol;

/// Writes the text of one symbol after another.
pub struct Speller<'a, W: Write> {
    alphabet: &'a [u32],
    symbol_width: SymbolWidth,
    rules: &'a Rules,
    /// The symbols still to write, the next one last.
    pending: Vec<Symbol>,
    sink: BufWriter<W>,
}

impl<'a, W: Write> Speller<'a, W> {
    pub fn new(alphabet: &'a [u32], symbol_width: SymbolWidth, rules: &'a Rules, sink: W) -> Self {
        Self {
            alphabet,
            symbol_width,
            rules,
            pending: Vec::new(),
            sink: BufWriter::with_capacity(32 << 10, sink),
        }
    }

    pub fn spell(&mut self, symbol: Symbol) -> io::Result<()> {
        self.pending.push(symbol);
        while let Some(symbol) = self.pending.pop() {
            match self.alphabet.get(symbol as usize) {
                Some(value) => self.sink.write_all(&value.to_le_bytes()[..self.symbol_width.bytes()])?,
                None => self.pending.extend(self.rules.get(symbol as usize - self.alphabet.len()).rev()),
            }
        }
        Ok(())
    }

    /// Writes the bytes that follow the last whole symbol, and flushes.
    pub fn finish(mut self, trailing: &[u8]) -> io::Result<()> {
        self.sink.write_all(trailing).and_then(|()| self.sink.flush())
    }
}
