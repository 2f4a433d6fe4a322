//! The grammar formats of other tools. `docs/export.md` and `docs/tokenizers.md` give their layouts.

mod dot;
mod json;
mod pairs;
mod tokenizer;

pub use dot::write_dot;
pub use json::write_json;
pub use pairs::{Terminals, read_pairs, write_pairs};
pub use tokenizer::{BYTE_TOKENS, write_tokenizer};

use crate::grammar::{Grammar, SymbolWidth};
use crate::text::Symbol;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("the symbol values leave no room for the rules in 32 bits")]
    ValuesTooLarge,
    #[error("the navarro format holds only bytes")]
    NotBytes,
    #[error("a tokenizer holds only pairs over bytes")]
    NotBytePairs,
    #[error("the special token {0:?} is written as an ordinary token is, and cannot have an id of its own")]
    SpecialIsOrdinary(String),
    #[error("the grammar has {size} symbols, and a picture shows at most {max}")]
    TooLargeToDraw { size: usize, max: usize },
    #[error("the {0} file is cut short, or has another format")]
    Cut(&'static str),
    #[error("rule {rule} refers to symbol {symbol}, which is not defined before it")]
    ForwardReference { rule: usize, symbol: u32 },
    #[error("the sequence refers to symbol {0}, which is not defined")]
    Undefined(u32),
    #[error("terminal {0} does not fit the symbol width")]
    TerminalTooWide(u32),
    #[error("the grammar has too many rules")]
    TooManyRules,
}

/// The numbering in which terminals are the input values, and rule `i` is `alpha + i`.
#[derive(Clone, Copy)]
struct ByValue<'g> {
    grammar: &'g Grammar,
    /// The number of the first rule, under the name that Re-Pair programs give it.
    alpha: u64,
}

impl<'g> ByValue<'g> {
    fn new(grammar: &'g Grammar) -> Self {
        let past_largest = grammar.alphabet.last().map_or(0, |&largest| u64::from(largest) + 1);
        Self { grammar, alpha: if grammar.symbol_width == SymbolWidth::One { 256 } else { past_largest } }
    }

    /// A symbol's number in the exported file.
    fn name(self, symbol: Symbol) -> u64 {
        self.grammar
            .rule_of(symbol)
            .map_or_else(|| self.grammar.alphabet[symbol as usize].into(), |rule| self.alpha + rule as u64)
    }
}
