//! Splitting a block into several frames, when one frame exceeds the memory cap or the format's limits.
//!
//! Each part is as long as is likely to fit, extrapolated from the memory that the last grammar needed.

use std::fs::File;
use std::io::Read;

use super::blocks::{Bytes, for_any_block};
use super::build::build;
use super::encode::{MadeFrame, encode};
use super::{Compromise, Error, Job};
use crate::engine;
use crate::format::{self, Footprint, WriteError};
use crate::memory::policy::MIN_ROOM;
use crate::system::ReadAt;

/// The share of a frame's unused memory that the next, longer one aims to use. The rest is a margin, since
/// the next text may compress worse.
const TARGET_SHARE_OF_SPARE: f64 = 0.8;
/// After a failure, the length is multiplied by `room / needed` to this power. It is above 1 because a grammar
/// shrinks more slowly than its text.
const SHRINK_EXPONENT: f64 = 1.5;
/// The next try has at most this share of a length that failed. Each failure wastes a run of the engine, so
/// the step must be large enough to keep the tries few.
const BACK_OFF: f64 = 0.75;
/// A part is built again, longer, if this many times its length is likely to fit. A smaller gain would not be
/// worth a second run of the engine.
const MIN_GROWTH_TO_REBUILD: u64 = 2;
/// The shortest part. Fixed costs dominate at this size, so if it does not fit, no shorter one will.
const MIN_PART_BYTES: u64 = 4 << 10;

/// Chooses the length of each part.
struct Planner {
    /// The bytes that are in no frame yet.
    left: u64,
    room: usize,
    /// The length that should fit, extrapolated from the last grammar.
    guess: u64,
    /// The shortest length that has failed.
    too_long: u64,
}

impl Planner {
    /// Shares what is left evenly among as many frames as it seems to need, in whole symbols.
    fn next_len(&self) -> u64 {
        let max_len = self.guess.min((self.too_long as f64 * BACK_OFF) as u64).max(MIN_PART_BYTES);
        let frames = self.left.div_ceil(max_len);
        self.left.div_ceil(frames).next_multiple_of(size_of::<u32>() as u64).min(self.left)
    }

    /// Updates the guess from the memory that a frame of `len` bytes takes.
    fn measured(&mut self, len: u64, footprint: &Footprint) {
        // The estimate is rough, so shrink by at most 25%.
        let spare = self.room as f64 - footprint.likely as f64;
        self.guess = (len as f64
            * (1.0 + TARGET_SHARE_OF_SPARE * spare / footprint.growing as f64).max(BACK_OFF))
            as u64;
    }

    /// Moves past a finished frame. Later text may compress better, so the limit from an earlier failure is
    /// relaxed a little each time.
    fn advance(&mut self, len: u64) {
        self.left -= len;
        self.too_long = self.too_long.saturating_add(self.too_long / 16);
    }

    /// Lowers the guess after `len` bytes did not fit.
    fn failed(&mut self, len: u64, error: &Error) {
        let share = match error {
            Error::Write(WriteError::OverCap(shortfall)) => self.room as f64 / shortfall.needed as f64,
            _ => BACK_OFF,
        };
        self.too_long = len;
        self.guess = (len as f64 * share.powf(SHRINK_EXPONENT)) as u64;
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
    pub fn next_frame(&mut self) -> Result<MadeFrame, Error> {
        loop {
            let part = self.planner.next_len();
            match self.try_part(part) {
                Ok(Some(made)) => {
                    self.planner.advance(part);
                    return Ok(MadeFrame { is_split: true, ..made });
                }
                Ok(None) => {}
                Err(error) if error.is_about_size() && part > MIN_PART_BYTES => {
                    self.planner.failed(part, &error)
                }
                Err(error) => return Err(error),
            }
        }
    }

    /// The frame of the next `part` bytes. `None` if a much longer one seems to fit.
    fn try_part(&mut self, part: u64) -> Result<Option<MadeFrame>, Error> {
        let offset = self.len - self.planner.left;
        self.job.continues |= offset > 0;
        let mut bytes = Bytes::Stream(Box::new(ReadAt { file: &self.original, offset }.take(part)));
        let built = build(&self.job, &mut bytes, None)?;
        if built.engine_output.contents.original.bytes != part {
            return Err(Error::Engine(engine::Error::InputChanged));
        }
        let footprint = format::footprint(&built.engine_output.contents, self.job.layout, &built.budget)?;
        // Reserve what a reader needs beyond the writer, so that the file can be read under the same cap.
        let _for_reader = built.budget.lease(footprint.reader_surplus)?;
        self.planner.measured(part, &footprint);
        let is_too_short = self.planner.next_len() >= MIN_GROWTH_TO_REBUILD * part;
        if is_too_short { Ok(None) } else { Ok(Some(encode(&self.job, built)?)) }
    }
}
