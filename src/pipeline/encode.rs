//! Checking a grammar against its input, and making its frame.

use std::time::Instant;

use super::build::Built;
use super::check::Witness;
use super::error::Mismatch;
use super::filtering::EngineOutput;
use super::rescue::{Failure, Rescue};
use super::{Compromise, Error, Job, recipe};
use crate::engine::{self, Feed, Recipe, Round};
use crate::environment::Environment;
use crate::format::{self, Contents, EncodedFrame, Layout, WriteError};
use crate::grammar::{Copied, Expander, Outline, Shape};
use crate::memory::Budget;
use crate::memory::policy::MIN_ROOM;

/// An encoded frame that has yet to get its place in the run.
pub struct MadeFrame {
    pub frame: EncodedFrame,
    pub figures: Option<Figures>,
    /// Whether it is a part of a block that did not fit one frame.
    pub is_split: bool,
}

/// What `stats` reports about the making of a frame.
pub struct Figures {
    pub outline: Outline,
    pub copied: Copied,
    pub rounds: Vec<Round>,
    pub peak_workspace_bytes: usize,
    pub encoding_seconds: f64,
}

/// Checks a grammar and encodes it. If that does not fit, the failure carries a stream's text for the fallback.
pub fn encode(job: &Job, built: Built) -> Result<MadeFrame, Failure> {
    let Built { mut engine_output, witness, budget, mut rescue } = built;
    let error = match make_frame(job, &mut engine_output, &witness, &budget, rescue.as_mut()) {
        Ok(made) => return Ok(made),
        Err(error) => error,
    };
    if let Some(rescue) = rescue.as_mut().filter(|_| error.is_about_size()) {
        rescue.take_text_of(&engine_output.contents.grammar).map_err(Error::from)?;
    }
    Err(Failure::new(error, rescue))
}

fn make_frame(
    job: &Job,
    engine_output: &mut EngineOutput,
    witness: &Witness,
    budget: &Budget,
    rescue: Option<&mut Rescue>,
) -> Result<MadeFrame, Error> {
    let environment = &job.environment.within(budget);
    let contents = &mut engine_output.contents;
    contents.needs_version_3 = witness.needs_version_3;
    witness.check(contents, budget, environment.threads)?;
    contents.recipe = recipe::to_numbers(&job.recipe);
    let layout = job.layout_for(contents.original.bytes);
    code_events(contents, layout, budget, environment)?;
    if let Some(rescue) = rescue
        && format::may_lose_contents(contents, budget)
    {
        rescue.take_text_of(&contents.grammar)?;
    }
    let outline = if job.recipe.records_rounds {
        Some(outline_of(contents, budget, environment.threads)?)
    } else {
        None
    };
    let started = Instant::now();
    let frame = format::encode_frame(contents, layout, environment)?;
    if let Some(shortfall) = frame.mixing_shortfall {
        (job.on_fallback)(Compromise::NotMixed(shortfall));
    }
    let figures = outline.map(|outline| Figures {
        outline,
        copied: Copied::of(&engine_output.contents.copies),
        rounds: std::mem::take(&mut engine_output.rounds),
        peak_workspace_bytes: engine_output.peak_workspace_bytes,
        encoding_seconds: started.elapsed().as_secs_f64(),
    });
    Ok(MadeFrame { frame, figures, is_split: false })
}

/// Compresses the filter's events with a grammar of their own, since they repeat wherever the text does.
fn code_events(
    contents: &mut Contents,
    layout: Layout,
    budget: &Budget,
    environment: &Environment,
) -> Result<(), Error> {
    let mut events = contents.events();
    if events.len() < format::MIN_CODED_EVENT_BYTES {
        return Ok(());
    }
    let lease = budget.lease(contents.heap_bytes())?;
    let crc = crc32fast::hash(events);
    budget.require(MIN_ROOM / 4)?;
    let grammar =
        engine::build(Feed::Stream(&mut events), None, &Recipe::default(), &environment.silent())?.grammar;
    drop(lease);
    if grammar.text_crc(environment.threads) != Some(crc) {
        return Err(Mismatch::Formatting.into());
    }
    Ok(format::code_events(contents, grammar, layout, environment)?)
}

fn outline_of(contents: &Contents, budget: &Budget, threads: usize) -> Result<Outline, WriteError> {
    let grammar = &contents.grammar;
    budget.require(contents.heap_bytes() + Expander::heap_bytes(grammar))?;
    let shape = Shape::of(grammar, threads);
    Ok(Outline::of(&Expander::new(grammar, 0).ok_or(WriteError::TooLarge)?, shape))
}
