//! Writing a grammar body. The encoder's one freedom is the route by which it names a symbol.

use std::io::{self, Read, Write};

use super::coder::{Encoder, Pricer};
use super::openings::Openings;
use super::plan::Plan;
use super::scene::{Draft, Kind, NO_PLACE};
use super::script::Script;
use super::tokens::{Token, Tokens};
use super::urn::Entry;
use super::{Model, Preamble, Spelling, Step, Terminal};
use crate::format::Room;
use crate::parallel::{self, HandOver};
use crate::text::Symbol;
use crate::text::kernels::Cpu;

const TOKENS_PER_SCRIPT: usize = 1024;

/// What encoding takes beside the plan, the tokens and the body: at first, and at most.
pub fn encoder_bytes(preamble: &Preamble) -> (usize, usize) {
    let (scripts, (least, most)) = (320 * TOKENS_PER_SCRIPT, Model::heap_bytes(preamble));
    (scripts + least, scripts + most + preamble.shape.depth as usize * size_of::<Draft>())
}

#[derive(Clone, Copy)]
pub struct Limits {
    /// The body must stay below this.
    pub body_bytes: u64,
    /// How far the model may grow.
    pub growth_bytes: usize,
}

pub enum Stop {
    TooLong,
    OverCap,
    Storage(io::Error),
}

/// Writes the body and returns its size.
pub fn encode(
    plan: Plan,
    tokens: Tokens,
    room: &Room,
    limits: Limits,
    body: &mut (dyn Write + Send),
) -> Result<u64, Stop> {
    let front = [plan.preamble.to_bytes(), plan.trailing.clone()].concat();
    body.write_all(&front).map_err(Stop::Storage)?;
    let mut model = Model::new(&plan.preamble);
    let (mut openings, mut coder) = (Openings::new(&plan.preamble), Encoder::new());
    let (cpu, mut size) = (room.cpu, front.len() as u64);
    let within_limit = |size| if size < limits.body_bytes { Ok(size) } else { Err(Stop::TooLong) };
    let mut is_complete = false;
    parallel::pipeline(
        room.threads > 1 && plan.preamble.references > 16 * TOKENS_PER_SCRIPT,
        |hand_over| is_complete = write_scripts(&plan, tokens, &mut model, room, limits, hand_over).is_some(),
        |script: &mut Script| {
            script.perform(cpu, &mut openings, &mut coder);
            size += coder.drain(body).map_err(Stop::Storage)?;
            within_limit(size).map(drop)
        },
    )?;
    if !is_complete {
        return Err(Stop::OverCap);
    }
    size += coder.finish(body).map_err(Stop::Storage)?;
    let mut padding = io::repeat(0).take(plan.preamble.least_body_bytes().saturating_sub(size));
    within_limit(size + io::copy(&mut padding, body).map_err(Stop::Storage)?)
}

/// Makes every choice of the body, and stops early when `hand_over` says so or the model outgrows its limit.
fn write_scripts(
    plan: &Plan,
    Tokens(mut tokens): Tokens,
    model: &mut Model,
    room: &Room,
    limits: Limits,
    hand_over: HandOver<Script>,
) -> Option<()> {
    let (mut script, mut next_value) = (Script::default(), 0);
    for (&value, symbol) in plan.terminals.iter().zip(0..) {
        let more_uses = plan.uses[symbol as usize] - 1;
        let is_common = plan.common.binary_search(&value).is_ok();
        let terminal =
            model.terminal(&mut script, Terminal { skipped: value - next_value, more_uses, is_common });
        model.add_terminal(symbol, terminal);
        next_value = value.wrapping_add(1);
        if (symbol as usize + 1).is_multiple_of(TOKENS_PER_SCRIPT) {
            hand_over(&mut script)?;
        }
    }

    let mut batch = Vec::with_capacity(TOKENS_PER_SCRIPT);
    for start in (0..tokens.len()).step_by(TOKENS_PER_SCRIPT) {
        batch.clear();
        batch.extend((start..tokens.len().min(start + TOKENS_PER_SCRIPT)).map(|index| tokens.get(index)));
        code_tokens(room.cpu, model, &mut script, &batch, &plan.uses);
        hand_over(&mut script)?;
        if start.is_multiple_of(32 * TOKENS_PER_SCRIPT) {
            tokens.forget_before(start);
            (room.progress)(start as f64 / tokens.len() as f64);
        }
        if start.is_multiple_of(4 * TOKENS_PER_SCRIPT) && model.scene.grown_bytes() > limits.growth_bytes {
            return None;
        }
    }
    model.kind(&mut script, model.scene.kind_context(), Kind::Close);
    hand_over(&mut script)
}

fn code_tokens(cpu: Cpu, model: &mut Model, script: &mut Script, tokens: &[u32], uses: &[u32]) {
    cpu.run(
        #[inline(always)]
        || {
            for (index, &token) in tokens.iter().enumerate() {
                let ahead = |tokens_ahead: usize| {
                    tokens.get(index + tokens_ahead).map_or(Symbol::MAX, |&token| Token::symbol_of(token))
                };
                model.scene.urns.prefetch(ahead(6), ahead(12));
                let context = model.scene.kind_context();
                match Token::from_packed(token) {
                    Token::Reference(symbol) => _ = code_reference(model, script, context, symbol),
                    Token::Open => {
                        model.kind(script, context, Kind::Open);
                        model.scene.open();
                    }
                    Token::Close(symbol) => {
                        let uses = uses[symbol as usize];
                        model.kind(script, context, Kind::Close);
                        model.more_uses(script, uses - 1);
                        model.scene.close(symbol, uses);
                    }
                }
            }
        },
    );
}

#[inline(always)]
fn code_reference(model: &mut Model, script: &mut Script, context: usize, symbol: Symbol) -> Option<Symbol> {
    let lot = model.scene.urns.find(symbol)?;
    let entry = *model.scene.urns.entry(lot);
    let (step, spelling) = (nearest_step(model, &entry), spelling_of(model, &entry));
    let mut route = Kind::Draw;
    if step.is_some() || spelling.is_some() {
        // A draw gains a little from its context. The other routes get a head start, which pays as they are learnt.
        let mut least = Pricer(Pricer::of(entry.remaining, model.scene.urns.uses_left));
        model.kind(&mut least, context, Kind::Draw);
        if let Some(step) = step {
            let mut price = Pricer::default();
            model.kind(&mut price, context, Kind::Place);
            model.step(&mut price, step);
            if price.0 < least.0 {
                (route, least) = (Kind::Place, price);
            }
        }
        if let Some((kind, spelling)) = spelling {
            let mut price = Pricer::default();
            model.kind(&mut price, context, kind);
            model.spelling(&mut price, kind, spelling);
            if price.0 < least.0 + Pricer::BIT
                && model
                    .scene
                    .spelled(entry.head)
                    .is_some_and(|found| model.scene.urns.entry(found).symbol == symbol)
            {
                route = kind;
            }
        }
    }
    model.kind(script, context, route);
    match (route, step, spelling) {
        (Kind::Place, Some(step), _) => _ = model.step(script, step),
        (Kind::Echo | Kind::EchoWithChange, _, Some((_, spelling))) => {
            _ = model.spelling(script, route, spelling)
        }
        _ => {
            script.opening(model.scene.opening_context(), lot.opening);
            model.scene.urns.code(script, lot.opening, Some(lot));
        }
    }
    Some(model.scene.refer(lot, route, step.unwrap_or_default().anchor))
}

#[inline(always)]
fn nearest_step(model: &Model, entry: &Entry) -> Option<Step> {
    if entry.place == NO_PLACE {
        return None;
    }
    let steps = model.scene.anchors.iter().enumerate().map(|(anchor, &from)| {
        let (distance, is_backward) = entry.place.overflowing_sub(from);
        Step { anchor, is_backward, skipped: if is_backward { !distance } else { distance } }
    });
    steps
        .min_by_key(|step| (u64::from(step.skipped) + 1) << (step.anchor + usize::from(step.is_backward)))
        .filter(|step| step.skipped < 4096)
}

/// How the entry differs from the prediction, if in one terminal at most.
#[inline(always)]
fn spelling_of(model: &Model, entry: &Entry) -> Option<(Kind, Spelling)> {
    let (scene, len) = (&model.scene, entry.head.len());
    let (width, bits) = (scene.code_width, len.min(scene.most_spelled) * scene.code_width);
    let difference = (scene.sketch.prediction() ^ entry.head.codes()) & ((1 << bits) - 1);
    // When the cursor has been lost for long, a few agreeing bits are chance.
    let least_bits = if scene.aligned as u16 == 0 { 16 + width } else { 0 };
    if (difference.unbounded_shr(difference.trailing_zeros() + width) != 0)
        | (len > scene.most_spelled)
        | (bits <= least_bits)
    {
        return None;
    }
    let changed = difference.trailing_zeros().min(bits) / width;
    let flipped = difference >> (changed * width);
    let is_near = flipped >> width == 0 && (len > 1 || flipped == 0);
    let kind = if flipped == 0 { Kind::Echo } else { Kind::EchoWithChange };
    is_near.then_some((kind, Spelling { len, changed, flipped: flipped as u32 }))
}
