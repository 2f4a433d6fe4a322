//! Writing a grammar body. The encoder's one freedom is the route by which it names a symbol.

use std::io::{self, Read, Write};

use super::coder::{Encoder, Pricer};
use super::plan::{Plan, Token};
use super::scene::{Entry, Kind};
use super::{Model, Preamble, Spelling, Step, Terminal};
use crate::text::Symbol;
use crate::text::kernels::{Cpu, prefetch};

/// What encoding takes beside the grammar and the body.
pub fn encoder_bytes(preamble: &Preamble) -> usize {
    Model::heap_bytes(preamble) + size_of::<u32>() * preamble.symbols()
}

/// Writes the body and returns its size, or gives up with `None` when that would not be below `limit`.
pub fn encode(
    mut plan: Plan,
    cpu: Cpu,
    limit: u64,
    progress: &dyn Fn(f64),
    body: &mut dyn Write,
) -> io::Result<Option<u64>> {
    let front = [plan.preamble.to_bytes(), plan.grammar.trailing.clone()].concat();
    body.write_all(&front)?;
    let mut size = front.len() as u64;
    let entries = std::mem::take(&mut plan.uses).into_iter().map(Entry::with_uses).collect();
    let (mut model, mut coder) = (Model::new(&plan.preamble, entries), Encoder::new());

    let mut next_value = 0;
    for (terminal, symbol) in plan.terminals().zip(0..) {
        let value = plan.grammar.alphabet[terminal];
        let more_uses = model.scene.entries[symbol as usize].remaining - 1;
        let is_common = plan.common.binary_search(&(terminal as Symbol)).is_ok();
        let terminal =
            model.terminal(&mut coder, Terminal { skipped: value - next_value, more_uses, is_common });
        model.add_terminal(symbol, terminal);
        next_value = value.wrapping_add(1);
    }

    let (mut batch, mut coded) = (Vec::with_capacity(256), 0);
    let tokens = plan.preamble.references + 2 * plan.preamble.rules;
    let walked = plan.walk(
        #[inline(always)]
        |token| {
            batch.push(token);
            if batch.len() == batch.capacity() {
                code_tokens(cpu, &mut model, &mut coder, &batch);
                coded += batch.len();
                batch.clear();
                if coder.pending_bytes() >= 16 << 10 {
                    size += coder.drain(body).map_err(Some)?;
                    progress(coded as f64 / tokens as f64);
                }
            }
            if size < limit { Ok(()) } else { Err(None) }
        },
    );
    if let Err(error) = walked {
        return error.map_or(Ok(None), Err);
    }
    code_tokens(cpu, &mut model, &mut coder, &batch);
    model.kind(&mut coder, model.scene.kind_context(), Kind::Close);
    size += coder.finish(body)?;
    size += io::copy(&mut io::repeat(0).take(plan.preamble.least_body_bytes().saturating_sub(size)), body)?;
    Ok((size < limit).then_some(size))
}

fn code_tokens(cpu: Cpu, model: &mut Model, coder: &mut Encoder, tokens: &[Token]) {
    cpu.run(
        #[inline(always)]
        || {
            for (index, &token) in tokens.iter().enumerate() {
                if let Some(&(Token::Reference(ahead) | Token::Close(ahead))) = tokens.get(index + 8) {
                    prefetch(&model.scene.entries, ahead as usize);
                }
                let context = model.scene.kind_context();
                match token {
                    Token::Open => {
                        model.kind(coder, context, Kind::Open);
                        model.scene.open();
                    }
                    Token::Close(symbol) => {
                        let uses = model.scene.entries[symbol as usize].remaining;
                        model.kind(coder, context, Kind::Close);
                        model.more_uses(coder, uses - 1);
                        model.scene.close(symbol, uses);
                    }
                    Token::Reference(symbol) => code_reference(model, coder, context, symbol),
                }
            }
        },
    );
}

#[inline(always)]
fn code_reference(model: &mut Model, coder: &mut Encoder, context: usize, symbol: Symbol) {
    let entry = model.scene.entries[symbol as usize];
    let (step, spelling) = (nearest_step(model, &entry), spelling_of(model, &entry));
    let mut route = Kind::Draw;
    if step.is_some() || spelling.is_some() {
        // A draw gains a little from its context. The other routes get a head start, which pays as they are learnt.
        let mut least = Pricer(Pricer::of(entry.remaining, model.scene.uses_left));
        model.kind(&mut least, context, Kind::Draw);
        if let Some(step) = step {
            let mut price = Pricer(Pricer::BIT);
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
            if price.0 < least.0 + Pricer::BIT && model.scene.spelled(entry.head) == Some(symbol) {
                route = kind;
            }
        }
    }
    model.kind(coder, context, route);
    match (route, step, spelling) {
        (Kind::Place, Some(step), _) => _ = model.step(coder, step),
        (Kind::Echo | Kind::EchoWithChange, _, Some((_, spelling))) => {
            _ = model.spelling(coder, route, spelling)
        }
        _ => _ = model.draw(coder, &entry),
    }
    model.scene.refer(symbol, route, step.unwrap_or_default().anchor);
}

#[inline(always)]
fn nearest_step(model: &Model, entry: &Entry) -> Option<Step> {
    if entry.place == Entry::NO_PLACE {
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
    let changed = difference.trailing_zeros().min(bits) / width;
    let flipped = difference >> (changed * width);
    // When the cursor has been lost for long, a few agreeing bits are chance.
    let least_bits = if scene.aligned as u16 == 0 { 16 + width } else { 0 };
    let is_near = (flipped >> width == 0)
        & (len <= scene.most_spelled)
        & (bits > least_bits)
        & (len > 1 || flipped == 0);
    let kind = if flipped == 0 { Kind::Echo } else { Kind::EchoWithChange };
    is_near.then_some((kind, Spelling { len, changed, flipped: flipped as u32 }))
}
