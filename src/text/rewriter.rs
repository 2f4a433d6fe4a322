//! One pass that turns a text into a new one: in place when both are in memory.
//!
//! ```text
//! [ new text -> |  free  | old text not yet read ]
//! ```
//! The old text is read in the same chunks as in any pass, but the new one has no weights.
//! When widening lets the new text catch up, the unread rest moves back to make room.

use std::hash::Hasher;
use std::sync::Mutex;

use twox_hash::XxHash3_64;

use super::chunks::ChunkReader;
use super::store::Store;
use super::{Chunk, ChunkLen, Error, Group, PackedSlice, Place, Text, packed_bytes};
use crate::parallel::{Sequencer, Ticket, into_inner, lock};

/// The old and the new text, and how far each has been read or written.
struct Stores {
    old: Store,
    /// The weights of the old text.
    groups: Vec<Group>,
    reader: ChunkReader,
    /// How many bytes the unread old text has been moved back so far.
    base: usize,
    /// Absent when the new text overwrites the old.
    new: Option<Store>,
    new_len: usize,
    /// The source file is hashed in the same pass that copies it, so text and checksum agree even if the file
    /// changes.
    source_hash: Option<Box<XxHash3_64>>,
}

/// Hands out chunks of the old text to threads, and takes their results back in order.
pub struct Rewriter {
    stores: Mutex<Stores>,
    sequencer: Sequencer,
    width: u32,
}

/// The result of a rewrite.
pub struct Rewritten {
    pub text: Text,
    /// The most memory that old and new text took together.
    pub peak_bytes: usize,
    /// Present when the old text was the source file.
    pub source_checksum: Option<u64>,
}

impl Rewriter {
    /// Prepares a new text of `width` bits a symbol. It overwrites the old one if both are in memory.
    pub fn new(
        old: Text,
        chunk_len: ChunkLen,
        width: u32,
        place: Place,
        expected_len: usize,
    ) -> Result<Self, Error> {
        let in_place = old.is_in_memory() && matches!(place, Place::Memory);
        let new = if in_place { None } else { Some(Store::new(place, packed_bytes(expected_len, width))?) };
        let stores = Stores {
            new,
            source_hash: old.is_source().then(Box::default),
            reader: ChunkReader::new(&old, chunk_len),
            old: old.store,
            groups: old.groups,
            base: 0,
            new_len: 0,
        };
        Ok(Self { stores: Mutex::new(stores), sequencer: Sequencer::default(), width })
    }

    /// The width of the new text.
    pub fn width(&self) -> u32 {
        self.width
    }

    /// The width of whichever text is wider.
    pub fn widest(&self) -> u32 {
        self.width.max(lock(&self.stores).reader.width)
    }

    /// The next chunk of the old text, and the ticket with which to commit what becomes of it.
    pub fn next<'b>(
        &self,
        buffer: &'b mut [u8],
        cut: impl Fn(&PackedSlice) -> usize,
    ) -> Result<Option<(Chunk<'b>, Ticket<'_>)>, Error> {
        let stores = &mut *lock(&self.stores);
        if self.sequencer.is_broken() {
            return Ok(None);
        }
        let Some(chunk) = stores.reader.next(&stores.old, &stores.groups, stores.base, buffer, cut)? else {
            return Ok(None);
        };
        if let Some(hash) = &mut stores.source_hash {
            hash.write(&chunk.packed.bytes[..chunk.owned]);
        }
        Ok(Some((chunk, self.sequencer.ticket())))
    }

    /// Appends `len` packed symbols, after those of every earlier ticket. It overwrites `packed`.
    pub fn commit(&self, ticket: Ticket, packed: &mut [u8], len: usize) -> Result<(), Error> {
        ticket.in_order(|| {
            let stores = &mut *lock(&self.stores);
            let at = stores.new_len * self.width as usize;
            stores.new_len += len;
            if stores.new.is_none() {
                stores.make_room(self.width)?;
            }
            stores.new.as_mut().unwrap_or(&mut stores.old).write_bits(at, packed, len * self.width as usize)
        })
    }

    /// Fails if the pass ended before the old text did.
    pub fn finish(self) -> Result<Rewritten, Error> {
        let stores = into_inner(self.stores);
        if stores.reader.position < stores.reader.len {
            return Err(Error::SourceChanged);
        }
        let peak_bytes = stores.old.heap_bytes() + stores.new.as_ref().map_or(0, Store::heap_bytes);
        let mut text = Text {
            store: stores.new.unwrap_or(stores.old),
            width: self.width,
            len: stores.new_len,
            groups: Vec::new(),
        };
        text.trim();
        Ok(Rewritten { text, peak_bytes, source_checksum: stores.source_hash.map(|hash| hash.finish()) })
    }
}

impl Stores {
    /// Moves the unread old text back, if the new text would overwrite it.
    fn make_room(&mut self, new_width: u32) -> Result<(), Error> {
        let Store::Memory(bytes) = &mut self.old else { return Ok(()) };
        let ChunkReader { position, len, width, .. } = self.reader;
        let unread = self.base + position * width as usize / 8..self.base + packed_bytes(len, width);
        let shortfall = packed_bytes(self.new_len, new_width).saturating_sub(unread.start);
        if shortfall == 0 {
            return Ok(());
        }
        let max_still_needed = packed_bytes(len - position, new_width.saturating_sub(width));
        // Moving a sixteenth further than needed makes the moves few.
        let step = shortfall + (unread.len() / 16).min(max_still_needed);
        bytes.try_reserve_exact((unread.end + step).saturating_sub(bytes.len()))?;
        bytes.resize(unread.end + step, 0);
        bytes.copy_within(unread.clone(), unread.start + step);
        self.base += step;
        Ok(())
    }
}
