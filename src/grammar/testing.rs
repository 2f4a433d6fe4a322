//! The naive twin of expansion, and texts for tests.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::{Grammar, Rules, SymbolWidth};
use crate::text::Symbol;

/// Settings for a repeatable property test. `PROPTEST_CASES` overrides the number of cases.
pub fn seeded(cases: u32) -> Config {
    let cases = std::env::var("PROPTEST_CASES").ok().and_then(|cases| cases.parse().ok()).unwrap_or(cases);
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn expand_naively(grammar: &Grammar) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut pending: Vec<Symbol> = grammar.sequence.iter().rev().collect();
    while let Some(symbol) = pending.pop() {
        match grammar.rule_of(symbol) {
            Some(rule) => pending.extend(grammar.rules.get(rule).rev()),
            None => {
                bytes.extend(&grammar.alphabet[symbol as usize].to_le_bytes()[..grammar.symbol_width.bytes()])
            }
        }
    }
    [bytes, grammar.trailing.clone()].concat()
}

/// Noise, runs, periodic and Fibonacci strings and edited copies, over small and large alphabets.
pub fn texts(max_len: usize) -> impl Strategy<Value = Vec<u8>> {
    let letters = prop::sample::select(vec![1u8, 2, 3, 4, 7, 26, 255]);
    (0..5, letters, 0..max_len, any::<u64>()).prop_map(|(kind, letters, len, seed)| {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut text: Vec<u8> = (0..random.usize(1..40)).map(|_| random.u8(..letters)).collect();
        let period = text.len();
        let mut shorter = random.usize(1..=text.len());
        while text.len() < len {
            let known = text.len();
            match kind {
                0 => text.push(random.u8(..letters)),
                1 => text.resize(known + (random.usize(1..400) >> random.u32(..8)), random.u8(..letters)),
                2 => text.push(text[known - period]),
                3 => text.extend_from_within(..std::mem::replace(&mut shorter, known)),
                _ => {
                    let start = random.usize(..known);
                    text.extend_from_within(start..known.min(start + random.usize(..200)));
                    text.extend((0..random.usize(..9)).map(|_| random.u8(..letters)));
                }
            }
        }
        text.truncate(len);
        text.into_iter().map(|letter| letter.wrapping_mul(7).wrapping_add(3)).collect()
    })
}

/// Grammars that Re-Pair would not make: with long, unused and once-used rules, over a few letters and newlines.
pub fn grammars() -> impl Strategy<Value = Grammar> {
    (any::<u64>(), 0..40usize, 0..60usize).prop_map(|(seed, rules, len)| {
        let mut random = fastrand::Rng::with_seed(seed);
        let symbol_width =
            [SymbolWidth::One, SymbolWidth::One, SymbolWidth::Two, SymbolWidth::Four][random.usize(..4)];
        let letters = &b"ab\naabcdefg\xFF\0"[..random.usize(1..=13)];
        let noise: Vec<u8> =
            (0..random.usize(4..80)).map(|_| letters[random.usize(..letters.len())]).collect();
        let mut grammar = Grammar { rules: Rules::of_any_length(), ..Grammar::literal(&noise, symbol_width) };
        let mut lengths = vec![1; grammar.alphabet.len()];
        while grammar.rules.len() < rules {
            let rule: Vec<Symbol> =
                (0..random.usize(2..5)).map(|_| random.u32(..lengths.len() as u32)).collect();
            let length = rule.iter().map(|&symbol| lengths[symbol as usize]).sum::<usize>();
            if length < 400 {
                grammar.rules.push(rule);
                lengths.push(length);
            }
        }
        grammar.sequence = (0..len).map(|_| random.u32(..lengths.len() as u32)).collect();
        grammar
    })
}

impl std::fmt::Debug for Grammar {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let rules: Vec<Vec<Symbol>> =
            (0..self.rules.len()).map(|rule| self.rules.get(rule).collect()).collect();
        (&self.alphabet, rules, self.sequence.iter().collect::<Vec<_>>(), &self.trailing).fmt(formatter)
    }
}
