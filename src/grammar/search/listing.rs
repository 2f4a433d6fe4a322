//! Expanding only those lines of a grammar that a scanner needs to see.

use std::io;
use std::ops::Range;

use super::index::Index;
use super::scanner::Scanner;
use super::table::State;
use crate::grammar::{Expander, Grammar};
use crate::text::Symbol;

/// Finding one line in the grammar takes about as long as expanding and scanning this many bytes.
const BYTES_PER_DESCENT: u64 = if cfg!(test) { 4 } else { 256 };

/// Its newlines, and its place on the stacks of two walks.
pub const BYTES_PER_SYMBOL: usize = size_of::<u64>() + 2 * size_of::<Range<u32>>();

/// Writes the selected lines with their context to the scanner, and the last ones, which the text after this
/// grammar may need. The scanner, which is in `state`, skips the others.
pub fn list(
    index: &Index,
    mut state: State,
    expander: &mut Expander,
    scanner: &mut Scanner,
) -> io::Result<()> {
    let is_dense = |selected: u64, bytes: u64| selected * BYTES_PER_DESCENT >= bytes;
    if is_dense(index.read_sequence(state).selected, expander.total()) {
        return expander.write_all(scanner);
    }
    let (grammar, selection) = (expander.grammar(), scanner.selection);
    let newlines = count_newlines(grammar);
    let mut feeder =
        Feeder { walk: Walk::new(grammar), newlines: &newlines, line: 0, offset: 0, fed: (0, 0) };
    feeder.feed(0..scanner.lines_due(), expander, scanner)?;
    let (mut walk, mut line) = (Walk::new(grammar), 0);
    while let Some(symbol) = walk.symbol {
        let ((step, selected), lines) = (index.read(state, symbol), newlines[symbol as usize]);
        if selected > 0 {
            if selected < lines && !is_dense(selected, expander.len(symbol)) && walk.enter() {
                continue;
            }
            // The symbol's first line may have begun long before it.
            let first = line + u64::from(!step.selects_line());
            let wanted = first.saturating_sub(selection.before)..selection.after.saturating_add(line + lines);
            feeder.feed(wanted, expander, scanner)?;
        }
        (state, line) = (step.state(), line + lines);
        walk.pass();
    }
    feeder.feed(line.saturating_sub(selection.before)..u64::MAX, expander, scanner)
}

/// For each symbol. A count overflows only in a rule that is never used.
fn count_newlines(grammar: &Grammar) -> Vec<u64> {
    let mut counts = Vec::with_capacity(grammar.symbol_count());
    counts.extend((0..grammar.alphabet.len()).map(|terminal| newlines_in(grammar, terminal).count() as u64));
    for rule in 0..grammar.rules.len() {
        counts.push(grammar.rules.get(rule).map(|part| counts[part as usize]).fold(0, u64::wrapping_add));
    }
    counts
}

fn newlines_in(grammar: &Grammar, terminal: usize) -> impl Iterator<Item = u64> {
    let bytes = grammar.terminal_bytes(terminal);
    (0..grammar.symbol_width.bytes() as u64).filter(move |&index| bytes[index as usize] == b'\n')
}

/// Finds lines by their numbers, which count from 0 in each grammar, and hands them to a scanner.
struct Feeder<'a> {
    walk: Walk<'a>,
    newlines: &'a [u64],
    /// The line and the offset at which the walk's symbol begins.
    line: u64,
    offset: u64,
    /// The line and the offset up to which the scanner has got.
    fed: (u64, u64),
}

impl Feeder<'_> {
    /// Skips to `lines` and writes them, as far as that has not been done.
    fn feed(&mut self, lines: Range<u64>, expander: &mut Expander, scanner: &mut Scanner) -> io::Result<()> {
        let (fed_lines, mut start) = self.fed;
        if lines.end <= fed_lines {
            return Ok(());
        }
        if lines.start > fed_lines {
            start = self.start_of(lines.start, expander);
            scanner.skip(lines.start - fed_lines, start - self.fed.1);
        }
        self.fed = (lines.end, self.start_of(lines.end, expander));
        expander.write(start..self.fed.1, scanner)
    }

    /// The offset after this many newlines, or else the end. Each call must ask for more than the last.
    fn start_of(&mut self, line: u64, expander: &Expander) -> u64 {
        while let Some(symbol) = self.walk.symbol {
            let lines = self.newlines[symbol as usize];
            if self.line + lines < line {
                (self.line, self.offset) = (self.line + lines, self.offset + expander.len(symbol));
                self.walk.pass();
            } else if !self.walk.enter() {
                let newlines = newlines_in(self.walk.grammar, symbol as usize);
                return self.offset
                    + newlines.take((line - self.line) as usize).last().map_or(0, |at| at + 1);
            }
        }
        expander.total()
    }
}

/// A way through a grammar's text, from symbol to symbol, that enters only the rules that it is told to.
struct Walk<'g> {
    grammar: &'g Grammar,
    /// `None` at the end of the sequence.
    symbol: Option<Symbol>,
    rest_of_sequence: Range<usize>,
    /// What is left of each rule that was entered.
    pending: Vec<Range<u32>>,
}

impl<'g> Walk<'g> {
    fn new(grammar: &'g Grammar) -> Self {
        let rest_of_sequence = 0..grammar.sequence.len();
        let mut walk = Self { grammar, symbol: None, rest_of_sequence, pending: Vec::new() };
        walk.pass();
        walk
    }

    #[inline(always)]
    fn pass(&mut self) {
        while let Some(rest) = self.pending.last_mut() {
            if let Some(index) = rest.next() {
                self.symbol = Some(self.grammar.rules.symbols().get(index as usize));
                return;
            }
            self.pending.pop();
        }
        self.symbol = self.rest_of_sequence.next().map(|index| self.grammar.sequence.get(index));
    }

    /// Goes to the first part of the symbol, if it is a rule.
    fn enter(&mut self) -> bool {
        let Some(rule) = self.symbol.and_then(|symbol| self.grammar.rule_of(symbol)) else { return false };
        let span = self.grammar.rules.span(rule);
        self.pending.push(span.start as u32..span.end as u32);
        self.pass();
        true
    }
}
