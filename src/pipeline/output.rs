//! Placing frames in their run, and handing them to a sink.

use std::io::{self, Write};

use super::check::write_verified;
use super::encode::{Figures, Made};
use super::{Error, Job};
use crate::environment::{Environment, Event};
use crate::format::{Header, Place, WriteError};

/// Takes the bytes of frames, in order.
pub trait Sink: Write + Send {
    /// Hears that a frame is whole.
    fn finish_frame(&mut self, header: &Header, figures: Option<Figures>) -> io::Result<()>;
}

pub struct Output<'a> {
    job: &'a Job<'a>,
    /// The length of the source, if it is known.
    total: Option<u64>,
    sink: &'a mut dyn Sink,
    last: Option<Header>,
}

impl<'a> Output<'a> {
    pub fn new(job: &'a Job, total: Option<u64>, sink: &'a mut dyn Sink) -> Self {
        Self { job, total, sink, last: None }
    }

    /// Writes the next frame. `environment` is that of its block.
    pub fn write(&mut self, made: Made, has_next: bool, environment: &Environment) -> Result<(), Error> {
        let Made { mut frame, figures } = made;
        let start = self.job.start;
        let link = self.last.map_or(start.link, |last| last.next_link());
        frame.header.place = Place { link, has_next: has_next || start.has_next, ..start };
        let header = frame.header;
        if self.job.verifies {
            write_verified(frame, environment, self.sink)?;
        } else {
            frame.write_to(self.sink)?;
        }
        self.sink.finish_frame(&header, figures).map_err(WriteError::Output)?;
        self.last = Some(header);
        let done = link.offset + header.original.bytes - start.link.offset;
        self.job.environment.report(Event::Bytes { done, total: self.total });
        Ok(())
    }

    /// Ends the run with an empty frame, if the source has shown its end only after the last frame was written.
    pub fn close(self) -> Result<(), Error> {
        if !self.job.start.has_next
            && let Some(closing) = self.last.and_then(|last| last.closing())
        {
            self.sink.write_all(&closing.to_bytes()).map_err(WriteError::Output)?;
            self.sink.finish_frame(&closing, None).map_err(WriteError::Output)?;
        }
        Ok(())
    }
}
