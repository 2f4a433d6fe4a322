//! Streaming the text through threads, chunk by chunk. Every pass either reads it or rewrites it.

use std::sync::Mutex;

use super::Error;
use super::workspace::{Space, footprint};
use crate::environment::{Environment, Event};
use crate::parallel::{self, Ticket, lock};
use crate::text::kernels::{Cpu, SLACK};
use crate::text::{Chunk, ChunkLen, Chunks, PackedSlice, Rewriter, Symbol, Text, buffer_bytes, mask};

/// Each thread has an outbox for every other, so beyond this the batches would be too small.
pub const MAX_THREADS: usize = 64;

/// The space that a chunk needs for each of its symbols. Its buffers take about 18 bytes, a seventh of that.
const SPACE_PER_CHUNK_SYMBOL: usize = 128;
/// Shorter chunks could not hold a few symbols of a doubled run.
const MIN_CHUNK_LEN: usize = 16;
/// The buffers of such a chunk stay in the second-level cache.
const MAX_USUAL_CHUNK_LEN: usize = 1 << 15;
/// Longer stretches are rare, and other strategies play them.
const MAX_CHUNK_LEN: usize = 1 << 20;

/// Where a thread unpacks a chunk, and marks bigrams in it with one bit each.
pub struct Scratch<'a> {
    pub symbols: &'a mut [Symbol],
    pub mask: &'a mut [u64],
    pub spare_mask: &'a mut [u64],
}

/// The buffers of one thread of a pass.
pub struct Buffers<'a> {
    pub packed: &'a mut [u8],
    pub scratch: Scratch<'a>,
}

/// How passes are run: on how many threads, and in chunks of how many symbols.
#[derive(Clone, Copy)]
pub struct Streamer<'a> {
    pub cpu: Cpu,
    pub threads: usize,
    pub chunk_len: ChunkLen,
    environment: &'a Environment,
}

impl<'a> Streamer<'a> {
    /// Sizes the streamer so that its buffers take about a seventh of `space_bytes`.
    pub fn new(environment: &'a Environment, grain: usize, space_bytes: usize, text_len: usize) -> Self {
        let all_chunks = space_bytes / SPACE_PER_CHUNK_SYMBOL;
        // A thread needs room for a chunk of `grain` symbols, and 16 such chunks to work on.
        let worthwhile = (all_chunks / grain).min(text_len / (16 * grain));
        let threads = environment.threads.min(worthwhile).clamp(1, MAX_THREADS);
        let usual =
            (space_bytes / threads / SPACE_PER_CHUNK_SYMBOL).clamp(MIN_CHUNK_LEN, MAX_USUAL_CHUNK_LEN);
        let chunk_len = ChunkLen { usual, max: usual };
        Self { cpu: environment.cpu, threads, chunk_len, environment }
    }

    /// The longest chunk, and so the longest stretch, that any pass in this much space can have.
    pub fn max_chunk_len(space_bytes: usize) -> usize {
        (space_bytes / SPACE_PER_CHUNK_SYMBOL).clamp(MIN_CHUNK_LEN, MAX_CHUNK_LEN)
    }

    /// For the passes over stretches, which must see each one whole. Their buffers lie where the turns will be played.
    pub fn with_long_chunks(self, space_bytes: usize) -> Self {
        let max = Self::max_chunk_len(space_bytes / self.threads).max(self.chunk_len.usual);
        Self { chunk_len: ChunkLen { max, ..self.chunk_len }, ..self }
    }

    pub fn on_one_thread(self) -> Self {
        Self { threads: 1, ..self }
    }

    fn mask_words(&self) -> usize {
        mask::words(self.chunk_len.max) + 1
    }

    /// Bytes that [`Self::rewrite`] takes from its space.
    pub fn rewrite_bytes(&self, width: u32) -> usize {
        let symbols = footprint::<Symbol>(self.chunk_len.max + SLACK);
        let packed = footprint::<u8>(buffer_bytes(self.chunk_len.max, width));
        self.threads * (2 * packed + 2 * symbols + 2 * footprint::<u64>(self.mask_words()))
    }

    /// One set of buffers for each thread, for a text of symbols this wide.
    pub fn take_buffers<'s>(&self, space: &mut Space<'s>, width: u32) -> Vec<Buffers<'s>> {
        let take = |_| Buffers {
            packed: space.take(buffer_bytes(self.chunk_len.max, width)),
            scratch: Scratch {
                symbols: space.take(self.chunk_len.max + SLACK),
                mask: space.take(self.mask_words()),
                spare_mask: space.take(self.mask_words()),
            },
        };
        (0..self.threads).map(take).collect()
    }

    /// Streams `text` through `visit`, with one item of `states` for each thread. `cut` says where each chunk
    /// ends, and ends the pass if it says 0. Returns the states, and how many symbols were read.
    pub fn read<S: Send>(
        &self,
        text: &Text,
        buffers: &mut [Buffers],
        states: impl IntoIterator<Item = S>,
        cut: impl Fn(&PackedSlice) -> usize + Sync,
        visit: impl Fn(&mut S, &mut Scratch, &Chunk) + Sync,
    ) -> Result<(Vec<S>, usize), Error> {
        let chunks = Chunks::new(text, self.chunk_len);
        let results = parallel::map(buffers.iter_mut().zip(states), |(own, mut state)| {
            while let Some(chunk) = chunks.next(own.packed, &cut)? {
                visit(&mut state, &mut own.scratch, &chunk);
                self.environment.report(Event::Advanced { symbols: chunk.owned });
            }
            Ok(state)
        });
        let states = results.into_iter().collect::<Result<_, Error>>()?;
        Ok((states, chunks.position()))
    }

    /// Streams the old text through `change`, which writes a chunk's new symbols and returns their number.
    pub fn rewrite(
        &self,
        rewriter: &Rewriter,
        mut space: Space,
        cut: impl Fn(&PackedSlice) -> usize + Sync,
        change: impl Fn(&mut Scratch, &Chunk, &mut [Symbol]) -> Result<usize, Error> + Sync,
    ) -> Result<(), Error> {
        let buffers = self.take_buffers(&mut space, rewriter.widest());
        let outputs: Vec<&mut [Symbol]> =
            buffers.iter().map(|_| space.take(self.chunk_len.max + SLACK)).collect();
        let spares = buffers.iter().map(|own| space.take(own.packed.len())).collect();
        let waiting = Mutex::new(Waiting { chunks: Vec::with_capacity(self.threads), spares });
        let results = parallel::map(buffers.into_iter().zip(outputs), |(mut own, output)| {
            while let Some((chunk, ticket)) = rewriter.next(own.packed, &cut)? {
                let len = change(&mut own.scratch, &chunk, output)?;
                self.environment.report(Event::Advanced { symbols: chunk.owned });
                self.cpu.pack(&output[..len], rewriter.width(), own.packed);
                let unparked = lock(&waiting).park(ticket, &mut own.packed, len);
                if let Some(ticket) = unparked {
                    rewriter.commit(ticket, own.packed, len)?;
                    while let Some((ticket, packed, len)) = Waiting::take_next(&waiting) {
                        rewriter.commit(ticket, packed, len)?;
                        lock(&waiting).spares.push(packed);
                    }
                }
            }
            Ok(())
        });
        results.into_iter().collect()
    }
}

/// Finished chunks whose turn to be written has not come. The thread that commits the chunk before commits
/// them too, so a quick thread does not wait for a slow one.
struct Waiting<'q, 's> {
    /// Each chunk's ticket, packed symbols and length.
    chunks: Vec<(Ticket<'q>, &'s mut [u8], usize)>,
    /// Buffers with which a thread can go on.
    spares: Vec<&'s mut [u8]>,
}

impl<'q, 's> Waiting<'q, 's> {
    /// Takes a chunk that would have to wait, in exchange for a spare buffer. Otherwise it gives the ticket
    /// back.
    fn park(&mut self, ticket: Ticket<'q>, packed: &mut &'s mut [u8], len: usize) -> Option<Ticket<'q>> {
        let Some(spare) = self.spares.pop_if(|_| !ticket.is_next()) else { return Some(ticket) };
        self.chunks.push((ticket, std::mem::replace(packed, spare), len));
        None
    }

    /// The waiting chunk whose turn has come, if there is one.
    fn take_next(waiting: &Mutex<Self>) -> Option<(Ticket<'q>, &'s mut [u8], usize)> {
        let chunks = &mut lock(waiting).chunks;
        Some(chunks.swap_remove(chunks.iter().position(|(ticket, ..)| ticket.is_next())?))
    }
}

/// Ends a chunk so that a run is counted as in the whole text: after an even number of its symbols.
/// At least one symbol is left over, which completes the chunk's last bigram.
pub fn cut_between_pairs(packed: &PackedSlice) -> usize {
    let run = packed.last_run_start();
    run + ((packed.len() - 1 - run) & !1)
}
