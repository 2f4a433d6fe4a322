//! What a frame holds once it is loaded, and the memory that it takes.

use std::io::{self, Write};
use std::sync::Arc;

use super::events::CodedEvents;
use crate::filter::{Formatting, RESTORER_BYTES, Restorer};
use crate::format::Error;
use crate::format::container::{Original, PAGE_BYTES};
use crate::grammar::{Copied, Expander, Expansion, Grammar, Lexicon, Shape, TextCopy};
use crate::memory::Budget;

/// The expander's window: a ring of 4 MiB, and an eighth more for its table of rules. A rule that recurs within
/// the ring is copied instead of expanded.
const WINDOW_BYTES: usize = 9 << 19;

#[derive(Clone)]
pub struct Contents {
    /// The grammar of the text, without the copied parts. The text is the original, or what the filter left of it.
    pub grammar: Grammar,
    /// The parts of the text that earlier frames have, in order.
    pub copies: Vec<TextCopy>,
    /// All of the text, where it is at hand. Contents with copies need it to be encoded.
    pub whole_text: Option<Arc<Vec<u8>>>,
    /// The lengths and short texts of the grammar's symbols, if they have been computed already.
    pub lexicon: Option<Arc<Lexicon>>,
    pub formatting: Option<Formatting>,
    /// Whether the formatting relies on the rules that format version 3 has added.
    pub needs_version_3: bool,
    pub coded_events: Option<CodedEvents>,
    pub original: Original,
    /// For a grammar that was loaded from a frame: its counts of rules and symbols as the engine made it, before
    /// the rules that are used once were inlined.
    pub shape: Option<Shape>,
    /// The options that the engine made the grammar with, as numbers. The default ones are none. A mixing body keeps
    /// them, because it holds only some of the rules, and the engine must make the others again.
    pub recipe: Vec<u64>,
}

impl Contents {
    pub fn unfiltered(grammar: Grammar, original: Original) -> Self {
        Self {
            grammar,
            copies: Vec::new(),
            whole_text: None,
            lexicon: None,
            formatting: None,
            needs_version_3: false,
            coded_events: None,
            original,
            shape: None,
            recipe: Vec::new(),
        }
    }

    pub fn text_bytes(&self) -> u64 {
        self.formatting.as_ref().map_or(self.original.bytes, |formatting| formatting.text_bytes)
    }

    pub fn copied_bytes(&self) -> u64 {
        Copied::of(&self.copies).bytes
    }

    /// The length of what the grammar spells.
    pub fn new_bytes(&self) -> u64 {
        self.text_bytes() - self.copied_bytes()
    }

    pub(in crate::format) fn formatting_bytes(&self) -> usize {
        self.events().len() + self.coded_events.as_ref().map_or(0, |coded| coded.body.len())
    }

    pub fn heap_bytes(&self) -> usize {
        self.grammar.heap_bytes() + self.formatting_bytes() + size_of_val(&self.copies[..])
    }

    /// What these contents take while they are expanded, beside the window.
    pub fn expanding_bytes(&self) -> usize {
        // A bit for each symbol says whether its text can be skipped.
        let restoring =
            self.formatting.as_ref().map_or(0, |_| RESTORER_BYTES + self.grammar.symbol_count() / 8);
        self.heap_bytes() + Expander::heap_bytes(&self.grammar) + restoring + PAGE_BYTES
    }

    /// Prepares to expand the grammar, and keeps `extra_bytes` of the budget free for the caller. Also returns
    /// the memory that is left beyond those.
    pub(in crate::format) fn unchecked_expansion(
        &self,
        budget: &Budget,
        extra_bytes: usize,
    ) -> Result<(Expansion, usize), Error> {
        let spare = budget.require(self.expanding_bytes() + extra_bytes)?;
        let window_bytes = PAGE_BYTES + spare.min(WINDOW_BYTES);
        let expansion = match &self.lexicon {
            Some(lexicon) => Expansion::with_lexicon(lexicon.clone(), window_bytes),
            None => Expansion::new(&self.grammar, window_bytes),
        };
        Ok((expansion.ok_or(Error::Invalid("its expansion overflows"))?, spare.saturating_sub(WINDOW_BYTES)))
    }

    /// The same, but it refuses a text that differs from its stated length.
    pub(in crate::format) fn expansion(
        &self,
        budget: &Budget,
        extra_bytes: usize,
    ) -> Result<(Expansion, usize), Error> {
        Some(self.unchecked_expansion(budget, extra_bytes)?)
            .filter(|(expansion, _)| expansion.total(&self.grammar) == self.new_bytes())
            .ok_or(Error::WRONG_LENGTH)
    }

    /// The same, together with the grammar.
    pub fn expander(&self, budget: &Budget, extra_bytes: usize) -> Result<(Expander<'_>, usize), Error> {
        self.expansion(budget, extra_bytes)
            .map(|(expansion, spare)| (Expander::of(&self.grammar, expansion), spare))
    }

    /// Writes the original of the text that `write_text` gives from its start.
    pub(in crate::format) fn restore_with(
        &self,
        sink: &mut dyn Write,
        write_text: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        match &self.formatting {
            None => write_text(sink),
            Some(formatting) => write_text(&mut Restorer::new(&formatting.events[..]).writing_to(sink)),
        }
    }
}
