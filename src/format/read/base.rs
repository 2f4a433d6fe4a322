//! Reading the text of a base: by following copies back through the frames, or from their joined grammar.
//!
//! ```text
//! walk   a range -> a copy -> a range of an earlier frame -> ... -> the new bytes of some frame
//! join   the first frames are one grammar, in which a walk ends
//! ```
//! A walk loads nothing of a seekable frame, and serves a short read. Frames are joined once that is cheaper.

use std::collections::HashMap;
use std::io::Write;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::joined::Joined;
use super::load::load_frame;
use super::text::{Loaded, ReadText, Text};
use crate::environment::Environment;
use crate::format::Error;
use crate::format::body::seekable::Walker;
use crate::format::body::{Copies, Piece};
use crate::format::container::{BasePart, Container, Frame, Layout, Pages};
use crate::grammar::Expansion;
use crate::memory::{Budget, Lease};

/// In the time that joining takes for a byte of a body: following one copy, opening a frame, and walking a
/// grammar for one byte of text.
const EFFORT_PER_STEP: u64 = 32;
const EFFORT_PER_OPENING: u64 = 2048;
const EFFORT_PER_BYTE: u64 = 2;

/// The copies of so many frames stay open, which is more than a year of daily adds. Each frame's take the memory below.
const MAX_OPEN_COPIES: usize = 512;
const OPEN_COPIES_BYTES: usize = 64 << 10;
const COPIES_CACHE_BYTES: usize = 16 << 10;
/// Of the open frames, only so many keep their new bytes open, which takes far more.
const MAX_OPEN_TEXTS: usize = 4;
/// Room for one more of them, and as much again for the command, which cannot make them give theirs back.
const MIN_ROOM_TO_KEEP_TEXTS: usize = 2 * Walker::HEAP_BYTES;

/// A rule that recurs within this much output is copied, and not expanded again.
const WINDOW_BYTES: usize = 9 << 19;

/// The open frame reads through the base, and the base outlives it.
pub type SharedBase = Arc<Mutex<Base>>;

pub struct Base {
    file: Container,
    environment: Environment,
    /// In order. After damage, some may be missing.
    frames: Vec<(Frame, BasePart)>,
    /// The first of them, and the way to expand them once that is needed.
    joined: Joined,
    expansion: Option<Expansion>,
    /// Once joining has failed, it is not tried again: a walk meets only the damage that is in its way.
    may_join: bool,
    expects_writer: bool,
    /// What walking has cost since frames were last joined.
    effort: u64,
    /// The open copies and new bytes of some frames, by their index. The latest used are last.
    copies: Vec<(usize, Copies, Lease)>,
    texts: Vec<(usize, NewBytes)>,
    /// Why the new bytes of some frames could not be opened. Trying again would read all of their pages.
    damage: HashMap<usize, Error>,
}

struct NewBytes {
    text: Text,
    len: u64,
    _lease: Lease,
}

impl Base {
    pub fn new(file: &Container, environment: &Environment) -> Self {
        Self {
            file: file.clone(),
            environment: environment.clone(),
            frames: Vec::new(),
            joined: Joined::default(),
            expansion: None,
            may_join: true,
            expects_writer: false,
            effort: 0,
            copies: Vec::new(),
            texts: Vec::new(),
            damage: HashMap::new(),
        }
    }

    pub fn shared(file: &Container, environment: &Environment) -> SharedBase {
        Arc::new(Mutex::new(Self::new(file, environment)))
    }

    /// Takes in a frame that follows those before, or else begins anew with it.
    pub fn push(&mut self, frame: Frame) {
        let Some(part) = frame.header.base_part() else { return };
        let end = self.frames.last().map_or(0, |(_, last)| last.range().end);
        if part.text_start < end || part.text_start == 0 {
            self.clear();
        }
        self.may_join &= part.text_start == self.frames.last().map_or(0, |_| end);
        self.frames.push((frame, part));
    }

    pub fn has_frames(&self) -> bool {
        !self.frames.is_empty()
    }

    /// Gives back all its memory.
    pub fn clear(&mut self) {
        let joined = if self.expects_writer { Joined::for_writing() } else { Joined::default() };
        *self =
            Self { joined, expects_writer: self.expects_writer, ..Self::new(&self.file, &self.environment) };
    }

    /// Gives back the memory that only makes reading quicker. What has been joined stays.
    pub fn drop_caches(&mut self) {
        self.expansion = None;
        self.copies.clear();
        self.texts.clear();
    }

    /// The index of a frame that the file has found, after taking in those before it.
    pub fn reach(&mut self, frame: &Frame) -> Result<usize, Error> {
        let find = |frames: &[(Frame, _)]| {
            frames.iter().rposition(|(known, _)| known.body_start == frame.body_start)
        };
        if let Some(index) = find(&self.frames) {
            return Ok(index);
        }
        let last = self.frames.last().map(|(last, _)| *last);
        for missing in self.file.base_up_to(frame, last.as_ref()) {
            self.push(missing);
        }
        find(&self.frames).ok_or(Error::MissingBase)
    }

    /// A ratio is of all the original that the frames so far hold.
    pub fn budget(&self) -> Budget {
        self.environment.memory.for_original(self.frames.last().map_or(0, |(last, _)| last.range().end))
    }

    /// Whether it has not failed to join its frames, for damage or for want of memory.
    pub fn may_join(&self) -> bool {
        self.may_join
    }

    /// From now on, what is joined can be [handed over](Self::take_joined) to a writer.
    pub fn expect_writer(&mut self) {
        self.expects_writer = true;
        self.clear();
    }

    /// These frames as one grammar, for a writer. They begin with those that are known, and the last of those may hide
    /// more bytes. Otherwise, all are joined anew.
    pub fn take_joined(&mut self, frames: &[Frame]) -> Result<Joined, Error> {
        let mut known = std::mem::take(&mut self.frames);
        known.truncate(self.joined.frame_count());
        let joined = std::mem::take(&mut self.joined);
        self.expect_writer();
        for &frame in frames {
            self.push(frame);
        }
        let is_known = |(nth, (frame, _)): (usize, &(Frame, BasePart))| {
            self.frames.get(nth).is_some_and(|(wanted, _)| wanted.body_start == frame.body_start)
        };
        if let Some((_, last)) = known.last()
            && joined.first_uses.is_some()
            && known.iter().enumerate().all(is_known)
        {
            self.joined = joined;
            self.joined.hide(self.frames[known.len() - 1].1.hidden_bytes - last.hidden_bytes)?;
        } else {
            drop(joined);
        }
        let result = self.frames.len().checked_sub(1).map_or(Ok(()), |last| self.extend_joined(last));
        let joined = std::mem::take(&mut self.joined);
        self.clear();
        result.map(|()| joined)
    }

    /// The frames up to this one as one grammar, and maybe later ones too.
    pub fn join(&mut self, last: usize) -> Result<&Joined, Error> {
        self.extend_joined(last).inspect_err(|_| self.may_join = false)?;
        Ok(&self.joined)
    }

    fn extend_joined(&mut self, last: usize) -> Result<(), Error> {
        if last < self.joined.frame_count() {
            return Ok(());
        }
        self.drop_caches();
        self.effort = 0;
        let budget = self.budget();
        for (frame, part) in self.frames.iter().take(last + 1).skip(self.joined.frame_count()) {
            if part.text_start != self.joined.text_bytes() {
                return Err(Error::MissingBase);
            }
            let contents = load_frame(frame, &self.file, &budget, &self.environment)?;
            let appended = self.joined.append(contents, &budget, self.environment.threads);
            appended
                .and_then(|()| self.joined.hide(part.hidden_bytes))
                .inspect_err(|_| self.joined = Joined::default())?;
        }
        Ok(())
    }

    pub fn joined_with(&self, index: usize) -> Option<&Joined> {
        (index < self.joined.frame_count()).then_some(&self.joined)
    }

    /// The events of a frame. They are loaded, unless it has been joined.
    pub fn events_of(&self, index: usize) -> Result<Vec<u8>, Error> {
        if let Some(joined) = self.joined_with(index) {
            return Ok(joined.events_of(index).to_vec());
        }
        let contents = load_frame(&self.frames[index].0, &self.file, &self.budget(), &self.environment)?;
        Ok(contents.formatting.unwrap_or_default().events)
    }

    /// Gets ready to give `len` more bytes of a frame, and joins the frames up to it if walking would cost more.
    pub fn prepare(&mut self, index: usize, len: u64) {
        if !self.may_join || index < self.joined.frame_count() {
            return;
        }
        let mut joining = 0;
        let mut loading = 0;
        let mut walkable = 0;
        for (Frame { header, .. }, _) in &self.frames[self.joined.frame_count()..=index] {
            joining += header.body_bytes;
            match header.layout {
                Layout::Stored => {}
                Layout::Seekable => walkable += header.body_bytes,
                _ => loading += header.body_bytes,
            }
        }
        // Stored bytes are quick to walk, and dear to join. A frame that cannot be walked is loaded either way.
        let walking = (len * EFFORT_PER_BYTE) as f64 * walkable as f64 / joining.max(1) as f64;
        if self.effort + walking as u64 + 2 * loading >= joining {
            // A walk goes on where joining fails, and reports whatever is in its own way.
            let _ = self.join(index);
        }
    }

    /// Writes a range of the base that lies within the frame at `index`.
    pub fn write(
        &mut self,
        index: usize,
        range: Range<u64>,
        sink: &mut (dyn Write + Send),
    ) -> Result<(), Error> {
        // What is still to be written, the next last. A copy leads only to earlier frames, so this stays short.
        let mut pending = vec![range];
        let mut next_review = self.effort;
        while let Some(range) = pending.pop() {
            if range.is_empty() {
                continue;
            }
            if self.effort > next_review {
                self.prepare(index, 0);
                next_review = 2 * self.effort + EFFORT_PER_OPENING;
            }
            if range.start < self.joined.text_bytes() {
                let end = range.end.min(self.joined.text_bytes());
                self.expand(range.start..end, sink)?;
                pending.push(end..range.end);
                continue;
            }
            let after = self.frames.partition_point(|(_, part)| part.text_start <= range.start);
            let own = after.checked_sub(1).ok_or(Error::MissingBase)?;
            let within = self.frames[own].1.range();
            if !within.contains(&range.start) {
                return Err(Error::MissingBase);
            }
            self.effort += EFFORT_PER_STEP;
            let piece = self.piece_at(own, range.start - within.start)?;
            let (Piece::New(from) | Piece::Copied(from)) = &piece;
            let len = (from.end - from.start).min(range.end.min(within.end) - range.start);
            let from = from.start..from.start + len;
            pending.push(range.start + len..range.end);
            match piece {
                Piece::New(_) => self.write_new_bytes(own, from, sink)?,
                Piece::Copied(_) => pending.push(from),
            }
        }
        Ok(())
    }

    fn expand(&mut self, range: Range<u64>, sink: &mut (dyn Write + Send)) -> Result<(), Error> {
        let spare = self.budget().free() / 2;
        let expansion = self.expansion.get_or_insert_with(|| self.joined.expansion(spare.min(WINDOW_BYTES)));
        let for_helpers = spare.saturating_sub(WINDOW_BYTES);
        expansion
            .write_on(self.environment.threads, for_helpers, self.joined.grammar(), range, sink)
            .map_err(Error::of_sink)
    }

    fn piece_at(&mut self, index: usize, offset: u64) -> Result<Piece, Error> {
        let (frame, part) = self.frames[index];
        if part.copy_bytes == 0 {
            return Ok(Piece::New(offset..part.text_bytes));
        }
        let mut open = match self.copies.iter().rposition(|&(open, ..)| open == index) {
            Some(place) => self.copies.remove(place),
            None => {
                self.effort += EFFORT_PER_OPENING;
                let budget = self.budget();
                // At least half of the room is left for the new bytes.
                let is_full = self.copies.len() >= MAX_OPEN_COPIES.min(budget.free() / OPEN_COPIES_BYTES / 2);
                if is_full && !self.copies.is_empty() {
                    self.copies.remove(0);
                }
                let pages = Pages::new(self.file.storage.clone(), &frame, COPIES_CACHE_BYTES);
                (
                    index,
                    Copies::open(pages, part)?,
                    budget.lease(OPEN_COPIES_BYTES + frame.header.page_bytes())?,
                )
            }
        };
        let piece = open.1.piece_at(offset);
        self.copies.push(open);
        piece
    }

    fn write_new_bytes(
        &mut self,
        index: usize,
        range: Range<u64>,
        sink: &mut (dyn Write + Send),
    ) -> Result<(), Error> {
        let mut new_bytes = match self.texts.iter().position(|&(open, _)| open == index) {
            Some(place) => self.texts.remove(place).1,
            None => {
                if let Some(damage) = self.damage.get(&index) {
                    return Err(damage.copy_of_damage());
                }
                self.effort += EFFORT_PER_OPENING;
                while self.texts.len() == MAX_OPEN_TEXTS
                    || (!self.texts.is_empty() && self.budget().free() < MIN_ROOM_TO_KEEP_TEXTS)
                {
                    self.texts.remove(0);
                }
                match self.open_new_bytes(index) {
                    Err(Error::OverCap(_)) if !self.texts.is_empty() => {
                        self.texts.clear();
                        self.open_new_bytes(index)
                    }
                    Err(damage) if damage.is_damage() => {
                        self.damage.insert(index, damage.copy_of_damage());
                        Err(damage)
                    }
                    opened => opened,
                }?
            }
        };
        if matches!(new_bytes.text, Text::Walked(_)) {
            self.effort += EFFORT_PER_BYTE * (range.end - range.start);
        }
        let written = if range.end <= new_bytes.len {
            new_bytes.text.write(range, sink)
        } else {
            Err(Error::WRONG_LENGTH)
        };
        self.texts.push((index, new_bytes));
        written
    }

    fn open_new_bytes(&mut self, index: usize) -> Result<NewBytes, Error> {
        let (frame, _) = self.frames[index];
        let budget = self.budget();
        let storage = &self.file.storage;
        Ok(match frame.header.layout {
            Layout::Stored => NewBytes {
                _lease: budget.lease(frame.header.page_bytes())?,
                len: frame.header.without_copies().body_bytes,
                text: Text::Stored(Pages::new(storage.clone(), &frame, 0)),
            },
            Layout::Seekable => {
                let walker = Walker::of_text(&frame, storage, &budget)?;
                let _lease = budget.lease(Walker::HEAP_BYTES)?;
                NewBytes { _lease, len: walker.text_bytes(), text: Text::Walked(Box::new(walker)) }
            }
            _ => {
                self.effort += frame.header.body_bytes;
                let contents = load_frame(&frame, &self.file, &budget, &self.environment)?;
                let bytes = contents.expanding_bytes();
                let _lease = budget.lease(bytes)?;
                let len = contents.new_bytes();
                NewBytes {
                    _lease,
                    len,
                    text: Text::Loaded(Loaded::new(Arc::new(contents), budget.part(bytes), 1)),
                }
            }
        })
    }
}
