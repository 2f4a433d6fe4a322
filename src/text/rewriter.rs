//! One pass that turns a text into a new one: in place when both are in memory.
//!
//! ```text
//! [ new text -> |  free  | old text not yet read ]
//! ```
//! The old text is read in the same chunks as in any pass, but the new one has no weights.
//! When widening lets the new text catch up, the unread rest moves back to make room.

use std::hash::Hasher;
use std::io;
use std::sync::Mutex;

use twox_hash::XxHash3_64;

use super::chunks::Reading;
use super::store::Store;
use super::{Chunk, ChunkLen, Group, PackedSlice, Place, Text, packed_bytes};
use crate::parallel::{Sequencer, Ticket, into_inner, lock};

struct State {
    old: Store,
    groups: Vec<Group>,
    reading: Reading,
    /// Where byte 0 of the old text would be, after all moves.
    base: usize,
    /// Absent when the new text overwrites the old.
    new: Option<Store>,
    new_len: usize,
    /// The source is hashed in the one pass that takes it in, so text and checksum always agree.
    source_hash: Option<Box<XxHash3_64>>,
}

pub struct Rewriter {
    state: Mutex<State>,
    sequencer: Sequencer,
    width: u32,
}

pub struct Rewritten {
    pub text: Text,
    /// The most memory that old and new text took together.
    pub peak_bytes: usize,
    /// Present when the old text was the source file.
    pub source_checksum: Option<u64>,
}

impl Rewriter {
    pub fn new(
        old: Text,
        chunk_len: ChunkLen,
        width: u32,
        place: Place,
        expected_len: usize,
    ) -> io::Result<Self> {
        let in_place = old.is_in_memory() && matches!(place, Place::Memory);
        let state = State {
            new: (!in_place).then(|| Store::new(place, packed_bytes(expected_len, width))).transpose()?,
            source_hash: old.is_source().then(Box::default),
            reading: Reading::new(&old, chunk_len),
            old: old.store,
            groups: old.groups,
            base: 0,
            new_len: 0,
        };
        Ok(Self { state: Mutex::new(state), sequencer: Sequencer::default(), width })
    }

    /// The width of the new text.
    pub fn width(&self) -> u32 {
        self.width
    }

    /// The width of whichever text is wider.
    pub fn widest(&self) -> u32 {
        self.width.max(lock(&self.state).reading.width)
    }

    /// The next chunk of the old text, and the ticket with which to commit what becomes of it.
    pub fn next<'b>(
        &self,
        buffer: &'b mut [u8],
        cut: impl Fn(&PackedSlice) -> usize,
    ) -> io::Result<Option<(Chunk<'b>, Ticket<'_>)>> {
        let state = &mut *lock(&self.state);
        if self.sequencer.is_broken() {
            return Ok(None);
        }
        let Some(chunk) = state.reading.next(&state.old, &state.groups, state.base, buffer, cut)? else {
            return Ok(None);
        };
        if let Some(hash) = &mut state.source_hash {
            hash.write(&chunk.packed.bytes[..chunk.owned]);
        }
        Ok(Some((chunk, self.sequencer.ticket())))
    }

    /// Appends `len` packed symbols, after those of every earlier ticket. `packed` is used up.
    pub fn commit(&self, ticket: Ticket, packed: &mut [u8], len: usize) -> io::Result<()> {
        ticket.in_order(|| {
            let state = &mut *lock(&self.state);
            let at = state.new_len * self.width as usize;
            state.new_len += len;
            if state.new.is_none() {
                state.make_room(self.width)?;
            }
            state.new.as_mut().unwrap_or(&mut state.old).write_bits(at, packed, len * self.width as usize)
        })
    }

    pub fn finish(self) -> io::Result<Rewritten> {
        let state = into_inner(self.state);
        if state.reading.position < state.reading.len {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let peak_bytes = state.old.heap_bytes() + state.new.as_ref().map_or(0, Store::heap_bytes);
        let mut text = Text {
            store: state.new.unwrap_or(state.old),
            width: self.width,
            len: state.new_len,
            groups: Vec::new(),
        };
        text.trim();
        Ok(Rewritten { text, peak_bytes, source_checksum: state.source_hash.map(|hash| hash.finish()) })
    }
}

impl State {
    fn make_room(&mut self, new_width: u32) -> io::Result<()> {
        let Store::Memory(bytes) = &mut self.old else { return Ok(()) };
        let Reading { position, len, width, .. } = self.reading;
        let unread = self.base + position * width as usize / 8..self.base + packed_bytes(len, width);
        let shortfall = packed_bytes(self.new_len, new_width).saturating_sub(unread.start);
        if shortfall == 0 {
            return Ok(());
        }
        let most_still_needed = packed_bytes(len - position, new_width.saturating_sub(width));
        let step = shortfall + (unread.len() / 16).min(most_still_needed);
        bytes.try_reserve_exact((unread.end + step).saturating_sub(bytes.len()))?;
        bytes.resize(unread.end + step, 0);
        bytes.copy_within(unread.clone(), unread.start + step);
        self.base += step;
        Ok(())
    }
}
