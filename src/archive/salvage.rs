//! Reading what is left of a damaged archive.
//!
//! The tar is read where it lies until the first damage. Then all that the file still gives is salvaged to a
//! temporary file, at its own offsets, and reading goes on from there.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::ops::Range;

use super::header::BLOCK_BYTES;
use super::{Error, ReadAt, Tar};
use crate::format::{self, Gaps, Lost, Reader};
use crate::system::{self, SparseWriter};

/// A tar whose damaged parts give [`Error::Lost`].
pub struct Salvaging<'r> {
    reader: &'r mut Reader,
    salvaged: Option<Salvaged>,
}

struct Salvaged {
    /// The damage that was met first.
    cause: format::Error,
    file: File,
    len: u64,
    /// The parts of the tar that `file` does not have, in order.
    gaps: Vec<Range<u64>>,
}

impl<'r> Salvaging<'r> {
    /// A pipe is copied first.
    pub fn new(reader: &'r mut Reader) -> Result<Self, Error> {
        // The tar's length is only known if the headers of all frames are sound.
        let frames = Tar::len(reader).and_then(|_| Ok(reader.finish()?));
        let mut tar = Self { reader, salvaged: None };
        frames.or_else(|error| tar.recover_from(error))?;
        Ok(tar)
    }

    /// Fails if part of this range is known to be lost.
    pub fn ensure_sound(&self, range: &Range<u64>) -> Result<(), Error> {
        self.salvaged.as_ref().map_or(Ok(()), |salvaged| salvaged.ensure_sound(range))
    }

    /// Fails with the damage that was met, if there was any.
    pub fn finish(self) -> Result<(), Error> {
        self.salvaged.map_or(Ok(()), |salvaged| Err(salvaged.cause.into()))
    }

    /// Salvages the file if `error` is damage, and else fails with it.
    fn recover_from(&mut self, error: Error) -> Result<(), Error> {
        let cause = match error {
            Error::Format(cause) if cause.is_damage() => cause,
            error => return Err(error),
        };
        let file =
            tempfile::tempfile_in(&self.reader.environment.temp_dir).map_err(format::Error::TempFile)?;
        let mut writer =
            BufWriter::new(SparseWriter::new(file.try_clone().map_err(format::Error::TempFile)?));
        let mut gaps = Vec::new();
        let mut may_be_wrong = false;
        let len =
            format::salvage(self.reader, &mut writer, Gaps { filler: 0, is_tar: |_| true }, &mut |loss| {
                // Nothing tells which of such a frame's bytes are the wrong ones.
                may_be_wrong |= loss.lost == Lost::Unverified;
                if loss.filled > 0 {
                    gaps.push(loss.after..loss.after + loss.filled);
                }
            })
            .map_err(format::Error::of_temp_file)?;
        writer.flush().map_err(format::Error::TempFile)?;
        if may_be_wrong || len < BLOCK_BYTES {
            return Err(cause.into());
        }
        self.salvaged = Some(Salvaged { cause, file, len, gaps });
        Ok(())
    }
}

impl Salvaged {
    fn ensure_sound(&self, range: &Range<u64>) -> Result<(), Error> {
        match self.gaps.get(self.gaps.partition_point(|gap| gap.end <= range.start)) {
            Some(gap) if gap.start < range.end && !range.is_empty() => {
                Err(Error::Lost { at: gap.start.max(range.start) })
            }
            _ => Ok(()),
        }
    }
}

impl ReadAt for Salvaging<'_> {
    fn fill_at(&mut self, offset: u64, into: &mut [u8]) -> Result<usize, Error> {
        let Some(salvaged) = &self.salvaged else {
            return self.reader.fill_at(offset, into).or_else(|error| {
                self.recover_from(error)?;
                self.fill_at(offset, into)
            });
        };
        salvaged.ensure_sound(&(offset..offset + into.len() as u64))?;
        let mut bytes = system::ReadAt { file: &salvaged.file, offset };
        Ok(system::fill(&mut bytes, into).map_err(format::Error::TempFile)?)
    }
}

impl Tar for Salvaging<'_> {
    fn reader(&mut self) -> &mut Reader {
        self.reader
    }

    fn len(&mut self) -> Result<u64, Error> {
        match &self.salvaged {
            Some(salvaged) => Ok(salvaged.len),
            None => Tar::len(self.reader),
        }
    }

    fn copy(&mut self, range: Range<u64>, sink: &mut (dyn Write + Send)) -> Result<(), Error> {
        let Some(salvaged) = &self.salvaged else {
            let mut sink = Counted { sink, bytes: 0 };
            return Tar::copy(self.reader, range.clone(), &mut sink).or_else(|error| {
                self.recover_from(error)?;
                self.copy(range.start + sink.bytes..range.end, sink.sink)
            });
        };
        salvaged.ensure_sound(&range)?;
        let len = range.end - range.start;
        let mut bytes = system::ReadAt { file: &salvaged.file, offset: range.start }.take(len);
        if io::copy(&mut bytes, sink).map_err(format::Error::Write)? < len { Err(Error::Cut) } else { Ok(()) }
    }
}

/// Counts what a sink has taken, so that it gets no byte twice.
struct Counted<'s> {
    sink: &'s mut (dyn Write + Send),
    bytes: u64,
}

impl Write for Counted<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = self.sink.write(bytes)?;
        self.bytes += len as u64;
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}
