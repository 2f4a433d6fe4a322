//! Packing input into the state's text, at the width of the symbols seen so far.

use super::State;
use super::numbering::Numbering;
use crate::engine::Error;
use crate::grammar::MAX_SYMBOLS;
use crate::memory::Held;
use crate::text::kernels::SLACK;
use crate::text::{Symbol, Text, buffer_bytes, packed_bytes, width_for};

/// Numbers symbols as they first appear, and appends them to the text.
pub struct Packer {
    numbering: Numbering,
    /// Input waits here until there is a block of it.
    bytes: Vec<u8>,
    symbols: Vec<Symbol>,
    packed: Vec<u8>,
}

impl Packer {
    /// Works in blocks of this many symbols.
    pub fn new(block: usize, symbol_bytes: usize) -> Self {
        let bytes = Vec::with_capacity(block * symbol_bytes);
        let symbols = Vec::with_capacity(block + SLACK);
        Self { numbering: Numbering::default(), bytes, symbols, packed: vec![0; buffer_bytes(block, 32)] }
    }

    pub fn heap_bytes(&self) -> usize {
        self.bytes.capacity()
            + size_of::<Symbol>() * self.symbols.capacity()
            + self.packed.len()
            + self.numbering.heap_bytes()
    }

    /// Takes in whole symbols.
    pub fn push(&mut self, state: &mut State, mut bytes: &[u8]) -> Result<(), Error> {
        while !bytes.is_empty() {
            let (taken, rest) = bytes.split_at(bytes.len().min(self.bytes.capacity() - self.bytes.len()));
            bytes = rest;
            self.bytes.extend_from_slice(taken);
            if self.bytes.len() == self.bytes.capacity() {
                self.flush(state)?;
            }
        }
        Ok(())
    }

    /// Whether the alphabet leaves room to go on.
    pub fn fits(&self, state: &State) -> bool {
        self.numbering.len() < MAX_SYMBOLS / 2 && state.account.may_fit_alphabet(self.numbering.heap_bytes())
    }

    /// Appends the waiting input to the text. Widens that first, or moves it to disk, if need be.
    pub fn flush(&mut self, state: &mut State) -> Result<(), Error> {
        if self.numbering.len() == 0 && state.recipe.symbol_width.bytes() == 1 && !state.account.is_minimal()
        {
            self.numbering.expect(&self.bytes);
        }
        self.symbols.clear();
        self.numbering.extend(&mut self.symbols, &self.bytes, state.recipe.symbol_width);
        self.bytes.clear();
        let held = Held { text: state.text.heap_bytes(), rules: self.numbering.heap_bytes() };
        state.account.record(held, self.heap_bytes() - held.rules + state.workspace.bytes());
        let width = width_for(self.numbering.len());
        if width > state.text.width() || !state.account.fits_text(held) {
            state.beside(self.heap_bytes(), |state| {
                state.resize_workspace(4 * state.account.for_reading())?;
                state.copy_text(width, |symbol| symbol)
            })?;
        }
        state.environment.cpu.pack(&self.symbols, width, &mut self.packed);
        Ok(state.text.append(&mut self.packed, self.symbols.len())?)
    }

    /// Gives back the input that `text` was packed from, and frees the text as it goes.
    pub fn unpack(
        mut self,
        state: &mut State,
        mut text: Text,
        mut take: impl FnMut(&mut State, &[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let symbol_bytes = state.recipe.symbol_width.bytes();
        let values = self.numbering.into_values();
        let block = self.bytes.capacity() / symbol_bytes;
        let width = text.width();
        let waiting = std::mem::take(&mut self.bytes);
        self.symbols.resize(block + SLACK, 0);
        for start in (0..text.len()).step_by(block) {
            let packed = text.read(start, block.min(text.len() - start), &mut self.packed)?;
            let symbols = state.environment.cpu.unpack(&packed, &mut self.symbols);
            self.bytes.resize(symbols.len * symbol_bytes + size_of::<u32>(), 0);
            for (index, &symbol) in symbols.padded[..symbols.len].iter().enumerate() {
                self.bytes[index * symbol_bytes..][..4]
                    .copy_from_slice(&values[symbol as usize].to_le_bytes());
            }
            take(state, &self.bytes[..symbols.len * symbol_bytes])?;
            // Only now and then, since each call goes over all that has been read.
            if start % (64 * block) == 0
                && let Some(read) = text.memory_mut().get_mut(..packed_bytes(start, width))
            {
                crate::system::discard_pages(read);
            }
        }
        take(state, &waiting)
    }

    /// Numbers the terminals by value, so that ties do not depend on where a symbol first appears.
    /// Leaves the text wide enough for `spare` more terminals.
    pub fn finish(mut self, state: &mut State, spare: usize) -> Result<(), Error> {
        self.flush(state)?;
        state.text.trim();
        let mut values = self.into_values();
        state.alphabet = Vec::with_capacity(values.len() + spare);
        state.alphabet.extend(&values);
        let width = width_for(values.len() + spare);
        if values.is_sorted() && width == state.text.width() {
            return Ok(());
        }
        state.alphabet.sort_unstable();
        for value in &mut values {
            *value = state.alphabet.partition_point(|known| known < value) as Symbol;
        }
        state.beside(size_of_val(&values[..]), |state| {
            state.resize_workspace(state.account.for_copying())?;
            state.copy_text(width, |symbol| values[symbol as usize])
        })
    }

    /// Frees the buffers too.
    fn into_values(self) -> Vec<u32> {
        self.numbering.into_values()
    }
}
