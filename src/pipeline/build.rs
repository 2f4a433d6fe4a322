//! Building the grammar of a block: the filter, and then the engine.

use std::fs::File;
use std::io::{self, Read, Seek};

use super::blocks::Bytes;
use super::check::Witness;
use super::filtering::{Filtering, Ran};
use super::rescue::{Failure, Rescue};
use super::{Error, Job};
use crate::engine::{self, Feed, Survey};
use crate::memory::Budget;
use crate::memory::policy::MIN_ROOM;
use crate::system::ReadAt;

/// One grammar, with all that is needed to encode it.
pub struct Built {
    pub ran: Ran,
    pub witness: Witness,
    /// The block's share, now that its length is known.
    pub budget: Budget,
    pub rescue: Option<Rescue>,
}

/// Fails under a cap that leaves too little for any grammar. The error names one that would do for all of `bytes`.
pub fn require_min_room(job: &Job, bytes: &mut Bytes) -> Result<(), Error> {
    let len = match bytes {
        _ if job.environment.memory.for_unknown_size().free() >= MIN_ROOM => return Ok(()),
        Bytes::File(_, len) => *len,
        Bytes::Stream(stream) => io::copy(stream, &mut io::sink()).map_err(Error::input)?,
    };
    Err(engine::Error::over_cap_for(len, &job.recipe).into())
}

/// With a `rescue`, the bytes come back if their frame turns out not to fit.
pub fn build(job: &Job, bytes: &mut Bytes, mut rescue: Option<Rescue>) -> Result<Built, Failure> {
    let mut filtering = Filtering::new(job);
    let outcome = run_engine(job, bytes, &mut filtering, rescue.as_mut()).and_then(|mut ran| {
        let len = ran.contents.original.bytes;
        let budget = job.environment.memory.for_original(len);
        if budget.free() < MIN_ROOM {
            return Err(engine::Error::over_cap_for(len, &job.recipe).into());
        }
        if let Err(error) = filtering.load_events(&mut ran.contents, &budget) {
            if let Some(rescue) = &mut rescue {
                rescue.take_text_of(&ran.contents.grammar)?;
            }
            return Err(error.into());
        }
        Ok((ran, budget))
    });
    let (events, witness) = filtering.finish();
    if let Some(rescue) = &mut rescue {
        rescue.events = Some(events);
        rescue.text_crc = witness.text_crc();
    }
    match outcome {
        Ok((ran, budget)) => Ok(Built { ran, witness, budget, rescue }),
        Err(error) => Err(Failure::new(error, rescue)),
    }
}

fn run_engine(
    job: &Job,
    bytes: &mut Bytes,
    filtering: &mut Filtering,
    rescue: Option<&mut Rescue>,
) -> Result<Ran, Error> {
    let mut recipe = job.recipe.clone();
    let rescue = rescue.map(|rescue| &mut rescue.text as _);
    let build = |feed: Feed, recipe: &_| engine::build(feed, rescue, recipe, &job.environment);
    let (file, len) = match bytes {
        Bytes::Stream(stream) => return filtering.run(stream, |feed| build(feed, &recipe)),
        Bytes::File(file, len) => (file.try_clone().map_err(Error::input)?, *len),
    };
    match survey(job, &file, len, filtering)? {
        Survey::LeaveInFile => return filtering.run_in_file(&file, len, |feed| build(feed, &recipe)),
        Survey::Copies(within) => recipe.tactics.copies_within = Some(within),
        Survey::Stream => {}
    }
    let mut stream = ReadAt { file: &file, offset: 0 }.take(len);
    let ran = filtering.run(&mut stream, |feed| build(feed, &recipe))?;
    if stream.limit() == 0 { Ok(ran) } else { Err(engine::Error::InputChanged.into()) }
}

/// Looks at as little of a file as it can, and turns the filter off where that helps.
fn survey(job: &Job, mut file: &File, len: u64, filtering: &mut Filtering) -> Result<Survey, Error> {
    /// A file that has sequences mostly shows one in its first part of this many.
    const PARTS: u64 = 64;
    // Whoever shares standard input expects it to be used up.
    file.seek(io::SeekFrom::Start(len)).map_err(Error::input)?;
    if filtering.finds_a_sequence(file, len / PARTS)? {
        return Ok(Survey::Stream);
    }
    let survey = engine::survey(file, len, &job.recipe, &job.environment)?;
    // The filter runs beside the cutting into pieces, which is quicker than proving it idle first.
    if matches!(survey, Survey::Copies(_)) && filtering.may_idle() {
        return Ok(survey);
    }
    if filtering.finds_a_sequence(file, len)? {
        return Ok(Survey::Stream);
    }
    filtering.turn_off();
    Ok(survey)
}
