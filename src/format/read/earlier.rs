//! The frames that new ones may copy from: the base that a file ends with.

use std::sync::Arc;

use super::Reader;
use super::base::SharedBase;
use super::joined::Joined;
use crate::format::{Error, Frame};
use crate::parallel::lock;

/// The default is that of a new file.
#[derive(Clone, Default)]
pub struct EarlierFrames {
    /// With the notes that they will have, which the file may not have yet.
    pub frames: Arc<[Frame]>,
    /// The base of the reader that has found these frames. Whatever it has joined need not be joined again.
    base: Option<SharedBase>,
}

impl EarlierFrames {
    /// The reader gives up what it has joined.
    pub fn new(reader: &mut Reader, frames: Vec<Frame>) -> Self {
        let base = reader.base.clone();
        reader.close_frame();
        lock(&base).drop_caches();
        Self { frames: frames.into(), base: Some(base) }
    }

    /// Where the next frame's text starts in the base.
    pub fn text_bytes(&self) -> u64 {
        self.frames.last().map_or(0, |last| last.header.next_text_start())
    }

    pub fn join(&self) -> Result<Joined, Error> {
        match &self.base {
            Some(base) => lock(base).take_joined(&self.frames),
            None => Ok(Joined::for_writing()),
        }
    }
}
