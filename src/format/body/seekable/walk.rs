//! Reading parts of a text from a seekable body, without loading its grammar.
//!
//! Nothing has been validated beforehand, so each step checks what it relies on: that a rule refers only
//! backward and has two symbols or more, and that lengths add up. That bounds the work on any file.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use super::directory::{Directory, Stream};
use super::load::loader_bytes;
use super::{INCONSISTENT, MAX_MEASURED_SYMBOLS, SYMBOLS_PER_SAMPLE};
use crate::filter::RESTORER_BYTES;
use crate::format::body::code::Token;
use crate::format::container::PAGE_BYTES;
use crate::format::container::Pages;
use crate::format::{Error, Frame, Storage};
use crate::grammar::{Expander, Window};
use crate::memory::Budget;
use crate::text::Symbol;

/// The size of the page cache, and also of the window, where it makes a ring of 512 KiB and its table of rules.
/// It is small because a walk is also how a grammar is read that is too large to load under the cap.
const CACHE_BYTES: usize = 9 << 16;

/// *Effort* is time, in units of reading one token. Loading takes about one unit for each symbol of the grammar.
/// This is the effort of a binary search of the samples.
const EFFORT_PER_SEARCH: u64 = 48;
/// The expected effort of walking one byte of text.
const EFFORT_PER_BYTE: u64 = 5;

pub struct Walker {
    pages: Pages,
    directory: Directory,
    starts: RuleStarts,
    window: Window,
    budget: Budget,
    /// Tokens that have been read so far.
    effort: u64,
}

/// Where the definitions of some rules start, by the low bits of their symbols. Rules that are used together
/// are defined together, so most are found here and need no search of the samples.
struct RuleStarts(Box<[(u32, u32)]>);

impl RuleStarts {
    /// 64 KiB, which is small beside the page cache.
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

/// A rule that the walk is in, and where its text starts in the window, unless that is before the present part.
type Pending = (Cursor, Option<u64>);

impl Walker {
    pub const HEAP_BYTES: usize =
        2 * CACHE_BYTES + RuleStarts::SLOTS * size_of::<u64>() + 5 * PAGE_BYTES + RESTORER_BYTES;

    pub fn of_text(frame: &Frame, storage: &Arc<dyn Storage>, budget: &Budget) -> Result<Self, Error> {
        budget.require(Self::HEAP_BYTES)?;
        let mut pages = Pages::new(storage.clone(), frame, CACHE_BYTES);
        let directory = Directory::read(pages.page(0)?, &frame.header)?;
        Ok(Self::new(pages, directory, CACHE_BYTES, budget))
    }

    pub(super) fn new(pages: Pages, directory: Directory, window_bytes: usize, budget: &Budget) -> Self {
        let starts = RuleStarts(vec![(0, 0); RuleStarts::SLOTS].into());
        let window = Window::new(window_bytes);
        Self { pages, directory, starts, window, budget: budget.clone(), effort: 0 }
    }

    pub fn text_bytes(&self) -> u64 {
        self.directory.text_bytes
    }

    /// Whether the walks so far and one of `len` more bytes cost more than loading does, and that fits `room`.
    pub fn is_worth_loading(&self, len: u64, room: usize) -> bool {
        let directory = &self.directory;
        let body_bytes = self.pages.header.body_bytes as usize;
        let size = directory.rules.symbols + directory.sequence.symbols;
        let loading = loader_bytes(directory, body_bytes);
        let tables = Expander::max_heap_bytes(directory.symbols() as usize, size as usize);
        let needed = (loading + Self::HEAP_BYTES)
            .max(2 * body_bytes)
            .max(loading - body_bytes + tables + Self::HEAP_BYTES / 2);
        self.effort + EFFORT_PER_BYTE * len > size && needed <= room
    }

    /// Writes a range that lies within the text. After an error too, the sink has all the text before it.
    pub fn write(&mut self, range: Range<u64>, sink: &mut dyn Write) -> Result<(), Error> {
        let whole_symbols = self.directory.text_bytes - self.directory.trailing.len() as u64;
        let end = range.end.min(whole_symbols);
        for start in (range.start..end).step_by(self.window.max_part_bytes()) {
            self.window.begin(end - start);
            let filled = self.fill(start);
            sink.write_all(self.window.part()).map_err(Error::of_sink)?;
            filled?;
        }
        let within = |position: u64| position.saturating_sub(whole_symbols) as usize;
        sink.write_all(&self.directory.trailing[within(range.start)..within(range.end)])
            .map_err(Error::of_sink)
    }

    /// Fills the window's part with the text from `start` on.
    fn fill(&mut self, start: u64) -> Result<(), Error> {
        let (top, mut skip) = self.open(self.directory.symbols(), start)?;
        let mut pending: Vec<Pending> = vec![(top, None)];
        let mut skipped = 0;
        while !self.window.is_full() {
            let (cursor, rule_start) = pending.last_mut().ok_or(INCONSISTENT)?;
            let Some(symbol) = self.next(cursor)? else {
                let len = rule_start.map(|start| self.window.position() - start);
                if skip > 0 || len.zip(cursor.stated_len).is_some_and(|(len, stated)| len != stated) {
                    return Err(INCONSISTENT);
                }
                if let Some((start, len)) = rule_start.zip(len) {
                    self.window.note(cursor.owner as Symbol, start, len);
                }
                pending.pop();
                continue;
            };
            if skip > 0
                && let Some(rest) = skip.checked_sub(self.measure(symbol, &mut MAX_MEASURED_SYMBOLS.clone())?)
            {
                // A sample is never further away than this.
                skip = rest;
                skipped += 1;
                if skipped > SYMBOLS_PER_SAMPLE {
                    return Err(INCONSISTENT);
                }
                continue;
            }
            if symbol < self.directory.terminals {
                let width = self.directory.symbol_bytes;
                let value = self.pages.bits_at(8 * (self.directory.alphabet.start + symbol * width))?;
                self.window.push((value >> (8 * skip)).into(), (width - std::mem::take(&mut skip)) as usize);
            } else if skip > 0 || !self.window.repeat(symbol as Symbol) {
                if pending.len() == pending.capacity() {
                    self.budget.require(Self::HEAP_BYTES + 2 * size_of_val(&pending[..]))?;
                }
                let (inner, rest) = self.open(symbol, skip)?;
                pending.push((inner, (skip == 0).then_some(self.window.position())));
                skip = rest;
                skipped = 0;
            }
        }
        Ok(())
    }

    /// The length of a symbol's text. `effort` is how many more symbols may be visited for it.
    fn measure(&mut self, symbol: u64, effort: &mut u8) -> Result<u64, Error> {
        if symbol < self.directory.terminals {
            return Ok(self.directory.symbol_bytes);
        }
        let mut cursor = self.open(symbol, 0)?.0;
        let mut len = 0;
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
        self.effort += EFFORT_PER_SEARCH;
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
        self.effort += 1;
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
