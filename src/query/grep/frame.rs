//! Searching ranges of a frame that holds a grammar of its original.

use std::ops::Range;

use super::effort::Effort;
use super::index::Index;
use super::listing::{self, Lister};
use super::room::Room;
use super::scanner::Scanner;
use super::scanner_error;
use super::table::{ByteSet, State, Table};
use super::walk::Walk;
use crate::format::{Contents, Error};
use crate::grammar::{Expander, Grammar};
use crate::memory::Budget;

/// What making an index keeps from one grammar to the next.
pub struct Indexer {
    table: Option<Table>,
    effort: Effort,
}

impl Indexer {
    pub fn new(effort: Effort) -> Self {
        Self { table: None, effort }
    }

    /// `None` if the index does not fit `room` bytes, or is not worth the effort.
    fn index(&mut self, contents: &Contents, room: usize, scanner: &mut Scanner) -> Option<(&Table, Index)> {
        let grammar = &contents.grammar;
        let listing = if scanner.selection.lists { Lister::BYTES_PER_SYMBOL } else { 0 };
        let per_symbol = Index::BYTES_PER_SYMBOL + Walk::BYTES_PER_SYMBOL + listing;
        let room = room.checked_sub(grammar.symbol_count() * per_symbol)?;
        // Making the table might clear the matcher's state within a long line.
        let open_line = scanner.open_line().filter(|_| contents.text_bytes() <= Index::MOST_BYTES)?;
        // In UTF-8, most states of a table would serve characters that the text does not have.
        let mut bytes: ByteSet = std::array::from_fn(|byte| byte < 128 || !scanner.matcher.reads_utf8());
        let terminals = (0..grammar.alphabet.len()).flat_map(|terminal| grammar.terminal_bytes(terminal));
        for byte in terminals.chain(grammar.trailing.iter().chain(open_line).copied()) {
            bytes[usize::from(byte)] = true;
        }
        self.effort.earn(contents.text_bytes());
        if !self.table.as_ref().is_some_and(|table| table.reads_all(&bytes)) {
            self.table = Table::new(scanner.matcher, bytes, scanner.selection.inverts, &mut self.effort);
        }
        let table = self.table.as_ref()?;
        Some((table, Index::new(grammar, table, room, &mut self.effort)?))
    }
}

/// The search of one frame. It makes what it needs when it first needs it: a count expands nothing.
pub struct FrameSearch<'a> {
    contents: &'a Contents,
    budget: &'a Budget,
    index_room: usize,
    index: Option<(&'a Table, Index)>,
    counter: Walk<'a>,
    lister: Option<Lister<'a>>,
    expander: Option<Expander<'a>>,
}

impl<'a> FrameSearch<'a> {
    pub fn new(
        contents: &'a Contents,
        budget: &'a Budget,
        indexer: &'a mut Indexer,
        scanner: &mut Scanner,
    ) -> Self {
        let index_room = Room::for_index(&contents.grammar, budget);
        let (index, counter) = (indexer.index(contents, index_room, scanner), Walk::new(&contents.grammar));
        Self { contents, budget, index_room, index, counter, lister: None, expander: None }
    }

    /// Shows the scanner what it needs of a range. Each range after the first begins a new text.
    pub fn search(&mut self, range: Range<u64>, scanner: &mut Scanner) -> Result<(), Error> {
        let (grammar, lists): (&Grammar, _) = (&self.contents.grammar, scanner.selection.lists);
        let counted = self.count(&range, scanner);
        if let (Some(Count { selected, last, .. }), Some((table, _)), false) = (counted, &self.index, lists) {
            return scanner.add_counted(selected, &table.shortest_start(last)).map_err(scanner_error);
        }
        // This also refuses a grammar that has no count because its text is not as long as the frame says.
        let expander = match &mut self.expander {
            Some(expander) => expander,
            none => none.insert(self.contents.expander(self.budget, self.index_room)?.0),
        };
        match counted.zip(self.index.as_ref()) {
            Some((count, (_, index))) if !listing::is_dense(count.selected, range.end - range.start) => self
                .lister
                .get_or_insert_with(|| Lister::new(grammar))
                .list(range, count.first, index, expander, scanner),
            _ => listing::expand(expander, range, scanner),
        }
        .map_err(scanner_error)
    }

    fn count(&mut self, range: &Range<u64>, scanner: &Scanner) -> Option<Count> {
        let ((table, index), walk) = (self.index.as_ref()?, &mut self.counter);
        // The walk cannot go back, as it would have to for a hard link.
        if range.start < walk.offset {
            return None;
        }
        while let Some(symbol) = walk.symbol_before(range.start, index) {
            walk.pass(symbol, index);
        }
        let first = table.state_after(scanner.open_line()?);
        let (mut state, mut selected) = (first, 0);
        while let Some(symbol) = walk.symbol_before(range.end, index) {
            let (step, lines) = index.read(state, symbol);
            (state, selected) = (step.state(), selected + lines);
            walk.pass(symbol, index);
        }
        let is_sound =
            walk.offset == range.end && walk.is_at_end() == (range.end == self.contents.text_bytes());
        is_sound.then_some(Count { first, last: state, selected })
    }
}

/// What the index tells of a range.
#[derive(Clone, Copy)]
struct Count {
    /// The states in which it begins and ends.
    first: State,
    last: State,
    /// The selected lines that end in it.
    selected: u64,
}
