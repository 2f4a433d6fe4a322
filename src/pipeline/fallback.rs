//! Going on in several frames, when one does not fit the memory or the format.
//!
//! Each frame is made as long as its grammar's needs allow, judged by the last grammar that was made.

use std::fs::File;
use std::io::Read;

use super::blocks::{Bytes, Share};
use super::frames::Made;
use super::{Error, Job};
use crate::engine;
use crate::format::{Footprint, WriteError};
use crate::memory::policy::MIN_ROOM;
use crate::system::ReadAt;

/// Of the room that a frame has left over, what the next one is meant to fill. Its text may be harder.
const AIM: f64 = 0.8;
/// A grammar grows more slowly than its text, so the text must shrink by this power of the excess.
const SHRINKING: f64 = 1.5;
/// Of a length that did not fit, the most that is tried next.
const BACK_OFF: f64 = 0.75;
/// A grammar is made again from more text if that seems to fit this many times over.
const WORTH_ANOTHER_TRY: u64 = 2;
/// If so little does not fit, nothing will.
const MIN_BYTES: u64 = 4 << 10;

/// How far the frames have come, and what is known of the next one's length.
struct Planner {
    left: u64,
    room: usize,
    /// What should fit, by the last grammar.
    guess: u64,
    /// The shortest that has been tried in vain.
    too_long: u64,
}

impl Planner {
    /// Shares what is left evenly among as many frames as it seems to need, in whole symbols.
    fn next_len(&self) -> u64 {
        let most = self.guess.min((self.too_long as f64 * BACK_OFF) as u64).max(MIN_BYTES);
        self.left.div_ceil(self.left.div_ceil(most)).next_multiple_of(size_of::<u32>() as u64).min(self.left)
    }

    /// Learns what a frame of `len` bytes takes.
    fn measured(&mut self, len: u64, footprint: &Footprint) {
        // A guess that the frame itself does not fit may be wrong, so the next is never much shorter.
        let spare = self.room as f64 - footprint.likely as f64;
        self.guess = (len as f64 * (1.0 + AIM * spare / footprint.growing as f64).max(BACK_OFF)) as u64;
    }

    /// Goes on after a frame. The text changes, so a length that has failed counts for less and less.
    fn advance(&mut self, len: u64) {
        self.left -= len;
        self.too_long = self.too_long.saturating_add(self.too_long / 16);
    }

    /// Learns that `len` bytes did not fit at all.
    fn failed(&mut self, len: u64, error: &Error) {
        let share = match error {
            Error::Write(WriteError::OverCap(shortfall)) => self.room as f64 / shortfall.needed as f64,
            _ => BACK_OFF,
        };
        self.too_long = len;
        self.guess = (len as f64 * share.powf(SHRINKING)) as u64;
    }
}

/// The parts of a block that has failed as one frame.
pub struct Fallback<'a> {
    job: &'a Job<'a>,
    original: File,
    len: u64,
    share: Share<'a>,
    planner: Planner,
}

impl<'a> Fallback<'a> {
    /// For the first `len` bytes of `original`, which have failed with `error`.
    pub fn new(
        job: &'a Job,
        original: File,
        len: u64,
        error: Error,
        share: Share<'a>,
    ) -> Result<Self, Error> {
        let share = Share { budget: share.budget.for_original(len), progress: None, ..share };
        let mut planner = Planner { left: len, room: share.budget.free(), guess: len, too_long: len };
        if planner.room < MIN_ROOM {
            return Err(error);
        }
        planner.failed(len, &error);
        (job.on_fallback)(job.for_any_block(error, None, false));
        Ok(Self { job, original, len, share, planner })
    }

    pub fn has_more(&self) -> bool {
        self.planner.left > 0
    }

    pub fn next_frame(&mut self) -> Result<Option<Made>, Error> {
        while self.has_more() {
            let part = self.planner.next_len();
            match self.try_part(part) {
                Ok(None) => {}
                Err(error) if error.is_about_size() && part > MIN_BYTES => self.planner.failed(part, &error),
                made => return made.inspect(|_| self.planner.advance(part)),
            }
        }
        Ok(None)
    }

    /// The frame of the next `part` bytes. `None` if a much longer one seems to fit.
    fn try_part(&mut self, part: u64) -> Result<Option<Made>, Error> {
        let offset = self.len - self.planner.left;
        let share = Share { continues: self.share.continues || offset > 0, ..self.share.clone() };
        let mut bytes = Bytes::Stream(Box::new(ReadAt { file: &self.original, offset }.take(part)));
        let built = self.job.build(&mut bytes, None, &share)?;
        if built.contents.original.bytes != part {
            return Err(Error::Engine(engine::Error::InputChanged));
        }
        let footprint = Footprint::of(&built.contents, self.job.layout, &built.budget)?;
        // So that the file opens under the same cap.
        let _for_reader = built.budget.lease(footprint.reader_surplus)?;
        self.planner.measured(part, &footprint);
        let is_too_short = self.planner.next_len() >= WORTH_ANOTHER_TRY * part;
        (!is_too_short).then(|| self.job.encode(built, None, &share)).transpose()
    }
}
