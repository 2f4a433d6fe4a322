//! One attempt at a frame: the filter, the engine, and whatever is made of the grammar.

use std::io::{Read, Write};
use std::sync::Mutex;

use super::filtering::Filtering;
use super::rescue::Rescue;
use super::{Built, Error, Job, Share};
use crate::engine::{self, Feed, Observer, Resources, Round};
use crate::format::{self, WriteError};
use crate::memory::policy::LEAST_ROOM;
use crate::parallel::{into_inner, lock};
use crate::text::kernels::Cpu;

impl Job<'_> {
    /// Runs the filter and the engine, and `make` on their result. After an error about size, `rescue` has the input.
    pub(super) fn attempt<T>(
        &self,
        input: Feed,
        mut rescue: Option<&mut Rescue>,
        share: &Share,
        sink: &mut dyn Write,
        make: &mut dyn FnMut(&mut Built, &mut dyn Write) -> Result<T, WriteError>,
    ) -> Result<T, Error> {
        let rounds = self.keeps_rounds.then(Mutex::default);
        let observer = Recorder { progress: share.progress.map_or(&(), |progress| progress), rounds };
        let resources = Resources::new(share.budget.clone(), share.threads, self.temp_dir.clone());
        let mut filtering = Filtering::new(self.filter, share.continues, &share.budget, &self.temp_dir);
        let text = rescue.as_mut().map(|rescue| &mut rescue.text as _);
        let build = |input: Feed| engine::build(input, text, &self.recipe, &resources, &observer);
        let ran = match input {
            Feed::File(file, len) => {
                filtering.drop_if_idle(&file, len).map_err(Error::input)?;
                if !filtering.is_on() && engine::is_best_left_in_file(&file, len, &self.recipe, &resources)? {
                    filtering.run(Feed::File(file, len), build)
                } else {
                    let mut stream = file.take(len);
                    let ran = filtering.run(Feed::Stream(&mut stream), build)?;
                    if stream.limit() == 0 { Ok(ran) } else { Err(engine::Error::InputChanged.into()) }
                }
            }
            stream => filtering.run(stream, build),
        };
        let made = ran.and_then(|(contents, peak_workspace_bytes)| {
            let resources = format::Means {
                budget: share.budget.for_original(contents.original.bytes),
                temp_dir: &self.temp_dir,
                threads: share.threads,
                cpu: Cpu::detect(),
                progress: &|done| share.progress.iter().for_each(|progress| progress.encoded(done)),
            };
            if resources.budget.free() < LEAST_ROOM {
                return Err(engine::Error::over_cap_for(contents.original.bytes, &self.recipe).into());
            }
            let rounds = observer.rounds.map(into_inner).unwrap_or_default();
            let mut built = Built { contents, peak_workspace_bytes, rounds, resources };
            let made = filtering.load_events(&mut built.contents, &built.resources.budget).and_then(|()| {
                if let Some(rescue) = &mut rescue
                    && format::may_lose_contents(&built.contents, &built.resources.budget)
                {
                    rescue.take_text_of(&built.contents.grammar)?;
                }
                make(&mut built, sink)
            });
            if let (Some(rescue), Err(WriteError::OverCap(_) | WriteError::TooLarge)) = (&mut rescue, &made) {
                rescue.take_text_of(&built.contents.grammar)?;
            }
            Ok(made?)
        });
        if let Some(rescue) = rescue {
            rescue.events = Some(filtering.into_events());
        }
        made.and_then(|made| sink.flush().map(|()| made).map_err(Error::output))
    }
}

/// Passes on what the engine says, and keeps its rounds if they are wanted.
struct Recorder<'a> {
    progress: &'a dyn Observer,
    rounds: Option<Mutex<Vec<Round>>>,
}

impl Observer for Recorder<'_> {
    fn hear(&self, event: engine::Event) {
        if let (engine::Event::Round(round), Some(rounds)) = (event, &self.rounds) {
            lock(rounds).push(*round);
        }
        self.progress.hear(event);
    }
}
