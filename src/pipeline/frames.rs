//! Taking one block through triage, building and encoding. That gives one frame, or several if it does not fit.

use super::blocks::Bytes;
use super::build::{build, require_min_room};
use super::encode::{MadeFrame, encode};
use super::fallback::Fallback;
use super::rescue::{Failure, Rescue};
use super::triage::{Triaged, triage};
use super::{Error, Job};

/// The frames of a block that are still to be made. There are none unless the block had to be split.
pub struct BlockFrames<'a>(Option<Fallback<'a>>);

impl<'a> BlockFrames<'a> {
    /// Makes the first frame, and returns it with the means to make the others.
    pub fn begin(job: &Job<'a>, mut bytes: Bytes) -> Result<(MadeFrame, Self), Error> {
        require_min_room(job, &mut bytes)?;
        if !job.recipe.records_rounds {
            match triage(job, bytes)? {
                Triaged::Noise(frame) => {
                    return Ok((MadeFrame { frame, figures: None, is_split: false }, Self(None)));
                }
                Triaged::Other(again) => bytes = again,
            }
        }
        let rescue = matches!(bytes, Bytes::Stream(_)).then(|| Rescue::new(&job.environment.temp_dir));
        let Failure { error, rescue } =
            match build(job, &mut bytes, rescue).and_then(|built| encode(job, built)) {
                Ok(made) => return Ok((made, Self(None))),
                Err(failure) => failure,
            };
        let (original, len) = match (bytes, rescue) {
            _ if !error.is_about_size() => return Err(error),
            (Bytes::File(file, len), _) => (file, len),
            (_, Some(rescue)) => rescue.into_original()?,
            // Nothing was saved. With a cap like `-m 0.5x`, it is known only at the end of a stream that the
            // cap is too low for any frame.
            (_, None) => return Err(error),
        };
        let mut fallback = Fallback::new(job, original, len, error)?;
        Ok((fallback.next_frame()?, Self(Some(fallback))))
    }

    pub fn next(&mut self) -> Result<Option<MadeFrame>, Error> {
        self.0.as_mut().filter(|fallback| fallback.has_more()).map(Fallback::next_frame).transpose()
    }

    /// Whether the first frame holds the whole block.
    pub fn is_single(&self) -> bool {
        self.0.is_none()
    }

    /// Whether another frame follows the one that was made last.
    pub fn has_more(&self) -> bool {
        self.0.as_ref().is_some_and(Fallback::has_more)
    }
}
