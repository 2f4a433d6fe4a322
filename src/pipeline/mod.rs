//! From a source of bytes to frames, within one budget. [`compress`] is the loop.
//!
//! ```text
//! Source --blocks--> Block --triage--> --build--> Built --encode--> MadeFrame --output--> Sink
//!                               |           \__________________/        ^
//!                               |              Failure --fallback-------+
//!                               +-- noise ------------------------------+
//! ```
//! `frames` takes one block through these steps. With `--delta`, the loop in `delta` runs instead, and this
//! one takes over only if the base outgrows the memory.

mod ahead;
mod blocks;
mod build;
mod check;
mod delta;
mod encode;
mod error;
mod export;
mod fallback;
mod filtering;
mod frames;
mod job;
mod noise;
mod output;
mod recipe;
mod repack;
mod rescue;
mod resume;
mod settings;
mod source;
mod stored;
mod triage;

use std::sync::Mutex;

use crate::parallel::{self, lock};
use blocks::Blocks;
pub use encode::Figures;
pub use error::Error;
pub use export::{built_grammars, stored_grammars};
use frames::BlockFrames;
pub use job::{Compromise, Delta, Job};
use output::Output;
pub use output::Sink;
pub use repack::repack;
pub use resume::{Earlier, Resumption};
pub use source::{Source, Stream};
pub use stored::for_each_grammar;

/// Writes the frames of `source`.
pub fn compress(job: &Job, source: &mut dyn Source, sink: &mut dyn Sink) -> Result<(), Error> {
    let mut output = Output::new(job, source.len(), sink);
    let Some(delta) = &job.delta else {
        write_blocks(job, source, &mut output)?;
        return output.close();
    };
    if let Some(unfinished) = delta::compress(job, delta, source, &mut output)? {
        (job.on_fallback)(Compromise::WithoutCopies(unfinished.cause));
        output.end_base();
        let job = Job { continues: output.next_link().offset > 0, ..job.clone() };
        write_blocks(&job, &mut Stream(unfinished.rest), &mut output)?;
    }
    output.close()
}

/// Each worker takes the next block, makes its frame, and waits to write it.
fn write_blocks(job: &Job, source: &mut dyn Source, output: &mut Output) -> Result<(), Error> {
    let blocks = Blocks::new(job, blocks::room_for(job, source.len()), source);
    let output = Mutex::new(output);
    let work = || {
        while let Some((block, ticket)) = blocks.next()? {
            let (first, mut rest) = BlockFrames::begin(&block.job, block.bytes)?;
            let whole = rest.is_single().then_some(first.frame.header.original);
            ticket.in_order(|| {
                let mut next = Some(first);
                while let Some(made) = next {
                    // A frame of a file that has changed must not reach a pipe, where it could not be taken back.
                    blocks.ensure_unchanged(whole)?;
                    let has_next = rest.has_more() || !blocks.is_last(block.number);
                    lock(&output).write(made, has_next, &block.job.environment)?;
                    next = rest.next()?;
                }
                Ok::<_, Error>(())
            })?;
        }
        Ok(())
    };
    parallel::on_threads(blocks.workers, work)
        .map_err(|error| blocks::for_any_block(job, error, blocks.len, false))
}
