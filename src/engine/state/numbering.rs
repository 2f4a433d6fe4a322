//! Giving the input's values small numbers, so that they pack tightly.

use crate::engine::rank::{next_slot, slot_of};
use crate::grammar::SymbolWidth;
use crate::text::Symbol;

/// The values that occur, ascending.
pub fn distinct_bytes(bytes: &[u8]) -> Vec<u8> {
    let mut seen = [false; 256];
    bytes.iter().for_each(|&byte| seen[usize::from(byte)] = true);
    (0..=u8::MAX).filter(|&byte| seen[usize::from(byte)]).collect()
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
    /// Numbers the bytes of a first block by value, which mostly spares the renumbering. With many of them,
    /// the text needs seven or eight bits anyway, so those that are still to come are numbered too.
    pub fn expect(&mut self, block: &[u8]) {
        let mut letters = distinct_bytes(block);
        if letters.len() > 64 {
            letters = (0..=if block.is_ascii() { 127 } else { 255 }).collect();
        }
        letters.into_iter().for_each(|letter| _ = self.add(letter.into()));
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
            SymbolWidth::Two => {
                symbols.extend(
                    bytes.as_chunks().0.iter().map(|&value| self.number(u16::from_le_bytes(value).into())),
                );
            }
            SymbolWidth::Four => {
                symbols
                    .extend(bytes.as_chunks().0.iter().map(|&value| self.number(u32::from_le_bytes(value))));
            }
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
