//! The frame of a text and its copies.

use std::borrow::Cow;

use super::cut::Text;
use crate::engine::{self, Feed};
use crate::filter::Formatting;
use crate::format::{Contents, Layout};
use crate::grammar::{Copied, Grammar, TextCopy};
use crate::memory::policy::MIN_ROOM;
use crate::pipeline::build::Built;
use crate::pipeline::encode::{Made, encode};
use crate::pipeline::filtering::Ran;
use crate::pipeline::{Error, Job, noise};

/// Copies cut up what the engine would have found. Where less than one part in this many is new, they are sure
/// to pay all the same. Elsewhere the frame is made without them too, and the smaller one is kept.
const PARTS_PER_NEW_PART: u64 = 4;

pub fn make(job: &Job, text: &Text, copies: Vec<TextCopy>) -> Result<Made, Error> {
    let len = text.bytes.len() as u64;
    let new_bytes = len - Copied::of(&copies).bytes;
    let is_in_doubt = !copies.is_empty() && new_bytes * PARTS_PER_NEW_PART > len;
    let made = make_with(job, text, copies)?;
    if !is_in_doubt {
        return Ok(made);
    }
    let _lease = job.environment.memory.for_original(len).lease(made.frame.header.body_bytes as usize)?;
    let plain = make_with(job, text, Vec::new())?;
    Ok(if plain.frame.header.body_bytes <= made.frame.header.body_bytes { plain } else { made })
}

fn make_with(job: &Job, text: &Text, copies: Vec<TextCopy>) -> Result<Made, Error> {
    let budget = job.environment.memory.for_original(text.original.bytes);
    let new_bytes = between(&copies, &text.bytes);
    let held = size_of_val(&copies[..]) + if copies.is_empty() { 0 } else { new_bytes.len() };
    let lease = budget.lease(held)?;
    budget.require(MIN_ROOM)?;
    let witness = text.witness.for_new_bytes(&new_bytes);

    let mut job = job.clone();
    let mut ran = Ran {
        contents: Contents::unfiltered(Grammar::default(), text.original),
        rounds: Vec::new(),
        peak_workspace_bytes: 0,
    };
    if text.events.is_empty() && !job.recipe.records_rounds && noise::is_noise(&new_bytes) {
        budget.require(new_bytes.len())?;
        ran.contents.grammar = Grammar::of_bytes(new_bytes.into_owned());
        job.layout = Layout::Stored;
    } else {
        let outcome = engine::build(Feed::Stream(&mut &new_bytes[..]), None, &job.recipe, &job.environment)?;
        ran.contents.grammar = outcome.grammar;
        ran.rounds = outcome.rounds;
        ran.peak_workspace_bytes = outcome.peak_workspace_bytes;
        drop(new_bytes);
    }
    drop(lease);
    if !text.events.is_empty() {
        ran.contents.formatting =
            Some(Formatting { text_bytes: text.bytes.len() as u64, events: text.events.clone() });
    }
    ran.contents.whole_text = Some(text.bytes.clone());
    ran.contents.copies = copies;
    Ok(encode(&job, Built { ran, witness, budget, rescue: None })?)
}

/// The bytes that are in no copy, end to end.
fn between<'t>(copies: &[TextCopy], text: &'t [u8]) -> Cow<'t, [u8]> {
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
