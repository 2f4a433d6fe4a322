//! A grammar as tokens in text order: a kept rule is defined at its first use, and any other is written out.

use std::ops::Range;

use bitvec::prelude::*;

use super::plan::Plan;
use super::preamble::Preamble;
use crate::grammar::{Grammar, Rules};
use crate::text::kernels::Cpu;
use crate::text::{Packed, Symbol, packed_bytes, width_for};

/// Symbols are numbered among the kept ones.
#[derive(Clone, Copy)]
pub enum Token {
    Open,
    Close(Symbol),
    Reference(Symbol),
}

/// Zero opens; any other token is its symbol plus one, above a bit that is set when it closes.
pub struct Tokens(pub Packed);

fn width(preamble: &Preamble) -> u32 {
    width_for(preamble.symbols() + 1) + 1
}

impl Token {
    #[inline(always)]
    pub fn from_packed(token: u32) -> Self {
        match (token >> 1, token & 1) {
            (0, _) => Self::Open,
            (symbol, 0) => Self::Reference(symbol - 1),
            (symbol, _) => Self::Close(symbol - 1),
        }
    }

    /// The symbol of a packed token, or one that does not exist.
    #[inline(always)]
    pub fn symbol_of(token: u32) -> Symbol {
        (token >> 1).wrapping_sub(1)
    }
}

impl Tokens {
    pub fn heap_bytes(preamble: &Preamble) -> usize {
        packed_bytes(preamble.tokens(), width(preamble))
    }

    pub fn new(grammar: &Grammar, plan: &Plan, cpu: Cpu) -> Self {
        let mut tokens = Packed::with_capacity(plan.preamble.tokens(), width(&plan.preamble));
        let mut known = bitvec![u64, Lsb0; 0; grammar.symbol_count()];
        known[..grammar.alphabet.len()].fill(true);
        // What is left of each rule that the walk is in, and the token that closes it.
        let mut pending: Vec<(Range<u32>, Option<u32>)> = Vec::new();
        cpu.run(
            #[inline(always)]
            || {
                for mut symbol in grammar.sequence.iter() {
                    'tree: loop {
                        match plan.number(symbol).map(|number| (number + 1) << 1) {
                            Some(reference) if known[symbol as usize] => tokens.push(reference),
                            reference => {
                                if reference.is_some() {
                                    known.set(symbol as usize, true);
                                    tokens.push(0);
                                }
                                let span = grammar.rules.span(symbol as usize - grammar.alphabet.len());
                                pending.push((
                                    span.start as u32..span.end as u32,
                                    reference.map(|token| token | 1),
                                ));
                            }
                        }
                        while let Some((rest, close)) = pending.last_mut() {
                            if let Some(index) = rest.next() {
                                symbol = grammar.rules.symbols().get(index as usize);
                                continue 'tree;
                            }
                            close.inspect(|&close| tokens.push(close));
                            pending.pop();
                        }
                        break;
                    }
                }
            },
        );
        Self(tokens)
    }
}

/// The grammar as a frame stores it: no rule is used only once, and all are in the order of their first use.
pub fn stored_grammar(grammar: Grammar, plan: Plan, cpu: Cpu) -> Grammar {
    let Tokens(tokens) = Tokens::new(&grammar, &plan, cpu);
    let (symbol_width, trailing) = (grammar.symbol_width, grammar.trailing.clone());
    drop(grammar);
    let (rules, sequence) = (Rules::of_any_length(), Packed::default());
    let mut stored = Grammar { symbol_width, alphabet: plan.terminals, rules, sequence, trailing };
    let mut numbers: Vec<Symbol> = (0..plan.preamble.symbols() as Symbol).collect();
    // The symbols of all open rules, and where each of those starts.
    let (mut open_symbols, mut starts) = (Vec::new(), Vec::new());
    for token in tokens.iter().map(Token::from_packed) {
        let symbol = match token {
            Token::Open => {
                starts.push(open_symbols.len());
                continue;
            }
            Token::Close(symbol) => {
                numbers[symbol as usize] = stored.symbol_count() as Symbol;
                stored.rules.push(open_symbols.drain(starts.pop().unwrap_or(0)..));
                symbol
            }
            Token::Reference(symbol) => symbol,
        };
        if starts.is_empty() {
            stored.sequence.push(numbers[symbol as usize]);
        } else {
            open_symbols.push(numbers[symbol as usize]);
        }
    }
    stored
}
