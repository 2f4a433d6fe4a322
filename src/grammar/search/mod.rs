//! Finding the lines that match patterns, in a text that comes as grammars or as bytes.
//!
//! A [`Scanner`] selects lines from bytes, and alone decides what is listed. A grammar is a way to show it
//! fewer of them: an [`Index`] tells from one look at each rule where the selected lines are. Where no index
//! can be had cheaply, the scanner gets the whole expansion.

mod backlog;
mod effects;
mod effort;
mod ere;
mod index;
mod listing;
mod matcher;
mod pattern;
mod room;
mod scanner;
mod table;
#[cfg(test)]
mod tests;

use std::io::{self, Write};
use std::path::PathBuf;

pub use backlog::SpillError;
pub use pattern::{Extent, PatternError, Patterns, Syntax};
pub use room::Room;
pub use scanner::{Line, Listener, Selection};

use super::{Expander, Grammar};
use effort::Effort;
use index::Index;
use matcher::Matcher;
use scanner::Scanner;
use table::Table;

/// Compiled patterns, to search any number of texts with.
pub struct Searcher {
    matcher: Matcher,
    indexer: Indexer,
    selection: Selection,
    room: Room,
    temp_dir: PathBuf,
}

impl Searcher {
    /// Lines that must wait to be listed, and do not fit the room, go to `temp_dir`.
    pub fn new(
        patterns: &Patterns,
        selection: Selection,
        room: Room,
        temp_dir: PathBuf,
    ) -> Result<Self, PatternError> {
        let matcher = Matcher::new(patterns, room.most_nfa_bytes, room.cache_bytes())?;
        Ok(Self {
            matcher,
            indexer: Indexer { table: None, effort: Effort::FIRST },
            selection,
            room,
            temp_dir,
        })
    }

    /// The most that a search takes, beside the index of a grammar.
    pub fn heap_bytes(&self) -> usize {
        self.room.total(self.matcher.nfa_bytes())
    }

    /// Without a listener, lines are only counted.
    pub fn start<'a>(&'a mut self, listener: Option<&'a mut dyn Listener>) -> Search<'a> {
        let most_in_memory = self.room.text_bytes();
        let scanner =
            Scanner::new(&mut self.matcher, self.selection, listener, most_in_memory, &self.temp_dir);
        Search { scanner, indexer: &mut self.indexer }
    }
}

/// A search through one text.
pub struct Search<'a> {
    /// Takes the parts of the text that come as bytes, and has the result.
    pub scanner: Scanner<'a>,
    indexer: &'a mut Indexer,
}

impl Search<'_> {
    /// Counts the lines in a part of the text that comes as a grammar, with `room` bytes for its index.
    /// `None`, with nothing done, if lines are listed, no index can be had, or the part is not `bytes` long.
    pub fn count_in(&mut self, grammar: &Grammar, bytes: u64, room: usize) -> Option<io::Result<()>> {
        let Self { scanner, indexer } = self;
        let (table, index, state) =
            (!scanner.lists()).then(|| indexer.index(grammar, bytes, room, scanner))??;
        let totals = index.read_sequence(state);
        (totals.bytes + grammar.trailing.len() as u64 == bytes).then(|| {
            scanner.add_selected(totals.selected);
            // For a count, any start of a line will do that leads to the same state.
            scanner.skip(0, 0);
            scanner.write_all(&[table.shortest_start(totals.state), grammar.trailing.clone()].concat())
        })
    }

    /// Goes through a part that [`Self::count_in`] has left, and expands what the scanner needs of it.
    pub fn expand(&mut self, expander: &mut Expander, room: usize) -> io::Result<()> {
        let Self { scanner, indexer } = self;
        match scanner.lists().then(|| indexer.index(expander.grammar(), expander.total(), room, scanner)) {
            Some(Some((_, index, state))) => listing::list(&index, state, expander, scanner),
            _ => expander.write_all(scanner),
        }
    }
}

struct Indexer {
    table: Option<Table>,
    effort: Effort,
}

impl Indexer {
    /// A grammar's index, with its table and the state in which the grammar begins.
    fn index<'g>(
        &mut self,
        grammar: &'g Grammar,
        bytes: u64,
        room: usize,
        scanner: &mut Scanner,
    ) -> Option<(&Table, Index<'g>, table::State)> {
        let per_symbol =
            Index::BYTES_PER_SYMBOL + if scanner.lists() { listing::BYTES_PER_SYMBOL } else { 0 };
        let room = room.checked_sub(grammar.symbol_count() * per_symbol)?;
        // Making the table might also clear the matcher's state within a long line.
        scanner.open_line().filter(|_| bytes <= Index::MOST_BYTES)?;
        self.effort.earn(bytes);
        if self.table.is_none() {
            self.table = Table::new(scanner.matcher, scanner.selection.inverts, &mut self.effort);
        }
        let table = self.table.as_ref()?;
        let index = Index::new(grammar, table, room, &mut self.effort)?;
        Some((table, index, table.state_after(scanner.open_line()?)))
    }
}
