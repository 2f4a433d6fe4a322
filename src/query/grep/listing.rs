//! Expanding only those lines of a grammar that a scanner needs to see.

use std::ops::Range;

use super::index::{BYTE_SYMBOLS, Index};
use super::original::ShowOriginal;
use super::scanner::Scanner;
use super::table::State;
use super::walk::Walk;
use crate::format::Error;
use crate::grammar::Grammar;
use crate::text::Symbol;

/// Finding one line in the grammar takes about as long as expanding and scanning this many bytes.
const BYTES_PER_DESCENT: u64 = if cfg!(test) { 4 } else { 256 };

/// Whether so many lines are selected that it is quicker to expand all.
pub fn is_dense(selected: u64, bytes: u64) -> bool {
    selected * BYTES_PER_DESCENT >= bytes
}

/// Lists ranges of one grammar's text, in ascending order.
pub struct Lister<'g> {
    /// For each symbol. A count overflows only in a rule that is never used.
    newlines: Vec<u64>,
    /// Finds the selected lines.
    scout: LineWalk<'g>,
    /// Follows it, and finds where the lines around those begin.
    feeder: LineWalk<'g>,
}

impl<'g> Lister<'g> {
    pub const BYTES_PER_SYMBOL: usize = size_of::<u64>() + 2 * Walk::BYTES_PER_SYMBOL;

    pub fn new(grammar: &'g Grammar) -> Self {
        let in_terminal = |terminal| {
            let bytes = &grammar.terminal_bytes(terminal)[..grammar.symbol_width.bytes()];
            bytes.iter().filter(|&&byte| byte == b'\n').count() as u64
        };
        let mut newlines = Vec::with_capacity(grammar.symbol_count() + BYTE_SYMBOLS);
        newlines.extend((0..grammar.alphabet.len()).map(in_terminal));
        for rule in 0..grammar.rules.len() {
            newlines.push(grammar.look_up_rule(rule, &newlines).fold(0, u64::wrapping_add));
        }
        newlines.extend((0..=u8::MAX).map(|byte| u64::from(byte == b'\n')));
        let [scout, feeder] = [(); 2].map(|()| LineWalk { walk: Walk::new(grammar), line: 0 });
        Self { newlines, scout, feeder }
    }

    /// Writes the selected lines of `range` with their context to the scanner, and the last ones, which the
    /// text after the range may need. The scanner, which is in `state`, skips the others.
    pub fn list(
        &mut self,
        range: Range<u64>,
        mut state: State,
        index: &Index,
        original: &mut dyn ShowOriginal,
        scanner: &mut Scanner,
    ) -> Result<(), Error> {
        let Self { newlines, scout, feeder } = self;
        for follower in [&mut *scout, &mut *feeder] {
            while let Some(symbol) = follower.walk.symbol_before(range.start, index) {
                follower.pass(symbol, index, newlines);
            }
        }
        let selection = scanner.selection;
        let lines_due = scanner.lines_due();
        // The line and the offset up to which the scanner has got.
        let mut fed = (scout.line, range.start);
        let mut feed = |lines: Range<u64>, scanner: &mut Scanner| {
            if lines.end <= fed.0 || scanner.is_done() {
                return Ok(());
            }
            let mut start = fed.1;
            if lines.start > fed.0 {
                start = feeder.start_of(lines.start, range.end, index, newlines);
                scanner.skip(lines.start - fed.0, start - fed.1);
            }
            fed = (lines.end, feeder.start_of(lines.end, range.end, index, newlines));
            original.show(start..fed.1, scanner)
        };
        feed(0..scout.line.saturating_add(lines_due), scanner)?;
        while let Some(symbol) = scout.walk.symbol_before(range.end, index) {
            let (step, selected) = index.read(state, symbol);
            let lines = newlines[symbol as usize];
            if selected > 0 {
                if scanner.is_done() {
                    return Ok(());
                }
                if selected < lines && !is_dense(selected, index.len(symbol)) && scout.walk.enter() {
                    continue;
                }
                // The symbol's first line may have begun long before it.
                let first = scout.line + u64::from(!step.selects_line());
                let end = selection.after.saturating_add(scout.line + lines);
                feed(first.saturating_sub(selection.before)..end, scanner)?;
            }
            state = step.state();
            scout.pass(symbol, index, newlines);
        }
        feed(scout.line.saturating_sub(selection.before)..u64::MAX, scanner)
    }
}

/// A walk that counts the newlines that it has passed.
struct LineWalk<'g> {
    walk: Walk<'g>,
    line: u64,
}

impl LineWalk<'_> {
    #[inline(always)]
    fn pass(&mut self, symbol: Symbol, index: &Index, newlines: &[u64]) {
        self.line += newlines[symbol as usize];
        self.walk.pass(symbol, index);
    }

    /// The offset after this many newlines, or else `end`. Each call must ask for more than the last.
    fn start_of(&mut self, line: u64, end: u64, index: &Index, newlines: &[u64]) -> u64 {
        while let Some(symbol) = self.walk.symbol_before(end, index) {
            if self.line + newlines[symbol as usize] < line {
                self.pass(symbol, index, newlines);
            } else if !self.walk.enter() {
                return self.walk.offset + 1;
            }
        }
        end
    }
}
