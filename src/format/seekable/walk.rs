//! Reading parts of a text from a seekable body, without loading its grammar.
//!
//! Nothing has been validated beforehand, so each step checks what it relies on: that a rule refers only
//! backward and has two symbols or more, and that lengths add up. That bounds the work on any file.

use std::io::Write;
use std::ops::Range;

use super::code::Token;
use super::directory::{Directory, Stream};
use super::{LEAST_CHECKPOINT_DISTANCE, MOST_MEASURED_SYMBOLS, SYMBOLS_PER_SAMPLE};
use crate::filter::{Checkpoint, RESTORER_BYTES};
use crate::format::Error;
use crate::format::contents::restore_part;
use crate::format::pages::Pages;
use crate::memory::Budget;

/// Text is expanded in segments of this size. A rule that recurs within one is copied.
const SEGMENT_BYTES: usize = 256 << 10;
const COPY_SLOTS: usize = 4096;

const INCONSISTENT: Error = Error::Invalid("its rules do not match its index");

pub struct Walker<'f> {
    pages: Pages<'f>,
    directory: Directory,
    starts: Starts,
    budget: Budget,
}

/// Where the definitions of some rules start, by the low bits of their symbols. Rules that are used together
/// are defined together, so most are found here and need no search of the samples.
struct Starts(Box<[(u32, u32)]>);

impl Starts {
    const SLOTS: usize = 8192;

    #[inline(always)]
    fn note(&mut self, rule: u64, bit: u64) {
        if let Ok(bit) = bit.try_into() {
            self.0[rule as usize % Self::SLOTS] = (rule as u32, bit);
        }
    }

    /// An empty slot names symbol 0, which is never a rule that can be reached.
    fn get(&self, rule: u64) -> Option<u64> {
        let (known, bit) = self.0[rule as usize % Self::SLOTS];
        (u64::from(known) == rule).then_some(bit.into())
    }
}

/// A position in the definition of a rule, or in the sequence.
#[derive(Clone, Copy)]
struct Cursor {
    /// The symbol that is being defined. For the sequence, the number of symbols.
    owner: u64,
    bit: u64,
    is_at_start: bool,
    is_at_end: bool,
    stated_len: Option<u64>,
}

/// Where in the present segment a rule has been written whole.
#[derive(Clone, Copy, Default)]
struct Written {
    symbol: u32,
    start: u32,
    len: u32,
}

/// A rule that the walk is in, and where its text starts in the segment, unless that is before it.
type Pending = (Cursor, Option<usize>);

impl<'f> Walker<'f> {
    const HEAP_BYTES: usize = Pages::HEAP_BYTES
        + SEGMENT_BYTES
        + COPY_SLOTS * size_of::<Written>()
        + Starts::SLOTS * size_of::<u64>()
        + RESTORER_BYTES;

    pub fn new(mut pages: Pages<'f>, budget: Budget) -> Result<Self, Error> {
        budget.require(Self::HEAP_BYTES)?;
        let header = pages.header;
        let directory = Directory::read(pages.page(0)?, &header)?;
        Ok(Self { pages, directory, starts: Starts(vec![(0, 0); Starts::SLOTS].into()), budget })
    }

    /// The index of FASTA records, which is empty if there is none.
    pub fn record_index(&mut self) -> Result<Vec<u8>, Error> {
        self.section(self.directory.records.clone())
    }

    fn section(&mut self, range: Range<u64>) -> Result<Vec<u8>, Error> {
        let len = (range.end - range.start) as usize;
        self.budget.require(Self::HEAP_BYTES + len)?;
        let mut bytes = Vec::with_capacity(len);
        self.pages.write(range, &mut bytes).map(|()| bytes)
    }

    /// Writes a part of the original, which must lie within it.
    pub fn write(&mut self, part: Range<u64>, sink: &mut dyn Write) -> Result<(), Error> {
        if !self.pages.header.is_filtered {
            return self.write_text(part, sink);
        }
        let mut from = self.directory.checkpoints.rows_up_to(&mut self.pages, &[part.start])?;
        let mut done = part.start;
        // From one checkpoint to the next, so that only the events between them are in memory.
        while done < part.end {
            let start = self.checkpoint(from.checked_sub(1).ok_or(INCONSISTENT)?)?;
            let (end, events) = (self.checkpoint(from)?, &self.directory.events);
            let is_last = from == self.directory.checkpoints.rows;
            let is_in_order = (start.original..end.original).contains(&done)
                && end.text >= start.text + if is_last { 1 } else { LEAST_CHECKPOINT_DISTANCE }
                && end.original - start.original >= end.text - start.text
                && end.text <= self.directory.text_bytes
                && start.event_bytes <= end.event_bytes
                && end.event_bytes <= events.end - events.start;
            if !is_in_order {
                return Err(INCONSISTENT);
            }
            let events = self.section(events.start + start.event_bytes..events.start + end.event_bytes)?;
            let _lease = self.budget.lease(events.len())?;
            let stop = part.end.min(end.original);
            restore_part(&events, start, end.text, done..stop, sink, &mut |text, sink| {
                self.write_text(text, sink)
            })?;
            (done, from) = (stop, from + 1);
        }
        Ok(())
    }

    /// A checkpoint. The one after the last is the end of the text.
    fn checkpoint(&mut self, row: u64) -> Result<Checkpoint, Error> {
        let Directory { checkpoints, events, text_bytes, .. } = &self.directory;
        if row < checkpoints.rows {
            return checkpoints.row(&mut self.pages, row).map(Checkpoint::from_numbers);
        }
        let mut end = Checkpoint::default();
        (end.original, end.text) = (self.pages.header.original.bytes, *text_bytes);
        end.event_bytes = events.end - events.start;
        Ok(end)
    }

    /// After an error too, the sink has all the text before it.
    fn write_text(&mut self, part: Range<u64>, sink: &mut dyn Write) -> Result<(), Error> {
        let whole_symbols = self.directory.text_bytes - self.directory.trailing.len() as u64;
        let (end, mut segment) = (part.end.min(whole_symbols), Vec::new());
        for start in (part.start..end).step_by(SEGMENT_BYTES) {
            let len = SEGMENT_BYTES.min((end - start) as usize);
            segment.clear();
            segment.reserve_exact(len + size_of::<u32>());
            let expanded = self.expand(start, len, &mut segment);
            sink.write_all(&segment[..segment.len().min(len)]).map_err(Error::of_sink)?;
            expanded?;
        }
        let within = |position: u64| position.saturating_sub(whole_symbols) as usize;
        sink.write_all(&self.directory.trailing[within(part.start)..within(part.end)]).map_err(Error::of_sink)
    }

    /// Fills `segment` with at least `len` bytes of the text from `start` on.
    fn expand(&mut self, start: u64, len: usize, segment: &mut Vec<u8>) -> Result<(), Error> {
        let mut written = vec![Written::default(); COPY_SLOTS.min(len.next_power_of_two())];
        let slot_mask = written.len() - 1;
        let (top, mut skip) = self.open(self.directory.symbols(), start)?;
        let (mut pending, mut skipped): (Vec<Pending>, _) = (vec![(top, None)], 0);
        while segment.len() < len {
            let (cursor, rule_start) = pending.last_mut().ok_or(INCONSISTENT)?;
            let Some(symbol) = self.next(cursor)? else {
                let len = rule_start.map(|start| segment.len() - start);
                if skip > 0 || len.zip(cursor.stated_len).is_some_and(|(len, stated)| len as u64 != stated) {
                    return Err(INCONSISTENT);
                }
                if let Some((start, len)) = rule_start.zip(len) {
                    written[cursor.owner as usize & slot_mask] =
                        Written { symbol: cursor.owner as u32, start: start as u32, len: len as u32 };
                }
                pending.pop();
                continue;
            };
            if skip > 0
                && let Some(rest) =
                    skip.checked_sub(self.measure(symbol, &mut MOST_MEASURED_SYMBOLS.clone())?)
            {
                // A sample is never further away than this.
                (skip, skipped) = (rest, skipped + 1);
                if skipped > SYMBOLS_PER_SAMPLE {
                    return Err(INCONSISTENT);
                }
                continue;
            }
            let earlier = written[symbol as usize & slot_mask];
            if symbol < self.directory.terminals {
                let width = self.pages.header.symbol_width.bytes();
                let value =
                    self.pages.bits_at(8 * (self.directory.alphabet.start + symbol * width as u64))?;
                segment.extend_from_slice(&value.to_le_bytes()[std::mem::take(&mut skip) as usize..width]);
            } else if u64::from(earlier.symbol) == symbol {
                let (from, count) = (earlier.start as usize, (earlier.len as usize).min(len - segment.len()));
                segment.extend_from_within(from..from + count);
            } else {
                if pending.len() == pending.capacity() {
                    self.budget.require(Self::HEAP_BYTES + 2 * size_of_val(&pending[..]))?;
                }
                let (inner, rest) = self.open(symbol, skip)?;
                pending.push((inner, (skip == 0).then_some(segment.len())));
                (skip, skipped) = (rest, 0);
            }
        }
        Ok(())
    }

    /// The length of a symbol's text. `effort` is how many more symbols may be visited for it.
    fn measure(&mut self, symbol: u64, effort: &mut u8) -> Result<u64, Error> {
        if symbol < self.directory.terminals {
            return Ok(self.pages.header.symbol_width.bytes() as u64);
        }
        let (mut cursor, mut len) = (self.open(symbol, 0)?.0, 0);
        while let Some(part) = self.next(&mut cursor)? {
            if let Some(stated) = cursor.stated_len {
                return Ok(stated);
            }
            *effort = effort.checked_sub(1).ok_or(INCONSISTENT)?;
            len += self.measure(part, effort)?;
        }
        Ok(len)
    }

    /// A cursor in the definition of `owner`, and how many bytes of its text lie between that and `offset`.
    fn open(&mut self, owner: u64, offset: u64) -> Result<(Cursor, u64), Error> {
        let at_start = |bit| Cursor { owner, bit, is_at_start: true, is_at_end: false, stated_len: None };
        if offset == 0
            && owner < self.directory.symbols()
            && let Some(bit) = self.starts.get(owner)
        {
            return Ok((at_start(bit), 0));
        }
        let (stream, first_owner) = stream_of(&self.directory, owner);
        let rows = stream.samples.rows_up_to(&mut self.pages, &[owner - first_owner, offset])?;
        let [index, sampled, bit] =
            stream.samples.row(&mut self.pages, rows.checked_sub(1).ok_or(INCONSISTENT)?)?;
        let mut cursor = at_start(bit);
        let mut rules_before = (owner - first_owner).checked_sub(index).ok_or(INCONSISTENT)?;
        if rules_before == 0 {
            cursor.is_at_start = sampled == 0;
            return Ok((cursor, offset.checked_sub(sampled).ok_or(INCONSISTENT)?));
        }
        // Each symbol may have a length before it.
        for _ in 0..2 * SYMBOLS_PER_SAMPLE {
            if read_token(&mut self.pages, stream, &mut cursor.bit)?.is_last() {
                rules_before -= 1;
                self.starts.note(owner - rules_before, cursor.bit);
                if rules_before == 0 {
                    return Ok((cursor, offset));
                }
            }
        }
        Err(INCONSISTENT)
    }

    fn next(&mut self, cursor: &mut Cursor) -> Result<Option<u64>, Error> {
        if cursor.is_at_end {
            return Ok(None);
        }
        let (stream, _) = stream_of(&self.directory, cursor.owner);
        let mut token = read_token(&mut self.pages, stream, &mut cursor.bit)?;
        if std::mem::take(&mut cursor.is_at_start) && cursor.owner < self.directory.symbols() {
            if token.is_length() {
                cursor.stated_len = Some(token.number);
                token = read_token(&mut self.pages, stream, &mut cursor.bit)?;
            }
            if token.is_last() {
                return Err(INCONSISTENT);
            }
        }
        cursor.is_at_end = token.is_last();
        if cursor.is_at_end {
            self.starts.note(cursor.owner + 1, cursor.bit);
        }
        token.symbol_in(cursor.owner).filter(|_| !token.is_length()).map(Some).ok_or(INCONSISTENT)
    }
}

/// The stream that defines `owner`, and the first symbol that it defines.
fn stream_of(directory: &Directory, owner: u64) -> (&Stream, u64) {
    if owner == directory.symbols() {
        (&directory.sequence, owner)
    } else {
        (&directory.rules, directory.terminals)
    }
}

#[inline(always)]
fn read_token(pages: &mut Pages, stream: &Stream, bit: &mut u64) -> Result<Token, Error> {
    let position = 8 * stream.tokens.start + *bit;
    if position >= 8 * stream.tokens.end {
        return Err(INCONSISTENT);
    }
    let Some((token, bits)) = stream.code.read(pages.bits_at(position)?) else { return Err(INCONSISTENT) };
    *bit += bits;
    Ok(token)
}
