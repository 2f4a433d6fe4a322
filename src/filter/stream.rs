//! The filter as a stream: an original goes in, and its text is read out.

use std::hash::Hasher;
use std::io::{self, Read, Write};

use twox_hash::XxHash3_64;

use super::remove::{INPUT_BYTES, LOOKAHEAD_BYTES, Remover};
use super::{Filter, Precedent};
use crate::system;

/// Steps go on until there is this much text to hand out, so that short records do not mean short reads.
const MIN_TEXT_BYTES: usize = 16 << 10;
/// The most memory that the filter takes, whatever the input.
pub const FILTER_BYTES: usize = 2 * INPUT_BYTES + MIN_TEXT_BYTES + Remover::HEAP_BYTES;

/// A buffer of the source's next bytes. Each refill fills it completely, so the steps do not depend on how
/// the source cuts its reads.
struct Lookahead<R> {
    source: R,
    bytes: Vec<u8>,
    /// Where the unused bytes begin.
    start: usize,
    /// Whether the source ends with these bytes.
    is_last: bool,
}

impl<R: Read> Lookahead<R> {
    fn new(source: R) -> Self {
        Self { source, bytes: vec![0; INPUT_BYTES], start: INPUT_BYTES, is_last: false }
    }

    /// Runs one step, and returns the input that it has used up. `None` at the end.
    fn step(&mut self, remover: &mut Remover, text: &mut Vec<u8>) -> io::Result<Option<&[u8]>> {
        if !self.is_last && self.bytes.len() - self.start < LOOKAHEAD_BYTES {
            self.refill()?;
        }
        let start = self.start;
        let input = &self.bytes[start..];
        if input.is_empty() {
            return Ok(None);
        }
        self.start += remover.step(input, self.is_last, text);
        Ok(Some(&self.bytes[start..self.start]))
    }

    fn refill(&mut self) -> io::Result<()> {
        self.bytes.copy_within(self.start.., 0);
        let kept = INPUT_BYTES - self.start;
        self.start = 0;
        let end = kept + system::fill(&mut self.source, &mut self.bytes[kept..])?;
        self.bytes.truncate(end);
        self.is_last = end < INPUT_BYTES;
        Ok(())
    }
}

/// Whether the filter has any work in `source`. This stops at the first sequence.
pub fn finds_a_sequence(source: impl Read, filter: Filter) -> io::Result<bool> {
    let mut input = Lookahead::new(source);
    let mut remover = Remover::new(filter, false, Precedent::default());
    let mut text = Vec::new();
    while !remover.is_in_sequence() && input.step(&mut remover, &mut text)?.is_some() {
        text.clear();
    }
    Ok(remover.is_in_sequence())
}

/// Reads as the text of a source, and writes the coded events to a sink.
pub struct Filtered<R, W> {
    input: Lookahead<R>,
    remover: Remover,
    text: Vec<u8>,
    /// How much of `text` has been read.
    handed_out: usize,
    events: W,
    original_bytes: u64,
    hash: XxHash3_64,
}

/// What is known when all of a text has been read.
#[derive(Clone, Copy, Default)]
pub struct Summary {
    pub original_bytes: u64,
    /// XXH3-64 of the original.
    pub checksum: u64,
}

impl<R: Read, W: Write> Filtered<R, W> {
    /// A source that `continues` another may begin within a record.
    pub fn new(source: R, filter: Filter, continues: bool, events: W) -> Self {
        Self::after(Precedent::default(), source, filter, continues, events)
    }

    /// The same for a text that should have the strands and the case of earlier ones.
    pub fn after(precedent: Precedent, source: R, filter: Filter, continues: bool, events: W) -> Self {
        Self {
            input: Lookahead::new(source),
            remover: Remover::new(filter, continues, precedent),
            text: Vec::with_capacity(INPUT_BYTES + MIN_TEXT_BYTES),
            handed_out: 0,
            events,
            original_bytes: 0,
            hash: XxHash3_64::new(),
        }
    }

    pub fn into_precedent(self) -> Precedent {
        self.remover.into_precedent()
    }

    pub fn summary(&self) -> Summary {
        Summary { original_bytes: self.original_bytes, checksum: self.hash.finish() }
    }

    fn refill(&mut self) -> io::Result<()> {
        self.text.clear();
        self.handed_out = 0;
        while self.text.len() < MIN_TEXT_BYTES {
            let Some(taken) = self.input.step(&mut self.remover, &mut self.text)? else { break };
            self.hash.write(taken);
            self.original_bytes += taken.len() as u64;
        }
        self.events.write_all(&self.remover.events.bytes)?;
        self.remover.events.bytes.clear();
        Ok(())
    }
}

impl<R: Read, W: Write> Read for Filtered<R, W> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.handed_out == self.text.len() {
            self.refill()?;
        }
        let len = (&self.text[self.handed_out..]).read(into)?;
        self.handed_out += len;
        Ok(len)
    }
}
