//! Placing frames in their run, and handing them to a sink.

use std::io::{self, Write};

use super::check::write_verified;
use super::encode::{Figures, MadeFrame};
use super::settings::WriteSettings;
use super::{Error, Job};
use crate::environment::{Environment, Event};
use crate::format::{Header, LENGTH_BITS, Link, Place, WriteError};

/// Takes the bytes of frames, in order.
pub trait Sink: Write + Send {
    /// Called after the last byte of each frame has been written.
    fn finish_frame(&mut self, header: &Header, figures: Option<Figures>) -> io::Result<()>;
}

/// Links each frame to the one before it, and writes it to the sink.
pub struct Output<'a> {
    job: &'a Job<'a>,
    /// The length of the source, if it is known.
    total: Option<u64>,
    sink: &'a mut dyn Sink,
    last: Option<Header>,
    /// Where the next frame's text starts in the base, if it is to be part of one.
    text_start: Option<u64>,
}

impl<'a> Output<'a> {
    pub fn new(job: &'a Job, total: Option<u64>, sink: &'a mut dyn Sink) -> Self {
        let text_start = job.delta.as_ref().map(|delta| delta.earlier.text_bytes());
        Self { job, total, sink, last: None, text_start }
    }

    pub fn next_link(&self) -> Link {
        self.last.map_or(self.job.start.link, |last| last.next_link())
    }

    /// Whether the format lets the base grow by so many bytes.
    pub fn can_extend_base(&self, text_bytes: u64) -> bool {
        self.text_start.is_some_and(|start| (start + text_bytes) >> LENGTH_BITS == 0)
    }

    /// The frames from here on are part of no base.
    pub fn end_base(&mut self) {
        self.text_start = None;
    }

    /// Gives a frame the link and the note that it must have as the next one.
    pub fn place(&self, made: &mut MadeFrame, has_next: bool) {
        let start = self.job.start;
        let base = self.text_start.map(|start| made.frame.base_part(start));
        let header = &mut made.frame.header;
        header.place = Place { link: self.next_link(), has_next: has_next || start.has_next, ..start };
        header.note = WriteSettings::of(self.job).note_for(header, made.is_split, base);
    }

    /// Writes the next frame. `environment` is that of its block.
    pub fn write(
        &mut self,
        mut made: MadeFrame,
        has_next: bool,
        environment: &Environment,
    ) -> Result<(), Error> {
        self.place(&mut made, has_next);
        let MadeFrame { frame, figures, .. } = made;
        let header = frame.header;
        // A frame with copies cannot be decoded alone, and has been verified with its base.
        if self.job.verifies && header.copy_bytes() == 0 {
            write_verified(frame, environment, self.sink)?;
        } else {
            frame.write_to(self.sink)?;
        }
        self.sink.finish_frame(&header, figures).map_err(WriteError::Output)?;
        self.last = Some(header);
        self.text_start = header.base_part().map(|part| part.range().end);
        let done = header.place.link.offset + header.original.bytes - self.job.start.link.offset;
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
