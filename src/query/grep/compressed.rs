//! Noticing a text that is itself compressed. A search sees only its compressed bytes, and so misses its lines.

use std::io;
use std::ops::Range;

use super::effort::Effort;
use super::frame::{FrameSearch, Indexer};
use super::locale::Encoding;
use super::matcher::Matcher;
use super::pattern::{Extent, Patterns};
use super::posix::Syntax;
use super::scanner::{Flow, Line, Scanner, Selection, Sink};
use super::table::Case;
use crate::format::Contents;
use crate::grammar::Grammar;

/// How the files of each format begin. No signature has a newline, so each can be a pattern.
const SIGNATURES: [(&[u8], &str); 15] = [
    (b"\x1F\x8B\x08", "gzip"),
    (b"\xFD7zXZ\0", "xz"),
    (b"\x28\xB5\x2F\xFD", "zstd"),
    // pzstd begins with a skippable frame.
    (b"\x50\x2A\x4D\x18", "zstd"),
    (b"BZh", "bzip2"),
    (b"\x89RP", ".rp"),
    (b"PK\x03\x04", "zip"),
    (b"\x1F\x9D", "compress (.Z)"),
    (b"\x04\x22\x4D\x18", "lz4"),
    (b"\x02\x21\x4C\x18", "lz4"),
    (b"\x5D\0\0", "lzma"),
    (b"LZIP\x01", "lzip"),
    (b"\x89LZO\0", "lzop"),
    (b"7z\xBC\xAF\x27\x1C", "7z"),
    (b"Rar!\x1A\x07", "rar"),
];
/// Enough of a text's start to tell its format.
pub const HEAD_BYTES: usize = crate::unzip::HEAD_BYTES;
/// Enough for the NFA of the signatures, and for all states of their DFA.
const MATCHER_BYTES: usize = 128 << 10;

/// The compressed format of a text that begins with `head`, if it has one.
pub fn format_of(head: &[u8]) -> Option<&'static str> {
    let &(_, format) = SIGNATURES.iter().find(|(signature, _)| head.starts_with(signature))?;
    // Plain text can begin with bzip2's three letters too.
    (format != "bzip2" || crate::unzip::Zip::of(head).is_some()).then_some(format)
}

/// The first bytes of a grammar's text, from the left edge of its parse tree.
pub fn head_of(grammar: &Grammar) -> Vec<u8> {
    let mut head = Vec::new();
    // The symbols that come next, the first one last. Each spells at least one byte.
    let mut pending: Vec<_> = grammar.sequence.iter().take(HEAD_BYTES).collect();
    pending.reverse();
    while head.len() < HEAD_BYTES
        && let Some(symbol) = pending.pop()
    {
        match grammar.rule_of(symbol) {
            Some(rule) => pending.extend(grammar.rules.get(rule).take(HEAD_BYTES).rev()),
            None => head.extend(&grammar.terminal_bytes(symbol as usize)[..grammar.symbol_width.bytes()]),
        }
        pending.drain(..pending.len().saturating_sub(HEAD_BYTES));
    }
    head
}

/// Keeps only those ranges of a tar's grammar in which no member begins with a signature. `room` is for the
/// grammar's summaries.
pub fn retain_plain(ranges: &mut Vec<Range<u64>>, contents: &Contents, room: usize) {
    // No compressed file is made of these bytes alone, so most archives of text are spared the search.
    let is_text = |&value: &u32| matches!(value, 0 | 9..=13 | 0x20..=0x7E);
    if ranges.is_empty() || contents.grammar.alphabet.iter().all(is_text) {
        return;
    }
    // A member's contents follow the zeros that end its header.
    let lines = SIGNATURES.iter().flat_map(|(signature, _)| [b"\0\0", *signature, b"\n"].concat()).collect();
    let patterns = Patterns {
        lines,
        syntax: Syntax::Fixed,
        extent: Extent::Any,
        encoding: Encoding::Bytes,
        folds_case: false,
    };
    let Ok(mut matcher) = Matcher::new(&patterns, MATCHER_BYTES, MATCHER_BYTES) else {
        return ranges.clear();
    };
    let mut sink = NoSink;
    let scanner = &mut Scanner::new(&mut matcher, Selection::COUNT, &mut sink, 0, "".as_ref());
    let mut indexer = Indexer::new(Case::Same, Effort::FIRST);
    let mut search =
        FrameSearch::new(contents, room.saturating_sub(2 * MATCHER_BYTES), &mut indexer, scanner);
    ranges.retain(|range| search.rules_out(range, scanner));
}

/// For a scanner that is never shown any text.
struct NoSink;

impl Sink for NoSink {
    fn line(&mut self, _: Line) -> io::Result<()> {
        Ok(())
    }

    fn end(&mut self, _: u64) -> io::Result<Flow> {
        Ok(Flow::GoOn)
    }
}
