//! Frames that stay decoded while another is open, because the reader keeps coming back to them.

use std::collections::HashMap;

use super::open_frame::OpenFrame;
use crate::format::Frame;
use crate::memory::{Budget, Lease};

/// Most commands pass over a file twice, once for its names and once for its contents. That keeps nothing.
const OPENINGS_BEFORE_KEPT: u8 = 2;
/// A smaller body is decoded in a moment, and there may be millions of those to count.
const MIN_BODY_BYTES: u64 = 4 << 10;

#[derive(Default)]
pub struct IdleFrames {
    /// How often each frame has been open, by where it starts.
    openings: HashMap<u64, u8>,
    /// The one that was left last is last.
    frames: Vec<(OpenFrame, Lease)>,
}

impl IdleFrames {
    /// Takes a frame that is being left. It is dropped unless it has been open often, and there is room.
    pub fn leave(&mut self, open: OpenFrame) {
        let Some(bytes) = open.loaded_bytes().filter(|_| open.frame.header.body_bytes >= MIN_BODY_BYTES)
        else {
            return;
        };
        let openings = self.openings.entry(open.frame.start()).or_default();
        *openings = openings.saturating_add(1);
        if *openings > OPENINGS_BEFORE_KEPT
            && let Ok(lease) = open.budget.lease(bytes)
        {
            self.frames.push((open, lease));
        }
    }

    pub fn take(&mut self, frame: &Frame) -> Option<OpenFrame> {
        let index = self.frames.iter().position(|(open, _)| open.frame.start() == frame.start())?;
        Some(self.frames.remove(index).0)
    }

    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    /// Drops frames until the budget has so much free, or none is left.
    pub fn make_room(&mut self, budget: &Budget, bytes: usize) {
        while budget.free() < bytes && !self.frames.is_empty() {
            self.frames.remove(0);
        }
    }
}
