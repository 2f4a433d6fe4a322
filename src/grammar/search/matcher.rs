//! Matching within lines, by a DFA whose states are made as the text calls for them.

use std::io;
use std::ops::Range;

use memchr::{memchr, memrchr};
use regex_automata::hybrid::LazyStateID;
use regex_automata::hybrid::dfa::{Cache, DFA};
use regex_automata::nfa::thompson::{self, WhichCaptures};
use regex_automata::util::start;
use regex_automata::{Anchored, MatchKind};

use super::backlog::Backlog;
use super::pattern::{Expression, PatternError, Patterns, Required};

/// Only the latest state is sure to be valid, because a full cache is cleared.
pub type State = LazyStateID;

const NEVER_GIVES_UP: &str = "the DFA has no quit bytes, and no limit on clearing its cache";

pub struct Matcher {
    dfa: DFA,
    cache: Cache,
    required: Option<Required>,
    /// The length of the longest match, if there is a bound.
    longest: Option<usize>,
    /// The text must be given in lower case.
    pub folds_case: bool,
}

impl Matcher {
    pub fn new(patterns: &Patterns, most_nfa_bytes: usize, cache_bytes: usize) -> Result<Self, PatternError> {
        let Expression { hir, required } = patterns.parse()?;
        let nfa = thompson::Config::new()
            .utf8(false)
            .which_captures(WhichCaptures::None)
            .nfa_size_limit(Some(most_nfa_bytes));
        let nfa = thompson::Compiler::new()
            .configure(nfa)
            .build_from_hir(&hir)
            .map_err(|_| PatternError::TooLarge)?;
        // The cache counts a stack that may grow with the NFA and is never freed. If that alone filled it,
        // clearing it would never end.
        let cache_bytes = cache_bytes + nfa.memory_usage();
        // Every match is kept in play, since POSIX wants the longest.
        let dfa = DFA::config()
            .match_kind(MatchKind::All)
            .cache_capacity(cache_bytes)
            .skip_cache_capacity_check(true);
        let dfa = DFA::builder().configure(dfa).build_from_nfa(nfa).map_err(|_| PatternError::TooLarge)?;
        let (cache, longest) = (dfa.create_cache(), hir.properties().maximum_len());
        Ok(Self { dfa, cache, required, longest, folds_case: patterns.folds_case })
    }

    pub fn nfa_bytes(&self) -> usize {
        self.dfa.get_nfa().memory_usage()
    }

    /// Bytes of one class lead from any state to the same state.
    pub fn class_of(&self, byte: u8) -> u8 {
        self.dfa.byte_classes().get(self.fold(byte))
    }

    pub fn fold(&self, byte: u8) -> u8 {
        if self.folds_case { byte.to_ascii_lowercase() } else { byte }
    }

    /// While this stays the same, all states stay valid.
    pub fn generation(&self) -> usize {
        self.cache.clear_count()
    }

    pub fn line_start(&mut self) -> State {
        self.start(None, Anchored::No)
    }

    /// `before` is the line's byte before the first one that will be read.
    fn start(&mut self, before: Option<u8>, anchored: Anchored) -> State {
        let config = start::Config::new().look_behind(before).anchored(anchored);
        self.dfa.start_state(&mut self.cache, &config).expect(NEVER_GIVES_UP)
    }

    /// Reads more of a line. Once it is settled whether the line matches, the state stays as it is.
    pub fn read(&mut self, state: State, bytes: &[u8]) -> State {
        if state.is_match() { state } else { self.read_to_match(state, bytes).0 }
    }

    /// Whether a line matches that ends in this state.
    pub fn accepts(&mut self, state: State) -> bool {
        state.is_match() || self.ends_match(state)
    }

    fn ends_match(&mut self, state: State) -> bool {
        self.dfa.next_eoi_state(&mut self.cache, state).expect(NEVER_GIVES_UP).is_match()
    }

    /// Stops at the byte after a match, or when there can be none. Also gives how many bytes were read.
    #[inline(always)]
    fn read_to_match(&mut self, mut state: State, bytes: &[u8]) -> (State, usize) {
        let mut read = 0;
        while let Some(&byte) = bytes.get(read) {
            let before = state;
            (state, read) =
                (self.dfa.next_state(&mut self.cache, state, byte).expect(NEVER_GIVES_UP), read + 1);
            if state.is_tagged() {
                return (state, read);
            }
            // Most bytes begin no match. While the state stays, a look-up need not wait for the one before.
            if state == before {
                let stays = |&&byte: &&u8| self.dfa.next_state_untagged(&self.cache, state, byte) == state;
                read += bytes[read..].iter().take_while(stays).count();
            }
        }
        (state, bytes.len())
    }

    /// The first of these whole lines that matches, without its newline.
    pub fn find_line(&mut self, lines: &[u8]) -> Option<Range<usize>> {
        let mut next = 0;
        while next < lines.len() {
            let (hit, are_prefixes, are_matches) = match &self.required {
                Some(required) => {
                    let hit = required.finder.find(lines, (next..lines.len()).into())?;
                    (hit.start, required.are_prefixes, required.are_matches)
                }
                None => (next, false, false),
            };
            let start = memrchr(b'\n', &lines[next..hit]).map_or(next, |newline| next + newline + 1);
            let end = hit + memchr(b'\n', &lines[hit..])?;
            if are_matches
                || self.matches_from(&lines[start..end], if are_prefixes { hit - start } else { 0 })
            {
                return Some(start..end);
            }
            next = end + 1;
        }
        None
    }

    fn matches_from(&mut self, line: &[u8], from: usize) -> bool {
        let state = self.start(line[..from].last().copied(), Anchored::No);
        let state = self.read(state, &line[from..]);
        self.accepts(state)
    }

    /// Of the matches in `line` that are not empty and start at `from` or later, the leftmost and longest.
    pub fn find_match(
        &mut self,
        text: &mut Backlog,
        line: &Range<u64>,
        mut from: u64,
    ) -> io::Result<Option<Range<u64>>> {
        while from < line.end {
            let rest = text.searched_start(from..line.end)?;
            let is_whole = rest.len() as u64 == line.end - from;
            if let Some(required) =
                self.required.as_ref().filter(|required| required.are_prefixes && is_whole)
            {
                let Some(hit) = required.finder.find(rest, (0..rest.len()).into()) else { break };
                from += hit.start as u64;
            }
            // The match that ends first bounds where the leftmost one starts.
            let Some(first_end) = self.match_end(text, line, from, Anchored::No)? else { break };
            let earliest = self.longest.map_or(0, |longest| first_end.saturating_sub(longest as u64));
            for start in from.max(earliest)..=first_end {
                if let Some(end) =
                    self.match_end(text, line, start, Anchored::Yes)?.filter(|&end| end > start)
                {
                    return Ok(Some(start..end));
                }
            }
            from = first_end + 1;
        }
        Ok(None)
    }

    /// Anchored, the last end of a match that starts at `from`. Else the first end of one from there on.
    fn match_end(
        &mut self,
        text: &mut Backlog,
        line: &Range<u64>,
        mut from: u64,
        anchored: Anchored,
    ) -> io::Result<Option<u64>> {
        let before = if from > line.start { Some(text.searched_start(from - 1..from)?[0]) } else { None };
        let (mut state, mut end) = (self.start(before, anchored), None);
        while from < line.end {
            let read;
            (state, read) = self.read_to_match(state, text.searched_start(from..line.end)?);
            from += read as u64;
            if state.is_match() {
                end = Some(from - 1);
            }
            if state.is_dead() || state.is_match() && anchored == Anchored::No {
                return Ok(end);
            }
        }
        Ok(if self.ends_match(state) { Some(line.end) } else { end })
    }
}
