//! Changing the layout of frames, which keeps their grammars.

use std::io::{self, Write};

use super::header::Layout;
use super::seal::seal;
use super::{Error, Frame, Means, Reader, WriteError, encode_frame};

impl Reader<'_> {
    /// Writes all frames in this layout, and returns their size. Stored frames stay as they are.
    pub fn repack(&mut self, layout: Layout, sink: &mut dyn Write) -> Result<u64, Error> {
        let mut size = 0;
        while let Some(frame) = self.next_frame()? {
            size += frame.repack(layout, sink)?;
            (self.progress)(self.offset);
        }
        Ok(size)
    }
}

impl Frame<'_, '_> {
    fn repack(mut self, layout: Layout, sink: &mut dyn Write) -> Result<u64, Error> {
        let header = self.header;
        if [layout, Layout::Stored].contains(&header.layout) {
            seal(header, sink, Error::Write, |body| self.write_body(0..header.body_bytes, body))?;
            return Ok(header.frame_bytes());
        }
        let (mut contents, budget) = (self.load()?, self.budget());
        // The writer trusts its contents, so they are first checked as restoring would check them.
        contents.write_checked(&budget, self.reader.threads, &mut io::sink())?;

        let Reader { temp_dir, threads, cpu, .. } = &*self.reader;
        let resources = Means { budget, temp_dir, threads: *threads, cpu: *cpu, progress: &|_| () };
        let frame = encode_frame(&mut contents, layout, &resources)?;
        frame.write_to(sink)?;
        Ok(frame.header.frame_bytes())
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
