//! Building the grammar of a block: the filter, and then the engine.

use std::fs::File;
use std::io::{self, Read, Seek};

use super::blocks::Bytes;
use super::check::Witness;
use super::filtering::{EngineOutput, Filtering};
use super::rescue::{Failure, Rescue};
use super::{Error, Job};
use crate::engine::{self, Feed, Survey};
use crate::memory::Budget;
use crate::memory::policy::MIN_ROOM;
use crate::system::ReadAt;

/// One grammar, with all that is needed to encode it.
pub struct Built {
    pub engine_output: EngineOutput,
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

/// Runs the filter and the engine on a block. If they run out of memory, `rescue` receives the text and the
/// events, so that a stream, which cannot be read twice, can be tried again in parts.
pub fn build(job: &Job, bytes: &mut Bytes, mut rescue: Option<Rescue>) -> Result<Built, Failure> {
    let mut filtering = Filtering::new(job);
    let outcome = run_engine(job, bytes, &mut filtering, rescue.as_mut()).and_then(|mut engine_output| {
        let len = engine_output.contents.original.bytes;
        let budget = job.environment.memory.for_original(len);
        if budget.free() < MIN_ROOM {
            return Err(engine::Error::over_cap_for(len, &job.recipe).into());
        }
        if let Err(error) = filtering.load_events(&mut engine_output.contents, &budget) {
            if let Some(rescue) = &mut rescue {
                rescue.take_text_of(&engine_output.contents.grammar)?;
            }
            return Err(error.into());
        }
        Ok((engine_output, budget))
    });
    let (events, witness) = filtering.finish();
    if let Some(rescue) = &mut rescue {
        rescue.events = Some(events);
        rescue.text_crc = witness.text_crc();
    }
    match outcome {
        Ok((engine_output, budget)) => Ok(Built { engine_output, witness, budget, rescue }),
        Err(error) => Err(Failure::new(error, rescue)),
    }
}

fn run_engine(
    job: &Job,
    bytes: &mut Bytes,
    filtering: &mut Filtering,
    rescue: Option<&mut Rescue>,
) -> Result<EngineOutput, Error> {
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
    let engine_output = filtering.run(&mut stream, |feed| build(feed, &recipe))?;
    if stream.limit() == 0 { Ok(engine_output) } else { Err(engine::Error::InputChanged.into()) }
}

/// Decides how the engine should read a file, from as little of it as possible. It turns the filter off if the
/// file has no sequence, because only unfiltered text can be left in its file.
fn survey(job: &Job, mut file: &File, len: u64, filtering: &mut Filtering) -> Result<Survey, Error> {
    /// The first look covers 1/64 of the file. A file with sequences nearly always shows one that early, and
    /// any other file loses little time.
    const FIRST_LOOK_DIVISOR: u64 = 64;
    // Standard input shares its offset with other processes, which expect to find it consumed.
    file.seek(io::SeekFrom::Start(len)).map_err(Error::input)?;
    if filtering.finds_a_sequence(file, len / FIRST_LOOK_DIVISOR)? {
        return Ok(Survey::Stream);
    }
    let survey = engine::survey(file, len, &job.recipe, &job.environment)?;
    // The engine will stream this file to deduplicate it. Running the filter on a spare thread meanwhile is
    // quicker than first scanning the whole file to prove that it has no sequence.
    if matches!(survey, Survey::Copies(_)) && filtering.may_idle() {
        return Ok(survey);
    }
    if filtering.finds_a_sequence(file, len)? {
        return Ok(Survey::Stream);
    }
    filtering.turn_off();
    Ok(survey)
}
