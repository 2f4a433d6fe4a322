//! How a search divides the memory that it holds from its first file to its last.

use super::locale::Encoding;
use super::pattern::Patterns;
use super::posix::Syntax;
use crate::format::Contents;
use crate::memory::{Allowance, Budget, Shortfall};

/// The DFA's cache and the text in memory each get this fraction of the budget. Grammars need the rest.
const PARTS: usize = 32;
/// Enough for the states of ordinary patterns, and for two writes of text.
const MIN_PART: usize = 512 << 10;
/// More states than fit here are seldom met twice, and longer lines are rare.
const MAX_PART: usize = 96 << 20;

/// The cache's own count leaves out the allocator's overhead and its hash table's spare room, and a table
/// may be made of all its states.
const BYTES_PER_CACHE_BYTE: usize = 2;
/// The text is kept in lower case too, and the last write comes on top of the limit.
const BYTES_PER_TEXT_BYTE: usize = 4;
/// Compiling an NFA takes this many times its size, and so do the DFA's sets of NFA states afterwards.
const BYTES_PER_NFA_BYTE: usize = 3;
/// An NFA has about one state for each byte of the patterns. Only intervals make it larger, without bound.
const NFA_BYTES_PER_BYTE: usize = 40;
/// What even an empty pattern may take, with its anchors and word boundaries.
const MIN_NFA_BYTES: usize = 32 << 10;
/// Nested intervals such as `(a{999}){999}` are refused beyond this, however much memory there is.
const MAX_NFA_BYTES: usize = 1 << 30;

/// Upper bounds on the parser's memory: for each pattern, and for each byte of a fixed string or of an
/// expression.
const BYTES_PER_PATTERN: usize = 400;
const BYTES_PER_FIXED_BYTE: usize = 100;
const BYTES_PER_EXPRESSION_BYTE: usize = 400;
/// A class of Unicode has up to a thousand ranges, and the parser makes copies.
const BYTES_PER_UNICODE_CLASS: usize = 32 << 10;
/// The tables of Unicode, and those that compile its classes.
const UNICODE_BYTES: usize = 768 << 10;

/// Set aside for reading the file, before a grammar's summaries get their share.
const READING_BYTES: usize = 192 << 10;
/// The expander's window gets this fraction of what is spare, because expanding is slow without one. The
/// summaries get the rest.
const WINDOW_PARTS: usize = 4;

/// The memory of one search.
#[derive(Clone, Copy, Debug)]
pub struct MemoryPlan {
    /// The bytes for the DFA's cache. The text in memory gets as many.
    pub(super) part: usize,
    /// The bytes that parsing the patterns takes.
    pub(super) parsing: usize,
    pub(super) max_nfa_bytes: usize,
}

impl MemoryPlan {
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
            Self { part, parsing, max_nfa_bytes: MIN_NFA_BYTES + patterns.lines.len() * NFA_BYTES_PER_BYTE };
        let spare = memory.for_unknown_size().require(room.total(room.max_nfa_bytes))?;

        let max_nfa_bytes = (room.max_nfa_bytes + spare / BYTES_PER_NFA_BYTE).min(MAX_NFA_BYTES);
        Ok(Self { max_nfa_bytes, ..room })
    }

    /// Patterns beyond this size could never be compiled under the budget, so they need not be read.
    pub fn max_pattern_bytes(budget: &Budget) -> usize {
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
