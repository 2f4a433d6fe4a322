//! Finding the lines that hold a fixed string, with one look at each rule.

#![allow(dead_code, reason = "the parts of the next search are not in use yet")]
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

use std::io;
use std::ops::Range;

use aho_corasick::Anchored;
use aho_corasick::automaton::{Automaton, StateID};
use aho_corasick::nfa::contiguous::NFA;

use super::{Expander, Grammar};
use crate::text::Symbol;

/// All that the search needs to know of a piece of text.
#[derive(Clone, Copy)]
struct Summary {
    newlines: u64,
    /// Matching lines that end in the piece, its first line left out.
    later_matches: u64,
    /// Bytes after the last newline.
    tail_len: u64,
    /// Where the automaton is after the piece.
    state: StateID,
    /// Whether there is a match before the first newline, and after the last.
    head_matches: bool,
    tail_matches: bool,
}

impl Summary {
    fn matching_lines(&self) -> u64 {
        self.later_matches + u64::from(self.newlines > 0 && self.head_matches)
    }
}

/// A matching line. Its newline, if it has one, is at `bytes.end`.
pub struct Line {
    /// Counted from 1.
    pub number: u64,
    pub bytes: Range<u64>,
}

/// A search through a text that comes as one grammar after another.
pub struct Search {
    automaton: NFA,
    longest: u64,
    nothing: Summary,
    so_far: Summary,
    position: u64,
}

/// A grammar's summaries.
pub struct Index {
    summaries: Vec<Summary>,
    /// For each symbol, the shortest one on its left edge that is as long as a pattern, to spare deep descents.
    openings: Vec<Symbol>,
}

impl Search {
    /// As in grep, each line of `patterns` is a pattern. `None` when they are too large.
    pub fn new(patterns: &[u8]) -> Option<Self> {
        let patterns = patterns.split(|&byte| byte == b'\n');
        let automaton = NFA::builder()
            .prefilter(false)
            .build(patterns.clone().filter(|pattern| !pattern.is_empty()))
            .ok()?;
        let matches_all = patterns.clone().any(<[u8]>::is_empty);
        let state = automaton.start_state(Anchored::No).ok()?;
        let nothing = Summary {
            newlines: 0,
            later_matches: 0,
            tail_len: 0,
            state,
            head_matches: matches_all,
            tail_matches: matches_all,
        };
        Some(Self {
            longest: patterns.map(<[u8]>::len).max()? as u64,
            automaton,
            nothing,
            so_far: nothing,
            position: 0,
        })
    }

    pub fn index_bytes(grammar: &Grammar) -> usize {
        grammar.symbol_count() * (size_of::<Summary>() + size_of::<Symbol>() + size_of::<Range<usize>>())
    }

    /// Bytes searched so far.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Where the line begins that has not ended yet.
    pub fn line_start(&self) -> u64 {
        self.position - self.so_far.tail_len
    }

    /// The line that has not ended yet, if it has begun and matches.
    pub fn last_line(&self) -> Option<Line> {
        (self.so_far.tail_len > 0 && self.so_far.tail_matches).then(|| self.current_line())
    }

    pub fn matching_lines(&self) -> u64 {
        self.so_far.matching_lines() + u64::from(self.last_line().is_some())
    }

    fn current_line(&self) -> Line {
        Line { number: self.so_far.newlines + 1, bytes: self.line_start()..self.position }
    }

    pub fn index(&self, expander: &Expander) -> Index {
        let grammar = expander.grammar();
        let symbols = grammar.symbol_count();
        let mut index =
            Index { summaries: Vec::with_capacity(symbols), openings: Vec::with_capacity(symbols) };
        for symbol in 0..symbols as Symbol {
            let (mut summary, mut opening) = (self.nothing, symbol);
            if let Some(rule) = grammar.rule_of(symbol) {
                summary = grammar
                    .rules
                    .get(rule)
                    .fold(summary, |summary, part| self.then_symbol(summary, part, &index, expander));
                let first =
                    grammar.rules.get(rule).next().filter(|&first| expander.len(first) >= self.longest);
                opening = first.map_or(symbol, |first| index.openings[first as usize]);
            } else {
                summary = expander
                    .bytes(symbol, |same| same)
                    .fold(summary, |summary, byte| self.then_byte(summary, byte));
            }
            index.summaries.push(summary);
            index.openings.push(opening);
        }
        index
    }

    /// Goes through a grammar's text and only counts.
    pub fn count(&mut self, index: &Index, expander: &Expander) {
        let grammar = expander.grammar();
        self.so_far = grammar
            .sequence
            .iter()
            .fold(self.so_far, |summary, symbol| self.then_symbol(summary, symbol, index, expander));
        self.so_far =
            grammar.trailing.iter().fold(self.so_far, |summary, &byte| self.then_byte(summary, byte));
        self.position += expander.total();
    }

    /// Goes through a grammar's text, entering only the rules in which a matching line ends.
    pub fn list(
        &mut self,
        index: &Index,
        expander: &mut Expander,
        mut found: impl FnMut(Line, &mut Expander) -> io::Result<()>,
    ) -> io::Result<()> {
        let grammar = expander.grammar();
        let mut pending: Vec<Range<usize>> = Vec::new();
        let mut sequence = grammar.sequence.iter();
        loop {
            let symbol = match pending.last_mut().map(Range::next) {
                Some(Some(at)) => grammar.rules.symbols().get(at),
                Some(None) => {
                    pending.pop();
                    continue;
                }
                None => match sequence.next() {
                    Some(symbol) => symbol,
                    None => return self.list_bytes(&grammar.trailing, |line| found(line, expander)),
                },
            };
            let after = self.then_symbol(self.so_far, symbol, index, expander);
            if after.matching_lines() == self.so_far.matching_lines() {
                (self.so_far, self.position) = (after, self.position + expander.len(symbol));
            } else if let Some(rule) = grammar.rule_of(symbol) {
                pending.push(grammar.rules.span(rule));
            } else {
                let bytes = grammar.terminal_bytes(symbol as usize);
                self.list_bytes(&bytes[..grammar.symbol_width.bytes()], |line| found(line, expander))?;
            }
        }
    }

    fn list_bytes(&mut self, bytes: &[u8], mut found: impl FnMut(Line) -> io::Result<()>) -> io::Result<()> {
        for &byte in bytes {
            if byte == b'\n' && self.so_far.tail_matches {
                found(self.current_line())?;
            }
            (self.so_far, self.position) = (self.then_byte(self.so_far, byte), self.position + 1);
        }
        Ok(())
    }

    fn then_byte(&self, before: Summary, byte: u8) -> Summary {
        if byte == b'\n' {
            return concatenate(before, Summary { newlines: 1, ..self.nothing }, false, self.nothing.state);
        }
        let state = self.automaton.next_state(Anchored::No, before.state, byte);
        concatenate(before, Summary { tail_len: 1, ..self.nothing }, self.automaton.is_match(state), state)
    }

    #[inline]
    fn then_symbol(&self, before: Summary, symbol: Symbol, index: &Index, expander: &Expander) -> Summary {
        let next = index.summaries[symbol as usize];
        // Once the automaton is where it would be without the text before, the summary holds from there on.
        let (mut state, mut alone, mut crosses) = (before.state, self.nothing.state, false);
        if state != alone {
            for byte in expander.bytes(symbol, |symbol| index.openings[symbol as usize]) {
                state = self.automaton.next_state(Anchored::No, state, byte);
                alone = self.automaton.next_state(Anchored::No, alone, byte);
                crosses |= self.automaton.is_match(state);
                if state == alone {
                    break;
                }
            }
        }
        concatenate(before, next, crosses, if state == alone { next.state } else { state })
    }
}

/// `crosses` says that there is a match where the two meet.
fn concatenate(left: Summary, right: Summary, crosses: bool, state: StateID) -> Summary {
    let middle_matches = left.tail_matches || crosses || right.head_matches;
    let (left_ends_line, right_ends_line) = (left.newlines > 0, right.newlines > 0);
    Summary {
        newlines: left.newlines + right.newlines,
        later_matches: left.later_matches
            + right.later_matches
            + u64::from(left_ends_line && right_ends_line && middle_matches),
        tail_len: right.tail_len + if right_ends_line { 0 } else { left.tail_len },
        state,
        head_matches: if left_ends_line { left.head_matches } else { middle_matches },
        tail_matches: if right_ends_line { right.tail_matches } else { middle_matches },
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::testing::{expand_naively, grammars, seeded};
    use super::*;

    fn search_naively(text: &[u8], patterns: &[u8]) -> Vec<(u64, Range<u64>)> {
        let holds =
            |line: &[u8], pattern: &[u8]| (0..=line.len()).any(|start| line[start..].starts_with(pattern));
        let (mut found, mut start) = (Vec::new(), 0);
        for (line, number) in text.split_inclusive(|&byte| byte == b'\n').zip(1..) {
            let content = line.strip_suffix(b"\n").unwrap_or(line);
            if patterns.split(|&byte| byte == b'\n').any(|pattern| holds(content, pattern)) {
                found.push((number, start..start + content.len() as u64));
            }
            start += line.len() as u64;
        }
        found
    }

    proptest! {
        #![proptest_config(seeded(1500))]

        #[test]
        fn search_equals_a_naive_search(parts in prop::collection::vec(grammars(), 1..4), start: usize, len in 0..24usize, ending in "[ab\n]{0,2}") {
            let text: Vec<u8> = parts.iter().flat_map(expand_naively).collect();
            let patterns: Vec<u8> = text.iter().skip(start % (text.len() + 1)).take(len).copied().chain(ending.bytes()).collect();
            let (mut listing, mut counting) = (Search::new(&patterns).unwrap(), Search::new(&patterns).unwrap());
            let mut found = Vec::new();
            for part in &parts {
                let mut expander = Expander::new(part, 0).unwrap();
                let index = listing.index(&expander);
                counting.count(&index, &expander);
                listing.list(&index, &mut expander, |line, _| {
                    found.push((line.number, line.bytes));
                    Ok(())
                }).unwrap();
            }
            found.extend(listing.last_line().map(|line| (line.number, line.bytes)));
            prop_assert_eq!(counting.matching_lines(), found.len() as u64);
            prop_assert_eq!(found, search_naively(&text, &patterns));
        }
    }
}
