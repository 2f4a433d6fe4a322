//! Expanding only those lines of a grammar that a scanner needs to see.

use std::ops::Range;

use super::index::{BYTE_SYMBOLS, Summaries};
use super::original::ShowOriginal;
use super::scanner::Scanner;
use super::table::StateId;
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
    /// The newlines in the text of each symbol. A count can only overflow in a rule that is never used.
    newlines: Vec<u64>,
    /// Finds the selected lines.
    finder: LineWalk<'g>,
    /// Follows the finder, to the offsets where the selected lines and their context begin.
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
        let start = || LineWalk { walk: Walk::new(grammar), line: 0 };
        Self { newlines, finder: start(), feeder: start() }
    }

    /// Shows the scanner the selected lines of `range` with their context, and has it skip the others. The
    /// last lines are always shown, because they may be context for the text after the range. `state` is that
    /// of the DFA at the start of the range.
    pub fn list(
        &mut self,
        range: Range<u64>,
        mut state: StateId,
        index: &Summaries,
        original: &mut dyn ShowOriginal,
        scanner: &mut Scanner,
    ) -> Result<(), Error> {
        let Self { newlines, finder, feeder } = self;
        for follower in [&mut *finder, &mut *feeder] {
            while let Some(symbol) = follower.walk.symbol_before(range.start, index) {
                follower.pass(symbol, index, newlines);
            }
        }
        let selection = scanner.selection;
        let lines_due = scanner.lines_due();
        // How far the scanner has got.
        let mut fed_line = finder.line;
        let mut fed_offset = range.start;
        let mut feed = |lines: Range<u64>, scanner: &mut Scanner| {
            if lines.end <= fed_line || scanner.is_done() {
                return Ok(());
            }
            let mut start = fed_offset;
            if lines.start > fed_line {
                start = feeder.start_of(lines.start, range.end, index, newlines);
                scanner.skip(lines.start - fed_line, start - fed_offset);
            }
            fed_line = lines.end;
            fed_offset = feeder.start_of(lines.end, range.end, index, newlines);
            original.show(start..fed_offset, scanner)
        };
        feed(0..finder.line.saturating_add(lines_due), scanner)?;
        while let Some(symbol) = finder.walk.symbol_before(range.end, index) {
            let (step, selected) = index.read(state, symbol);
            let lines = newlines[symbol as usize];
            if selected > 0 {
                if scanner.is_done() {
                    return Ok(());
                }
                if selected < lines && !is_dense(selected, index.len(symbol)) && finder.walk.enter() {
                    continue;
                }
                // The symbol's first line may have begun long before it.
                let first = finder.line + u64::from(!step.selects_line());
                let end = selection.after.saturating_add(finder.line + lines);
                feed(first.saturating_sub(selection.before)..end, scanner)?;
            }
            state = step.state();
            finder.pass(symbol, index, newlines);
        }
        feed(finder.line.saturating_sub(selection.before)..u64::MAX, scanner)
    }
}

/// A walk that counts the newlines that it has passed.
struct LineWalk<'g> {
    walk: Walk<'g>,
    line: u64,
}

impl LineWalk<'_> {
    #[inline(always)]
    fn pass(&mut self, symbol: Symbol, index: &Summaries, newlines: &[u64]) {
        self.line += newlines[symbol as usize];
        self.walk.pass(symbol, index);
    }

    /// The offset after the newline with this number, or `end` if that comes first. The numbers must ascend
    /// from call to call.
    fn start_of(&mut self, line: u64, end: u64, index: &Summaries, newlines: &[u64]) -> u64 {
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
