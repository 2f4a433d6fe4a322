//! Changing the layout of frames, which keeps their grammars.

use std::io::{self, Write};

use super::header::Layout;
use super::seal::seal;
use super::{Context, Error, Frame, Means, Reader, WriteError, encode_frame};

impl Reader {
    /// Writes all frames in this layout, and returns their size. Stored frames stay as they are.
    pub fn repack(&mut self, layout: Layout, sink: &mut dyn Write) -> Result<u64, Error> {
        let mut size = 0;
        let mut previous = None;
        while let Some(frame) = self.next_frame(previous.as_ref())? {
            size += if [layout, Layout::Stored].contains(&frame.header.layout) {
                self.copy_frame(&frame, sink)?
            } else {
                self.convert(&frame, layout, sink)?
            };
            previous = Some(frame);
        }
        Ok(size)
    }

    /// Writes a frame as it is, and returns its size. Its pages are checked on the way.
    pub fn copy_frame(&self, frame: &Frame, sink: &mut dyn Write) -> Result<u64, Error> {
        seal(frame.header, sink, Error::Write, |body| {
            frame.for_each_page(&*self.context.storage, |page| body.write_all(page).map_err(Error::Write))
        })?;
        Ok(frame.header.frame_bytes())
    }

    fn convert(&mut self, frame: &Frame, layout: Layout, sink: &mut dyn Write) -> Result<u64, Error> {
        // The encoder trusts its contents, so they are first checked as restoring would check them.
        self.contents(frame)?;
        self.decoder(frame)?.write_all(&mut io::sink())?;
        let Some(mut contents) = self.take_contents(frame)? else { return self.copy_frame(frame, sink) };
        let Context { budget, temp_dir, threads, cpu, .. } = self.context.for_frame(frame);
        let means = Means { budget, temp_dir: &temp_dir, threads, cpu, progress: &|_| () };
        contents.recode_events(layout, &means)?;
        let mut converted = encode_frame(&mut contents, layout, &means)?;
        converted.header.place = frame.header.place;
        converted.write_to(sink)?;
        Ok(converted.header.frame_bytes())
    }
}

impl From<WriteError> for Error {
    fn from(error: WriteError) -> Self {
        match error {
            WriteError::Output(error) => Self::Write(error),
            WriteError::TempFile(error) => Self::TempFile(error),
            WriteError::Source(error) => Self::Read(error),
            WriteError::OverCap(shortfall) => shortfall.into(),
            WriteError::TooLarge => Self::Invalid("a length is over the format's limit"),
            WriteError::SourceChanged => Self::WrongContent,
        }
    }
}
