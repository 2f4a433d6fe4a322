//! The grammar as a value: what the engine makes, the format stores and the queries read.

mod balance;
mod cover;
mod crc;
mod expand;
mod find;
mod first_uses;
mod join;
mod lexicon;
mod measure;
mod passes;
mod spell;
mod splice;
#[cfg(test)]
pub mod testing;
mod threaded;
mod window;

use std::ops::Range;

pub use crc::SymbolCrcs;
pub use expand::{Expander, Expansion};
pub use find::Finder;
pub use first_uses::FirstUses;
pub use join::join;
pub use lexicon::{Lexicon, add_lengths};
pub use measure::{Outline, Phrase, Shape};
pub use passes::look_up;
pub use spell::Speller;
pub use splice::{Copied, SpliceError, Splicer, TextCopy};
pub use window::Window;

use crate::text::{Packed, Symbol, packed_bytes, width_for};

/// Terminals and rules together stay below this, which leaves a symbol's top bit free for marks.
pub const MAX_SYMBOLS: usize = (1 << 31) - 1;

/// Bytes per little-endian input symbol.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SymbolWidth {
    #[default]
    One = 1,
    Two = 2,
    Four = 4,
}

impl SymbolWidth {
    pub fn from_bytes(bytes: u8) -> Option<Self> {
        [Self::One, Self::Two, Self::Four].into_iter().find(|&width| width as u8 == bytes)
    }

    pub fn bytes(self) -> usize {
        self as usize
    }

    pub fn max_value(self) -> u32 {
        u32::MAX >> (32 - 8 * self as u32)
    }
}

/// Right-hand sides of two or more symbols, end to end.
#[derive(Clone, Default)]
pub struct Rules {
    symbols: Packed,
    /// Where each rule ends in `symbols`. Absent when every rule is a pair.
    ends: Option<Packed>,
}

impl Rules {
    /// Rules that may have any length. The default holds only pairs.
    pub fn of_any_length() -> Self {
        Self { symbols: Packed::default(), ends: Some(Packed::default()) }
    }

    pub fn len(&self) -> usize {
        self.ends.as_ref().map_or(self.symbols.len() / 2, Packed::len)
    }

    /// All right-hand sides, to be indexed by [`Self::span`].
    pub fn symbols(&self) -> &Packed {
        &self.symbols
    }

    /// Where a rule's right-hand side lies in [`Self::symbols`].
    #[inline(always)]
    pub fn span(&self, rule: usize) -> Range<usize> {
        match &self.ends {
            None => 2 * rule..2 * rule + 2,
            Some(ends) => {
                rule.checked_sub(1).map_or(0, |before| ends.get(before) as usize)..ends.get(rule) as usize
            }
        }
    }

    /// A rule's right-hand side.
    #[inline(always)]
    pub fn get(&self, rule: usize) -> impl DoubleEndedIterator<Item = Symbol> + ExactSizeIterator + '_ {
        self.span(rule).map(|index| self.symbols.get(index))
    }

    pub fn heap_bytes(&self) -> usize {
        self.symbols.heap_bytes() + self.ends.as_ref().map_or(0, Packed::heap_bytes)
    }

    /// As [`Self::heap_bytes`], without the spare capacity.
    pub fn used_bytes(&self) -> usize {
        self.symbols.used_bytes() + self.ends.as_ref().map_or(0, Packed::used_bytes)
    }

    /// What [`Self::heap_bytes`] will be after [`Self::reserve`].
    pub fn heap_bytes_after(&self, rules: usize, symbols: usize, width: u32) -> usize {
        let ends = self.ends.as_ref().map_or(0, |ends| ends.heap_bytes_after(rules, self.end_width(symbols)));
        self.symbols.heap_bytes_after(symbols, width) + ends
    }

    /// Makes room for `rules` more rules with `symbols` symbols of `width` bits among them.
    pub fn reserve(&mut self, rules: usize, symbols: usize, width: u32) {
        let end_width = self.end_width(symbols);
        if let Some(ends) = &mut self.ends {
            ends.reserve(rules, end_width);
        }
        self.symbols.reserve(symbols, width);
    }

    /// Renumbers the symbols. None may become wider.
    pub fn map_in_place(&mut self, map: impl Fn(Symbol) -> Symbol) {
        self.symbols.map_in_place(map);
    }

    /// The bits that an entry of `ends` needs once `extra_symbols` have been added.
    fn end_width(&self, extra_symbols: usize) -> u32 {
        width_for(self.symbols.len() + extra_symbols + 1).min(32)
    }

    /// Adds a symbol to the rule that the next [`Self::close`] ends.
    #[inline(always)]
    pub fn push_symbol(&mut self, symbol: Symbol) {
        self.symbols.push(symbol);
    }

    /// Ends the rule whose symbols have been pushed.
    #[inline(always)]
    pub fn close(&mut self) {
        match &mut self.ends {
            Some(ends) => ends.push(self.symbols.len() as u32),
            None => debug_assert!(self.symbols.len().is_multiple_of(2)),
        }
    }

    #[inline(always)]
    pub fn push(&mut self, rule: impl IntoIterator<Item = Symbol>) {
        rule.into_iter().for_each(|symbol| self.push_symbol(symbol));
        self.close();
    }
}

/// Symbol `s` is the terminal `alphabet[s]`, or else rule `s - alphabet.len()`.
/// A rule refers only to symbols before its own.
#[derive(Clone, Default)]
pub struct Grammar {
    pub symbol_width: SymbolWidth,
    /// Ascending input values. Some may not occur.
    pub alphabet: Vec<u32>,
    pub rules: Rules,
    /// The symbols whose texts, in order, are the whole text.
    pub sequence: Packed,
    /// The bytes after the last whole symbol.
    pub trailing: Vec<u8>,
}

impl Grammar {
    /// A bound on the memory that even an empty grammar takes, beyond [`Self::heap_bytes`].
    pub const OVERHEAD_BYTES: usize = 1024;

    /// The grammar of `bytes` that has no rules, and a terminal for every byte value.
    pub fn of_bytes(bytes: Vec<u8>) -> Self {
        Self { alphabet: (0..256).collect(), sequence: Packed::of_bytes(bytes), ..Self::default() }
    }

    /// The grammar of `bytes` that has no rules.
    pub fn literal(bytes: &[u8], symbol_width: SymbolWidth) -> Self {
        let symbols = bytes.chunks_exact(symbol_width.bytes());
        let trailing = symbols.remainder().to_vec();
        let values =
            symbols.map(|bytes| bytes.iter().rev().fold(0, |value, &byte| value << 8 | u32::from(byte)));
        let mut alphabet: Vec<u32> = values.clone().collect();
        alphabet.sort_unstable();
        alphabet.dedup();
        let sequence =
            values.map(|value| alphabet.partition_point(|&known| known < value) as Symbol).collect();
        Self { symbol_width, alphabet, rules: Rules::default(), sequence, trailing }
    }

    /// The number of terminals and rules.
    pub fn symbol_count(&self) -> usize {
        self.alphabet.len() + self.rules.len()
    }

    /// Symbols in all rules and in the sequence.
    pub fn size(&self) -> usize {
        self.rules.symbols().len() + self.sequence.len()
    }

    /// The rule that `symbol` stands for, unless it is a terminal.
    #[inline(always)]
    pub fn rule_of(&self, symbol: Symbol) -> Option<usize> {
        (symbol as usize).checked_sub(self.alphabet.len())
    }

    /// The entry of `table` for each symbol of a rule. It prefetches for the following rules, so it suits a
    /// pass over all rules in order.
    #[inline(always)]
    pub fn look_up_rule<T: Copy>(&self, rule: usize, table: &[T]) -> impl Iterator<Item = T> {
        look_up(self.rules.symbols(), self.rules.span(rule), table)
    }

    /// The bytes of a terminal are the first `symbol_width` of these.
    pub fn terminal_bytes(&self, terminal: usize) -> [u8; 4] {
        self.alphabet[terminal].to_le_bytes()
    }

    /// How often each symbol stands in the sequence or in a rule that is used. The counts saturate.
    pub fn uses(&self) -> Vec<u32> {
        self.top_down(|uses| uses.min(1))
    }

    /// A bound on [`Self::heap_bytes`] for a grammar with this many distinct `symbols` and this
    /// [`Self::size`]. It includes the spare eighth that growing by pushes may leave.
    pub fn max_heap_bytes(symbols: usize, size: usize) -> usize {
        let exact = packed_bytes(size, width_for(symbols)) + size_of::<u32>() * symbols;
        exact + exact / 8
    }

    pub fn heap_bytes(&self) -> usize {
        self.alphabet.capacity() * size_of::<u32>() + self.rules.heap_bytes() + self.sequence.heap_bytes()
    }
}
