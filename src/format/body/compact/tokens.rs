//! A grammar as tokens in text order: a kept rule is defined at its first use, and any other is written out.
//!
//! Writing the other rules out is most of the work, and needs no order. So the threads do that first, for each
//! kept rule and for the sequence. The tokens are then a walk over those right-hand sides, here called *bodies*.

use std::ops::Range;

use bitvec::prelude::*;

use super::plan::Plan;
use super::preamble::Preamble;
use crate::grammar::{Grammar, Rules};
use crate::parallel;
use crate::text::kernels::{Cpu, compile_for};
use crate::text::{Packed, Symbol, packed_bytes, width_for};

/// Symbols are numbered among the kept ones.
#[derive(Clone, Copy)]
pub enum Token {
    Open,
    Close(Symbol),
    Reference(Symbol),
}

impl Token {
    /// Its symbol, or one that does not exist.
    #[inline(always)]
    pub fn symbol(self) -> Symbol {
        match self {
            Self::Open => Symbol::MAX,
            Self::Close(symbol) | Self::Reference(symbol) => symbol,
        }
    }
}

/// The bodies of so many kept rules make a part, which is one thread's task. Tests take few, to have many parts.
const PART: usize = if cfg!(test) { 16 } else { 1 << 12 };
/// A part of the sequence is large enough to have pages of its own, which the walk gives back as the model grows.
const SEQUENCE_PART: usize = 16 * PART;

/// Some bodies, end to end, with the kept symbols' numbers.
struct Part {
    symbols: Packed,
    /// Where each starts, and then where the last one ends.
    starts: Vec<u32>,
}

/// What is left of a body that the walk is in.
struct OpenBody<'a> {
    symbols: &'a Packed,
    rest: Range<usize>,
    /// The rule that it defines, unless it is the sequence.
    rule: Symbol,
}

/// The bodies of all kept rules and of the sequence. It needs the grammar no longer.
pub struct Tokens {
    terminals: usize,
    rules: Vec<Part>,
    sequence: Vec<Part>,
}

impl Tokens {
    pub fn heap_bytes(preamble: &Preamble) -> usize {
        let size = preamble.references + preamble.rules;
        packed_bytes(size, width_for(preamble.symbols()))
            + size_of::<u32>() * preamble.rules
            + preamble.symbols() / 8
            + size / 16
    }

    pub fn new(grammar: &Grammar, plan: &Plan, cpu: Cpu, threads: usize) -> Self {
        let terminals = plan.preamble.terminals;
        let width = width_for(plan.preamble.symbols());
        let threads = threads.min(grammar.size() / (4 * PART)).max(1);
        let new_part = |len: usize| Part { symbols: Packed::with_capacity(len, width), starts: vec![0] };
        let rules = parallel::map_on(threads, parallel::parts(plan.preamble.rules, PART), |numbers| {
            let rules = plan.kept_from(terminals + numbers.start).take(numbers.len());
            let spans = rules.map(|symbol| grammar.rules.span(symbol - grammar.alphabet.len()));
            new_part(2 * numbers.len()).filled(grammar, plan, cpu, grammar.rules.symbols(), spans)
        });
        let sequence =
            parallel::map_on(threads, parallel::parts(grammar.sequence.len(), SEQUENCE_PART), |span| {
                new_part(span.len()).filled(grammar, plan, cpu, &grammar.sequence, [span].into_iter())
            });
        Self { terminals, rules, sequence }
    }

    /// Hands over the tokens in order, a few at a time, until `take` returns `None`.
    /// It may swap the vector for another.
    pub fn walk(mut self, mut take: impl FnMut(&mut Vec<Token>) -> Option<()>) -> Option<()> {
        let rules = self.rules.iter().map(|part| part.starts.len() - 1).sum::<usize>();
        let mut is_defined = bitvec![u64, Lsb0; 0; self.terminals + rules];
        is_defined[..self.terminals].fill(true);
        let mut tokens = Vec::new();
        for top in std::mem::take(&mut self.sequence) {
            let mut outer = Vec::new();
            let mut inner = OpenBody { symbols: &top.symbols, rest: 0..top.symbols.len(), rule: 0 };
            loop {
                if tokens.len() == Self::AT_ONCE {
                    take(&mut tokens)?;
                    tokens.clear();
                }
                let Some(at) = inner.rest.next() else {
                    let Some(body) = outer.pop() else { break };
                    tokens.push(Token::Close(inner.rule));
                    inner = body;
                    continue;
                };
                let symbol = inner.symbols.get(at);
                if is_defined.replace(symbol as usize, true) {
                    tokens.push(Token::Reference(symbol));
                } else {
                    let rule = symbol as usize - self.terminals;
                    let Part { symbols, starts } = &self.rules[rule / PART];
                    let span = starts[rule % PART] as usize..starts[rule % PART + 1] as usize;
                    outer.push(std::mem::replace(&mut inner, OpenBody { symbols, rest: span, rule: symbol }));
                    tokens.push(Token::Open);
                }
            }
        }
        take(&mut tokens)
    }

    /// The most tokens that [`Self::walk`] hands over at a time: few enough to stay in the cache between threads.
    pub const AT_ONCE: usize = 1024;
}

impl Part {
    /// Adds a body for each of these spans of `symbols`, with the rules that are not kept written out.
    ///
    /// A plain depth-first walk would wait for memory at every rule. So each pass replaces all the rules among the
    /// next `WINDOW` pending symbols by their right-hand sides, and prefetches those for the next pass.
    fn filled(
        mut self,
        grammar: &Grammar,
        plan: &Plan,
        cpu: Cpu,
        symbols: &Packed,
        spans: impl Iterator<Item = Range<usize>>,
    ) -> Self {
        /// So many symbols are looked up in turn, so that their waits for memory overlap.
        const WINDOW: usize = 32;
        /// Marks a symbol that has become its number among the kept ones. Symbols have only 31 bits.
        const KEPT: Symbol = 1 << 31;
        const END_OF_BODY: Symbol = Symbol::MAX;

        let rules = &grammar.rules;
        let terminals = grammar.alphabet.len();
        let mut roots = spans.flat_map(|span| span.map(|at| symbols.get(at)).chain([END_OF_BODY]));
        // The symbols that are still to be written, the next one last.
        let mut pending = Vec::new();
        let mut window = Vec::new();
        let push_and_prefetch = |pending: &mut Vec<Symbol>, symbol: Symbol| {
            plan.prefetch(symbol);
            rules.symbols().prefetch(2 * (symbol as usize).saturating_sub(terminals));
            pending.push(symbol);
        };
        compile_for!(
            cpu,
            loop {
                while let Some(done) = pending.pop_if(|next| *next >= KEPT) {
                    match done {
                        END_OF_BODY => self.starts.push(self.symbols.len() as u32),
                        _ => self.symbols.push(done - KEPT),
                    }
                }
                window.clear();
                window.extend(pending.drain(pending.len().saturating_sub(WINDOW)..));
                if pending.is_empty() {
                    for root in roots.by_ref().take(WINDOW - window.len()) {
                        push_and_prefetch(&mut pending, root);
                    }
                    pending.reverse();
                    if pending.is_empty() && window.is_empty() {
                        break;
                    }
                }
                for &symbol in &window {
                    if symbol >= KEPT {
                        pending.push(symbol);
                    } else if let Some(number) = plan.number(symbol) {
                        pending.push(number + KEPT);
                    } else {
                        for part in rules.get(symbol as usize - terminals).rev() {
                            push_and_prefetch(&mut pending, part);
                        }
                    }
                }
            }
        );
        // Reserving nothing gives back the spare capacity.
        self.symbols.reserve(0, 1);
        self.starts.shrink_to_fit();
        self
    }
}

/// The grammar as a frame stores it: no rule is used only once, and all are in the order of their first use.
pub fn stored_grammar(grammar: Grammar, plan: Plan, cpu: Cpu) -> Grammar {
    let tokens = Tokens::new(&grammar, &plan, cpu, 1);
    let symbol_width = grammar.symbol_width;
    let trailing = grammar.trailing.clone();
    drop(grammar);
    let rules = Rules::of_any_length();
    let sequence = Packed::default();
    let mut stored = Grammar { symbol_width, alphabet: plan.terminals, rules, sequence, trailing };
    // From the number among the kept symbols to the stored one.
    let mut numbers: Vec<Symbol> = (0..plan.preamble.symbols() as Symbol).collect();
    // The symbols of all open rules, and where each of those starts.
    let mut open_symbols = Vec::new();
    let mut starts = Vec::new();
    let mut store = |token: &Token| {
        let symbol = match *token {
            Token::Open => return starts.push(open_symbols.len()),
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
    };
    tokens.walk(|tokens| {
        tokens.iter().for_each(&mut store);
        Some(())
    });
    stored
}
