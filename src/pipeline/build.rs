//! Building the grammar of a block: the filter, and then the engine.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::sync::Mutex;

use super::blocks::{Bytes, Share};
use super::check::Witness;
use super::filtering::Filtering;
use super::rescue::Rescue;
use super::{Error, Job};
use crate::engine::{self, Feed, Observer, Resources, Round, Survey};
use crate::format::Contents;
use crate::memory::Budget;
use crate::memory::policy::MIN_ROOM;
use crate::parallel::{into_inner, lock};
use crate::system::{self, ReadAt};

/// One grammar, with all that is needed to encode it.
pub struct Built {
    pub contents: Contents,
    pub witness: Witness,
    /// The block's share, now that its length is known.
    pub budget: Budget,
    pub rounds: Vec<Round>,
    pub peak_workspace_bytes: usize,
}

impl Job<'_> {
    /// Fails under a cap that leaves too little for any grammar. The error names one that would do for all of `bytes`.
    pub(super) fn require_least_room(&self, bytes: &mut Bytes, share: &Share) -> Result<(), Error> {
        let len = match bytes {
            _ if share.budget.free() >= MIN_ROOM => return Ok(()),
            Bytes::File(_, len) => *len,
            Bytes::Stream(stream) => io::copy(stream, &mut io::sink()).map_err(Error::input)?,
        };
        Err(engine::Error::over_cap_for(len, &self.recipe).into())
    }

    /// After an error about size, `rescue` has the bytes.
    pub(super) fn build(
        &self,
        bytes: &mut Bytes,
        mut rescue: Option<&mut Rescue>,
        share: &Share,
    ) -> Result<Built, Error> {
        let rounds = self.measures.then(Mutex::default);
        let observer = Recorder { progress: share.progress.map_or(&(), |progress| progress), rounds };
        let mut filtering = Filtering::new(self.filter, share, &self.temp_dir);
        let ran = self.run_engine(bytes, &mut filtering, rescue.as_deref_mut(), share, &observer);
        let built = ran.and_then(|(mut contents, peak_workspace_bytes)| {
            let budget = share.budget.for_original(contents.original.bytes);
            if budget.free() < MIN_ROOM {
                return Err(engine::Error::over_cap_for(contents.original.bytes, &self.recipe).into());
            }
            if let Err(error) = filtering.load_events(&mut contents, &budget) {
                rescue.iter_mut().try_for_each(|rescue| rescue.take_text_of(&contents.grammar))?;
                return Err(error.into());
            }
            Ok((contents, budget, peak_workspace_bytes))
        });
        let (events, witness) = filtering.finish();
        if let Some(rescue) = rescue {
            rescue.events = Some(events);
            rescue.text_crc = witness.text_crc();
        }
        let (contents, budget, peak_workspace_bytes) = built?;
        let rounds = observer.rounds.map(into_inner).unwrap_or_default();
        Ok(Built { contents, witness, budget, rounds, peak_workspace_bytes })
    }

    fn run_engine(
        &self,
        bytes: &mut Bytes,
        filtering: &mut Filtering,
        rescue: Option<&mut Rescue>,
        share: &Share,
        observer: &dyn Observer,
    ) -> Result<(Contents, usize), Error> {
        let mut resources = Resources::new(share.budget.clone(), share.threads, self.temp_dir.clone());
        let rescue = rescue.map(|rescue| &mut rescue.text as _);
        let build = |feed: Feed, resources: &Resources| {
            engine::build(feed, rescue, &self.recipe, resources, observer)
        };
        let (file, len) = match bytes {
            Bytes::Stream(stream) => return filtering.run(stream, |feed| build(feed, &resources)),
            Bytes::File(file, len) => (file.try_clone().map_err(Error::input)?, *len),
        };
        match self.survey(&file, len, filtering, &resources)? {
            Survey::LeaveInFile => return filtering.run_in_file(&file, len, |feed| build(feed, &resources)),
            Survey::Copies(within) => resources.copies_within = Some(within),
            Survey::Stream => {}
        }
        let mut stream = ReadAt { file: &file, offset: 0 }.take(len);
        let ran = filtering.run(&mut stream, |feed| build(feed, &resources))?;
        if stream.limit() == 0 { Ok(ran) } else { Err(engine::Error::InputChanged.into()) }
    }

    /// Looks at as little of a file as it can, and turns the filter off where that helps.
    fn survey(
        &self,
        mut file: &File,
        len: u64,
        filtering: &mut Filtering,
        resources: &Resources,
    ) -> Result<Survey, Error> {
        /// A file that has sequences mostly shows one in its first part of this many.
        const PARTS: u64 = 64;
        // Whoever shares standard input expects it to be used up.
        file.seek(io::SeekFrom::Start(len)).map_err(Error::input)?;
        if filtering.finds_a_sequence(file, len / PARTS)? {
            return Ok(Survey::Stream);
        }
        let survey = engine::survey(file, len, &self.recipe, resources)?;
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
}

/// Passes on what the engine says, and keeps its rounds if they are wanted.
struct Recorder<'a> {
    progress: &'a dyn Observer,
    rounds: Option<Mutex<Vec<Round>>>,
}

impl Observer for Recorder<'_> {
    fn hear(&self, event: engine::Event) {
        /// Beside a text of this length, the few milliseconds that it takes do not count.
        const WORTH_UNMAPPING: usize = 1 << 20;
        // The code that has read the command line and the input is not needed in the rounds.
        if matches!(event, engine::Event::Began(WORTH_UNMAPPING..)) {
            system::unmap_code();
        }
        if let (engine::Event::Round(round), Some(rounds)) = (event, &self.rounds) {
            lock(rounds).push(*round);
        }
        self.progress.hear(event);
    }
}
