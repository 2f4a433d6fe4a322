//! Cutting an input into blocks of one frame each, and sharing those out among threads.

use std::io::{self, Read, Write};
use std::sync::Mutex;
use std::time::Duration;

use super::{Error, Job, Maker, Share, Source};
use crate::engine::Feed;
use crate::format::{self, LENGTH_BITS, WriteError};
use crate::grammar::Grammar;
use crate::memory::{Shortfall, policy};
use crate::parallel::{self, Sequencer, lock};

impl Job<'_> {
    /// The size of a block, if an input of this length may have several.
    pub(super) fn block_for(&self, len: Option<u64>) -> Option<u64> {
        self.block_bytes.filter(|&block| len.is_none_or(|len| len > block))
    }

    pub(super) fn room_for_blocks(&self, len: Option<u64>) -> usize {
        self.budget.for_original(len.or(self.block_bytes).unwrap_or(0)).free()
    }

    pub(super) fn run_blocks<T: Send>(
        &self,
        source: &mut dyn Source,
        block: u64,
        room: usize,
        sink: &mut (dyn Write + Send),
        maker: &Maker<T>,
        collect: &mut (dyn FnMut(T) + Send),
    ) -> Result<(), Error> {
        let (len, most_workers) = (source.len(), if self.budget.is_minimal() { 1 } else { self.threads });
        let (workers, room) = policy::block_workers(room, block as usize, most_workers);
        let share = |continues| Share {
            continues,
            budget: self.budget.part(room),
            threads: self.threads / workers,
            progress: None,
        };
        if workers == 1 {
            for done in (1..).map(|blocks| block.saturating_mul(blocks)) {
                self.run_part(
                    Feed::Stream(&mut source.take(block)),
                    &share(done > block),
                    sink,
                    maker,
                    collect,
                )?;
                self.progress.blocks_done(done, len);
                if source.is_at_end().map_err(Error::input)? {
                    break;
                }
            }
            return Ok(());
        }

        let (sequencer, reading, writing) =
            (Sequencer::default(), Mutex::new((source, 0)), Mutex::new((sink, collect, 0)));
        let work = || loop {
            let (mut bytes, mut frames, mut made) = (Vec::new(), Vec::new(), Vec::new());
            let (ticket, continues) = {
                let (source, blocks) = &mut *lock(&reading);
                let read = Abandonable { source: *source, sequencer: &sequencer }
                    .take(block)
                    .read_to_end(&mut bytes);
                // Empty input still gets its one frame.
                if sequencer.is_broken() || matches!(read, Ok(0)) && *blocks > 0 {
                    return Ok(());
                }
                // Taken first, so that an error stops the other workers, whose frames would hide the gap.
                let ticket = sequencer.ticket();
                read.map_err(Error::input)?;
                *blocks += 1;
                (ticket, *blocks > 1)
            };
            self.run_part(
                Feed::Stream(&mut &bytes[..]),
                &share(continues),
                &mut frames,
                maker,
                &mut |one| made.push(one),
            )?;
            ticket.in_order(|| {
                let (sink, collect, done) = &mut *lock(&writing);
                sink.write_all(&frames).and_then(|()| sink.flush()).map_err(Error::output)?;
                made.into_iter().for_each(collect);
                *done += bytes.len() as u64;
                self.progress.blocks_done(*done, len);
                Ok::<_, Error>(())
            })?;
        };
        parallel::want_threads(self.threads);
        parallel::on_threads(workers, work)
    }

    /// Raises the shortfall of one block to one that covers all, since later blocks may be harder.
    pub(super) fn for_any_block(&self, error: Error, len: Option<u64>, keeps_grammars: bool) -> Error {
        let (Error::Write(WriteError::OverCap(shortfall)), Some(block)) = (&error, self.block_bytes) else {
            return error;
        };
        let block = block.min(len.unwrap_or(1 << LENGTH_BITS)) as usize;
        let len = len.map_or(block, |len| len as usize);
        let kept = keeps_grammars
            .then(|| shortfall.needed.max(Grammar::most_join_bytes(len, len.div_ceil(block.max(1)))));
        let needed =
            policy::room_for_blocks(block, format::most_encoder_bytes(block, block), self.threads, kept);
        Error::Write(Shortfall { needed }.into())
    }
}

/// A source that ends once another worker has failed, since a live stream may keep its reader waiting for ever.
struct Abandonable<'a> {
    source: &'a mut dyn Source,
    sequencer: &'a Sequencer,
}

impl Read for Abandonable<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while !self.sequencer.is_broken() {
            if self.source.is_ready(Duration::from_millis(100))? {
                return self.source.read(into);
            }
        }
        Ok(0)
    }
}
