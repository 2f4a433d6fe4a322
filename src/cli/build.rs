//! Running the engine over an input, whole or block by block, within the one memory cap.

use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::sync::Mutex;

use anyhow::{Result, anyhow};

use super::args::Build;
use super::input::Input;
use super::memory::Allowance;
use super::messages::name_of;
use super::progress::{Progress, Run};
use crate::engine::{self, MIN_WORKSPACE, Memory, Recipe, Resources, Round};
use crate::format::{self, Original, Room, WriteError};
use crate::grammar::Grammar;
use crate::parallel::{self, Queue, lock};
use crate::text::kernels::Cpu;

/// One grammar, with all that is needed to write its frame.
pub struct Built<'a> {
    pub grammar: Grammar,
    pub original: Original,
    pub peak_workspace_bytes: usize,
    pub room: Room<'a>,
}

/// What to do with each grammar. It may write to the sink, and runs on any thread.
pub type Make<'a, T> = &'a (dyn Fn(Built, &mut dyn Write) -> Result<T, WriteError> + Sync);

pub struct Builder<'a> {
    recipe: Recipe,
    block_bytes: Option<u64>,
    threads: usize,
    temp_dir: PathBuf,
    allowance: Allowance,
    progress: &'a Progress,
    pub keeps_rounds: bool,
    /// Half of the cap is for the results of all blocks.
    keeps_results: bool,
}

/// Where the frames go, and what messages call it.
pub struct Sink<'a> {
    pub name: String,
    pub bytes: &'a mut (dyn Write + Send),
}

enum Failure {
    Engine(engine::Error),
    Write(WriteError),
}

/// What one engine may use.
#[derive(Clone, Copy)]
struct Share {
    memory: Memory,
    threads: usize,
    shows_progress: bool,
}

impl<'a> Builder<'a> {
    pub fn new(options: &Build, progress: &'a Progress) -> Self {
        Self {
            recipe: options.recipe(),
            block_bytes: options.block_bytes(),
            threads: options.limits.threads(),
            temp_dir: options.limits.temp_dir(),
            allowance: Allowance::new(options.limits.memory),
            progress,
            keeps_rounds: false,
            keeps_results: false,
        }
    }

    /// The size of a block, if the input may have several.
    fn block_for(&self, len: Option<u64>) -> Option<u64> {
        self.block_bytes.filter(|&block| len.is_none_or(|len| len > block))
    }

    /// Sets memory aside for the results of all blocks, if there may be several, and says how much.
    pub fn keep_results(&mut self, input: &Input) -> Option<usize> {
        self.keeps_results = true;
        self.block_for(input.len()).map(|block| self.for_blocks(input.len(), block))
    }

    fn for_blocks(&self, len: Option<u64>, block: u64) -> usize {
        self.allowance.workspace(len.unwrap_or(block)) >> u32::from(self.keeps_results)
    }

    /// Builds the grammar of each block, or of the whole input. `collect` gets the results in order.
    pub fn run<T: Send>(
        &self,
        input: &mut Input,
        sink: Sink,
        make: Make<T>,
        mut collect: impl FnMut(T, Vec<Round>) + Send,
    ) -> Result<()> {
        let (len, sink_name) = (input.len(), sink.name);
        let result = match self.block_for(len) {
            Some(block) => self.run_blocks(input, block, sink.bytes, make, &mut collect),
            None => self.run_whole(input, sink.bytes, make).map(|(made, rounds)| collect(made, rounds)),
        };
        input.ensure_unchanged()?;
        result.map_err(|failure| self.explain(failure, input, &sink_name))
    }

    fn run_whole<T>(
        &self,
        input: &mut Input,
        sink: &mut dyn Write,
        make: Make<T>,
    ) -> Result<(T, Vec<Round>), Failure> {
        let share = Share {
            memory: self.allowance.for_engine(input.len()),
            threads: self.threads,
            shows_progress: true,
        };
        let Some((file, len)) = input.whole_file().map_err(unreadable)? else {
            return self.run_one(engine::Input::Stream(input), share, sink, make);
        };
        // A frame of a file that has changed must not reach a pipe, where it could not be taken back.
        let checked: Make<T> = &|built, sink| match input.ensure_unchanged() {
            Ok(()) => make(built, sink),
            Err(error) => Err(WriteError::Output(io::Error::other(error))),
        };
        let made = self.run_one(engine::Input::File(file, len), share, sink, checked)?;
        // Whoever shares standard input expects it to be used up.
        format::Source::skip(input, len).map_err(unreadable)?;
        Ok(made)
    }

    fn run_one<T>(
        &self,
        source: engine::Input,
        share: Share,
        sink: &mut dyn Write,
        make: Make<T>,
    ) -> Result<(T, Vec<Round>), Failure> {
        if share.memory.cap(u64::MAX) < MIN_WORKSPACE {
            let bytes = match source {
                engine::Input::File(_, len) => len,
                engine::Input::Stream(stream) => io::copy(stream, &mut io::sink()).map_err(unreadable)?,
            };
            return Err(Failure::Engine(engine::Error::over_cap_for(bytes, &self.recipe)));
        }
        let run = Run::new(share.shows_progress.then_some(self.progress), self.keeps_rounds);
        let resources = Resources::new(share.memory, share.threads, self.temp_dir.clone());
        let outcome = engine::build(source, &self.recipe, &resources, &run).map_err(Failure::Engine)?;
        let memory = share.memory.cap(outcome.original_bytes);
        if memory < MIN_WORKSPACE {
            return Err(Failure::Engine(engine::Error::over_cap_for(outcome.original_bytes, &self.recipe)));
        }
        let built = Built {
            grammar: outcome.grammar,
            original: Original { bytes: outcome.original_bytes, checksum: outcome.checksum },
            peak_workspace_bytes: outcome.peak_workspace_bytes,
            room: Room {
                memory,
                temp_dir: &self.temp_dir,
                threads: share.threads,
                cpu: Cpu::detect(),
                progress: &|share| run.encoded(share),
            },
        };
        let made = make(built, sink).map_err(Failure::Write)?;
        sink.flush().map_err(unwritable)?;
        Ok((made, run.into_rounds()))
    }

    fn run_blocks<T: Send>(
        &self,
        input: &mut Input,
        block: u64,
        sink: &mut (dyn Write + Send),
        make: Make<T>,
        collect: &mut (impl FnMut(T, Vec<Round>) + Send),
    ) -> Result<(), Failure> {
        let (len, whole) = (input.len(), self.for_blocks(input.len(), block));
        // A worker holds its block and its frame beside the engine, which even hard data then fits.
        let comfortable = (block as usize).saturating_mul(10).saturating_add(2 * MIN_WORKSPACE);
        let workers = if self.allowance.is_minimal() { 1 } else { self.threads.min(whole / comfortable) };
        if workers <= 1 {
            let memory = self.allowance.part_for_engine(whole);
            let share = Share { memory, threads: self.threads, shows_progress: false };
            for done in (1..).map(|blocks| block.saturating_mul(blocks)) {
                let (made, rounds) =
                    self.run_one(engine::Input::Stream(&mut input.take(block)), share, sink, make)?;
                collect(made, rounds);
                self.progress.show_bytes(done, len);
                if input.is_at_end().map_err(unreadable)? {
                    break;
                }
            }
            return Ok(());
        }

        let memory = self.allowance.part_for_engine(whole / workers - 2 * block as usize);
        let (queue, reading, writing) =
            (Queue::default(), Mutex::new((input, 0)), Mutex::new((sink, collect, 0)));
        let work = || loop {
            let (mut bytes, mut frame) = (Vec::new(), Vec::new());
            let ticket = {
                let (input, blocks) = &mut *lock(&reading);
                // Empty input still gets its one frame.
                if queue.is_broken()
                    || input.take(block).read_to_end(&mut bytes).map_err(unreadable)? == 0 && *blocks > 0
                {
                    return Ok(());
                }
                *blocks += 1;
                queue.ticket()
            };
            let share = Share { memory, threads: self.threads / workers, shows_progress: false };
            let (made, rounds) =
                self.run_one(engine::Input::Stream(&mut &bytes[..]), share, &mut frame, make)?;
            ticket.in_turn(|| {
                let (sink, collect, done) = &mut *lock(&writing);
                sink.write_all(&frame).and_then(|()| sink.flush()).map_err(unwritable)?;
                collect(made, rounds);
                *done += bytes.len() as u64;
                self.progress.show_bytes(*done, len);
                Ok(())
            })?;
        };
        parallel::want_threads(self.threads);
        parallel::on_threads(workers, work)
    }

    fn explain(&self, failure: Failure, input: &Input, sink_name: &str) -> anyhow::Error {
        let too_little = |needed: usize| match self.block_bytes {
            // Later blocks may be harder than this one, and a higher cap may bring more workers.
            Some(block) => {
                let block =
                    block.min(input.len().map_or(u64::MAX, |_| input.metadata.len())).min(1 << 40) as usize;
                let working = (self.threads * (format::most_encoder_bytes(block, block) + 2 * block))
                    .max(MIN_WORKSPACE);
                let len = input.metadata.len() as usize;
                let results = needed.max(24 * len + 2 * Grammar::OVERHEAD_BYTES * len.div_ceil(block));
                self.allowance.too_little(if self.keeps_results { 2 * working.max(results) } else { working })
            }
            None => anyhow!("{}, and so might --block-size", self.allowance.too_little(needed)),
        };
        let error = match failure {
            Failure::Write(WriteError::Output(error)) => return anyhow!(error).context(sink_name.to_owned()),
            Failure::Engine(engine::Error::InputChanged) => return input.changed(),
            Failure::Engine(engine::Error::Storage(error)) | Failure::Write(WriteError::Storage(error)) => {
                anyhow!("{}, or raise --memory", storage_error(&self.temp_dir, &error))
            }
            Failure::Engine(engine::Error::OverCap { most_symbols, most_size }) => {
                too_little(format::most_encoder_bytes(most_symbols, most_size))
            }
            Failure::Write(WriteError::OverCap { needed }) => too_little(needed),
            Failure::Engine(error @ engine::Error::OutOfMemory) => {
                anyhow!("{error}; name a lower cap with --memory")
            }
            Failure::Engine(error @ engine::Error::TooLarge) => anyhow!("{error}; use --block-size"),
            Failure::Engine(error) => error.into(),
            Failure::Write(error) => error.into(),
        };
        error.context(input.name.clone())
    }
}

pub fn storage_error(temp_dir: &std::path::Path, error: &io::Error) -> anyhow::Error {
    // The kind alone, because the full text may name a temporary file that is already gone.
    let cause = error.raw_os_error().map_or_else(|| error.kind().to_string(), |_| error.to_string());
    anyhow!(
        "cannot keep a temporary file in {}: {cause}; name another folder with --temp-dir",
        name_of(temp_dir)
    )
}

fn unreadable(error: io::Error) -> Failure {
    Failure::Engine(engine::Error::Input(error))
}

fn unwritable(error: io::Error) -> Failure {
    Failure::Write(WriteError::Output(error))
}
