//! From a source of bytes to frames, within one budget. [`Job::compress`] is the loop.

mod ahead;
mod blocks;
mod build;
mod check;
mod export;
mod fallback;
mod filtering;
mod frames;
mod noise;
mod rescue;
mod resume;
mod triage;

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Duration;

use crate::engine::{self, Observer, Recipe};
use crate::filter::Filter;
use crate::format::{self, Header, Layout, Original, Place, WriteError};
use crate::memory::{Budget, Shortfall};
use crate::parallel::{self, into_inner, lock};
use blocks::Blocks;
use check::Mismatch;
pub use export::stored_grammars;
pub use frames::Figures;
use frames::{Frames, Made};
pub use resume::{Earlier, Resumption};

/// Anything that gives bytes to compress. The defaults are those of a stream.
pub trait Source: Read + Send {
    /// The bytes that are left to read, if that is known.
    fn len(&self) -> Option<u64> {
        None
    }

    /// A file that can give all the bytes again and again, and their number. They then count as read.
    fn take_file(&mut self) -> io::Result<Option<(File, u64)>> {
        Ok(None)
    }

    /// Whether that file still has the bytes that it had at first. `read` is all that it gave, if that is known.
    fn is_unchanged(&self, _read: Option<Original>) -> bool {
        true
    }

    /// Whether a read would return at once, after waiting for that no longer than `patience`.
    fn is_ready(&self, _patience: Duration) -> io::Result<bool> {
        Ok(true)
    }
}

/// A source that can do no more than give its bytes once.
pub struct Stream<R>(pub R);

impl<R: Read> Read for Stream<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.0.read(into)
    }
}

impl<R: Read + Send> Source for Stream<R> {}

/// Takes the bytes of frames, in order.
pub trait Sink: Write + Send {
    /// Hears that a frame is whole.
    fn finish_frame(&mut self, header: &Header, figures: Option<Figures>) -> io::Result<()>;
}

/// Hears how the work goes. An input in blocks reports only the bytes that are done.
pub trait Progress: Observer {
    /// This share of the grammar has been coded.
    fn encoded(&self, share: f64);
    fn blocks_done(&self, bytes: u64, total: Option<u64>);
}

pub struct Job<'a> {
    pub recipe: Recipe,
    pub filter: Option<Filter>,
    pub layout: Layout,
    pub block_bytes: Option<u64>,
    /// The place of the first frame, which may go on with a run. If it has a next, so has the last frame.
    pub start: Place,
    pub threads: usize,
    pub temp_dir: PathBuf,
    pub budget: Budget,
    pub progress: Option<&'a dyn Progress>,
    /// Whether each frame comes with its [`Figures`]. The engine then runs on noise too.
    pub measures: bool,
    /// Whether each frame is decoded before it is written.
    pub verifies: bool,
    /// Hears why a frame is about to become several.
    pub on_fallback: &'a (dyn Fn(Error) + Sync),
}

impl Job<'_> {
    /// Writes the frames of `source`. Each worker takes the next block, makes its frame, and waits to write it.
    pub fn compress(&self, source: &mut dyn Source, sink: &mut dyn Sink) -> Result<(), Error> {
        let room = self.room_for_blocks(source.len());
        let blocks = Blocks::new(self, source, room);
        let output = Mutex::new(Output { sink, last: None });
        let work = || {
            while let Some((block, ticket)) = blocks.next()? {
                let number = block.number;
                let mut frames = Frames::new(self, block);
                let mut next = frames.next()?;
                let whole =
                    next.as_ref().filter(|_| frames.is_single()).map(|made| made.frame.header.original);
                ticket.in_order(|| {
                    while let Some(made) = next {
                        // A frame of a file that has changed must not reach a pipe, where it could not be taken back.
                        blocks.ensure_unchanged(whole)?;
                        let has_next = frames.has_more() || !blocks.is_last(number) || self.start.has_next;
                        self.write(made, has_next, &blocks, &mut lock(&output))?;
                        next = frames.next()?;
                    }
                    Ok::<_, Error>(())
                })?;
            }
            Ok(())
        };
        parallel::on_threads(blocks.workers, work)
            .map_err(|error| self.for_any_block(error, blocks.len, false))?;
        // A source that ends with a full block shows that only after the block's frame is written.
        let Output { sink, last } = into_inner(output);
        let Some(closing) = last.filter(|_| !self.start.has_next).and_then(|last| last.closing()) else {
            return Ok(());
        };
        Ok(sink
            .write_all(&closing.to_bytes())
            .and_then(|()| sink.finish_frame(&closing, None))
            .map_err(WriteError::Output)?)
    }

    fn write(
        &self,
        Made { mut frame, figures }: Made,
        has_next: bool,
        blocks: &Blocks,
        output: &mut Output,
    ) -> Result<(), Error> {
        let link = output.last.map_or(self.start.link, |last| last.next_link());
        frame.header.place = Place { link, has_next, ..self.start };
        let header = frame.header;
        if self.verifies {
            self.write_verified(frame, &blocks.share(false), output.sink)?;
        } else {
            frame.write_to(output.sink)?;
        }
        output.sink.finish_frame(&header, figures).map_err(WriteError::Output)?;
        output.last = Some(header);
        let done = link.offset + header.original.bytes - self.start.link.offset;
        self.progress.inspect(|progress| progress.blocks_done(done, blocks.len));
        Ok(())
    }
}

struct Output<'a> {
    sink: &'a mut dyn Sink,
    last: Option<Header>,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Engine(engine::Error),
    #[error(transparent)]
    Write(#[from] WriteError),
    #[error("{0}. This is a bug in repair: keep the input, and please report it")]
    Bug(Mismatch),
}

impl From<engine::Error> for Error {
    fn from(error: engine::Error) -> Self {
        let engine::Error::OverCap { most_symbols, most_size } = error else { return Self::Engine(error) };
        Shortfall { needed: format::most_encoder_bytes(most_symbols, most_size) }.into()
    }
}

impl From<Mismatch> for Error {
    fn from(mismatch: Mismatch) -> Self {
        Self::Bug(mismatch)
    }
}

impl From<Shortfall> for Error {
    fn from(shortfall: Shortfall) -> Self {
        Self::Write(shortfall.into())
    }
}

impl Error {
    pub fn input(error: io::Error) -> Self {
        Self::Engine(engine::Error::Input(error))
    }

    /// Whether less input might not have given this error.
    fn is_about_size(&self) -> bool {
        matches!(
            self,
            Self::Engine(engine::Error::TooLarge)
                | Self::Write(WriteError::OverCap(_) | WriteError::TooLarge)
        )
    }
}
