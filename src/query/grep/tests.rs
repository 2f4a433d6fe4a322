//! The search beside its naive twin, which simulates the NFA on one line after another.

use std::io;
use std::ops::Range;

use proptest::prelude::*;
use regex_automata::nfa::thompson::pikevm::PikeVM;
use regex_automata::nfa::thompson::{self, WhichCaptures};
use regex_automata::{Anchored, Input, MatchKind};

use super::effort::Effort;
use super::error::PatternError;
use super::frame::{FrameSearch, Indexer};
use super::locale::Locale;
use super::original::Expanded;
use super::table::Case;
use super::*;
use crate::engine;
use crate::filter::Filter;
use crate::filter::testing::{collection, filter, mangle};
use crate::format::{Contents, Error, Original};
use crate::grammar::testing::{expand_naively, grammars, seeded};
use crate::grammar::{Expander, Grammar, Rules, SymbolWidth};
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

#[derive(Debug, Default, PartialEq)]
struct Found {
    lines: Vec<Listed>,
    /// For each text.
    counts: Vec<u64>,
}

impl Sink for Found {
    fn line(&mut self, mut line: Line) -> io::Result<()> {
        let start = line.bytes.start;
        let mut text = Vec::new();
        let mut matches = Vec::<Range<u64>>::new();
        line.copy(line.bytes.clone(), &mut text)?;
        while let Some(found) = line.find_match(matches.last().map_or(start, |last| last.end))? {
            matches.push(found);
        }
        self.lines.push(Listed { number: line.number, start, is_selected: line.is_selected, text, matches });
        Ok(())
    }

    fn end(&mut self, selected: u64) -> io::Result<Flow> {
        self.counts.push(selected);
        Ok(Flow::GoOn)
    }
}

fn list_naively(text: &[u8], patterns: &Patterns, selection: Selection) -> Vec<Listed> {
    let config = thompson::Config::new().utf8(false).which_captures(WhichCaptures::Implicit);
    let nfa =
        thompson::Compiler::new().configure(config).build_from_hir(&patterns.parse().unwrap().hir).unwrap();
    let vm =
        PikeVM::builder().configure(PikeVM::config().match_kind(MatchKind::All)).build_from_nfa(nfa).unwrap();
    let mut cache = vm.create_cache();
    let mut lines = Vec::new();
    let mut start = 0;
    let mut selected = Vec::new();
    for (line, number) in text.split_inclusive(|&byte| byte == b'\n').zip(1..) {
        let text = line.strip_suffix(b"\n").unwrap_or(line).to_vec();
        let searched = if patterns.folds_case { text.to_ascii_lowercase() } else { text.clone() };
        let is_selected = vm.is_match(&mut cache, &searched[..]) != selection.inverts
            && (selected.len() as u64) < selection.max_lines;
        selected.extend(is_selected.then_some(number));
        let mut matches = Vec::new();
        let mut from = 0;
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
        |(lines, extent, folds_case)| Patterns {
            lines,
            syntax: Syntax::Extended,
            extent,
            encoding: Encoding::Bytes,
            folds_case,
        },
    )
}

fn selections() -> impl Strategy<Value = Selection> {
    let context = || prop::sample::select(vec![0, 0, 0, 1, 2, 9]);
    (any::<bool>(), prop::option::weighted(0.2, 1..20u64), context(), context()).prop_map(
        |(inverts, most, before, after)| Selection {
            lists: true,
            inverts,
            max_lines: most.unwrap_or(u64::MAX),
            before,
            after,
            ..Selection::COUNT
        },
    )
}

/// A grammar, and whether it gets an index.
type Frame = (Grammar, bool);

fn frames() -> impl Strategy<Value = Vec<Frame>> {
    prop::collection::vec((grammars(), prop::bool::weighted(0.8)), 1..4)
}

/// Ranges of a text of `len` bytes, from the lengths of the gaps and the ranges. With none, the whole text.
fn ranges(steps: &[(u64, u64)], len: u64) -> Vec<Range<u64>> {
    let mut end = 0;
    let next = |&(gap, bytes)| {
        let start = len.min(end + gap);
        end = len.min(start + bytes);
        start..end
    };
    steps.iter().chain(steps.is_empty().then_some(&(0, len))).map(next).collect()
}

fn contents_of(grammar: &Grammar) -> Contents {
    let bytes = Expander::new(grammar, 0).unwrap().total();
    Contents::unfiltered(grammar.clone(), Original { bytes, checksum: 0 })
}

/// Searches each of `texts`, which are ranges of what the frames spell.
fn search(searcher: &mut Searcher, frames: &[Frame], texts: &[Range<u64>]) -> Found {
    let mut found = Found::default();
    let budget = Budget::new(Mode::Capped, AMPLE);
    let mut scanner = searcher.start(&mut found).scanner;
    let mut texts = texts.iter().peekable();
    let mut start = 0;
    for (grammar, is_indexed) in frames {
        let contents = contents_of(grammar);
        let mut indexer = Indexer::new(Case::Same, Effort::of(if *is_indexed { u64::MAX } else { 0 }));
        let mut frame = FrameSearch::new(&contents, AMPLE / 2, &mut indexer, &mut scanner);
        let mut original = Expanded::new(&contents, &budget, AMPLE / 2);
        let end = start + contents.text_bytes();
        while let Some(text) = texts.peek().filter(|text| text.start <= end) {
            frame
                .search(text.start.max(start) - start..text.end.min(end) - start, &mut original, &mut scanner)
                .unwrap();
            if texts.next_if(|text| text.end <= end).is_none() {
                break;
            }
            scanner.finish().unwrap();
        }
        start = end;
    }
    found
}

fn searcher(patterns: &Patterns, selection: Selection, part: usize) -> Searcher {
    let room =
        MemoryPlan { part, ..MemoryPlan::new(patterns, &Budget::new(Mode::Capped, AMPLE).into()).unwrap() };
    Searcher::new(patterns, selection, room, std::env::temp_dir()).unwrap()
}

fn text_of(frames: &[Frame]) -> Vec<u8> {
    frames.iter().flat_map(|(grammar, _)| expand_naively(grammar)).collect()
}

proptest! {
    #![proptest_config(seeded(1500))]

    /// In a small part, lines go to the temporary file and the DFA's cache is cleared all the time.
    #[test]
    fn search_equals_a_naive_search(
        frames in frames(),
        steps in prop_oneof![Just(vec![]), prop::collection::vec((0..90u64, 0..900u64), 1..9)],
        patterns in patterns(),
        selection in selections(),
        part in prop::sample::select(vec![16, 400, AMPLE, AMPLE]),
    ) {
        let text = text_of(&frames);
        // The twin takes quadratic time in a line's length.
        prop_assume!(text.split(|&byte| byte == b'\n').all(|line| line.len() < 600));
        let texts = ranges(&steps, text.len() as u64);
        let mut expected = Found::default();
        for range in &texts {
            let lines = list_naively(&text[range.start as usize..range.end as usize], &patterns, selection);
            expected.counts.push(lines.iter().filter(|line| line.is_selected).count() as u64);
            expected.lines.extend(lines);
        }
        prop_assert_eq!(&search(&mut searcher(&patterns, selection, part), &frames, &texts), &expected);
        let mut counter = searcher(&patterns, Selection { lists: false, ..selection }, part);
        prop_assert_eq!(search(&mut counter, &frames, &texts), Found { lines: vec![], ..expected });
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    /// The scan is held equal to GNU grep's by the tests of the command.
    #[test]
    fn in_utf8_an_index_finds_what_a_scan_finds(
        mut frames in frames(),
        patterns in patterns(),
        selection in selections(),
        lists: bool,
        part in prop::sample::select(vec![16, AMPLE, AMPLE]),
    ) {
        // Letters become the bytes of é, × and →, which so occur whole and in pieces.
        let to_utf8 = |byte| b"bcdefg".iter().position(|&letter| letter == byte).map_or(byte, |place| b"\xC3\xA9\x97\xE2\x86\x92"[place]);
        for value in frames.iter_mut().flat_map(|(grammar, _)| &mut grammar.alphabet) {
            *value = u32::from_le_bytes(value.to_le_bytes().map(to_utf8));
        }
        let lines = String::from_utf8(patterns.lines).unwrap().replace("ab", "É").replace('c', "×").into();
        let patterns = Patterns { lines, encoding: Encoding::Utf8, ..patterns };
        let text = text_of(&frames);
        let selection = Selection { lists, ..selection };
        let mut scanned = Found::default();
        let mut scanning = searcher(&patterns, selection, AMPLE);
        let mut scan = scanning.start(&mut scanned);
        scan.scan(&mut &text[..]).and_then(|()| scan.finish()).unwrap();
        let whole = ranges(&[], text.len() as u64);
        prop_assert_eq!(search(&mut searcher(&patterns, selection, part), &frames, &whole), scanned);
    }
}

/// FASTA over the letters of [`patterns`], with runs of records that are on one line and in one case.
fn records(random: &mut fastrand::Rng) -> Vec<u8> {
    let mut fasta = Vec::new();
    let mut case = 0;
    for _ in 0..random.usize(1..30) {
        if random.u8(..8) == 0 {
            fasta.extend(collection(random, 300, 2));
        }
        case ^= if random.u8(..3) == 0 { 0x20 } else { 0 };
        let mut letters =
            |most| (0..random.usize(..most)).map(|_| b"ABCD"[random.usize(..4)]).collect::<Vec<_>>();
        let name = letters(9);
        let bases = letters(90);
        fasta.extend(
            b">".iter().chain(&name).copied().chain([b'\n']).chain(bases.iter().map(|letter| letter ^ case)),
        );
        fasta.push(b'\n');
    }
    if random.bool() {
        mangle(random, &mut fasta);
    }
    fasta
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn a_filtered_grammar_gives_what_a_scan_of_its_original_gives(
        seed: u64,
        patterns in patterns(),
        selection in selections(),
        lists: bool,
    ) {
        let budget = Budget::new(Mode::Capped, AMPLE);
        let random = &mut fastrand::Rng::with_seed(seed);
        let mut found = Found::default();
        let mut scanned = Found::default();
        let [mut searching, mut scanning] = [(); 2].map(|()| searcher(&patterns, Selection { lists, ..selection }, AMPLE));
        let mut search = searching.start(&mut found);
        let mut scan = scanning.start(&mut scanned);
        for original in [records(random), records(random)] {
            let (text, formatting) = filter(&original, Filter::Fasta);
            let environment = crate::environment::Environment::for_test(1 << 22, 1);
            let feed = engine::Feed::Stream(&mut &text[..]);
            let grammar = engine::build(feed, None, &Default::default(), &environment).unwrap().grammar;
            search.read_filtered(&Contents { formatting: Some(formatting), ..contents_of(&grammar) }, &budget).unwrap();
            scan.scan(&mut &original[..]).unwrap();
        }
        search.finish().and(scan.finish()).unwrap();
        prop_assert_eq!(found, scanned);
    }
}

fn simple_searcher(lines: &[u8], lists: bool, before: u64) -> Searcher {
    let syntax = Syntax::Extended;
    let extent = Extent::Any;
    let encoding = Encoding::Utf8;
    let patterns = Patterns { lines: lines.into(), syntax, extent, encoding, folds_case: true };
    searcher(&patterns, Selection { lists, before, ..Selection::COUNT }, AMPLE)
}

/// No scan of this text would ever end.
#[test]
fn a_grammar_is_searched_without_expanding_it() {
    let mut grammar = Grammar { rules: Rules::default(), ..Grammar::literal(b"\nab", SymbolWidth::One) };
    let newline = 0;
    let a = 1;
    let b = 2;
    let a_line = 3;
    grammar.rules.push([a, newline]);
    (a_line..a_line + 45).for_each(|half| grammar.rules.push([half, half]));
    grammar.sequence = [a_line + 45, b, a_line + 45].into_iter().collect();
    let frames = [(grammar, true)];
    let whole = ranges(&[], (1 << 47) + 1);
    assert_eq!(search(&mut simple_searcher(b"\\<A$\n", false, 0), &frames, &whole).counts, [(1 << 46) - 1]);
    let thirds = [1..1 << 45, 1 << 46..(1 << 46) + 2];
    assert_eq!(search(&mut simple_searcher(b"a\n", false, 0), &frames, &thirds).counts, [(1 << 44) - 1, 1]);
    let listed = search(&mut simple_searcher(b"b.*a\n", true, 1), &frames, &whole).lines;
    let listed: Vec<_> = listed.iter().map(|line| (line.number, line.start, &line.text[..])).collect();
    assert_eq!(listed, [(1 << 45, (1 << 46) - 2, &b"a"[..]), ((1 << 45) + 1, 1 << 46, b"ba")]);
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn the_head_of_a_grammar_is_that_of_its_text(grammar in grammars()) {
        let text = expand_naively(&grammar);
        let head = compressed::head_of(&grammar);
        prop_assert!(text.starts_with(&head));
        prop_assert!(head.len() >= compressed::HEAD_BYTES.min(text.len() - grammar.trailing.len()));
    }
}

#[test]
fn a_grammar_of_another_length_than_its_frame_is_not_counted() {
    for bytes in [2, 4] {
        let mut contents = contents_of(&Grammar::literal(b"a\na", SymbolWidth::One));
        contents.original.bytes = bytes;
        let mut searcher = simple_searcher(b"a\n", false, 0);
        let mut found = Found::default();
        let result = searcher.start(&mut found).read_grammar(&contents, &Budget::new(Mode::Capped, AMPLE));
        assert!(matches!(result, Err(Error::Invalid(_))));
    }
}

#[test]
fn bad_expressions_are_refused_by_name() {
    let deep = "(".repeat(100_000);
    let stacked = format!("a{}", "*".repeat(100_000));
    let cases = [
        (r"(a)\1", PatternError::BackReference('1')),
        ("(a", PatternError::Unmatched('(')),
        ("[]", PatternError::Unmatched('[')),
        ("[[:alpha]", PatternError::Unmatched('[')),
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
    let locale = Locale { encoding: Encoding::Bytes, folds_case: false };
    for (pattern, error) in cases {
        assert_eq!(posix::parse(pattern.as_bytes(), Syntax::Extended, locale).unwrap_err(), error);
    }
}
