//! One grammar for the texts of several, end to end.

use super::{Grammar, MAX_SYMBOLS, Rules, SymbolWidth};
use crate::text::Symbol;

impl Grammar {
    /// The memory that a grammar takes while it is exported, which needs two tables from old to new symbols.
    pub fn export_bytes(&self) -> usize {
        self.heap_bytes() + 2 * size_of::<Symbol>() * self.symbol_count()
    }

    /// The same for one of several grammars that are joined, which copies it with wider symbols.
    pub fn join_bytes(&self) -> usize {
        self.export_bytes() + 2 * self.heap_bytes() + Self::OVERHEAD_BYTES
    }

    /// A bound on [`Self::join_bytes`] for `parts` grammars with `size` symbols among them.
    pub fn max_join_bytes(size: usize, parts: usize) -> usize {
        6 * size_of::<Symbol>() * size + 2 * Self::OVERHEAD_BYTES * parts
    }
}

/// A grammar whose text is that of `parts`, in order. Its terminals are bytes, unless all parts have one
/// symbol width and only the last has trailing bytes. `None` if it would have too many symbols.
pub fn join(mut parts: Vec<Grammar>) -> Option<Grammar> {
    if parts.len() <= 1 {
        return Some(parts.pop().unwrap_or_default());
    }
    let (last, before) = parts.split_last()?;
    let lines_up =
        before.iter().all(|part| part.symbol_width == last.symbol_width && part.trailing.is_empty());
    let (symbol_width, trailing) =
        if lines_up { (last.symbol_width, last.trailing.clone()) } else { (SymbolWidth::One, Vec::new()) };
    let mut alphabet: Vec<u32> = if lines_up {
        parts.iter().flat_map(|part| part.alphabet.iter().copied()).collect()
    } else {
        (0..256).collect()
    };
    alphabet.sort_unstable();
    alphabet.dedup();
    // A terminal may become a rule of up to four bytes.
    let size = |part: &Grammar| 4 * part.alphabet.len() + part.rules.symbols().len();
    if parts.iter().map(size).sum::<usize>() >= MAX_SYMBOLS {
        return None;
    }

    let mut joined =
        Grammar { symbol_width, alphabet, rules: Rules::of_any_length(), trailing, ..Grammar::default() };
    for part in parts {
        let mut new_symbols: Vec<Symbol> = Vec::with_capacity(part.symbol_count());
        for (terminal, value) in part.alphabet.iter().enumerate() {
            if part.symbol_width == symbol_width {
                new_symbols.push(joined.alphabet.partition_point(|known| known < value) as Symbol);
            } else {
                new_symbols.push(joined.symbol_count() as Symbol);
                joined.rules.push(
                    part.terminal_bytes(terminal)[..part.symbol_width.bytes()]
                        .iter()
                        .map(|&byte| byte.into()),
                );
            }
        }
        for rule in 0..part.rules.len() {
            new_symbols.push(joined.symbol_count() as Symbol);
            joined.rules.push(part.rules.get(rule).map(|symbol| new_symbols[symbol as usize]));
        }
        part.sequence.iter().for_each(|symbol| joined.sequence.push(new_symbols[symbol as usize]));
        if !lines_up {
            part.trailing.iter().for_each(|&byte| joined.sequence.push(byte.into()));
        }
    }
    Some(joined)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::testing::{expand_naively, grammars, seeded};
    use super::*;

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn joined_grammar_spells_the_parts_in_order(parts in prop::collection::vec(grammars(), 0..4)) {
            let expected: Vec<u8> = parts.iter().flat_map(expand_naively).collect();
            prop_assert_eq!(expand_naively(&join(parts).unwrap()), expected);
        }
    }
}
