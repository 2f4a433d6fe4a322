//! Which of a grammar's symbols the file names, and the walk that turns the grammar into tokens.

use std::cmp::Reverse;
use std::ops::Range;

use bitvec::prelude::*;

use super::preamble::Preamble;
use crate::grammar::{Grammar, Shape};
use crate::text::Symbol;

pub struct Plan<'g> {
    pub(super) grammar: &'g Grammar,
    pub preamble: Preamble,
    /// The terminals that occur, and the rules that are used more than once.
    kept: BitVec<u64>,
    /// How many symbols are kept before each word of `kept`.
    kept_before: Vec<u32>,
    /// How often each kept symbol is referred to, its definition left out.
    pub(super) uses: Vec<u32>,
    /// The terminals that get a code of their own, ascending.
    pub(super) common: Vec<Symbol>,
}

#[derive(Clone, Copy)]
pub enum Token {
    Open,
    Close(Symbol),
    Reference(Symbol),
}

impl<'g> Plan<'g> {
    /// `None` when the grammar is over the format's limits.
    pub fn new(grammar: &'g Grammar) -> Option<Self> {
        let (shape, terminals) = (Shape::of(grammar), grammar.alphabet.len());
        let (code_width, common) = choose_codes(grammar);
        let mut uses = grammar.uses();
        let mut kept = BitVec::with_capacity(uses.len());
        uses.retain_mut(|uses| {
            *uses = uses.saturating_sub(u32::from(kept.len() >= terminals));
            kept.push(*uses > 0);
            *uses > 0
        });
        uses.shrink_to_fit();
        let count = |total: &mut u32, word: &u64| Some(std::mem::replace(total, *total + word.count_ones()));
        let kept_before = kept.as_raw_slice().iter().scan(0, count).collect();

        let references = uses.iter().map(|&uses| uses as usize).sum::<usize>();
        // Room for all of a genome, which is echoed from far back, and for the recent part of a text.
        let ring_bytes =
            if code_width <= 3 { 2 * references } else { (references / 2).max(8 * references.min(1 << 17)) };
        let ring_bits = ring_bytes.next_power_of_two().ilog2().clamp(8, Preamble::MOST_RING_BITS);
        let (terminals, rules) = (kept[..terminals].count_ones(), kept[terminals..].count_ones());
        let preamble = Preamble { terminals, rules, references, code_width, ring_bits, shape };
        preamble.is_within_limits().then_some(Self { grammar, preamble, kept, kept_before, uses, common })
    }

    pub fn heap_bytes(&self) -> usize {
        self.kept.len() / 3
    }

    /// The terminals that occur, as symbols of the grammar.
    pub(super) fn terminals(&self) -> impl Iterator<Item = usize> {
        self.kept[..self.grammar.alphabet.len()].iter_ones()
    }

    /// A symbol's number among the kept ones, if it is one.
    #[inline(always)]
    fn number(&self, symbol: Symbol) -> Option<Symbol> {
        let (index, bit) = (symbol as usize / 64, symbol % 64);
        let word = self.kept.as_raw_slice()[index];
        (word >> bit & 1 == 1).then(|| self.kept_before[index] + (word & ((1 << bit) - 1)).count_ones())
    }

    /// Visits the tokens in text order, until `visit` breaks off.
    #[inline(always)]
    pub(super) fn walk<E>(&self, mut visit: impl FnMut(Token) -> Result<(), E>) -> Result<(), E> {
        let grammar = self.grammar;
        let mut defined = bitvec![u64, Lsb0; 0; grammar.symbol_count()];
        defined[..grammar.alphabet.len()].fill(true);
        let mut pending: Vec<(Range<usize>, Option<Symbol>)> = Vec::new();
        for mut symbol in grammar.sequence.iter() {
            'tree: loop {
                let number = self.number(symbol);
                match number {
                    Some(number)
                        if defined.as_raw_slice()[symbol as usize / 64] >> (symbol % 64) & 1 == 1 =>
                    {
                        visit(Token::Reference(number))?;
                    }
                    _ => {
                        if number.is_some() {
                            defined.set(symbol as usize, true);
                            visit(Token::Open)?;
                        }
                        pending.push((grammar.rules.span(symbol as usize - grammar.alphabet.len()), number));
                    }
                }
                while let Some((rest, number)) = pending.last_mut() {
                    if let Some(next) = rest.next() {
                        symbol = grammar.rules.symbols().get(next);
                        continue 'tree;
                    }
                    number.map_or(Ok(()), |number| visit(Token::Close(number)))?;
                    pending.pop();
                }
                break;
            }
        }
        Ok(())
    }
}

/// The narrowest code that tells apart the terminals of nineteen twentieths of the text, and those terminals.
fn choose_codes(grammar: &Grammar) -> (u32, Vec<Symbol>) {
    let mut occurrences = vec![0u32; grammar.symbol_count()];
    let add = |count: &mut u32, more: u32| *count = count.saturating_add(more);
    grammar.sequence.iter().for_each(|symbol| add(&mut occurrences[symbol as usize], 1));
    for rule in (0..grammar.rules.len()).rev() {
        let count = occurrences[grammar.alphabet.len() + rule];
        grammar.rules.get(rule).for_each(|symbol| add(&mut occurrences[symbol as usize], count));
    }
    let mut terminals: Vec<Symbol> = (0..grammar.alphabet.len() as Symbol).collect();
    terminals.sort_unstable_by_key(|&terminal| (Reverse(occurrences[terminal as usize]), terminal));
    let covered = |most: usize| {
        terminals.iter().take(most).map(|&terminal| u64::from(occurrences[terminal as usize])).sum::<u64>()
    };
    let all = covered(usize::MAX);
    let width = (1..8).find(|width| 20 * covered(1 << width) >= 19 * all).unwrap_or(8);
    terminals.truncate(1 << width);
    terminals.shrink_to_fit();
    terminals.sort_unstable();
    (width, terminals)
}
