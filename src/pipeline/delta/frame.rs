//! The frame of a text and its copies.

use std::borrow::Cow;

use super::cut::Text;
use crate::engine::{self, Feed};
use crate::filter::Formatting;
use crate::format::{Contents, Layout};
use crate::grammar::{Copied, Grammar, TextCopy};
use crate::memory::policy::MIN_ROOM;
use crate::pipeline::build::Built;
use crate::pipeline::encode::{MadeFrame, encode};
use crate::pipeline::filtering::EngineOutput;
use crate::pipeline::{Compromise, Error, Job, noise};

/// Copies break up repeats that the engine would have found, so they can make a frame larger. If at most a
/// quarter of the text is new, they are taken to pay. Otherwise the frame is made without them too, and the
/// smaller one is kept.
const MIN_TEXT_PER_NEW_BYTE: u64 = 4;

/// A frame without copies survives damage to all others. So copies must save one part in this many.
const MIN_SAVING: u64 = 64;

pub fn make(job: &Job, text: &Text, copies: Vec<TextCopy>) -> Result<MadeFrame, Error> {
    let len = text.bytes.len() as u64;
    let new_bytes = len - Copied::of(&copies).bytes;
    let may_not_pay = !copies.is_empty() && new_bytes * MIN_TEXT_PER_NEW_BYTE > len;
    let made = make_with(job, text, copies)?;
    if !may_not_pay {
        return Ok(made);
    }
    let with_copies = made.frame.header.body_bytes;
    let without = job.environment.memory.for_original(len).lease(with_copies as usize).map_err(Error::from);
    match without.and_then(|_lease| make_with(job, text, Vec::new())) {
        Ok(plain) if plain.frame.header.body_bytes <= with_copies + with_copies / MIN_SAVING => Ok(plain),
        Ok(_) => Ok(made),
        Err(error) if error.is_about_size() => {
            (job.on_fallback)(Compromise::ShortOfMemory(error));
            Ok(made)
        }
        Err(error) => Err(error),
    }
}

fn make_with(job: &Job, text: &Text, copies: Vec<TextCopy>) -> Result<MadeFrame, Error> {
    let budget = job.environment.memory.for_original(text.original.bytes);
    let new_bytes = uncopied_bytes(&copies, &text.bytes);
    let held = size_of_val(&copies[..]) + if copies.is_empty() { 0 } else { new_bytes.len() };
    let lease = budget.lease(held)?;
    budget.require(MIN_ROOM)?;
    let witness = text.witness.for_new_bytes(&new_bytes);

    let mut job = job.clone();
    let mut engine_output = EngineOutput {
        contents: Contents::unfiltered(Grammar::default(), text.original),
        rounds: Vec::new(),
        peak_workspace_bytes: 0,
    };
    if text.events.is_empty() && !job.recipe.records_rounds && noise::is_noise(&new_bytes) {
        budget.require(new_bytes.len())?;
        engine_output.contents.grammar = Grammar::of_bytes(new_bytes.into_owned());
        job.layout = Layout::Stored;
    } else {
        let outcome = engine::build(Feed::Stream(&mut &new_bytes[..]), None, &job.recipe, &job.environment)?;
        engine_output.contents.grammar = outcome.grammar;
        engine_output.rounds = outcome.rounds;
        engine_output.peak_workspace_bytes = outcome.peak_workspace_bytes;
        drop(new_bytes);
    }
    drop(lease);
    if !text.events.is_empty() {
        engine_output.contents.formatting =
            Some(Formatting { text_bytes: text.bytes.len() as u64, events: text.events.clone() });
    }
    engine_output.contents.whole_text = Some(text.bytes.clone());
    engine_output.contents.copies = copies;
    Ok(encode(&job, Built { engine_output, witness, budget, rescue: None })?)
}

/// The bytes that are in no copy, end to end.
fn uncopied_bytes<'t>(copies: &[TextCopy], text: &'t [u8]) -> Cow<'t, [u8]> {
    if copies.is_empty() {
        return text.into();
    }
    let mut new_bytes = Vec::new();
    let mut position = 0;
    for copy in copies {
        new_bytes.extend_from_slice(&text[position..copy.start as usize]);
        position = copy.end() as usize;
    }
    new_bytes.extend_from_slice(&text[position..]);
    new_bytes.into()
}
