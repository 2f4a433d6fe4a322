//! The parts of the mixing body, each against a naive twin. Whole frames are tested in `format/tests`.

use fastrand::Rng;
use proptest::prelude::*;

use super::coder::{Coder, Decoder, Encoder};
use super::decode::{Coded, decode};
use super::encode::Prepared;
use super::kind::{CALL_OPCODE, DataKind};
use super::lanes::{self, DOT_PRODUCTS, Lanes, Row, Work};
use super::logistic::{squash, stretch};
use super::preamble::Preamble;
use crate::engine::{self, Feed, Recipe};
use crate::environment::Environment;
use crate::grammar::Grammar;
use crate::grammar::testing::{expand_naively, seeded, texts};
use crate::text::kernels::Cpu;

fn grammar_of(text: &[u8]) -> Grammar {
    let environment = Environment::for_test(64 << 20, 1);
    engine::build(Feed::Stream(&mut &text[..]), None, &Recipe::default(), &environment).unwrap().grammar
}

fn encode(prepared: &Prepared, cpu: Cpu) -> Vec<u8> {
    prepared.encode(Vec::new(), usize::MAX, cpu, &|_| ()).unwrap()
}

fn text_of(preamble: &Preamble, bytes: &[u8], is_whole: bool) -> Vec<u8> {
    let coded = Coded { bytes, is_whole, max_text_bytes: 1 << 20 };
    expand_naively(&decode(preamble, &coded, Cpu::detect(), &|_| ()).unwrap())
}

/// Every operation on these vectors.
struct AllOperations([Row; DOT_PRODUCTS]);

impl Work for AllOperations {
    type Output = (Vec<Row>, [i32; DOT_PRODUCTS]);

    fn run<V: Lanes>(self) -> Self::Output {
        let vectors = self.0.each_ref().map(V::load);
        let [a, b, ..] = vectors;
        let binary = [V::add, V::sub, V::saturating_add, V::and, V::min, V::max, V::mul, V::mul_fraction];
        let mut results: Vec<_> = binary.iter().map(|operation| operation(a, b)).collect();
        let table = self.0[2].0.map(|lane| lane as u8);
        results.extend([a.shl::<7>(), a.shr::<4>(), a.and(V::splat(15)).look_up(table)]);
        (results.into_iter().map(V::store).collect(), a.dot_products(&vectors))
    }
}

#[test]
fn vectors_give_what_the_portable_form_gives() {
    let mut random = Rng::with_seed(1);
    for _ in 0..2000 {
        let mut lane = || [random.i16(..), i16::MIN, i16::MAX, random.i16(-2..3)][random.usize(..4)];
        let rows = std::array::from_fn(|_| Row(std::array::from_fn(|_| lane())));
        assert_eq!(lanes::run_on(Cpu::detect(), AllOperations(rows)), AllOperations(rows).run::<Row>());
    }
}

#[test]
fn the_integer_tables_follow_the_logistic_function() {
    for logit in -4000..4000 {
        let exact = 65536.0 / (1.0 + (-f64::from(logit) / 256.0).exp());
        assert!(squash(logit) > 0 && (f64::from(squash(logit)) - exact).abs() < 1.01, "{logit}");
    }
    for probability in (8..u16::MAX).step_by(16) {
        let exact = 256.0 * (f64::from(probability) / (65536.0 - f64::from(probability))).ln();
        assert!((f64::from(stretch(probability)) - exact).abs() < 35.0, "{probability}");
    }
}

#[test]
fn bits_come_back_and_cost_their_information() {
    for seed in 0..200 {
        let mut random = Rng::with_seed(seed);
        let mut draw = |_| ([1, u16::MAX, random.u16(1..)][random.usize(..3)], random.bool());
        let bits: Vec<_> = (0..seed * 5).map(&mut draw).collect();
        let mut encoder = Encoder::new(Vec::new());
        let mut information = 0.0;
        for &(probability, bit) in &bits {
            encoder.bit(probability, bit);
            let share = f64::from(probability) / 65536.0;
            information -= if bit { share } else { 1.0 - share }.log2();
        }
        let bytes = encoder.finish();
        assert!(bytes.len() as f64 <= information / 8.0 + 3.0, "seed {seed}");
        let mut decoder = Decoder::new(&bytes);
        assert!(bits.iter().all(|&(probability, bit)| decoder.bit(probability, false) == bit), "seed {seed}");
    }
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn any_text_comes_back_as_any_kind_and_a_cut_gives_its_start(text in texts(4000), kind in 0..4usize, cut in 0.0..1.0) {
        let grammar = grammar_of(&text);
        let mut prepared = Prepared::new(&grammar, Vec::new());
        // Only the tree for x86 has every byte that an address can become.
        if DataKind::ALL[kind] != DataKind::X86 {
            prepared.preamble.data_kind = DataKind::ALL[kind];
        }
        let bytes = encode(&prepared, Cpu::detect());
        prop_assert_eq!(&bytes, &encode(&prepared, Cpu::Portable));
        prop_assert_eq!(&text_of(&prepared.preamble, &bytes, true), &text);
        let start = text_of(&prepared.preamble, &bytes[..(cut * bytes.len() as f64) as usize], false);
        prop_assert!(text.starts_with(&start));
    }
}

/// Calls to sixteen functions between a few other instructions, and some stretches twice.
fn program(calls: usize) -> Vec<u8> {
    let mut random = Rng::with_seed(2);
    let mut code = Vec::new();
    for call in 0..calls {
        code.extend((0..random.usize(..4)).map(|_| [0x55, 0xC3, 0x8B, 0x05][random.usize(..4)]));
        code.push(CALL_OPCODE);
        code.extend((random.i32(0..16) * 997 - code.len() as i32).to_le_bytes());
        if call % 500 == 499 {
            code.extend_from_within(code.len() - 203..code.len() - 2);
        }
    }
    code
}

#[test]
fn calls_in_a_program_are_coded_by_their_targets() {
    let text = program(2000);
    let grammar = grammar_of(&text);
    let mut prepared = Prepared::new(&grammar, Vec::new());
    assert_eq!(prepared.preamble.data_kind, DataKind::X86);
    assert!(prepared.preamble.references > 0);
    let bytes = encode(&prepared, Cpu::detect());
    assert!(text_of(&prepared.preamble, &bytes, true) == text);
    prepared.preamble.data_kind = DataKind::Binary;
    assert!(bytes.len() < encode(&prepared, Cpu::detect()).len() / 5 * 4);
}

#[test]
fn rules_beyond_the_candidates_of_a_bucket_are_found() {
    let mut random = Rng::with_seed(3);
    let mut line = |_| [b"head".to_vec(), (0..110).map(|_| random.lowercase() as u8).collect()].concat();
    let lines: Vec<_> = (0..80).map(&mut line).collect();
    let mut grammar = Grammar { rules: crate::grammar::Rules::of_any_length(), ..Grammar::default() };
    grammar.alphabet = (0..256).collect();
    for line in &lines {
        grammar.rules.push(line.iter().map(|&byte| byte.into()));
    }
    grammar.sequence = (0..1000).map(|_| 256 + random.u32(..80)).collect();
    let prepared = Prepared::new(&grammar, Vec::new());
    assert_eq!(prepared.preamble.rules, 80);
    assert!(text_of(&prepared.preamble, &encode(&prepared, Cpu::detect()), true) == expand_naively(&grammar));
}

#[test]
fn any_bytes_are_refused_or_give_a_grammar_within_the_stated_counts() {
    let mut accepted = 0;
    for seed in 0..400 {
        let mut random = Rng::with_seed(seed);
        let places = random.usize(..300);
        let data_kind = DataKind::ALL[random.usize(..4)];
        let preamble =
            Preamble { places, rules: places, references: places / 4, data_kind, recipe: Vec::new() };
        // A low code stands for set bits, which are brackets and references.
        let bytes: Vec<u8> =
            (0..random.usize(..400)).map(|_| random.u8(..) >> (seed % 3 * 4).min(7)).collect();
        let coded = Coded { bytes: &bytes, is_whole: seed % 5 > 0, max_text_bytes: 1 << 16 };
        if let Ok(grammar) = decode(&preamble, &coded, Cpu::detect(), &|_| ()) {
            accepted += 1;
            assert!(grammar.size() <= 2 * places && expand_naively(&grammar).len() <= 1 << 16, "seed {seed}");
            assert!((0..grammar.rules.len()).all(|rule| grammar.rules.get(rule).len() >= 2), "seed {seed}");
        }
    }
    assert!((40..400).contains(&accepted), "{accepted}");
}

/// The golden files are small, and a body's stated size selects the model's settings.
#[test]
fn the_settings_of_large_bodies_are_pinned() {
    let line = |number: u32| format!("line {number} has {} words\n", number * number % 977);
    let grammar = grammar_of((0..1500).map(line).collect::<String>().as_bytes());
    let mut prepared = Prepared::new(&grammar, Vec::new());
    let crcs = [(1 << 20) - 1, 1 << 20].map(|places| {
        prepared.preamble.places = places;
        crc32fast::hash(&encode(&prepared, Cpu::detect()))
    });
    assert_eq!(crcs, [0x0E63_69A3, 0x6850_88D5]);
}
