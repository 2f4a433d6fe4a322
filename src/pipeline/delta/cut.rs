//! Cutting a source into the texts of delta frames: one for each block or large member, and one for many small ones.

use std::io::{self, Cursor, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::filter::{FILTER_BYTES, Filter, Filtered, Precedent, RESTORER_BYTES, Restorer};
use crate::format::{Checksummed, Digest, LENGTH_BITS, Original};
use crate::memory::{Budget, Shortfall};
use crate::pipeline::check::{EventQueue, Witness, Witnessed};
use crate::pipeline::{Error, Job, Source};

/// The block size without `--block-size`. Two texts are in memory at once, which limits it, and a human
/// chromosome still takes only a few blocks.
const DEFAULT_BLOCK_BYTES: u64 = 64 << 20;
/// A member of this size gets a frame of its own. Smaller ones do better in one grammar, which shares short strings too.
const LARGE_MEMBER_BYTES: u64 = if cfg!(test) { 2 << 10 } else { 1 << 20 };
/// Less than this, such as the header of a folder, stays in the frame of a large member that follows.
const MIN_FRAME_BYTES: u64 = LARGE_MEMBER_BYTES / 16;
/// A text may take at most a fifth of the free memory. The next text, the new bytes, the engine and the base
/// need the rest.
const ROOM_PER_TEXT_BYTE: usize = 5;

/// The filtered input of one frame, before copies are looked for.
pub struct Text {
    pub bytes: Arc<Vec<u8>>,
    /// What the filter took out.
    pub events: Vec<u8>,
    pub original: Original,
    pub witness: Witness,
    /// Whether the source is known to end with it.
    pub is_last: bool,
    /// Set if the text was cut short for lack of memory.
    pub shortfall: Option<Shortfall>,
}

impl Text {
    pub fn heap_bytes(&self) -> usize {
        self.bytes.len() + self.events.len()
    }

    pub fn restore(&self, original: &mut dyn Write) -> io::Result<()> {
        Restorer::new(&self.events[..]).writing_to(original).write_all(&self.bytes)
    }
}

/// Yields the texts of a source. An empty source has one.
pub struct Cutter<'a> {
    input: FrameInput<'a>,
    filter: Option<Filter>,
    /// The case and strands of the sequences so far. `None` while the filter has it.
    precedent: Option<Precedent>,
    block_bytes: u64,
    /// The longest original that there is memory for.
    max_bytes: u64,
    budget: Budget,
    continues: bool,
    is_done: bool,
    texts: u64,
}

impl<'a> Cutter<'a> {
    pub fn new(job: &Job, source: &'a mut dyn Source, precedent: Precedent, budget: &Budget) -> Self {
        let block_bytes = job.block_bytes.unwrap_or(DEFAULT_BLOCK_BYTES);
        let memory = &job.environment.memory;
        let room = if source.len().is_some() { budget.free() } else { memory.for_unknown_size().free() };
        let max_bytes = room.saturating_sub(FILTER_BYTES + RESTORER_BYTES) / ROOM_PER_TEXT_BYTE;
        let expected_bytes = source.len().unwrap_or(u64::MAX);
        Self {
            input: FrameInput {
                source,
                held: Cursor::default(),
                taken: 0,
                left: 0,
                is_in_large_member: false,
                has_ended: false,
                expected_bytes,
                is_abandoned: Arc::default(),
            },
            filter: job.filter,
            precedent: Some(precedent),
            block_bytes,
            max_bytes: (max_bytes as u64).max(MIN_FRAME_BYTES),
            budget: budget.clone(),
            continues: job.continues,
            is_done: false,
            texts: 0,
        }
    }

    /// The most memory that a text takes while it is cut.
    pub fn max_heap_bytes(&self) -> usize {
        self.block_bytes.min(self.max_bytes).min(self.input.expected_bytes) as usize
            + FILTER_BYTES
            + RESTORER_BYTES
    }

    /// Setting this makes a cut that waits for its source fail.
    pub fn abandon_flag(&self) -> Arc<AtomicBool> {
        self.input.is_abandoned.clone()
    }

    /// The bytes that are in no text yet.
    pub fn into_rest(self) -> impl Read + Send + 'a {
        self.input.held.chain(self.input.source)
    }

    fn cut(&mut self) -> Result<Text, Error> {
        let limit = self.block_bytes.min(self.max_bytes);
        self.input.taken = 0;
        self.input.left = limit;
        let mut bytes = Vec::new();
        let mut events = Vec::new();
        let mut witness = Witness::default();
        let original = match self.filter {
            Some(filter) => {
                let sink = EventSink { events: &mut events, witness: witness.expect_events() };
                let precedent = self.precedent.take().unwrap_or_default();
                let mut filtered = Filtered::after(precedent, &mut self.input, filter, self.continues, sink);
                read_all(&mut Witnessed(&mut filtered, &mut witness), &mut bytes).map_err(Error::input)?;
                let summary = filtered.summary();
                self.precedent = Some(filtered.into_precedent());
                let original = Original { bytes: summary.original_bytes, checksum: summary.checksum };
                witness.check_formatting(original)?;
                original
            }
            None => {
                let mut sink = Checksummed(&mut bytes, Digest::default());
                read_all(&mut Witnessed(&mut self.input, &mut witness), &mut sink).map_err(Error::input)?;
                sink.1.get()
            }
        };
        self.continues = true;
        let usual_bytes = self.input.expected_bytes.min(self.block_bytes).min(1 << LENGTH_BITS) as usize;
        let is_cut_short = original.bytes == limit && limit < self.block_bytes;
        Ok(Text {
            bytes: Arc::new(bytes),
            events,
            original,
            witness,
            is_last: self.input.has_ended,
            shortfall: is_cut_short.then(|| self.budget.shortfall(usual_bytes * (ROOM_PER_TEXT_BYTE + 1))),
        })
    }
}

impl Iterator for Cutter<'_> {
    type Item = Result<Text, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.is_done {
            return None;
        }
        let text = self.cut();
        self.is_done = text.as_ref().map_or(true, |text| text.is_last);
        self.texts += 1;
        // If the source ends exactly at the end of a block, the next cut finds nothing, and needs no frame.
        let is_surplus = self.texts > 1 && text.as_ref().is_ok_and(|text| text.original.bytes == 0);
        (!is_surplus).then_some(text)
    }
}

/// Copies in steps that stay in the cache, and unlike `read_to_end` touches no more memory than the bytes take.
fn read_all(input: &mut dyn Read, sink: &mut dyn Write) -> io::Result<u64> {
    io::copy(&mut io::BufReader::with_capacity(128 << 10, input), sink)
}

/// Wraps the source, and reports the end of input wherever a frame should end.
struct FrameInput<'a> {
    source: &'a mut dyn Source,
    /// The first bytes of a member that begins the next frame.
    held: Cursor<Vec<u8>>,
    /// The bytes that this frame has so far.
    taken: u64,
    /// The bytes that it may still get.
    left: u64,
    is_in_large_member: bool,
    has_ended: bool,
    /// The size of the present large member, or else of the source. It is `u64::MAX` if that is not known.
    expected_bytes: u64,
    is_abandoned: Arc<AtomicBool>,
}

impl Read for FrameInput<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = self.left.min(into.len() as u64) as usize;
        let into = &mut into[..len];
        let mut len = self.held.read(into)?;
        if len == 0 && !into.is_empty() && !self.has_ended {
            // A live stream may keep this thread waiting for ever, after the writer has failed.
            while !self.source.is_ready(Duration::from_millis(100))? {
                if self.is_abandoned.load(Ordering::Relaxed) {
                    return Err(io::ErrorKind::Other.into());
                }
            }
            len = self.source.read(into)?;
            self.has_ended = len == 0;
            if let Some(size) = self.source.begun_member_bytes() {
                let is_large = size >= LARGE_MEMBER_BYTES;
                self.expected_bytes = if is_large { size } else { u64::MAX };
                let follows_large = std::mem::replace(&mut self.is_in_large_member, is_large);
                if (is_large || follows_large) && self.taken >= MIN_FRAME_BYTES {
                    self.held = Cursor::new(into[..len].to_vec());
                    self.left = 0;
                    return Ok(0);
                }
            }
        }
        self.taken += len as u64;
        self.left -= len as u64;
        Ok(len)
    }
}

/// Keeps the filter's events, and shows them to the witness.
struct EventSink<'e> {
    events: &'e mut Vec<u8>,
    witness: EventQueue,
}

impl Write for EventSink<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.witness.push(bytes);
        self.events.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
