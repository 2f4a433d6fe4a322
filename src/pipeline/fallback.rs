//! Going on in several frames, when one does not fit the memory or the format.
//!
//! Each frame is made as long as its grammar's needs allow, judged by the last grammar that was made.

use std::fs::File;
use std::io::Read;

use super::blocks::{Bytes, for_any_block};
use super::build::build;
use super::encode::{Made, encode};
use super::{Compromise, Error, Job};
use crate::engine;
use crate::format::{self, Footprint, WriteError};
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
        // The estimate is rough, so shrink by at most 25%.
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
    job: Job<'a>,
    original: File,
    len: u64,
    planner: Planner,
}

impl<'a> Fallback<'a> {
    /// For the first `len` bytes of `original`, which have failed with `error`.
    pub fn new(job: &Job<'a>, original: File, len: u64, error: Error) -> Result<Self, Error> {
        let budget = job.environment.memory.for_original(len);
        let mut planner = Planner { left: len, room: budget.free(), guess: len, too_long: len };
        if planner.room < MIN_ROOM || len == 0 {
            return Err(error);
        }
        planner.failed(len, &error);
        (job.on_fallback)(Compromise::SeveralFrames(for_any_block(job, error, None, false)));
        let environment = job.environment.silent().within(&budget);
        let job = Job { environment, is_default_layout: false, ..job.clone() };
        Ok(Self { job, original, len, planner })
    }

    pub fn has_more(&self) -> bool {
        self.planner.left > 0
    }

    /// There must be [more](Self::has_more).
    pub fn next_frame(&mut self) -> Result<Made, Error> {
        loop {
            let part = self.planner.next_len();
            match self.try_part(part) {
                Ok(Some(made)) => {
                    self.planner.advance(part);
                    return Ok(Made { is_split: true, ..made });
                }
                Ok(None) => {}
                Err(error) if error.is_about_size() && part > MIN_BYTES => self.planner.failed(part, &error),
                Err(error) => return Err(error),
            }
        }
    }

    /// The frame of the next `part` bytes. `None` if a much longer one seems to fit.
    fn try_part(&mut self, part: u64) -> Result<Option<Made>, Error> {
        let offset = self.len - self.planner.left;
        self.job.continues |= offset > 0;
        let mut bytes = Bytes::Stream(Box::new(ReadAt { file: &self.original, offset }.take(part)));
        let built = build(&self.job, &mut bytes, None)?;
        if built.ran.contents.original.bytes != part {
            return Err(Error::Engine(engine::Error::InputChanged));
        }
        let footprint = format::footprint(&built.ran.contents, self.job.layout, &built.budget)?;
        // So that the file opens under the same cap.
        let _for_reader = built.budget.lease(footprint.reader_surplus)?;
        self.planner.measured(part, &footprint);
        let is_too_short = self.planner.next_len() >= WORTH_ANOTHER_TRY * part;
        if is_too_short { Ok(None) } else { Ok(Some(encode(&self.job, built)?)) }
    }
}
