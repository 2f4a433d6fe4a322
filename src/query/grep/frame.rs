//! Searching ranges of a frame's grammar.

use std::ops::Range;

use super::effort::Effort;
use super::index::Summaries;
use super::listing::{self, Lister};
use super::original::ShowOriginal;
use super::scanner::Scanner;
use super::table::{ByteSet, Case, LineDfa, StateId};
use super::walk::Walk;
use crate::format::{Contents, Error};

/// Summarises grammars. It keeps the DFA and the unspent effort from one frame to the next.
pub struct Indexer {
    case: Case,
    table: Option<LineDfa>,
    effort: Effort,
}

impl Indexer {
    pub fn new(case: Case, effort: Effort) -> Self {
        Self { case, table: None, effort }
    }

    /// `None` if the index does not fit `room` bytes, or is not worth the effort.
    fn index(
        &mut self,
        contents: &Contents,
        room: usize,
        scanner: &mut Scanner,
    ) -> Option<(&LineDfa, Summaries)> {
        if scanner.selection.watches_for_match && !scanner.has_matched {
            return None;
        }
        let grammar = &contents.grammar;
        let listing = if scanner.selection.lists { Lister::BYTES_PER_SYMBOL } else { 0 };
        let per_symbol = Summaries::BYTES_PER_SYMBOL + Walk::BYTES_PER_SYMBOL + listing;
        let room = room.checked_sub(grammar.symbol_count() * per_symbol)?;
        // Making the table may reset the matcher. That must not happen within a line too long to be read again.
        let open_line = scanner.open_line().filter(|_| contents.text_bytes() <= Summaries::MAX_BYTES)?;
        // In UTF-8, most states of a table would serve characters that the text does not have.
        let mut bytes: ByteSet = std::array::from_fn(|byte| byte < 128 || !scanner.matcher.reads_utf8());
        let terminals = (0..grammar.alphabet.len()).flat_map(|terminal| grammar.terminal_bytes(terminal));
        for byte in terminals.chain(grammar.trailing.iter().chain(open_line).copied()) {
            bytes[usize::from(byte)] = true;
        }
        self.effort.earn(contents.text_bytes());
        if !self.table.as_ref().is_some_and(|table| table.reads_all(&bytes)) {
            self.table =
                LineDfa::new(scanner.matcher, bytes, self.case, scanner.selection.inverts, &mut self.effort);
        }
        let table = self.table.as_ref()?;
        Some((table, Summaries::new(grammar, table, room, &mut self.effort)?))
    }
}

/// The search of one frame: by its summaries where it has them, and else by a scan of its expansion.
pub struct FrameSearch<'a> {
    contents: &'a Contents,
    index: Option<(&'a LineDfa, Summaries)>,
    /// Goes through the grammar once, to count the selected lines of each range.
    counter: Walk<'a>,
    /// Made when lines are first listed.
    lister: Option<Lister<'a>>,
}

impl<'a> FrameSearch<'a> {
    pub fn new(
        contents: &'a Contents,
        index_room: usize,
        indexer: &'a mut Indexer,
        scanner: &mut Scanner,
    ) -> Self {
        let index = indexer.index(contents, index_room, scanner);
        let counter = Walk::new(&contents.grammar);
        Self { contents, index, counter, lister: None }
    }

    /// Shows the scanner those parts of a range that it needs. Ranges must ascend, and each but the first
    /// must begin a line.
    pub fn search(
        &mut self,
        range: Range<u64>,
        original: &mut dyn ShowOriginal,
        scanner: &mut Scanner,
    ) -> Result<(), Error> {
        match self.count(&range, scanner).zip(self.index.as_ref()) {
            Some((count, (table, _))) if !scanner.selection.lists => {
                scanner.add_counted(count.selected, &table.shortest_start(count.last))
            }
            Some((count, (_, index))) if !listing::is_dense(count.selected, range.end - range.start) => self
                .lister
                .get_or_insert_with(|| Lister::new(&self.contents.grammar))
                .list(range, count.first, index, original, scanner),
            _ => original.show(range, scanner),
        }
    }

    /// Whether a range is sure to have no selected line, if it is taken as a text of its own.
    pub fn rules_out(&mut self, range: &Range<u64>, scanner: &Scanner) -> bool {
        self.count(range, scanner).zip(self.index.as_ref()).is_some_and(|(count, (table, _))| {
            count.selected == 0 && !table.step(count.last, b'\n').selects_line()
        })
    }

    /// Counts the selected lines of a range from the summaries. `None` if the range has to be scanned.
    fn count(&mut self, range: &Range<u64>, scanner: &Scanner) -> Option<Count> {
        let (table, index) = self.index.as_ref()?;
        let walk = &mut self.counter;
        // The walk cannot go back, as it would have to for a hard link.
        if range.start < walk.offset {
            return None;
        }
        while let Some(symbol) = walk.symbol_before(range.start, index) {
            walk.pass(symbol, index);
        }
        let first = table.state_after(scanner.open_line()?);
        let mut state = first;
        let mut selected = 0;
        while let Some(symbol) = walk.symbol_before(range.end, index) {
            let (step, lines) = index.read(state, symbol);
            state = step.state();
            selected += lines;
            walk.pass(symbol, index);
        }
        // A grammar that does not spell the length that its frame states is left to the scan, which refuses it.
        let is_sound =
            walk.offset == range.end && walk.is_at_end() == (range.end == self.contents.text_bytes());
        is_sound.then_some(Count { first, last: state, selected })
    }
}

/// What the summaries tell of a range.
#[derive(Clone, Copy)]
struct Count {
    /// The states in which it begins and ends.
    first: StateId,
    last: StateId,
    /// The selected lines that end in it.
    selected: u64,
}
