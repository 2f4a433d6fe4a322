//! The frames of one block. There is one, of its noise or of its grammar, unless that grammar does not fit.

use super::blocks::Bytes;
use super::build::{build, require_min_room};
use super::encode::{Made, encode};
use super::fallback::Fallback;
use super::rescue::{Failure, Rescue};
use super::triage::{Triaged, triage};
use super::{Error, Job};

/// Those after the first.
pub struct Frames<'a>(Option<Fallback<'a>>);

impl<'a> Frames<'a> {
    /// Makes the first frame.
    pub fn begin(job: &Job<'a>, mut bytes: Bytes) -> Result<(Made, Self), Error> {
        require_min_room(job, &mut bytes)?;
        if !job.recipe.records_rounds {
            match triage(job, bytes)? {
                Triaged::Noise(frame) => {
                    return Ok((Made { frame, figures: None, is_split: false }, Self(None)));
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
            // Under a ratio, only the end of a stream shows that there is no room to work in.
            (_, None) => return Err(error),
        };
        let mut fallback = Fallback::new(job, original, len, error)?;
        Ok((fallback.next_frame()?, Self(Some(fallback))))
    }

    pub fn next(&mut self) -> Result<Option<Made>, Error> {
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
