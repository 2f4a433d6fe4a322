//! The engine beside a naive Re-Pair, under every kind of budget.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::io::Write;

use proptest::prelude::*;

use super::options::Tactics;
use super::pieces::Tuning;
use super::*;
use crate::grammar::testing::{expand_naively, seeded, texts};
use crate::grammar::{Grammar, SymbolWidth};
use crate::memory::{Budget, Mode, policy};
use crate::text::kernels::Cpu;
use crate::text::width_for;

/// Rules and sequence, with terminals as their values and rule `i` as `FIRST_RULE + i`.
type Plain = (Vec<Vec<u64>>, Vec<u64>);
const FIRST_RULE: u64 = 1 << 32;

fn naive(bytes: &[u8], recipe: &Recipe) -> Plain {
    let value = |bytes: &[u8]| bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte));
    let mut text: Vec<u64> = bytes.chunks_exact(recipe.symbol_width.bytes()).map(value).collect();
    let is_separator =
        |symbol: u64| recipe.separators.iter().any(|&separator| u64::from(separator) == symbol);
    let mut rules = Vec::new();
    while rules.len() < recipe.max_rules {
        let mut occurrences: HashMap<(u64, u64), Vec<usize>> = HashMap::new();
        for (at, pair) in
            text.windows(2).enumerate().filter(|(_, pair)| !pair.iter().copied().any(is_separator))
        {
            let starts = occurrences.entry((pair[0], pair[1])).or_default();
            if starts.last().is_none_or(|last| last + 1 < at) {
                starts.push(at);
            }
        }
        let best = occurrences
            .into_iter()
            .min_by_key(|&((a, b), ref starts)| (Reverse(starts.len()), a.max(b), a.min(b), a > b));
        let Some((_, mut starts)) = best.filter(|(_, starts)| starts.len() as u64 >= recipe.min_frequency)
        else {
            break;
        };
        let mut len = 2;
        if recipe.variant == Variant::MaximalRepeats {
            let can_take = |starts: &[usize], len: usize, offset: isize| {
                let symbol = |start: usize| start.checked_add_signed(offset).and_then(|at| text.get(at));
                starts.windows(2).all(|pair| pair[0] + len < pair[1] && symbol(pair[0]) == symbol(pair[1]))
                    && symbol(starts[0]).is_some_and(|&symbol| !is_separator(symbol))
            };
            while can_take(&starts, len, -1) {
                starts.iter_mut().for_each(|start| *start -= 1);
                len += 1;
            }
            while can_take(&starts, len, len as isize) {
                len += 1;
            }
            len -= usize::from(len > 2 && text[starts[0]] == text[starts[0] + len - 1]);
        }
        let symbol = FIRST_RULE + rules.len() as u64;
        rules.push(text[starts[0]..][..len].to_vec());
        for &start in starts.iter().rev() {
            text.splice(start..start + len, [symbol]);
        }
    }
    (rules, text)
}

fn plain(grammar: &Grammar) -> Plain {
    let name = |symbol| {
        grammar
            .rule_of(symbol)
            .map_or_else(|| grammar.alphabet[symbol as usize].into(), |rule| FIRST_RULE + rule as u64)
    };
    let rules = (0..grammar.rules.len()).map(|rule| grammar.rules.get(rule).map(name).collect());
    (rules.collect(), grammar.sequence.iter().map(name).collect())
}

/// All that may decide a run's time and memory, and never its grammar.
#[derive(Clone, Debug)]
struct Resources {
    budget: Budget,
    threads: usize,
    cpu: Cpu,
    grain: usize,
    pieces: Tuning,
    copies_within: Option<u64>,
}

impl Resources {
    fn new(budget: Budget, threads: usize) -> Self {
        let Tactics { grain, pieces, copies_within } = Tactics::default();
        Self { budget, threads, cpu: Cpu::detect(), grain, pieces, copies_within }
    }

    fn environment(&self) -> Environment {
        Environment { cpu: self.cpu, ..Environment::for_test(0, self.threads).within(&self.budget) }
    }

    fn recipe(&self, recipe: &Recipe) -> Recipe {
        let Self { grain, pieces, copies_within, .. } = *self;
        Recipe { tactics: Tactics { grain, pieces, copies_within }, ..recipe.clone() }
    }
}

fn minimal(slack: usize) -> Budget {
    Budget::new(Mode::Minimal { slack }, usize::MAX)
}

fn tiny(memory: Budget, threads: usize) -> Resources {
    crate::parallel::want_threads(4);
    Resources { grain: 16, ..Resources::new(memory, threads) }
}

fn run(
    bytes: &[u8],
    recipe: &Recipe,
    resources: &Resources,
    from_file: bool,
) -> Result<(Outcome, Vec<Round>), Error> {
    let mut stream = bytes;
    let input = if from_file && recipe.symbol_width == SymbolWidth::One && !resources.budget.is_minimal() {
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(bytes).unwrap();
        Feed::File(file.reopen().unwrap(), bytes.len() as u64)
    } else {
        Feed::Stream(&mut stream)
    };
    let recipe = Recipe { records_rounds: true, ..resources.recipe(recipe) };
    let mut outcome = build(input, None, &recipe, &resources.environment())?;
    let rounds = std::mem::take(&mut outcome.rounds);
    Ok((outcome, rounds))
}

fn any_resources() -> impl Strategy<Value = Resources> {
    let memory = prop_oneof![
        4 => (6_000..16_000usize).prop_map(minimal),
        3 => (24_000..60_000usize).prop_map(|room| Budget::new(Mode::Capped, room)),
        3 => (60_000..400_000usize).prop_map(|room| Budget::new(Mode::Capped, room)),
        3 => Just(Budget::new(Mode::Frugal, usize::MAX)),
    ];
    let tiny_pieces = (
        1..12usize,
        prop::sample::select(vec![u64::MAX, 3 << 60 | 1, 0]),
        prop::sample::select(vec![1e9, 4.0]),
    )
        .prop_map(|(mean_bytes, hash_mask, max_work)| Tuning {
            mean_bytes,
            mean_entries: 2 + mean_bytes % 3,
            max_work,
            batch: 3 * mean_bytes,
            hash_mask,
        });
    let pieces = prop_oneof![1 => Just(Tuning::default()), 3 => tiny_pieces];
    let copies_within = prop::option::weighted(0.3, 1..4000u64);
    (memory, 1..5usize, any::<bool>(), pieces, copies_within).prop_map(
        |(memory, threads, portable, pieces, copies_within)| Resources {
            pieces,
            copies_within,
            cpu: if portable { Cpu::Portable } else { Cpu::detect() },
            ..tiny(memory, threads)
        },
    )
}

fn any_recipe(variant: Variant) -> impl Strategy<Value = Recipe> {
    let width =
        prop_oneof![4 => Just(SymbolWidth::One), 1 => Just(SymbolWidth::Two), 1 => Just(SymbolWidth::Four)];
    let max_rules = prop_oneof![5 => Just(usize::MAX), 1 => 0..60usize];
    let min_frequency = prop_oneof![5 => Just(2), 1 => 3..20u64];
    let separators = prop_oneof![3 => Just(vec![]), 1 => Just(vec![10]), 1 => Just(vec![17, 3, 0x0303, 250])];
    (width, max_rules, min_frequency, separators).prop_map(
        move |(symbol_width, max_rules, min_frequency, separators)| Recipe {
            variant,
            symbol_width,
            max_rules,
            min_frequency,
            separators,
            ..Recipe::default()
        },
    )
}

fn check(bytes: &[u8], recipe: &Recipe, resources: &Resources, from_file: bool) -> (Outcome, Vec<Round>) {
    let (outcome, rounds) = run(bytes, recipe, resources, from_file).unwrap();
    let found = plain(&outcome.grammar);
    let expected = naive(bytes, recipe);
    let difference =
        found.0.iter().zip(&expected.0).enumerate().find(|(_, (found, expected))| found != expected);
    assert!(found == expected, "the grammars differ at {difference:x?} after {rounds:?}");
    assert!(expand_naively(&outcome.grammar) == bytes);
    assert_eq!(
        (outcome.checksum, outcome.original_bytes),
        (twox_hash::XxHash3_64::oneshot(bytes), bytes.len() as u64)
    );
    (outcome, rounds)
}

/// Numbering a wide symbol takes up to 24 bytes of the rules' share, so a small cap may rightly be refused.
fn is_refused_for_its_alphabet(
    bytes: &[u8],
    recipe: &Recipe,
    resources: &Resources,
    from_file: bool,
) -> bool {
    let distinct: HashSet<_> = bytes.chunks(recipe.symbol_width.bytes()).collect();
    24 * distinct.len() > policy::for_rules(resources.budget.free())
        && matches!(run(bytes, recipe, resources, from_file), Err(Error::OverCap { .. }))
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn engine_equals_naive_repair(bytes in texts(3000), recipe in any_recipe(Variant::RePair), resources in any_resources(), from_file: bool) {
        prop_assume!(!is_refused_for_its_alphabet(&bytes, &recipe, &resources, from_file));
        check(&bytes, &recipe, &resources, from_file);
    }

    #[test]
    fn engine_equals_naive_mr_repair(bytes in texts(3000), recipe in any_recipe(Variant::MaximalRepeats), resources in any_resources(), from_file: bool) {
        prop_assume!(!is_refused_for_its_alphabet(&bytes, &recipe, &resources, from_file));
        check(&bytes, &recipe, &resources, from_file);
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn words_equal_naive_repair_on_their_text(bytes in texts(600), recipe in any_recipe(Variant::RePair), resources in any_resources(), seed: u64) {
        const BETWEEN: u8 = 200;
        let mut random = fastrand::Rng::with_seed(seed);
        let mut words = HashMap::new();
        for word in bytes.split(|&byte| byte == BETWEEN || random.u8(..12) == 0) {
            *words.entry(word).or_insert(0) += 1 + word.len() as u64 % 4;
        }
        let text: Vec<u8> = words.iter().flat_map(|(word, &weight)| [word, &[BETWEEN][..]].concat().repeat(weight as usize)).collect();
        let separators = [&recipe.separators[..], &[BETWEEN.into()]].concat();
        let expected = naive(&text, &Recipe { separators, symbol_width: SymbolWidth::One, ..recipe.clone() }).0;
        let outcome = build_from_words(words.into_iter(), &resources.recipe(&recipe), &resources.environment()).unwrap();
        prop_assert_eq!(plain(&outcome.grammar), (expected, Vec::new()));
    }
}

#[test]
fn words_that_are_runs_are_not_taken_for_one_run() {
    // No symbol lies outside a pair of `a`, yet there are many runs. Each short one ends as `BA`, which beats `BB`.
    let words = [("a".repeat(6), 50), ("a".repeat(8), 40)];
    let text: String =
        words.iter().map(|(word, weight)| format!("{word} ").repeat(*weight as usize)).collect();
    let expected = naive(text.as_bytes(), &Recipe { separators: vec![b' '.into()], ..Recipe::default() }).0;
    let resources = tiny(Budget::new(Mode::Capped, 100_000), 1);
    let outcome =
        build_from_words(words.into_iter(), &resources.recipe(&Recipe::default()), &resources.environment())
            .unwrap();
    assert_eq!(plain(&outcome.grammar).0, expected);
}

#[test]
fn weights_beyond_32_bits_scale_the_frequencies_and_change_no_rule() {
    let text = [history(300, 1), vec![7; 70]].concat();
    let rules = |scale: u64| {
        let words = text
            .chunks(9)
            .zip(0..)
            .map(|(word, nth)| (word, scale * if nth == 5 { 600 } else { 1 + nth % 3 }));
        let resources = tiny(Budget::new(Mode::Capped, 100_000), 2);
        let recipe = Recipe { min_frequency: 2 * scale, records_rounds: true, ..Recipe::default() };
        let outcome = build_from_words(words, &resources.recipe(&recipe), &resources.environment()).unwrap();
        (plain(&outcome.grammar), outcome.rounds[0].top_frequency / scale)
    };
    assert_eq!(rules(1 << 23), rules(1));
}

fn noise(len: usize, letters: u8, seed: u64) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..len).map(|_| random.u8(..letters)).collect()
}

#[test]
fn every_strategy_is_reached_and_exact() {
    let dominated = [noise(300, 200, 1), vec![7; 4000]].concat();
    let inputs = [
        noise(4000, 3, 2),
        noise(4000, 12, 3),
        noise(1500, 200, 4).repeat(3),
        dominated,
        b"abcde".repeat(900),
    ];
    let mut rounds = Vec::new();
    for variant in [Variant::RePair, Variant::MaximalRepeats] {
        let recipe = Recipe { variant, ..Recipe::default() };
        for bytes in &inputs {
            rounds.extend(check(bytes, &recipe, &tiny(minimal(8000), 1), false).1);
        }
    }
    assert_eq!(rounds.iter().map(|round| round.counting).collect::<HashSet<_>>().len(), 7);
    assert_eq!(rounds.iter().map(|round| round.replacing).collect::<HashSet<_>>().len(), 5);
    assert!(rounds.iter().all(|round| !round.text_on_disk));
}

#[test]
fn runs_longer_than_a_chunk_are_played_among_other_stretches() {
    let mut rounds_with_runs = 0;
    for seed in 0..24 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut bytes = Vec::new();
        // Short runs of the same symbol make its neighbours hot, and let them eat into the long ones.
        for _ in 0..random.usize(..400) {
            bytes.extend([vec![9; random.usize(..12)], vec![random.u8(..2)]].concat());
        }
        for nth in 0..random.u64(1..4) {
            // The bigrams of the noise rival the run's, or else the round would be one of doubling.
            let len = random.usize(600..2500);
            bytes.extend([noise(len + 600, 2, seed + nth), vec![20 + nth as u8], vec![9; len]].concat());
        }
        let resources = tiny(minimal(random.usize(40_000..70_000)), 1);
        let first = check(&bytes, &Recipe::default(), &resources, false).1[0];
        rounds_with_runs += usize::from(first.replacing == Replacing::Stretches);
    }
    assert!(rounds_with_runs >= 8, "{rounds_with_runs}");
}

/// Pieces of a few symbols, which are kept for as long as that is exact.
fn in_pieces(mean_bytes: usize, hash_mask: u64) -> Resources {
    let pieces = Tuning { mean_bytes, mean_entries: 3, hash_mask, max_work: 1e9, batch: 4 };
    Resources { pieces, ..tiny(Budget::new(Mode::Capped, 1 << 20), 2) }
}

#[test]
fn pieces_are_exact_on_runs_periods_and_fibonacci_strings() {
    let mut fibonacci = b"ab".to_vec();
    let mut shorter = 1;
    while fibonacci.len() < 4000 {
        let len = fibonacci.len();
        fibonacci.extend_from_within(..std::mem::replace(&mut shorter, len));
    }
    let islands =
        (0..9).flat_map(|island| [noise(40, 5, island % 3), vec![9; 3001 + island as usize]].concat());
    let two_runs = [vec![1; 9001], vec![2; 9000]].concat();
    let mut in_pieces_by = HashSet::new();
    for bytes in [fibonacci, b"abcde".repeat(2500), islands.collect(), two_runs, history(100, 12)] {
        for (mean_bytes, hash_mask) in [(1, u64::MAX), (3, 0), (8, 1 << 63), (30, u64::MAX)] {
            for variant in [Variant::RePair, Variant::MaximalRepeats] {
                let recipe = Recipe { variant, ..Recipe::default() };
                let (_, rounds) = check(&bytes, &recipe, &in_pieces(mean_bytes, hash_mask), false);
                assert!(rounds[0].pieces > 0 && rounds[0].text_length == bytes.len());
                in_pieces_by
                    .extend(rounds.iter().filter(|round| round.pieces > 0).map(|round| round.replacing));
            }
        }
    }
    assert!(
        [Replacing::Stretches, Replacing::Scan, Replacing::Doubling]
            .iter()
            .all(|way| in_pieces_by.contains(way))
    );
}

#[test]
fn pieces_that_have_grown_and_are_split_again_are_exact() {
    for letters in [9, 14] {
        // Only the larger alphabet has a newline.
        let mut copy = noise(300, letters, 1);
        let mut random = fastrand::Rng::with_seed(2);
        let edit = |_| {
            copy[random.usize(..300)] = random.u8(..letters);
            copy.repeat(4)
        };
        let bytes: Vec<u8> = (0..25).flat_map(edit).collect();
        for (mean_bytes, hash_mask) in [(2, 3 << 60 | 7), (5, u64::MAX)] {
            // Pieces that fill only a few batches are not split.
            let [split, whole] = [4, 1 << 10].map(|batch| {
                let pieces = Tuning { batch, ..in_pieces(mean_bytes, hash_mask).pieces };
                let budget = Budget::new(Mode::Capped, 400_000);
                let resources = Resources { pieces, copies_within: Some(1), ..tiny(budget, 2) };
                check(&bytes, &Recipe::default(), &resources, false).1[0]
            });
            assert!(split.pieces > 0 && split.held_length < whole.held_length, "{split:?} {whole:?}");
        }
    }
}

#[test]
fn a_file_is_surveyed_as_far_as_its_copies() {
    let unique = noise(1 << 20, 200, 1);
    let surveyed = |bytes: &[u8]| {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(bytes).unwrap();
        let resources = tiny(Budget::new(Mode::Frugal, usize::MAX), 1);
        survey(&file, bytes.len() as u64, &Recipe::default(), &resources.environment()).unwrap()
    };
    assert_eq!(surveyed(&unique), Survey::LeaveInFile);
    assert_eq!(surveyed(&noise(1 << 20, 4, 1)), Survey::Stream);
    assert!(matches!(surveyed(&unique.repeat(4)), Survey::Copies(1_500_000..2_500_000)));
}

/// Copies of random DNA, each with a few changes and gaps of its own.
fn haplotypes(len: usize, copies: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(11);
    let genome: Vec<u8> = (0..len).map(|_| b"ACGT"[random.usize(..4)]).collect();
    let copy = |_| {
        let mut copy = genome.clone();
        (0..len / 2000).for_each(|_| copy[random.usize(..len)] = b"ACGTN"[random.usize(..5)]);
        copy
    };
    (0..copies).flat_map(copy).collect()
}

#[test]
fn genomes_are_swept_in_pieces_at_the_frequency_of_their_copies() {
    for (copies, mean_bytes, symbol_width) in
        [(2, 40, SymbolWidth::One), (7, 32, SymbolWidth::One), (5, 96, SymbolWidth::Two)]
    {
        let bytes = haplotypes(60_000, copies);
        let recipe = Recipe { symbol_width, ..Recipe::default() };
        let (plain_only, _) = run(&bytes, &recipe, &tiny(minimal(1 << 20), 1), false).unwrap();
        let pieces = Tuning { mean_bytes, max_work: 0.8, batch: 64, ..Tuning::default() };
        let resources = Resources { pieces, ..tiny(Budget::new(Mode::Frugal, 700_000), 3) };
        let (outcome, rounds) = run(&bytes, &recipe, &resources, false).unwrap();
        let is_swept = |round: &Round| round.replacing == Replacing::Sweep && round.pieces > 0;
        assert!(
            rounds.iter().any(|round| is_swept(round) && round.top_frequency == copies as u64),
            "{rounds:?}"
        );
        assert!(plain(&outcome.grammar) == plain(&plain_only.grammar));
    }
}

#[test]
fn a_stream_is_held_as_pieces_only_while_it_repeats() {
    let copies = history(1500, 100);
    let unique = noise(6 << 20, 20, 9);
    let recipe = Recipe { max_rules: 5, ..Recipe::default() };
    let parts: [(&[&[u8]], bool); 4] = [
        (&[&copies], true),
        (&[&unique], false),
        (&[&copies[..400_000], &unique], false),
        (&[&copies[..400_000], &unique, &copies.repeat(12)], true),
    ];
    for (parts, repeats) in parts {
        let bytes = parts.concat();
        let (plain_only, _) = run(&bytes, &recipe, &tiny(minimal(1 << 20), 1), false).unwrap();
        let (outcome, rounds) =
            run(&bytes, &recipe, &tiny(Budget::new(Mode::Frugal, usize::MAX), 2), false).unwrap();
        assert_eq!(rounds[0].held_length < bytes.len() / 2, repeats);
        assert!(
            plain(&outcome.grammar) == plain(&plain_only.grammar) && outcome.checksum == plain_only.checksum
        );
    }
}

#[test]
fn a_majority_that_holds_a_separator_does_not_stall() {
    let line = [noise(300, 9, 1), vec![10]].concat();
    let recipe = Recipe { variant: Variant::MaximalRepeats, separators: vec![10], ..Recipe::default() };
    check(&line.repeat(60), &recipe, &tiny(minimal(8000), 1), false);
}

#[test]
fn long_runs_of_many_symbols_share_their_scans() {
    let runs: Vec<u8> = (0..40).flat_map(|letter| vec![letter; 1000 + 7 * usize::from(letter)]).collect();
    let (_, rounds) = check(&runs, &Recipe::default(), &tiny(minimal(8000), 1), false);
    assert!(rounds[0].replacing == Replacing::Scan && rounds[0].turns > 1);
}

#[test]
fn long_runs_of_many_symbols_are_doubled_together() {
    let mut random = fastrand::Rng::with_seed(4);
    // Lengths in steps of 64 make the levels of different letters tie.
    let runs: Vec<u8> =
        (0..60).flat_map(|_| vec![random.u8(..20); 64 * random.usize(1..30) + random.usize(..2)]).collect();
    for variant in [Variant::RePair, Variant::MaximalRepeats] {
        for setup in [tiny(Budget::new(Mode::Capped, 1 << 20), 2), in_pieces(8, u64::MAX)] {
            let (_, rounds) = check(&runs, &Recipe { variant, ..Recipe::default() }, &setup, false);
            assert!(rounds[0].replacing == Replacing::Doubling && rounds[0].turns > 40, "{:?}", rounds[0]);
        }
    }
}

#[test]
fn rules_that_outgrow_the_slack_can_still_widen() {
    let bytes = noise(40_000, 255, 2).repeat(2);
    let recipe = Recipe { symbol_width: SymbolWidth::Two, ..Recipe::default() };
    let grammar = |memory| plain(&run(&bytes, &recipe, &tiny(memory, 1), false).unwrap().0.grammar);
    assert!(grammar(minimal(6000)) == grammar(Budget::new(Mode::Capped, 1 << 30)));
}

/// Versions of a text of words, each a few edits from the last.
fn history(words: usize, versions: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(5);
    let word = |random: &mut fastrand::Rng| format!("{:x} ", (random.u32(..4096) >> random.u32(..10)) * 2731);
    let mut text: Vec<String> = (0..words).map(|_| word(&mut random)).collect();
    let version = |_| {
        (0..5).for_each(|_| text[random.usize(..words)] = word(&mut random));
        text.concat().into_bytes()
    };
    (0..versions).flat_map(version).collect()
}

#[test]
fn text_on_disk_gives_the_same_grammar_within_the_cap() {
    let bytes = history(1500, 100);
    for (variant, from_file, threads) in
        [(Variant::RePair, true, 1), (Variant::RePair, false, 3), (Variant::MaximalRepeats, false, 2)]
    {
        let recipe = Recipe { variant, ..Recipe::default() };
        let (roomy, _) = run(&bytes, &recipe, &tiny(Budget::new(Mode::Capped, 1 << 30), 1), false).unwrap();
        let (tight, rounds) =
            run(&bytes, &recipe, &tiny(Budget::new(Mode::Capped, 160_000), threads), from_file).unwrap();
        assert!(rounds.iter().any(|round| round.text_on_disk));
        assert!(tight.peak_workspace_bytes <= 160_000, "{}", tight.peak_workspace_bytes);
        assert!(plain(&tight.grammar) == plain(&roomy.grammar));
    }
}

#[test]
fn a_stream_that_does_not_fit_is_given_back_whole() {
    let bytes = [history(1500, 20), noise(150_001, 255, 3).repeat(2)].concat();
    let widths = [SymbolWidth::One, SymbolWidth::Two, SymbolWidth::Four];
    for (symbol_width, variant) in
        widths.into_iter().zip([Variant::RePair, Variant::MaximalRepeats].repeat(2))
    {
        for (max_rules, resources) in [(usize::MAX, tiny(minimal(0), 2)), (50, in_pieces(8, u64::MAX))] {
            let resources = Resources { budget: Budget::new(Mode::Capped, 200_000), ..resources };
            let recipe = Recipe { symbol_width, variant, max_rules, ..Recipe::default() };
            let mut rescued = Vec::new();
            let result = build(
                Feed::Stream(&mut &bytes[..]),
                Some(&mut rescued),
                &resources.recipe(&recipe),
                &resources.environment(),
            );
            assert!(matches!(result, Err(Error::OverCap { .. })) && rescued == bytes);
        }
    }
}

#[test]
fn a_run_of_two_to_the_k_gives_k_minus_one_rules() {
    for k in 16..=20 {
        let resources = Resources::new(Budget::new(Mode::Frugal, usize::MAX), 2);
        let (outcome, _) = run(&vec![b'a'; 1 << k], &Recipe::default(), &resources, k % 2 == 0).unwrap();
        assert_eq!((outcome.grammar.rules.len(), outcome.grammar.sequence.len()), (k - 1, 2));
    }
}

#[test]
fn a_stream_that_was_expected_to_have_copies_may_be_empty() {
    let resources = Resources { copies_within: Some(1), ..in_pieces(8, u64::MAX) };
    for symbol_width in [SymbolWidth::One, SymbolWidth::Two] {
        for bytes in [&b""[..], b"a"] {
            check(bytes, &Recipe { symbol_width, ..Recipe::default() }, &resources, false);
        }
    }
}

#[test]
fn a_file_that_shrinks_is_an_error() {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(&noise(5000, 9, 6)).unwrap();
    let result = build(Feed::File(file, 6000), None, &Recipe::default(), &Environment::for_test(1 << 20, 1));
    assert!(matches!(result, Err(Error::InputChanged)));
}

thread_local! {
    /// The bytes that this thread holds, and the most that it has held.
    static ALLOCATED: Cell<(isize, isize)> = const { Cell::new((0, 0)) };
}

struct CountingAllocator;

fn note(bytes: isize) {
    let (now, peak) = ALLOCATED.get();
    ALLOCATED.set((now + bytes, peak.max(now + bytes)));
}

// SAFETY: every call goes unchanged to the system's allocator.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        note(layout.size() as isize);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        note(-(layout.size() as isize));
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        note(size as isize - layout.size() as isize);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.realloc(block, layout, size) }
    }
}

#[global_allocator]
static COUNTING: CountingAllocator = CountingAllocator;

#[test]
fn reported_peak_matches_the_allocator_and_the_papers_bound() {
    const SLACK: usize = 64 << 10;
    for bytes in [history(20_000, 2), noise(200_000, 4, 7), vec![0; 300_000], noise(60_000, 255, 8)] {
        for memory in [minimal(SLACK), Budget::new(Mode::Capped, 1 << 20)] {
            let recipe = Recipe::default();
            let resources = Resources::new(memory, 1);
            ALLOCATED.set((0, 0));
            let outcome = build(
                Feed::Stream(&mut &bytes[..]),
                None,
                &resources.recipe(&recipe),
                &resources.environment(),
            )
            .unwrap();
            let allocated = ALLOCATED.get().1 as usize;
            let reported = outcome.peak_workspace_bytes;
            assert!(
                (reported - 4096..=reported).contains(&allocated),
                "{allocated} allocated, {reported} reported"
            );
            let paper = bytes.len() * width_for(outcome.grammar.symbol_count()) as usize / 8 + SLACK;
            let budget = &resources.budget;
            assert!(reported <= if budget.is_minimal() { paper } else { budget.free() });
        }
    }
}
