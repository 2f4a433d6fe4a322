//! Going on in several frames, when one does not fit the memory or the format.
//!
//! Each frame is made as long as its grammar's needs allow, judged by the last grammar that was made.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};

use super::{Error, Job, Make, Share};
use crate::engine::{self, Feed};
use crate::format::{Footprint, WriteError};
use crate::memory::policy::LEAST_ROOM;

/// Of the room that a frame has left over, what the next one is meant to fill. Its text may be harder.
const AIM: f64 = 0.8;
/// A grammar grows more slowly than its text, so the text must shrink by this power of the excess.
const SHRINKING: f64 = 1.5;
/// Of a length that did not fit, the most that is tried next.
const BACK_OFF: f64 = 0.75;
/// A grammar is made again from more text if that seems to fit this many times over.
const WORTH_ANOTHER_TRY: u64 = 2;
/// If so little does not fit, nothing will.
const LEAST_BYTES: u64 = 4 << 10;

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
        let most = self.guess.min((self.too_long as f64 * BACK_OFF) as u64).max(LEAST_BYTES);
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
        (self.too_long, self.guess) = (len, (len as f64 * share.powf(SHRINKING)) as u64);
    }
}

impl Job<'_> {
    /// Makes frames of the first `len` bytes of `original`, which have failed as one with `error`.
    pub(super) fn fall_back<T>(
        &self,
        (mut original, len): (File, u64),
        error: Error,
        share: &Share,
        sink: &mut dyn Write,
        make: Make<T>,
        collect: &mut dyn FnMut(T),
    ) -> Result<(), Error> {
        let budget = share.budget.for_original(len);
        let mut planner = Planner { left: len, room: budget.free(), guess: len, too_long: len };
        // Under a ratio, only the end of a stream shows that there is no room to work in. Nothing is rescued then.
        if planner.room < LEAST_ROOM || len == 0 {
            return Err(error);
        }
        planner.failed(len, &error);
        if let Some(on_fallback) = self.on_fallback {
            on_fallback(self.for_any_block(error, None, false));
        }
        while planner.left > 0 {
            let (start, part) = (len - planner.left, planner.next_len());
            original.seek(SeekFrom::Start(start)).map_err(Error::input)?;
            let continues = share.continues || start > 0;
            let part_share = Share { budget: budget.clone(), progress: None, continues, ..*share };
            let mut stream = (&original).take(part);
            let made =
                self.attempt(Feed::Stream(&mut stream), None, &part_share, sink, &mut |built, sink| {
                    let footprint = Footprint::of(&built.contents, self.layout, &built.resources.budget)?;
                    // So that the file opens under the same cap.
                    let _for_reader = built.resources.budget.lease(footprint.reader_surplus)?;
                    planner.measured(part, &footprint);
                    let is_too_short = planner.next_len() >= WORTH_ANOTHER_TRY * part;
                    (!is_too_short).then(|| make(built, sink)).transpose()
                });
            match made {
                Ok(_) if stream.limit() > 0 => return Err(Error::Engine(engine::Error::InputChanged)),
                Ok(None) => {}
                Ok(Some(made)) => {
                    collect(made);
                    planner.advance(part);
                    share.progress.inspect(|progress| progress.blocks_done(start + part, Some(len)));
                }
                Err(error) if error.is_about_size() && part > LEAST_BYTES => planner.failed(part, &error),
                Err(error) => return Err(error),
            }
        }
        original.rewind().map_err(Error::input)
    }
}
