//! Figures that describe a grammar.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use serde::Serialize;

use super::{Expander, Grammar};
use crate::text::Symbol;

/// The size and depth of a grammar.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Shape {
    pub rules: u64,
    pub sequence_length: u64,
    /// Symbols in all right-hand sides and in the sequence.
    pub grammar_size: u64,
    /// The most rules on a path from the sequence to a terminal.
    pub depth: u64,
}

impl Shape {
    pub fn of(grammar: &Grammar, threads: usize) -> Self {
        let depths = grammar.bottom_up(threads, |_| 0, u32::max, |depth| depth + 1).unwrap_or_default();
        Self {
            rules: grammar.rules.len() as u64,
            sequence_length: grammar.sequence.len() as u64,
            grammar_size: grammar.size() as u64,
            depth: grammar
                .sequence
                .iter()
                .filter_map(|symbol| depths.get(symbol as usize))
                .max()
                .map_or(0, |&depth| depth.into()),
        }
    }

    /// The shape of two grammars side by side.
    fn beside(self, other: Self) -> Self {
        Self {
            rules: self.rules.saturating_add(other.rules),
            sequence_length: self.sequence_length.saturating_add(other.sequence_length),
            grammar_size: self.grammar_size.saturating_add(other.grammar_size),
            depth: self.depth.max(other.depth),
        }
    }
}

/// What `stats` shows of one grammar or of several.
#[derive(Default)]
pub struct Outline {
    /// The values that occur, ascending.
    pub alphabet: Vec<u32>,
    pub shape: Shape,
    /// The rules that save the most bytes, best first.
    pub phrases: Vec<Phrase>,
}

impl Outline {
    /// As many as fit on a screen below the other figures.
    const PHRASES: usize = 8;

    pub fn of(expander: &Expander, shape: Shape) -> Self {
        let grammar = expander.grammar();
        let used = grammar.alphabet.iter().zip(grammar.uses()).filter(|&(_, uses)| uses > 0);
        let alphabet = used.map(|(&value, _)| value).collect();
        Self { alphabet, shape, phrases: Phrase::best(expander, Self::PHRASES) }
    }

    /// Merges in the outline of another frame.
    pub fn add(&mut self, other: Self) {
        self.alphabet.extend(other.alphabet);
        self.alphabet.sort();
        self.alphabet.dedup();
        self.shape = self.shape.beside(other.shape);
        self.phrases.extend(other.phrases);
        self.phrases.sort_by_key(|phrase| Reverse(phrase.saving()));
        self.phrases.truncate(Self::PHRASES);
    }
}

/// The text of a rule.
pub struct Phrase {
    /// Its first bytes.
    pub start: Vec<u8>,
    pub bytes: u64,
    pub uses: u32,
}

impl Phrase {
    /// As many as fit on a line beside the numbers.
    const SHOWN_BYTES: usize = 48;

    /// The bytes that would have to be written again without the rule.
    pub fn saving(&self) -> u64 {
        self.bytes.saturating_mul(u64::from(self.uses) - 1)
    }

    /// The `count` rules that save the most.
    fn best(expander: &Expander, count: usize) -> Vec<Self> {
        let grammar = expander.grammar();
        // The worst of the best so far is on top.
        let mut best = BinaryHeap::new();
        for (symbol, uses) in grammar.uses().into_iter().enumerate().skip(grammar.alphabet.len()) {
            let bytes = expander.len(symbol as Symbol);
            if uses > 1 {
                let saving = Self { start: Vec::new(), bytes, uses }.saving();
                best.push((Reverse(saving), bytes, uses, symbol as Symbol));
            }
            if best.len() > count {
                best.pop();
            }
        }
        let phrase = |(_, bytes, uses, symbol)| Self {
            start: expander.bytes(symbol, |same| same).take(Self::SHOWN_BYTES).collect(),
            bytes,
            uses,
        };
        best.into_sorted_vec().into_iter().map(phrase).collect()
    }
}
