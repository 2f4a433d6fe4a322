//! Choosing the rules that pay, and turning the grammar into tokens with all others written out.
//!
//! A short rule costs more to name than its bytes cost to predict. A long one saves bits, and saves the time
//! that modelling its bytes again would take. The *weight* of a symbol is about what it costs, in modelled bytes.

use super::kind::DataKind;
use super::tape::{HEAD_BYTES, RuleId};
use crate::grammar::Grammar;
use crate::text::Symbol;

/// The weight of a reference to a rule that is kept.
const REFERENCE_WEIGHT: u32 = 6;
/// A rule of this weight is kept if it is used twice. Doubling this and [`MIN_SAVING`] changes the size by under 1%,
/// and takes longer; halving them costs 1 to 3%.
const HEAVY_WEIGHT: u32 = 96;
/// A lighter one is kept if its later uses would weigh this much in all.
const MIN_SAVING: u32 = 192;
/// Below this weight the contexts predict a rule's bytes so well that keeping it never pays.
const MIN_WEIGHT: u32 = 16;

// Each weight comes from bytes or from a kept rule, so no kept rule is shorter than its head.
const _: () = assert!(MIN_WEIGHT >= HEAD_BYTES);

#[derive(Clone, Copy)]
pub enum Token {
    Byte(u8),
    Open,
    Close,
    Reference(RuleId),
}

pub struct Pruned<'a> {
    grammar: &'a Grammar,
    is_kept: Vec<bool>,
}

impl<'a> Pruned<'a> {
    /// Enough memory to prune a grammar of this depth, and to go through its tokens.
    pub fn heap_bytes(grammar: &Grammar, depth: usize) -> usize {
        grammar.symbol_count() * (size_of::<bool>() + size_of::<Fate>())
            + 2 * (depth + 1) * size_of::<Entered>()
    }

    pub fn new(grammar: &'a Grammar, kind: DataKind) -> Self {
        let cost = kind.reference_cost();
        let uses = grammar.uses();
        let mut weights = Vec::with_capacity(grammar.symbol_count());
        weights.resize(grammar.alphabet.len(), grammar.symbol_width.bytes() as u32);
        let mut is_kept = Vec::with_capacity(grammar.rules.len());
        for (rule, &uses) in uses[grammar.alphabet.len()..].iter().enumerate() {
            let weight = grammar.look_up_rule(rule, &weights).fold(0, u32::saturating_add);
            let is_heavy = weight >= cost * HEAVY_WEIGHT;
            let pays = uses > 1
                && weight >= cost * MIN_WEIGHT
                && (is_heavy || weight.saturating_mul(uses - 1) >= cost * MIN_SAVING);
            is_kept.push(pays);
            weights.push(if pays { REFERENCE_WEIGHT } else { weight });
        }
        Self { grammar, is_kept }
    }

    /// In text order. A rule that is kept is defined where it is first used.
    pub fn tokens(&self) -> Tokens<'a> {
        let fate = |&is_kept: &bool| if is_kept { Fate::Kept } else { Fate::WrittenOut };
        Tokens {
            grammar: self.grammar,
            fates: self.is_kept.iter().map(fate).collect(),
            defined: 0,
            sequence: 0..self.grammar.sequence.len(),
            entered: Vec::new(),
            terminal: [0; 4].into_iter().take(0),
            trailing: self.grammar.trailing.iter(),
        }
    }
}

/// What has become of a rule in a pass over the tokens.
#[derive(Clone, Copy)]
enum Fate {
    WrittenOut,
    /// Kept, and not yet defined.
    Kept,
    Defined(RuleId),
}

/// A rule whose right-hand side is being gone through.
struct Entered {
    rule: usize,
    /// What is left of it, as indices of all rules' symbols.
    rest: std::ops::Range<usize>,
}

pub struct Tokens<'a> {
    grammar: &'a Grammar,
    fates: Vec<Fate>,
    defined: RuleId,
    /// What is left of the sequence, of the rules within it, of the latest terminal, and of the bytes after the last.
    sequence: std::ops::Range<usize>,
    entered: Vec<Entered>,
    terminal: std::iter::Take<std::array::IntoIter<u8, 4>>,
    trailing: std::slice::Iter<'a, u8>,
}

impl Tokens<'_> {
    /// Goes into a symbol, and returns the token that this gives, if any.
    #[inline(always)]
    fn enter(&mut self, symbol: Symbol) -> Option<Token> {
        let grammar = self.grammar;
        let Some(rule) = grammar.rule_of(symbol) else {
            self.terminal =
                grammar.terminal_bytes(symbol as usize).into_iter().take(grammar.symbol_width.bytes());
            return None;
        };
        let token = match self.fates[rule] {
            Fate::Defined(id) => return Some(Token::Reference(id)),
            Fate::Kept => Some(Token::Open),
            Fate::WrittenOut => None,
        };
        self.entered.push(Entered { rule, rest: grammar.rules.span(rule) });
        token
    }

    /// Leaves the innermost rule, which closes its definition if it is kept.
    #[inline(always)]
    fn leave(&mut self) -> Option<Token> {
        let fate = &mut self.fates[self.entered.pop()?.rule];
        if let Fate::WrittenOut = fate {
            return None;
        }
        *fate = Fate::Defined(self.defined);
        self.defined += 1;
        Some(Token::Close)
    }
}

impl Iterator for Tokens<'_> {
    type Item = Token;

    #[inline(always)]
    fn next(&mut self) -> Option<Token> {
        loop {
            if let Some(byte) = self.terminal.next() {
                return Some(Token::Byte(byte));
            }
            let token = if let Some(innermost) = self.entered.last_mut() {
                match innermost.rest.next() {
                    Some(index) => self.enter(self.grammar.rules.symbols().get(index)),
                    None => self.leave(),
                }
            } else if let Some(index) = self.sequence.next() {
                self.enter(self.grammar.sequence.get(index))
            } else {
                return self.trailing.next().copied().map(Token::Byte);
            };
            if token.is_some() {
                return token;
            }
        }
    }
}
