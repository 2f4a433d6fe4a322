//! The search beside its naive twin, which simulates the NFA on one line after another.

use std::io;
use std::ops::Range;

use proptest::prelude::*;
use regex_automata::nfa::thompson::pikevm::PikeVM;
use regex_automata::nfa::thompson::{self, WhichCaptures};
use regex_automata::{Anchored, Input, MatchKind};

use super::*;
use crate::grammar::testing::{expand_naively, grammars, seeded};
use crate::grammar::{Rules, SymbolWidth};
use crate::memory::{Budget, Mode};

const AMPLE: usize = 1 << 28;

#[derive(Debug, PartialEq)]
struct Listed {
    number: u64,
    start: u64,
    is_selected: bool,
    text: Vec<u8>,
    matches: Vec<Range<u64>>,
}

impl Listener for Vec<Listed> {
    fn line(&mut self, mut line: Line) -> io::Result<()> {
        let (start, mut text, mut matches) = (line.bytes.start, Vec::new(), Vec::<Range<u64>>::new());
        line.copy(line.bytes.clone(), &mut text)?;
        while let Some(found) = line.find_match(matches.last().map_or(start, |last| last.end))? {
            matches.push(found);
        }
        self.push(Listed { number: line.number, start, is_selected: line.is_selected, text, matches });
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn list_naively(text: &[u8], patterns: &Patterns, selection: Selection) -> Vec<Listed> {
    let config = thompson::Config::new().utf8(false).which_captures(WhichCaptures::Implicit);
    let nfa =
        thompson::Compiler::new().configure(config).build_from_hir(&patterns.parse().unwrap().hir).unwrap();
    let vm =
        PikeVM::builder().configure(PikeVM::config().match_kind(MatchKind::All)).build_from_nfa(nfa).unwrap();
    let (mut cache, mut lines, mut start, mut selected) = (vm.create_cache(), Vec::new(), 0, Vec::new());
    for (line, number) in text.split_inclusive(|&byte| byte == b'\n').zip(1..) {
        let text = line.strip_suffix(b"\n").unwrap_or(line).to_vec();
        let searched = if patterns.folds_case { text.to_ascii_lowercase() } else { text.clone() };
        let is_selected = vm.is_match(&mut cache, &searched[..]) != selection.inverts
            && (selected.len() as u64) < selection.most_lines;
        selected.extend(is_selected.then_some(number));
        let (mut matches, mut from) = (Vec::new(), 0);
        while from < text.len() {
            let found = vm.find(&mut cache, Input::new(&searched).range(from..).anchored(Anchored::Yes));
            let found = found.filter(|found| !found.is_empty());
            matches.extend(found.map(|found| start + from as u64..start + found.end() as u64));
            from = found.map_or(from + 1, |found| found.end());
        }
        lines.push(Listed { number, start, is_selected, text, matches });
        start += line.len() as u64;
    }
    let is_near = |line: u64, near: u64| line + selection.before >= near && line <= near + selection.after;
    lines.retain(|line| selected.iter().any(|&selected| is_near(line.number, selected)));
    lines
}

fn patterns() -> impl Strategy<Value = Patterns> {
    let atom = r"([abA]|[abcd]{2,5}|\.|\[\^a\]|\(a\|bA\)|\((ab|b\?)\)|\\[bB<>W]|[$^])";
    let pattern = format!(r"(({atom}([*+?]|\{{2,3\}})?|[ab]){{0,4}}\n){{1,2}}");
    let extent =
        prop::sample::select(vec![Extent::Any, Extent::Any, Extent::Any, Extent::Word, Extent::Line]);
    (prop::string::bytes_regex(&pattern).unwrap(), extent, any::<bool>()).prop_map(
        |(lines, extent, folds_case)| Patterns { lines, syntax: Syntax::Extended, extent, folds_case },
    )
}

fn selections() -> impl Strategy<Value = Selection> {
    let context = || prop::sample::select(vec![0, 0, 0, 1, 2, 9]);
    (any::<bool>(), prop::option::weighted(0.2, 1..20u64), context(), context()).prop_map(
        |(inverts, most, before, after)| Selection {
            inverts,
            most_lines: most.unwrap_or(u64::MAX),
            before,
            after,
        },
    )
}

/// Each part comes with the room for its index, and so is either indexed or scanned.
fn search(searcher: &mut Searcher, parts: &[(Grammar, usize)], listener: Option<&mut Vec<Listed>>) -> u64 {
    let mut search = searcher.start(listener.map(|listener| listener as &mut dyn Listener));
    for (grammar, room) in parts {
        let mut expander = Expander::new(grammar, 0).unwrap();
        assert!(search.count_in(grammar, expander.total() + 1, *room).is_none());
        let counted = search.count_in(grammar, expander.total(), *room);
        let result = counted.unwrap_or_else(|| search.expand(&mut expander, *room));
        assert!(result.is_ok() || search.scanner.is_done());
    }
    search.scanner.finish().unwrap();
    search.scanner.selected()
}

fn searcher(patterns: &Patterns, selection: Selection, part: usize) -> Searcher {
    let room = Room { part, ..Room::new(patterns, &Budget::new(Mode::Capped, AMPLE)).unwrap() };
    Searcher::new(patterns, selection, room, std::env::temp_dir()).unwrap()
}

proptest! {
    #![proptest_config(seeded(1500))]

    /// In a small part, lines go to the temporary file and the DFA's cache is cleared all the time.
    #[test]
    fn search_equals_a_naive_search(
        parts in prop::collection::vec((grammars(), prop::sample::select(vec![0, 3000, AMPLE, AMPLE, AMPLE])), 1..4),
        patterns in patterns(),
        selection in selections(),
        part in prop::sample::select(vec![16, 400, AMPLE, AMPLE]),
    ) {
        let text: Vec<u8> = parts.iter().flat_map(|(grammar, _)| expand_naively(grammar)).collect();
        // The twin takes quadratic time in a line's length.
        prop_assume!(text.split(|&byte| byte == b'\n').all(|line| line.len() < 600));
        let expected = list_naively(&text, &patterns, selection);
        let count = expected.iter().filter(|line| line.is_selected).count() as u64;
        let (mut searcher, mut listed) = (searcher(&patterns, selection, part), Vec::new());
        prop_assert_eq!(search(&mut searcher, &parts, Some(&mut listed)), count);
        prop_assert_eq!(listed, expected);
        prop_assert_eq!(search(&mut searcher, &parts, None), count);
    }
}

/// No scan of this text would ever end.
#[test]
fn a_grammar_is_searched_without_expanding_it() {
    let mut grammar = Grammar { rules: Rules::default(), ..Grammar::literal(b"\nab", SymbolWidth::One) };
    let (newline, a, b, a_line) = (0, 1, 2, 3);
    grammar.rules.push([a, newline]);
    (a_line..a_line + 45).for_each(|half| grammar.rules.push([half, half]));
    grammar.sequence = [a_line + 45, b, a_line + 45].into_iter().collect();
    let parts = [(grammar, AMPLE)];
    let searcher = |lines: &[u8], before| {
        let patterns =
            Patterns { lines: lines.into(), syntax: Syntax::Extended, extent: Extent::Any, folds_case: true };
        searcher(&patterns, Selection { inverts: false, most_lines: u64::MAX, before, after: 0 }, AMPLE)
    };
    assert_eq!(search(&mut searcher(b"^A$\n", 0), &parts, None), (1 << 46) - 1);
    let mut listed = Vec::new();
    search(&mut searcher(b"b.*a\n", 1), &parts, Some(&mut listed));
    let listed: Vec<_> = listed.iter().map(|line| (line.number, line.start, &line.text[..])).collect();
    assert_eq!(listed, [(1 << 45, (1 << 46) - 2, &b"a"[..]), ((1 << 45) + 1, 1 << 46, b"ba")]);
}

#[test]
fn bad_expressions_are_refused_by_name() {
    let (deep, stacked) = ("(".repeat(100_000), format!("a{}", "*".repeat(100_000)));
    let cases = [
        (r"(a)\1", PatternError::BackReference('1')),
        ("(a", PatternError::Unclosed('(')),
        ("[]", PatternError::Unclosed('[')),
        ("[[:alpha]", PatternError::Unclosed('[')),
        ("a\\", PatternError::TrailingBackslash),
        ("a{2,1}", PatternError::Interval),
        ("a{99999999999}", PatternError::TooManyRepeats(32_767)),
        ("[z-a]", PatternError::Range),
        ("[[:word:]]", PatternError::ClassName),
        ("[:space:]", PatternError::BareClass),
        ("[[.ab.]]", PatternError::CollatingElement),
        (&deep, PatternError::TooDeep),
        (&stacked, PatternError::TooDeep),
    ];
    for (pattern, error) in cases {
        assert_eq!(ere::parse(pattern.as_bytes(), false).unwrap_err(), error);
    }
}
