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
use super::error::PatternError;
use super::framing::{Framing, MAX_UNIT_BYTES, Unfinished};
use super::locale::Encoding;
use super::pattern::{Expression, Patterns, Required};

/// Where the matcher stands within a line. Only the latest state is sure to be valid, because the DFA forgets
/// all others when its cache is full.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct MatchState {
    id: LazyStateID,
    /// The start of a character that the DFA has not seen yet. Only a [`Framing`] holds bytes back.
    unfinished: Unfinished,
    /// Set if a match has just been found: the number of bytes that were read after its end.
    past_match: Option<u8>,
}

impl MatchState {
    fn new(id: LazyStateID) -> Self {
        Self { id, unfinished: Unfinished::default(), past_match: None }
    }

    pub fn has_matched(self) -> bool {
        self.past_match.is_some()
    }
}

const NEVER_GIVES_UP: &str = "the DFA has no quit bytes, and no limit on clearing its cache";

/// The compiled patterns, with the cache of their lazy DFA.
pub struct Matcher {
    dfa: DFA,
    cache: Cache,
    required: Option<Required>,
    encoding: Encoding,
    framing: Option<Framing>,
    /// The length of the longest match, if there is a bound.
    longest: Option<usize>,
    /// The text must be given in lower case.
    pub folds_case: bool,
}

impl Matcher {
    pub fn new(patterns: &Patterns, max_nfa_bytes: usize, cache_bytes: usize) -> Result<Self, PatternError> {
        let Expression { mut hir, required, framing } = patterns.parse()?;
        let mut longest = hir.properties().maximum_len();
        if let Some(framing) = framing {
            hir = framing.frame_pattern(&hir);
            // One byte can show that several before it are invalid. Only the last match among them is reported.
            longest = longest.map(|longest| longest + MAX_UNIT_BYTES);
        }
        let nfa = thompson::Config::new()
            .utf8(false)
            .which_captures(WhichCaptures::None)
            .nfa_size_limit(Some(max_nfa_bytes));
        let nfa = thompson::Compiler::new()
            .configure(nfa)
            .build_from_hir(&hir)
            .map_err(|_| PatternError::TooLarge)?;
        // The cache counts a stack that may grow with the NFA and is never freed. If that alone filled it,
        // clearing it would never end.
        let cache_bytes = cache_bytes + nfa.memory_usage();
        // The DFA must not stop at the first alternative that matches, since POSIX wants the longest.
        let dfa = DFA::config()
            .match_kind(MatchKind::All)
            .cache_capacity(cache_bytes)
            .skip_cache_capacity_check(true);
        let dfa = DFA::builder().configure(dfa).build_from_nfa(nfa).map_err(|_| PatternError::TooLarge)?;
        let cache = dfa.create_cache();
        let Patterns { encoding, folds_case, .. } = patterns;
        Ok(Self { dfa, cache, required, encoding: *encoding, framing, longest, folds_case: *folds_case })
    }

    pub fn reads_utf8(&self) -> bool {
        self.encoding == Encoding::Utf8
    }

    /// Whether a match depends on the bytes beside it, through an anchor or a word boundary.
    pub fn looks_around(&self) -> bool {
        !self.dfa.get_nfa().look_set_any().is_empty() || self.framing.is_some()
    }

    pub fn nfa_bytes(&self) -> usize {
        self.dfa.get_nfa().memory_usage()
    }

    /// Bytes of one class lead from any state to the same state.
    pub fn class_of(&self, byte: u8) -> u16 {
        match self.framing {
            Some(_) if !Framing::passes(byte) => 256 + u16::from(byte),
            _ => self.dfa.byte_classes().get(self.fold(byte)).into(),
        }
    }

    pub fn fold(&self, byte: u8) -> u8 {
        if self.folds_case { byte.to_ascii_lowercase() } else { byte }
    }

    /// Counts how often the DFA's cache was cleared. States stay valid until this changes.
    pub fn generation(&self) -> usize {
        self.cache.clear_count()
    }

    pub fn line_start(&mut self) -> MatchState {
        self.start(&[], Anchored::No)
    }

    /// The state in which to start within a line. Anchors and word boundaries depend on `before`, which must
    /// hold at least the character before that place.
    #[inline]
    fn start(&mut self, before: &[u8], anchored: Anchored) -> MatchState {
        let last = match self.framing {
            Some(framing) => framing.last_seen(before),
            None => before.last().copied(),
        };
        let config = start::Config::new().look_behind(last).anchored(anchored);
        MatchState::new(self.dfa.start_state(&mut self.cache, &config).expect(NEVER_GIVES_UP))
    }

    /// Reads more of a line. Once the line is known to match, the state stays as it is.
    #[inline]
    pub fn read(&mut self, state: MatchState, bytes: &[u8]) -> MatchState {
        if state.has_matched() { state } else { self.read_to_match(state, bytes).0 }
    }

    /// Whether a line matches that ends in this state.
    #[inline]
    pub fn accepts(&mut self, state: MatchState) -> bool {
        state.has_matched() || self.end_line(state).is_some()
    }

    /// Tells the DFA that the line has ended. If that completes a match, returns how many bytes before the
    /// end of the line the match ended.
    #[inline]
    fn end_line(&mut self, mut state: MatchState) -> Option<u8> {
        state.past_match = None;
        if let Some(framing) = self.framing {
            self.read_units(&mut state, framing, true);
        }
        let last = self.dfa.next_eoi_state(&mut self.cache, state.id).expect(NEVER_GIVES_UP);
        if last.is_match() { Some(0) } else { state.past_match }
    }

    #[inline(always)]
    fn step(&mut self, id: LazyStateID, byte: u8) -> LazyStateID {
        self.dfa.next_state(&mut self.cache, id, byte).expect(NEVER_GIVES_UP)
    }

    /// Reads until a match is found or has become impossible. Returns the new state, and how many bytes were
    /// read.
    #[inline(always)]
    fn read_to_match(&mut self, state: MatchState, bytes: &[u8]) -> (MatchState, usize) {
        if let Some(framing) = self.framing {
            return self.read_framed(state, bytes, framing);
        }
        let mut id = state.id;
        let mut read = 0;
        while let Some(&byte) = bytes.get(read) {
            let before = id;
            id = self.step(id, byte);
            read += 1;
            if id.is_tagged() {
                // The DFA tells of a match one byte after its end.
                return (MatchState { past_match: id.is_match().then_some(1), ..MatchState::new(id) }, read);
            }
            // Most bytes leave the state as it is. This loop is quicker for them, because its look-ups do not
            // depend on each other.
            if id == before {
                let stays = |&&byte: &&u8| self.dfa.next_state_untagged(&self.cache, id, byte) == id;
                read += bytes[read..].iter().take_while(stays).count();
            }
        }
        (MatchState::new(id), bytes.len())
    }

    /// [`Self::read_to_match`] for a text that the DFA must see with marks.
    fn read_framed(&mut self, mut state: MatchState, bytes: &[u8], framing: Framing) -> (MatchState, usize) {
        state.past_match = None;
        for (&byte, read) in bytes.iter().zip(1..) {
            if Framing::passes(byte) && state.unfinished.len() == 0 {
                state.id = self.step(state.id, byte);
                state.past_match = state.id.is_match().then_some(1);
            } else {
                state.unfinished.push(byte);
                self.read_units(&mut state, framing, false);
            }
            if state.has_matched() || state.id.is_dead() {
                return (state, read);
            }
        }
        (state, bytes.len())
    }

    /// Feeds the DFA each complete character that is waiting. A match that ends between a character's marks
    /// does not count.
    fn read_units(&mut self, state: &mut MatchState, framing: Framing, is_at_end: bool) {
        let mut framed = Default::default();
        while let waiting @ 1.. = state.unfinished.len() as u8
            && let Some(unit) = state.unfinished.take_unit(is_at_end)
        {
            let len = framing.frame(unit, &mut framed);
            state.id = self.step(state.id, framed[0]);
            state.past_match = state.id.is_match().then_some(waiting).or(state.past_match);
            state.id = framed[1..len].iter().fold(state.id, |id, &byte| self.step(id, byte));
        }
    }

    /// The first of these whole lines that matches, without its newline.
    pub fn find_line(&mut self, lines: &[u8]) -> Option<Range<usize>> {
        let mut next = 0;
        while next < lines.len() {
            let candidate = match &self.required {
                Some(required) => required.finder.find(lines, (next..lines.len()).into())?.start,
                None => next,
            };
            let start = memrchr(b'\n', &lines[next..candidate]).map_or(next, |newline| next + newline + 1);
            let end = candidate + memchr(b'\n', &lines[candidate..])?;
            let is_match = match self.required {
                Some(Required { are_matches: true, .. }) => true,
                Some(Required { are_prefixes: true, .. }) => {
                    self.matches_from(&lines[start..end], candidate - start)
                }
                _ => self.matches_from(&lines[start..end], 0),
            };
            if is_match {
                return Some(start..end);
            }
            next = end + 1;
        }
        None
    }

    fn matches_from(&mut self, line: &[u8], from: usize) -> bool {
        let state = self.start(&line[..from], Anchored::No);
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
            // Moves on to the next character, since the rest of this one would be read as invalid bytes.
            while self.framing.is_some()
                && from < line.end
                && text.searched_start(from..line.end)?[0] >> 6 == 0b10
            {
                from += 1;
            }
        }
        Ok(None)
    }

    /// If anchored, the end of the longest match that starts at `from`. Otherwise, the earliest end of any
    /// match from there on.
    fn match_end(
        &mut self,
        text: &mut Backlog,
        line: &Range<u64>,
        mut from: u64,
        anchored: Anchored,
    ) -> io::Result<Option<u64>> {
        let wanted = if self.framing.is_some() { MAX_UNIT_BYTES as u64 } else { 1 };
        let mut before = [0; MAX_UNIT_BYTES];
        let len = wanted.min(from - line.start);
        for (byte, position) in before.iter_mut().zip(from - len..from) {
            *byte = text.searched_start(position..from)?[0];
        }
        let mut state = self.start(&before[..len as usize], anchored);
        let mut end = None;
        while from < line.end {
            let read;
            (state, read) = self.read_to_match(state, text.searched_start(from..line.end)?);
            from += read as u64;
            end = state.past_match.map(|past| from - u64::from(past)).or(end);
            if state.id.is_dead() || state.has_matched() && anchored == Anchored::No {
                return Ok(end);
            }
        }
        Ok(self.end_line(state).map(|past| line.end - u64::from(past)).or(end))
    }
}
