//! How a search shares out the memory that it keeps while grammars come and go.

use super::locale::Encoding;
use super::pattern::Patterns;
use super::posix::Syntax;
use crate::format::Contents;
use crate::memory::{Allowance, Budget, Shortfall};

/// The DFA's states and the text in memory each get one part in this many. Grammars need the rest.
const PARTS: usize = 32;
const MIN_PART: usize = 512 << 10;
/// More states than fit here are seldom met twice, and longer lines are rare.
const MAX_PART: usize = 96 << 20;

/// The cache's own count leaves out the allocator's overhead and its hash table's spare room, and a table
/// may be made of all its states.
const BYTES_PER_CACHE_BYTE: usize = 2;
/// The text is kept in lower case too, and the last write comes on top of the limit.
const BYTES_PER_TEXT_BYTE: usize = 4;
/// While an NFA is compiled, and afterwards for the sets of its states that the DFA works with.
const BYTES_PER_NFA_BYTE: usize = 3;
/// An NFA has about one state for each byte of the patterns. Only intervals make it larger, without bound.
const NFA_BYTES_PER_BYTE: usize = 40;
const MIN_NFA_BYTES: usize = 32 << 10;
const MAX_NFA_BYTES: usize = 1 << 30;

/// The parsed patterns, at their largest.
const BYTES_PER_PATTERN: usize = 400;
const BYTES_PER_FIXED_BYTE: usize = 100;
const BYTES_PER_EXPRESSION_BYTE: usize = 400;
/// A class of Unicode has up to a thousand ranges, and the parser makes copies.
const BYTES_PER_UNICODE_CLASS: usize = 32 << 10;
/// The tables of Unicode, and those that compile its classes.
const UNICODE_BYTES: usize = 768 << 10;

/// Of what a grammar and its expander leave, an index gets all but this, and but one part in this many.
/// The rest is for reading the file, and for the window that makes expansion quick.
const READING_BYTES: usize = 192 << 10;
const WINDOW_PARTS: usize = 4;

#[derive(Clone, Copy, Debug)]
pub struct Room {
    /// For the DFA's states, and as much again for the text.
    pub(super) part: usize,
    pub(super) parsing: usize,
    pub(super) most_nfa_bytes: usize,
}

impl Room {
    pub fn new(patterns: &Patterns, memory: &Allowance) -> Result<Self, Shortfall> {
        let is_utf8 = patterns.encoding == Encoding::Utf8;
        let is_literal = patterns.syntax == Syntax::Fixed && !(is_utf8 && patterns.folds_case);
        let per_byte = if is_literal { BYTES_PER_FIXED_BYTE } else { BYTES_PER_EXPRESSION_BYTE };
        let count = memchr::memchr_iter(b'\n', &patterns.lines).count();
        let mut parsing = count * BYTES_PER_PATTERN + patterns.lines.len() * per_byte;
        if is_utf8 {
            let begins_class = |pair: &&[u8]| matches!(*pair, b"[:" | br"\w" | br"\W");
            parsing += UNICODE_BYTES
                + patterns.lines.windows(2).filter(begins_class).count() * BYTES_PER_UNICODE_CLASS;
        }
        // A cap that is a ratio promises nothing yet.
        let part = (memory.for_original(0).free() / PARTS).clamp(MIN_PART, MAX_PART);
        let room =
            Self { part, parsing, most_nfa_bytes: MIN_NFA_BYTES + patterns.lines.len() * NFA_BYTES_PER_BYTE };
        let spare = memory.for_unknown_size().require(room.total(room.most_nfa_bytes))?;

        let most_nfa_bytes = (room.most_nfa_bytes + spare / BYTES_PER_NFA_BYTE).min(MAX_NFA_BYTES);
        Ok(Self { most_nfa_bytes, ..room })
    }

    /// A bound on the patterns that are worth reading.
    pub fn most_pattern_bytes(budget: &Budget) -> usize {
        budget.free().max(MIN_PART) / 2
    }

    /// What the index of a grammar may take.
    pub fn for_index(contents: &Contents, budget: &Budget) -> usize {
        let taken = contents.expanding_bytes() + READING_BYTES;
        let spare = budget.free().saturating_sub(taken);
        spare - spare / WINDOW_PARTS
    }

    /// What a search takes with an NFA of this size. The allocator keeps what parsing has freed.
    pub(super) fn total(self, nfa_bytes: usize) -> usize {
        2 * self.part + self.parsing + nfa_bytes * BYTES_PER_NFA_BYTE
    }

    pub(super) fn cache_bytes(self) -> usize {
        self.part / BYTES_PER_CACHE_BYTE
    }

    pub(super) fn text_bytes(self) -> usize {
        self.part / BYTES_PER_TEXT_BYTE
    }
}
