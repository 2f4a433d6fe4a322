//! Reading a compact body. A token can only name a symbol that is complete, so no rule can refer to itself.

use super::coder::Decoder;
use super::prefix::PrefixModel;
use super::state::{OpenRule, TokenKind};
use super::{Jump, Landing, Match, Model, Preamble, Terminal};
use crate::format::Error;
use crate::grammar::{Grammar, Rules, SymbolWidth};
use crate::memory::Budget;
use crate::text::kernels::{Cpu, compile_for};
use crate::text::{Packed, Symbol, packed_bytes, width_for};

/// The most memory that a body with this preamble can take.
fn max_decoder_bytes(preamble: &Preamble, body_bytes: usize) -> usize {
    let symbols = preamble.references + preamble.rules;
    let grammar = packed_bytes(symbols + symbols / 8, width_for(preamble.symbols()))
        + size_of::<u32>() * preamble.symbols();
    let open_rules =
        symbols * size_of::<Symbol>() + preamble.rules * (size_of::<OpenRule>() + size_of::<usize>());
    2 * body_bytes + grammar + Model::heap_bytes(preamble).max + open_rules
}

/// The counts of the body that begins with `start`, and enough memory to decode it.
pub fn survey(mut start: &[u8], body_bytes: usize) -> Result<(Preamble, usize), Error> {
    let preamble = Preamble::read(&mut start, body_bytes)?;
    let bytes = max_decoder_bytes(&preamble, body_bytes);
    Ok((preamble, bytes))
}

/// A body, of which the range-coded part is still to be read.
pub struct Coded {
    pub body: Vec<u8>,
    pub start: usize,
    /// If not, the body's end is lost, and it gives as much of the text as it can.
    pub is_whole: bool,
}

/// Returns the stored grammar, without its trailing bytes.
pub fn decode(
    preamble: &Preamble,
    Coded { mut body, start, is_whole }: Coded,
    symbol_width: SymbolWidth,
    cpu: Cpu,
    budget: &Budget,
    progress: &dyn Fn(f64),
) -> Result<Grammar, Error> {
    let width = width_for(preamble.symbols());
    let over_cap = Error::OverCap(budget.shortfall(max_decoder_bytes(preamble, body.len())));
    // The model seldom grows to its bound, so only its start is required, and its growth is watched.
    let spare = budget.free().saturating_sub(Model::heap_bytes(preamble).at_first);
    if spare < body.len() + size_of::<u32>() * preamble.terminals {
        return Err(over_cap);
    }

    let mut loader = Loader {
        model: Model::new(preamble),
        prefixes: PrefixModel::new(preamble),
        grammar: Grammar {
            symbol_width,
            alphabet: Vec::with_capacity(preamble.terminals),
            rules: Rules::of_any_length(),
            sequence: Packed::with_capacity(0, width),
            trailing: Vec::new(),
        },
        open_symbols: Vec::new(),
        starts: Vec::new(),
        rules_left: preamble.rules,
        uses_left: preamble.references as u32,
        spare,
        is_whole,
    };
    loader.grammar.rules.reserve(0, 0, width);
    let mut coder = Decoder::new(&mut body[start..]);
    loader.terminals(&mut coder, preamble.terminals).ok_or(Error::Invalid("its alphabet is out of range"))?;
    let ending = compile_for!(cpu, loader.tokens(coder, progress));
    match ending {
        Some(Ending::Complete) => Ok(loader.grammar),
        Some(Ending::OverCap) => Err(over_cap),
        None if !is_whole => {
            // The text of the rules that are still open follows that of the sequence.
            for &symbol in &loader.open_symbols {
                loader.grammar.sequence.push(symbol);
            }
            Ok(loader.grammar)
        }
        None => Err(Error::Invalid("its rules do not match its counts")),
    }
}

/// Memory is checked, and progress reported, once in so many tokens. They add at most about 200 KiB.
const TOKENS_PER_CHECK: u64 = 4096;

/// How the tokens of a valid body have ended.
enum Ending {
    Complete,
    OverCap,
}

/// Builds the grammar as its tokens are decoded. Its methods return `None` where the body is invalid.
struct Loader {
    model: Model,
    prefixes: PrefixModel,
    grammar: Grammar,
    /// The symbols of all open definitions, and where each of those starts.
    open_symbols: Vec<Symbol>,
    starts: Vec<usize>,
    /// The preamble's rules that have not opened yet, and its references that no symbol has claimed as uses yet.
    rules_left: usize,
    uses_left: u32,
    /// The room for the body, the grammar and the model's growth.
    spare: usize,
    is_whole: bool,
}

impl Loader {
    /// Counts a new symbol's uses against the preamble's total, and returns them.
    fn claim_uses(&mut self, more_uses: u32) -> Option<u32> {
        self.uses_left = self.uses_left.checked_sub(more_uses)?.checked_sub(1)?;
        Some(more_uses + 1)
    }

    /// Reads the list of terminals.
    fn terminals(&mut self, coder: &mut Decoder, count: usize) -> Option<()> {
        let mut next_value = 0;
        for symbol in 0..count as Symbol {
            let terminal = self.model.terminal(coder, Terminal::default());
            let value = next_value + u64::from(terminal.skipped);
            if value > self.grammar.symbol_width.max_value().into() {
                return None;
            }
            self.grammar.alphabet.push(value as u32);
            self.claim_uses(terminal.more_uses)?;
            self.model.add_terminal(symbol, terminal);
            next_value = value + 1;
        }
        Some(())
    }

    /// Every token uses up a rule or a use, so this ends within the preamble's counts.
    #[inline(always)]
    fn tokens(&mut self, mut coder: Decoder, progress: &dyn Fn(f64)) -> Option<Ending> {
        let coder = &mut coder;
        for token in 1u64.. {
            if token.is_multiple_of(TOKENS_PER_CHECK) {
                progress(coder.share_read());
                let open_rules = size_of_val(&self.open_symbols[..]) + size_of_val(&self.starts[..]);
                let grown = self.grammar.heap_bytes() + self.model.state.grown_bytes() + open_rules;
                if coder.forget_read() + grown > self.spare {
                    return Some(Ending::OverCap);
                }
            }
            let kind = self.model.kind(coder, self.model.state.kind_context(), TokenKind::Lookup)?;
            let symbol = match kind {
                TokenKind::Open => {
                    self.rules_left = self.rules_left.checked_sub(1)?;
                    self.starts.push(self.open_symbols.len());
                    self.model.state.open();
                    continue;
                }
                TokenKind::Close => match self.starts.pop() {
                    Some(start) => self.close(coder, start)?,
                    None => {
                        let is_used_up = self.rules_left == 0
                            && self.uses_left == 0
                            && self.model.state.buckets.uses_left == 0;
                        return is_used_up.then_some(Ending::Complete);
                    }
                },
                // A reference that was decoded from past the end of a cut body would add wrong text. Brackets add none.
                _ => self.reference(coder, kind).filter(|_| self.is_whole || !coder.is_past_end())?,
            };
            if self.starts.is_empty() {
                self.grammar.sequence.push(symbol);
            } else {
                self.open_symbols.push(symbol);
            }
        }
        None
    }

    /// Makes a rule of the open symbols from `start` on.
    #[inline(always)]
    fn close(&mut self, coder: &mut Decoder, start: usize) -> Option<Symbol> {
        if self.open_symbols.len() - start < 2 {
            return None;
        }
        let more_uses = self.model.more_uses(coder, 0);
        let symbol = self.grammar.symbol_count() as Symbol;
        let uses = self.claim_uses(more_uses)?;
        self.grammar.rules.push(self.open_symbols.drain(start..));
        self.model.state.close(symbol, uses);
        Some(symbol)
    }

    #[inline(always)]
    fn reference(&mut self, coder: &mut Decoder, kind: TokenKind) -> Option<Symbol> {
        let model = &mut self.model;
        let (slot, recent) = match kind {
            TokenKind::Lookup => {
                let prefix = self.prefixes.code(coder, model.state.prefix_context(), 0);
                (model.state.buckets.code(coder, prefix as u8, None)?, 0)
            }
            TokenKind::Jump => {
                let Landing { long_rule, recent } = model.jump(coder, Jump::default())?;
                (model.state.find_long_rule(long_rule)?, recent)
            }
            _ => {
                let head = model.matched_head(coder, kind, Match::default())?;
                (model.state.find_by_head(head)?, 0)
            }
        };
        let symbol = model.state.refer(slot, kind, recent);
        self.prefixes.prefetch(model.state.prefix_context(), None);
        Some(symbol)
    }
}
