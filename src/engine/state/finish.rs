//! The two ends of a run: a grammar, or the text given back.

use super::State;
use crate::engine::{Error, Round};
use crate::grammar::{Grammar, Speller};
use crate::memory::Held;
use crate::text::{Cursor, Symbol, Text, packed_bytes};

/// What a run of the engine has made.
pub struct Outcome {
    pub grammar: Grammar,
    pub original_bytes: u64,
    /// XXH3-64 of the input.
    pub checksum: u64,
    pub peak_workspace_bytes: usize,
    /// Empty unless the recipe asks for them.
    pub rounds: Vec<Round>,
}

impl State<'_> {
    /// Frees all but the rules and the plain text, and checks that those fit in memory together.
    pub fn prepare_finish(&mut self) -> Result<(), Error> {
        if self.text.is_source() {
            self.resize_workspace(self.account.for_copying())?;
            self.copy_text(self.text.width(), |symbol| symbol)?;
        }
        if !self.recipe.keeps_sequence {
            self.text = Text::default();
            self.pieces = None;
        }
        self.workspace.truncate(0);
        self.flatten()?;
        // This gives back the room that was reserved for more rules.
        self.made.rules.reserve(0, 0, 1);
        let held = Held { text: packed_bytes(self.text.len(), self.text.width()), ..self.held() };
        if !self.account.fits(held.text + held.rules) {
            return Err(Error::OverCap {
                max_symbols: self.symbols(),
                max_size: self.made.rules.symbols().len() + self.text_len(),
            });
        }
        self.account.record(held, 0);
        Ok(())
    }

    /// Expands the whole input into the rescue sink, if there is one.
    pub fn give_back(&mut self) -> Result<(), Error> {
        let Some(rescue) = self.rescue.take() else { return Ok(()) };
        self.workspace.truncate(0);
        self.flatten()?;
        let mut speller = Speller::new(&self.alphabet, self.recipe.symbol_width, &self.made.rules, rescue);
        let mut cursor = Cursor::new(&self.text);
        for at in 0..self.text.len() {
            speller.spell(cursor.get(at)?).map_err(Error::TempFile)?;
        }
        speller.finish(&self.trailing).map_err(Error::TempFile)
    }

    /// Takes the end mark out of the numbering, and hands the grammar over.
    pub fn finish(mut self) -> Result<Outcome, Error> {
        let mut rules = self.made.rules;
        let mut sequence = self.text.into_packed()?;
        if let Some(end_mark) = self.end_mark {
            let close_gap = |symbol| symbol - Symbol::from(symbol > end_mark);
            self.alphabet.pop();
            rules.map_in_place(close_gap);
            sequence.map_in_place(close_gap);
        }
        let is_before_own =
            |rule| rules.get(rule).all(|symbol| (symbol as usize) < self.alphabet.len() + rule);
        debug_assert!((0..rules.len()).all(is_before_own), "a rule refers only to earlier symbols");
        let symbol_width = self.recipe.symbol_width;
        let alphabet = self.alphabet;
        let trailing = self.trailing;
        Ok(Outcome {
            original_bytes: self.account.input_bytes,
            checksum: self.checksum,
            peak_workspace_bytes: self.account.peak,
            rounds: self.rounds,
            grammar: Grammar { symbol_width, alphabet, rules, sequence, trailing },
        })
    }
}
