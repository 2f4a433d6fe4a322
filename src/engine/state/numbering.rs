//! Giving the input's values small numbers, so that they pack tightly.

use crate::engine::hashing::{next_slot, slot_of};
use crate::grammar::SymbolWidth;
use crate::text::{Symbol, Writer};

/// The values that occur, ascending.
pub fn distinct_bytes(bytes: &[u8]) -> Vec<u8> {
    let mut seen = [false; 256];
    bytes.iter().for_each(|&byte| seen[usize::from(byte)] = true);
    (0..=u8::MAX).filter(|&byte| seen[usize::from(byte)]).collect()
}

/// The values of symbols of two or four bytes.
#[inline(always)]
fn values(bytes: &[u8], width: SymbolWidth) -> impl Iterator<Item = u32> {
    bytes.chunks_exact(width.bytes()).map(|bytes| match *bytes {
        [low, high] => u16::from_le_bytes([low, high]).into(),
        _ => bytes.first_chunk().map_or(0, |&word| u32::from_le_bytes(word)),
    })
}

/// All values of an input, numbered in ascending order.
pub struct Terminals {
    pub values: Vec<u32>,
    /// The terminal of each byte, for input of one byte a symbol.
    of_bytes: [Symbol; 256],
    width: SymbolWidth,
}

impl Terminals {
    pub fn new(numbering: Numbering, width: SymbolWidth) -> Self {
        let mut values = numbering.into_values();
        values.sort_unstable();
        let of_bytes =
            std::array::from_fn(|byte| values.partition_point(|&known| known < byte as u32) as Symbol);
        Self { values, of_bytes, width }
    }

    /// Writes the terminals of the symbols in `bytes`.
    #[inline]
    pub fn write(&self, bytes: &[u8], writer: &mut Writer) {
        let terminal = |value| self.values.partition_point(|&known| known < value) as Symbol;
        match self.width {
            SymbolWidth::One => writer.push_mapped(bytes, &self.of_bytes),
            width => values(bytes, width).for_each(|value| writer.push(terminal(value))),
        }
    }
}

/// Numbers values in the order of their first appearance.
pub struct Numbering {
    values: Vec<u32>,
    /// The numbers of the values that fit a byte.
    bytes: [Symbol; 256],
    /// An open-addressed index into `values`, for those above a byte.
    slots: Vec<Symbol>,
}

const UNSEEN: Symbol = Symbol::MAX;

impl Default for Numbering {
    fn default() -> Self {
        Self { values: Vec::new(), bytes: [UNSEEN; 256], slots: Vec::new() }
    }
}

impl Numbering {
    /// Numbers the bytes of the first block in ascending order, which mostly spares renumbering the text at
    /// the end. If there are over 64, the text needs seven or eight bits anyway, so those still to come are
    /// numbered too.
    pub fn expect(&mut self, block: &[u8]) {
        let mut letters = distinct_bytes(block);
        if letters.len() > 64 {
            letters = (0..=if block.is_ascii() { 127 } else { 255 }).collect();
        }
        for letter in letters {
            self.add(letter.into());
        }
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn heap_bytes(&self) -> usize {
        size_of::<u32>() * (self.values.capacity() + self.slots.capacity())
    }

    pub fn into_values(mut self) -> Vec<u32> {
        self.values.shrink_to_fit();
        self.values
    }

    /// Appends the numbers of the whole symbols in `bytes`.
    pub fn extend(&mut self, symbols: &mut Vec<Symbol>, bytes: &[u8], width: SymbolWidth) {
        match width {
            SymbolWidth::One => symbols.extend(bytes.iter().map(|&byte| self.number(byte.into()))),
            _ => symbols.extend(values(bytes, width).map(|value| self.number(value))),
        }
    }

    /// Numbers the symbols in `bytes`.
    pub fn note(&mut self, bytes: &[u8], width: SymbolWidth) {
        match width {
            SymbolWidth::One => bytes.iter().for_each(|&byte| _ = self.number(byte.into())),
            _ => values(bytes, width).for_each(|value| _ = self.number(value)),
        }
    }

    #[inline(always)]
    fn number(&mut self, value: u32) -> Symbol {
        let known = match self.bytes.get(value as usize) {
            Some(&symbol) => symbol,
            None if self.slots.is_empty() => UNSEEN,
            None => self.slots[self.slot(value)],
        };
        if known == UNSEEN { self.add(value) } else { known }
    }

    /// The slot that holds the number of `value`, or else the empty one where it belongs.
    #[inline(always)]
    fn slot(&self, value: u32) -> usize {
        let mut at = slot_of(value.into(), 1, self.slots.len());
        while self.values.get(self.slots[at] as usize).is_some_and(|&known| known != value) {
            at = next_slot(at, self.slots.len());
        }
        at
    }

    #[cold]
    fn add(&mut self, value: u32) -> Symbol {
        let symbol = self.values.len() as Symbol;
        if self.values.len() == self.values.capacity() {
            // Grow by a quarter, and rebuild the index so that it is at most three quarters full.
            self.values.reserve_exact(self.values.len() / 4 + 64);
            self.slots = Vec::new();
            self.slots = vec![UNSEEN; self.values.capacity() / 3 * 4];
            for (known, &value) in self.values.iter().enumerate() {
                let at = self.slot(value);
                self.slots[at] = known as Symbol;
            }
        }
        match self.bytes.get_mut(value as usize) {
            Some(byte) => *byte = symbol,
            None => {
                let at = self.slot(value);
                self.slots[at] = symbol;
            }
        }
        self.values.push(value);
        symbol
    }
}
