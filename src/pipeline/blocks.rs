//! Cutting a source into blocks, and sharing memory and threads among those that are worked on at once.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::{Error, Job, Source};
use crate::engine;
use crate::environment::Environment;
use crate::format::{self, LENGTH_BITS, Original, WriteError};
use crate::grammar::Grammar;
use crate::memory::{Shortfall, policy};
use crate::parallel::{Sequencer, Ticket, lock};

/// How often a worker that waits for input checks whether another has failed: too short a delay for a person
/// to notice, and too seldom to cost CPU time.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// A part of the source that is meant to become one frame. Without `--block-size`, that is all of it.
pub struct Block<'a> {
    /// Counted from 1.
    pub number: u64,
    pub bytes: Bytes<'a>,
    /// The job, with the block's share of the environment.
    pub job: Job<'a>,
}

pub enum Bytes<'a> {
    /// A file, which can be read again, and the number of bytes to take from its start.
    File(File, u64),
    Stream(Box<dyn Read + Send + 'a>),
}

/// Hands out the blocks of a source to the workers, in order.
pub struct Blocks<'a> {
    job: &'a Job<'a>,
    reading: Mutex<Reading<'a>>,
    order: Sequencer,
    /// The number of the block within which the source has ended, or 0.
    last: AtomicU64,
    /// The length of the source, if it is known.
    pub len: Option<u64>,
    /// `None` where all of the source is one block.
    block_bytes: Option<u64>,
    pub workers: usize,
    room_per_worker: usize,
}

/// The position in the source, which one worker at a time advances.
struct Reading<'a> {
    source: &'a mut dyn Source,
    blocks: u64,
    left_in_block: u64,
    /// A byte that was read to see whether the source goes on.
    peeked: Option<u8>,
    has_ended: bool,
}

impl<'a> Blocks<'a> {
    /// `room` is for all blocks that are worked on at once.
    pub fn new(job: &'a Job, room: usize, source: &'a mut dyn Source) -> Self {
        let len = source.len();
        let max_workers = if job.environment.memory.is_minimal() { 1 } else { job.environment.threads };
        let block_bytes = block_for(job, len);
        let (workers, room_per_worker) =
            block_bytes.map_or((1, room), |block| policy::block_workers(room, block as usize, max_workers));

        let reading = Reading { source, blocks: 0, left_in_block: 0, peeked: None, has_ended: false };
        let reading = Mutex::new(reading);
        let order = Sequencer::default();
        Self { job, reading, order, last: AtomicU64::new(0), len, block_bytes, workers, room_per_worker }
    }

    /// The next block, and the ticket with which its results keep their order. An empty source has one block.
    pub fn next(&self) -> Result<Option<(Block<'_>, Ticket<'_>)>, Error> {
        let reading = &mut *lock(&self.reading);
        let is_at_end = if reading.blocks > 0 { reading.is_at_end(self) } else { Ok(false) };
        if let Ok(true) = is_at_end {
            return Ok(None);
        }
        // The ticket is taken before a read error is returned. Dropping it unused stops the other workers,
        // which would otherwise write later frames as if no block were missing.
        let ticket = self.order.ticket();
        is_at_end.map_err(Error::input)?;
        reading.blocks += 1;
        reading.left_in_block = self.block_bytes.unwrap_or(u64::MAX);
        let bytes = self.take_bytes(reading).map_err(Error::input)?;
        let block = Block { number: reading.blocks, bytes, job: self.job_for(reading.blocks) };
        Ok((!self.order.is_broken()).then_some((block, ticket)))
    }

    fn continues(&self, number: u64) -> bool {
        number > 1 || self.job.continues
    }

    /// Whether a block that has been read is known to end the source.
    pub fn is_last(&self, number: u64) -> bool {
        self.last.load(Ordering::Acquire) == number
    }

    fn take_bytes(&self, reading: &mut Reading<'a>) -> io::Result<Bytes<'_>> {
        if self.block_bytes.is_none()
            && let Some((file, len)) = reading.source.take_file()?
        {
            reading.has_ended = true;
            self.last.store(1, Ordering::Release);
            return Ok(Bytes::File(file, len));
        }
        if self.workers == 1 {
            return Ok(Bytes::Stream(Box::new(self)));
        }
        // The next worker can only start once this block has been read.
        let mut bytes = Vec::new();
        BlockReader(reading, self).read_to_end(&mut bytes)?;
        Ok(Bytes::Stream(Box::new(Cursor::new(bytes))))
    }

    fn job_for(&self, number: u64) -> Job<'a> {
        let whole = &self.job.environment;
        let share = match (self.block_bytes, self.len) {
            // Several blocks report only the bytes that are done.
            (Some(_), _) => {
                whole.silent().within(&whole.memory.for_unknown_size().part(self.room_per_worker))
            }
            (None, Some(len)) => whole.within(&whole.memory.for_original(len)),
            (None, None) => whole.clone(),
        };
        let environment = Environment { threads: whole.threads / self.workers, ..share };
        Job { environment, continues: self.continues(number), ..self.job.clone() }
    }

    /// Fails if the source is one block of a file, and that file has changed. See [`Source::is_unchanged`].
    pub fn ensure_unchanged(&self, read: Option<Original>) -> Result<(), Error> {
        let is_unchanged = self.block_bytes.is_some() || lock(&self.reading).source.is_unchanged(read);
        if is_unchanged { Ok(()) } else { Err(Error::Engine(engine::Error::InputChanged)) }
    }
}

/// Reads what is left of the latest block.
impl Read for &Blocks<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        BlockReader(&mut lock(&self.reading), self).read(into)
    }
}

struct BlockReader<'r, 'a>(&'r mut Reading<'a>, &'r Blocks<'a>);

impl Read for BlockReader<'_, '_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let Self(reading, blocks) = self;
        let max_len = reading.left_in_block.min(into.len() as u64) as usize;
        let len = reading.read(&mut into[..max_len], blocks)?;
        // At the end of the first block, wait to see whether more comes: an input of just one block must be a frame
        // outside any run, from a pipe as from a file. Later blocks do not wait, which would delay a live stream.
        if max_len == 0 && !into.is_empty() && !blocks.continues(reading.blocks) {
            reading.is_at_end(blocks)?;
        }
        if reading.has_ended {
            blocks.last.store(reading.blocks, Ordering::Release);
        }
        reading.left_in_block -= len as u64;
        Ok(len)
    }
}

impl Reading<'_> {
    /// The source ends early once another worker has failed, since a live stream may keep its reader waiting for ever.
    fn read(&mut self, into: &mut [u8], blocks: &Blocks) -> io::Result<usize> {
        let Some(first) = into.first_mut().filter(|_| !self.has_ended) else { return Ok(0) };
        if let Some(byte) = self.peeked.take() {
            *first = byte;
            return Ok(1);
        }
        let Blocks { order, workers, .. } = blocks;
        while *workers > 1 && !order.is_broken() && !self.source.is_ready(POLL_INTERVAL)? {}
        let len = if order.is_broken() { 0 } else { self.source.read(into)? };
        self.has_ended = len == 0;
        Ok(len)
    }

    fn is_at_end(&mut self, blocks: &Blocks) -> io::Result<bool> {
        let mut byte = [0];
        self.peeked = (self.read(&mut byte, blocks)? == 1).then_some(byte[0]);
        Ok(self.peeked.is_none())
    }
}

/// The size of a block, if an input of this length may have several.
pub fn block_for(job: &Job, len: Option<u64>) -> Option<u64> {
    job.block_bytes.filter(|&block| len.is_none_or(|len| len > block))
}

/// The memory for all blocks that are worked on at once. A cap that is a ratio refers to the source's length,
/// or to one block if that is unknown.
pub fn room_for(job: &Job, len: Option<u64>) -> usize {
    job.environment.memory.for_original(len.or(job.block_bytes).unwrap_or(0)).free()
}

/// If `error` is a shortfall of memory, raises it to what any block of this size could need. Otherwise the cap
/// that the user is told to try might fail on a later block that compresses worse.
pub fn for_any_block(job: &Job, error: Error, len: Option<u64>, keeps_grammars: bool) -> Error {
    let (Error::Write(WriteError::OverCap(shortfall)), Some(block)) = (&error, job.block_bytes) else {
        return error;
    };
    let block = block.min(len.unwrap_or(1 << LENGTH_BITS)) as usize;
    let len = len.map_or(block, |len| len as usize);
    let kept = keeps_grammars
        .then(|| shortfall.needed.max(Grammar::max_join_bytes(len, len.div_ceil(block.max(1)))));
    let needed = policy::room_for_blocks(
        block,
        format::max_encoder_bytes(block, block),
        job.environment.threads,
        kept,
    );
    Shortfall { needed }.into()
}
