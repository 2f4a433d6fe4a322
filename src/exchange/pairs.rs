//! The `.R` and `.C` files of Navarro's Re-Pair and its descendants: pairs of little-endian `u32`.

use std::io::{self, Write};

use super::{ByValue, Error};
use crate::grammar::{Grammar, MAX_SYMBOLS, SymbolWidth};
use crate::text::Symbol;

/// How a `.R` file numbers the terminals.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Terminals {
    /// As the input values themselves.
    Values,
    /// By their place in a list of bytes, which follows `alpha`.
    Mapped,
}

/// Writes the `.R` and the `.C` file. Returns one more than the largest symbol number.
pub fn write_pairs(
    grammar: &Grammar,
    terminals: Terminals,
    rules: &mut dyn Write,
    sequence: &mut dyn Write,
) -> Result<u32, Error> {
    let mut names = grammar.alphabet.clone();
    let mut alpha = ByValue::new(grammar).alpha;
    let mut map = Vec::new();
    if terminals == Terminals::Mapped {
        if grammar.symbol_width != SymbolWidth::One {
            return Err(Error::NotBytes);
        }
        for (name, uses) in names.iter_mut().zip(grammar.uses()) {
            let value = std::mem::replace(name, map.len() as u32);
            if uses > 0 {
                map.push(value as u8);
            }
        }
        alpha = map.len() as u64;
    }
    let pairs = grammar.rules.symbols().len() - grammar.rules.len();
    if alpha + pairs as u64 > u64::from(u32::MAX) {
        return Err(Error::ValuesTooLarge);
    }
    rules.write_all(&(alpha as u32).to_le_bytes())?;
    rules.write_all(&map)?;
    names.reserve_exact(grammar.rules.len());
    let mut next = alpha as u32;
    for rule in 0..grammar.rules.len() {
        let name_at = |index| names[grammar.rules.symbols().get(index) as usize];
        let name = write_balanced(grammar.rules.span(rule), &name_at, &mut next, rules)?;
        names.push(name);
    }
    grammar
        .sequence
        .iter()
        .try_for_each(|symbol| sequence.write_all(&names[symbol as usize].to_le_bytes()))?;
    Ok(next)
}

/// Writes the pairs of a balanced tree over `parts`, and returns the name of its root.
fn write_balanced(
    parts: std::ops::Range<usize>,
    name_at: &impl Fn(usize) -> u32,
    next: &mut u32,
    rules: &mut dyn Write,
) -> io::Result<u32> {
    if parts.len() == 1 {
        return Ok(name_at(parts.start));
    }
    let middle = parts.start + parts.len().div_ceil(2);
    let left = write_balanced(parts.start..middle, name_at, next, rules)?;
    let right = write_balanced(middle..parts.end, name_at, next, rules)?;
    rules.write_all([left.to_le_bytes(), right.to_le_bytes()].as_flattened())?;
    *next += 1;
    Ok(*next - 1)
}

/// Reads the contents of a `.R` and a `.C` file. Without a `symbol_width`, symbols are bytes if `alpha` is at
/// most 256, and else have four bytes.
pub fn read_pairs(
    rules: &[u8],
    sequence: &[u8],
    terminals: Terminals,
    symbol_width: Option<SymbolWidth>,
) -> Result<Grammar, Error> {
    let (alpha, rest) = rules.split_first_chunk().ok_or(Error::Cut(".R"))?;
    let alpha = u32::from_le_bytes(*alpha);
    let map_len = if terminals == Terminals::Mapped { alpha as usize } else { 0 };
    let (map, rest) = rest.split_at_checked(map_len).filter(|_| map_len <= 256).ok_or(Error::Cut(".R"))?;
    let (pairs, odd_bytes) = rest.as_chunks::<4>();
    let (sequence, odd_sequence) = sequence.as_chunks::<4>();
    if !odd_bytes.is_empty() || pairs.len() % 2 == 1 {
        return Err(Error::Cut(".R"));
    }
    if !odd_sequence.is_empty() {
        return Err(Error::Cut(".C"));
    }
    let value_of =
        |name: u32| (name < alpha).then(|| map.get(name as usize).map_or(name, |&byte| byte.into()));
    let names = pairs.iter().chain(sequence).map(|&name| u32::from_le_bytes(name));
    let alphabet: std::collections::BTreeSet<u32> = names.filter_map(value_of).collect();
    if alphabet.len() + pairs.len() >= MAX_SYMBOLS {
        return Err(Error::TooManyRules);
    }
    let symbol_width =
        symbol_width.unwrap_or(if alpha <= 256 { SymbolWidth::One } else { SymbolWidth::Four });
    if let Some(&largest) = alphabet.last().filter(|&&largest| largest > symbol_width.max_value()) {
        return Err(Error::TerminalTooWide(largest));
    }

    let mut grammar =
        Grammar { symbol_width, alphabet: alphabet.into_iter().collect(), ..Grammar::default() };
    let symbol = |grammar: &Grammar, name: [u8; 4]| {
        let name = u32::from_le_bytes(name);
        match value_of(name) {
            Some(value) => Ok(grammar.alphabet.partition_point(|&known| known < value) as Symbol),
            None if ((name - alpha) as usize) < grammar.rules.len() => {
                Ok(name - alpha + grammar.alphabet.len() as Symbol)
            }
            None => Err(name),
        }
    };
    for (rule, &[left, right]) in pairs.as_chunks().0.iter().enumerate() {
        let defined =
            |name| symbol(&grammar, name).map_err(|symbol| Error::ForwardReference { rule, symbol });
        let pair = [defined(left)?, defined(right)?];
        grammar.rules.push(pair);
    }
    grammar.sequence = sequence
        .iter()
        .map(|&name| symbol(&grammar, name).map_err(Error::Undefined))
        .collect::<Result<_, _>>()?;
    Ok(grammar)
}
