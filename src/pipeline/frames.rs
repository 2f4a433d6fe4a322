//! The frames of one block. There is one, of its noise or of its grammar, unless that grammar does not fit.

use std::time::Instant;

use super::blocks::{Block, Bytes, Share};
use super::build::Built;
use super::check::Mismatch;
use super::fallback::Fallback;
use super::rescue::Rescue;
use super::triage::Triaged;
use super::{Error, Job};
use crate::engine::{self, Feed, Recipe, Resources, Round};
use crate::format::{self, Contents, EncodedFrame, Means, WriteError};
use crate::grammar::{Expander, Outline, Shape};
use crate::memory::policy::MIN_ROOM;
use crate::text::kernels::Cpu;

pub struct Made {
    pub frame: EncodedFrame,
    pub figures: Option<Figures>,
}

/// How a frame was made.
pub struct Figures {
    pub outline: Outline,
    pub rounds: Vec<Round>,
    pub peak_workspace_bytes: usize,
    pub encoding_seconds: f64,
}

pub struct Frames<'a> {
    job: &'a Job<'a>,
    block: Option<Block<'a>>,
    fallback: Option<Fallback<'a>>,
}

impl<'a> Frames<'a> {
    pub fn new(job: &'a Job, block: Block<'a>) -> Self {
        Self { job, block: Some(block), fallback: None }
    }

    pub fn next(&mut self) -> Result<Option<Made>, Error> {
        if let Some(block) = self.block.take()
            && let Some(made) = self.whole(block)?
        {
            return Ok(Some(made));
        }
        self.fallback.as_mut().map_or(Ok(None), Fallback::next_frame)
    }

    /// Whether the frame that was made holds the whole block.
    pub fn is_single(&self) -> bool {
        self.fallback.is_none()
    }

    /// Whether another frame follows the one that was made last.
    pub fn has_more(&self) -> bool {
        self.fallback.as_ref().is_some_and(Fallback::has_more)
    }

    /// The frame of the whole block. `None` if it does not fit, and the fallback takes over.
    fn whole(&mut self, Block { mut bytes, share, .. }: Block<'a>) -> Result<Option<Made>, Error> {
        let job = self.job;
        job.require_least_room(&mut bytes, &share)?;
        if !job.measures {
            match job.triage(bytes, &share.budget)? {
                Triaged::Noise(frame) => return Ok(Some(Made { frame, figures: None })),
                Triaged::Other(again) => bytes = again,
            }
        }
        let mut rescue = matches!(bytes, Bytes::Stream(_)).then(|| Rescue::new(&job.temp_dir));
        let built = job.build(&mut bytes, rescue.as_mut(), &share);
        let error = match built.and_then(|built| job.encode(built, rescue.as_mut(), &share)) {
            Err(error) if error.is_about_size() => error,
            made => return made.map(Some),
        };
        let (original, len) = match (bytes, rescue) {
            (Bytes::File(file, len), _) => (file, len),
            (_, Some(rescue)) if rescue.has_text() => rescue.into_original()?,
            // Under a ratio, only the end of a stream shows that there is no room to work in.
            _ => return Err(error),
        };
        self.fallback = Some(Fallback::new(job, original, len, error, share)?);
        Ok(None)
    }
}

impl Job<'_> {
    /// Checks a grammar, and makes its frame. After an error about size, `rescue` has the text.
    pub(super) fn encode(
        &self,
        built: Built,
        mut rescue: Option<&mut Rescue>,
        share: &Share,
    ) -> Result<Made, Error> {
        let Built { mut contents, witness, budget, rounds, peak_workspace_bytes } = built;
        let progress = &|done| share.progress.iter().for_each(|progress| progress.encoded(done));
        let means =
            Means { budget, temp_dir: &self.temp_dir, threads: share.threads, cpu: Cpu::detect(), progress };
        contents.needs_version_3 = witness.needs_version_3;
        let made = witness.check(&contents, &means.budget, means.threads).and_then(|()| {
            self.code_events(&mut contents, &means)?;
            if let Some(rescue) = &mut rescue
                && format::may_lose_contents(&contents, &means.budget)
            {
                rescue.take_text_of(&contents.grammar)?;
            }
            let outline = self.measures.then(|| outline_of(&contents, &means)).transpose()?;
            let started = Instant::now();
            let frame = format::encode_frame(&mut contents, self.layout, &means)?;
            let encoding_seconds = started.elapsed().as_secs_f64();
            let figures =
                outline.map(|outline| Figures { outline, rounds, peak_workspace_bytes, encoding_seconds });
            Ok(Made { frame, figures })
        });
        if let Some(rescue) = rescue.filter(|_| made.as_ref().is_err_and(Error::is_about_size)) {
            rescue.take_text_of(&contents.grammar)?;
        }
        made
    }

    /// Formatting repeats as the text does, so it goes through the engine too.
    fn code_events(&self, contents: &mut Contents, means: &Means) -> Result<(), Error> {
        let mut events = contents.events();
        if events.len() < format::MIN_CODED_EVENT_BYTES {
            return Ok(());
        }
        let lease = means.budget.lease(contents.heap_bytes())?;
        let crc = crc32fast::hash(events);
        means.budget.require(MIN_ROOM / 4)?;
        let resources = Resources::new(means.budget.clone(), means.threads, self.temp_dir.clone());
        let grammar =
            engine::build(Feed::Stream(&mut events), None, &Recipe::default(), &resources, &())?.grammar;
        drop(lease);
        if grammar.text_crc(means.threads) != Some(crc) {
            return Err(Mismatch::Formatting.into());
        }
        Ok(contents.code_events(grammar, self.layout, means)?)
    }
}

fn outline_of(contents: &Contents, means: &Means) -> Result<Outline, WriteError> {
    let grammar = &contents.grammar;
    means.budget.require(contents.heap_bytes() + Expander::heap_bytes(grammar))?;
    let shape = Shape::of(grammar, means.threads);
    Ok(Outline::of(&Expander::new(grammar, 0).ok_or(WriteError::TooLarge)?, shape))
}
