//! Writing a compact body. The encoder's one freedom is in which of three ways it names a symbol.
//!
//! It runs as a pipeline of three stages: walking the tokens, choosing and modelling, and range coding.

use std::io::{self, Read, Write};

use super::batch::Batch;
use super::buckets::Entry;
use super::coder::{Encoder, Pricer};
use super::plan::Plan;
use super::prefix::PrefixModel;
use super::state::{NOT_LONG, OpenRule, TokenKind};
use super::tokens::{Token, Tokens};
use super::{HeapBytes, Jump, Match, Model, Preamble, Terminal};
use crate::parallel::{self, HandOver, Padded};
use crate::text::Symbol;
use crate::text::kernels::{Cpu, compile_for, prefetch};

const TOKENS_PER_BATCH: usize = Tokens::AT_ONCE;
/// What the tokens and recorded choices of all batches in the pipeline take, for each token of one batch.
const PIPELINE_BYTES_PER_TOKEN: usize = 376;
/// With fewer batches, starting threads takes longer than they save.
const MIN_PARALLEL_BATCHES: usize = 16;
/// Progress is reported once in this many batches, since doing so for each would take noticeable time.
const BATCHES_PER_REPORT: usize = 32;
/// The same for adding up the model's memory. That is done more often, since the cap can be passed in between.
const BATCHES_PER_CHECK: usize = 4;
/// A longer jump costs about as much as a lookup, so it is not worth pricing.
const MAX_SKIPPED: u32 = 4095;

/// What encoding takes beside the plan, the tokens and the body.
pub fn encoder_bytes(preamble: &Preamble) -> HeapBytes {
    let HeapBytes { at_first, max } =
        Model::heap_bytes(preamble).plus(PIPELINE_BYTES_PER_TOKEN * TOKENS_PER_BATCH);
    HeapBytes { at_first, max: max + preamble.shape.depth as usize * size_of::<OpenRule>() }
}

#[derive(Clone, Copy)]
pub struct Limits {
    /// The body must stay below this.
    pub body_bytes: u64,
    /// How far the model may grow.
    pub growth_bytes: usize,
    pub threads: usize,
}

impl Limits {
    fn check_size(self, size: u64) -> Result<u64, EncodeError> {
        if size < self.body_bytes { Ok(size) } else { Err(EncodeError::TooLong) }
    }
}

pub enum EncodeError {
    /// The body has reached [`Limits::body_bytes`].
    TooLong,
    /// The model has grown past [`Limits::growth_bytes`].
    OverCap,
    TempFile(io::Error),
}

/// Writes the body, with `plain` after its preamble, and returns its size.
pub fn encode(
    plan: Plan,
    mut plain: Vec<u8>,
    tokens: Tokens,
    limits: Limits,
    cpu: Cpu,
    progress: &dyn Fn(f64),
    body: &mut (dyn Write + Send),
) -> Result<u64, EncodeError> {
    plain.splice(..0, plan.preamble.to_bytes());
    body.write_all(&plain).map_err(EncodeError::TempFile)?;
    // Different threads write these, so they are kept out of each other's cache lines.
    let mut model = Padded(Model::new(&plan.preamble));
    let mut prefixes = Padded(PrefixModel::new(&plan.preamble));
    let mut output = Padded(Output { coder: Encoder::new(), body, size: plain.len() as u64, limits });
    code_terminals(&plan, &mut model.0, &mut output.0)?;

    let mut walked = 0;
    let mut batches = 0usize;
    let mut batch = Parcel::default();
    let walk = |hand_over: HandOver<Parcel>| {
        tokens.walk(|tokens| {
            if walked % (BATCHES_PER_REPORT * TOKENS_PER_BATCH) == 0 {
                progress(walked as f64 / plan.preamble.tokens().max(1) as f64);
            }
            walked += tokens.len();
            std::mem::swap(tokens, &mut batch.tokens);
            hand_over(&mut batch)
        });
    };
    let mut choose = |Parcel { tokens, choices }: &mut Parcel| {
        code_tokens(cpu, &mut model.0, choices, tokens, &plan.uses);
        batches += 1;
        let fits = batches % BATCHES_PER_CHECK != 1 || model.0.state.grown_bytes() <= limits.growth_bytes;
        if fits { Ok(()) } else { Err(EncodeError::OverCap) }
    };
    let mut code = |Parcel { choices, .. }: &mut Parcel| {
        choices.encode(cpu, &mut prefixes.0, &mut output.0.coder);
        output.0.drain()
    };
    let threads =
        if plan.preamble.references > MIN_PARALLEL_BATCHES * TOKENS_PER_BATCH { limits.threads } else { 1 };
    parallel::pipeline(threads, walk, [&mut choose, &mut code])?;

    let Padded(mut model) = model;
    let Padded(Output { mut coder, body, mut size, .. }) = output;
    model.kind(&mut coder, model.state.kind_context(), TokenKind::Close);
    size += coder.finish(body).map_err(EncodeError::TempFile)?;
    let mut padding = io::repeat(0).take(plan.preamble.min_body_bytes().saturating_sub(size));
    limits.check_size(size + io::copy(&mut padding, body).map_err(EncodeError::TempFile)?)
}

/// What passes down the pipeline.
#[derive(Default)]
struct Parcel {
    tokens: Vec<Token>,
    choices: Batch,
}

/// The range coder, and the body that it writes to.
struct Output<'a> {
    coder: Encoder,
    body: &'a mut (dyn Write + Send),
    size: u64,
    limits: Limits,
}

impl Output<'_> {
    fn drain(&mut self) -> Result<(), EncodeError> {
        self.size += self.coder.drain(self.body).map_err(EncodeError::TempFile)?;
        self.limits.check_size(self.size).map(drop)
    }
}

fn code_terminals(plan: &Plan, model: &mut Model, output: &mut Output) -> Result<(), EncodeError> {
    let mut next_value = 0;
    for (&value, symbol) in plan.terminals.iter().zip(0..) {
        let more_uses = plan.uses[symbol as usize] - 1;
        let is_common = plan.common.binary_search(&value).is_ok();
        let terminal = Terminal { skipped: value - next_value, more_uses, is_common };
        let terminal = model.terminal(&mut output.coder, terminal);
        model.add_terminal(symbol, terminal);
        next_value = value.wrapping_add(1);
        if (symbol as usize + 1).is_multiple_of(TOKENS_PER_BATCH) {
            output.drain()?;
        }
    }
    Ok(())
}

fn code_tokens(cpu: Cpu, model: &mut Model, batch: &mut Batch, tokens: &[Token], uses: &[u32]) {
    compile_for!(cpu, {
        for (index, &token) in tokens.iter().enumerate() {
            let ahead = |tokens_ahead: usize| {
                tokens.get(index + tokens_ahead).map_or(Symbol::MAX, |token| token.symbol())
            };
            // Eight tokens take about as long as a load from memory.
            model.state.buckets.prefetch(ahead(8), ahead(16));
            prefetch(uses, ahead(12) as usize);
            let context = model.state.kind_context();
            match token {
                Token::Reference(symbol) => _ = code_reference(model, batch, context, symbol),
                Token::Open => {
                    model.kind(batch, context, TokenKind::Open);
                    model.state.open();
                }
                Token::Close(symbol) => {
                    let uses = uses[symbol as usize];
                    model.kind(batch, context, TokenKind::Close);
                    model.more_uses(batch, uses - 1);
                    model.state.close(symbol, uses);
                }
            }
        }
    });
}

/// Names a symbol in the way that is cheapest now. `None` if it has no use left, which a plan rules out.
#[inline(always)]
fn code_reference(model: &mut Model, batch: &mut Batch, context: usize, symbol: Symbol) -> Option<Symbol> {
    let slot = model.state.buckets.find(symbol)?;
    let entry = *model.state.buckets.entry(slot);
    let jump = nearest_jump(model, &entry);
    let matched = match_of(model, &entry);
    let mut chosen = TokenKind::Lookup;
    if jump.is_some() || matched.is_some() {
        // A lookup is priced without its context, which favours the other ways a little. That pays,
        // because they get cheaper as they are used.
        let mut cheapest = Pricer(Pricer::of(entry.uses_left, model.state.buckets.uses_left));
        model.kind(&mut cheapest, context, TokenKind::Lookup);
        if let Some(jump) = jump {
            let mut price = Pricer::default();
            model.kind(&mut price, context, TokenKind::Jump);
            model.jump(&mut price, jump);
            if price.0 < cheapest.0 {
                chosen = TokenKind::Jump;
                cheapest = price;
            }
        }
        if let Some((kind, matched)) = matched {
            let mut price = Pricer::default();
            model.kind(&mut price, context, kind);
            model.matched_head(&mut price, kind, matched);
            // A match may cost a bit more, since it keeps the history's cursor where it is.
            // The decoder takes the first symbol with that head, which must be this one.
            if price.0 < cheapest.0 + Pricer::BIT
                && let Some(found) = model.state.find_by_head(entry.head)
                && model.state.buckets.entry(found).symbol == symbol
            {
                chosen = kind;
            }
        }
    }
    model.kind(batch, context, chosen);
    match (chosen, jump, matched) {
        (TokenKind::Jump, Some(jump), _) => _ = model.jump(batch, jump),
        (TokenKind::Match | TokenKind::MatchWithChange, _, Some((_, matched))) => {
            _ = model.matched_head(batch, chosen, matched)
        }
        _ => {
            batch.prefix(model.state.prefix_context(), slot.prefix);
            model.state.buckets.code(batch, slot.prefix, Some(slot));
        }
    }
    Some(model.state.refer(slot, chosen, jump.unwrap_or_default().recent))
}

/// The jump to a long rule that looks cheapest. An older origin, or going backward, counts as twice as far.
#[inline(always)]
fn nearest_jump(model: &Model, entry: &Entry) -> Option<Jump> {
    if entry.long_rule == NOT_LONG {
        return None;
    }
    let jumps = model.state.recent_rules.iter().enumerate().map(|(recent, &from)| {
        let (distance, is_backward) = entry.long_rule.overflowing_sub(from);
        Jump { recent, is_backward, skipped: if is_backward { !distance } else { distance } }
    });
    jumps
        .min_by_key(|jump| (u64::from(jump.skipped) + 1) << (jump.recent + usize::from(jump.is_backward)))
        .filter(|jump| jump.skipped <= MAX_SKIPPED)
}

/// How the entry differs from the prediction, if in one terminal at most.
#[inline(always)]
fn match_of(model: &Model, entry: &Entry) -> Option<(TokenKind, Match)> {
    let state = &model.state;
    let len = entry.head.len();
    let width = state.code_width;
    let bits = len.min(state.head_capacity) * state.code_width;
    let difference = (state.history.prediction() ^ entry.head.codes()) & ((1 << bits) - 1);
    // When no prediction has been right for 16 references, a few agreeing bits are chance.
    let chance_bits = if state.aligned as u16 == 0 { 16 + width } else { 0 };
    // `|` makes one branch of the three tests, since most references fail one of them, unpredictably.
    if (difference.unbounded_shr(difference.trailing_zeros() + width) != 0)
        | (len > state.head_capacity)
        | (bits <= chance_bits)
    {
        return None;
    }
    let changed = difference.trailing_zeros().min(bits) / width;
    let flipped = difference >> (changed * width);
    let is_near = flipped >> width == 0 && (len > 1 || flipped == 0);
    let kind = if flipped == 0 { TokenKind::Match } else { TokenKind::MatchWithChange };
    is_near.then_some((kind, Match { len, changed, flipped: flipped as u32 }))
}
