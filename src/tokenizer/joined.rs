//! Training on documents that are not split. They may be far larger than memory, so they are streamed.
//!
//! Every byte may occur in them. So the engine gets symbols of two bytes, which leave a value for the separator,
//! and packs them by the values that occur.

use std::io::{self, Read};

use super::Documents;
use crate::engine::{self, Feed, Recipe};
use crate::environment::Environment;
use crate::grammar::{Grammar, SymbolWidth};
use crate::text::Symbol;

/// Follows each document. It is the first value that is no byte.
const SEPARATOR: u16 = 256;

pub fn train(
    documents: Documents,
    recipe: &Recipe,
    environment: &Environment,
) -> Result<Grammar, engine::Error> {
    let mut recipe = Recipe { symbol_width: SymbolWidth::Two, keeps_sequence: false, ..recipe.clone() };
    recipe.separators.push(SEPARATOR.into());
    let mut joined = Joined { documents: Some(documents), symbols: io::Cursor::default() };
    let mut grammar = engine::build(Feed::Stream(&mut joined), None, &recipe, environment)?.grammar;
    // The separator is the last terminal, and in no rule.
    if grammar.alphabet.pop_if(|last| *last == u32::from(SEPARATOR)).is_some() {
        let separator = grammar.alphabet.len() as Symbol;
        grammar.rules.map_in_place(|symbol| symbol - Symbol::from(symbol > separator));
    }
    Ok(Grammar { symbol_width: SymbolWidth::One, ..grammar })
}

/// All documents as one stream of two-byte symbols.
struct Joined<'a> {
    /// Dropped at the end of the stream, so that the engine gets the memory of their decoders.
    documents: Option<Documents<'a>>,
    symbols: io::Cursor<Vec<u8>>,
}

impl Read for Joined<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while self.symbols.position() == self.symbols.get_ref().len() as u64
            && let Some(documents) = &mut self.documents
        {
            let Some(part) = documents.next_part()? else {
                self.documents = None;
                break;
            };
            let values =
                part.bytes.iter().map(|&byte| byte.into()).chain(part.ends_document.then_some(SEPARATOR));
            self.symbols.get_mut().splice(.., values.flat_map(u16::to_le_bytes));
            self.symbols.set_position(0);
        }
        self.symbols.read(into)
    }
}
