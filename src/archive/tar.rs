//! Where the bytes of a tar come from: the original of a `.rp` file, or a stream.

use std::io::{self, Read, Write};
use std::ops::Range;

use super::header::{BLOCK_BYTES, Entry, Parser};
use super::{Error, Member};
use crate::format::{self, Reader};
use crate::memory::Budget;
use crate::system;

/// All that reading headers takes.
pub trait ReadAt {
    /// Reads from `offset` until `into` is full or the tar ends, and returns how many bytes that is.
    fn fill_at(&mut self, offset: u64, into: &mut [u8]) -> Result<usize, Error>;
}

/// A tar that can be read in any order.
pub trait Tar: ReadAt {
    fn reader(&mut self) -> &mut Reader;

    fn len(&mut self) -> Result<u64, Error>;

    /// Writes a range that lies within the tar.
    fn copy(&mut self, range: Range<u64>, sink: &mut (dyn Write + Send)) -> Result<(), Error>;
}

impl ReadAt for Reader {
    fn fill_at(&mut self, offset: u64, into: &mut [u8]) -> Result<usize, Error> {
        Ok(system::fill(&mut self.part(offset..u64::MAX), into).map_err(format::Error::of_stream)?)
    }
}

impl Tar for Reader {
    fn reader(&mut self) -> &mut Reader {
        self
    }

    /// A pipe is copied first.
    fn len(&mut self) -> Result<u64, Error> {
        self.allow_seeking()?;
        Ok(Reader::len(self)?)
    }

    fn copy(&mut self, range: Range<u64>, sink: &mut (dyn Write + Send)) -> Result<(), Error> {
        if !range.is_empty() {
            Reader::copy(self, range, sink)?;
        }
        Ok(())
    }
}

/// A tar that can be read only once, such as a zipped one. Its hard links stay unresolved.
pub struct StreamedTar<R> {
    stream: Stream<R>,
    parser: Parser,
    /// Where the next entry begins.
    next: u64,
    /// Where the contents of the last member end.
    data_end: u64,
}

impl<R: Read> StreamedTar<R> {
    pub fn new(bytes: R, budget: &Budget) -> Self {
        Self { stream: Stream { bytes, position: 0 }, parser: Parser::new(budget), next: 0, data_end: 0 }
    }

    pub fn next(&mut self) -> Result<Option<Member>, Error> {
        if !self.stream.skip_to(self.data_end)? {
            return Err(Error::Cut);
        }
        loop {
            match self.parser.entry_at(&mut self.stream, self.next)? {
                Entry::End => return Ok(None),
                Entry::Zeros => self.next += BLOCK_BYTES,
                Entry::GlobalHeader(extent) => self.next = extent.end,
                Entry::Member(member) => {
                    self.next = member.extent.end;
                    self.data_end = member.data.end;
                    return Ok(Some(member));
                }
            }
        }
    }

    /// The contents of the member that [`Self::next`] has just given. If they are cut short, the next call fails.
    pub fn contents(&mut self, member: &Member) -> impl Read {
        member.contents(&mut self.stream)
    }
}

/// A stream that knows its position.
struct Stream<R> {
    bytes: R,
    position: u64,
}

impl<R: Read> Read for Stream<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = self.bytes.read(into)?;
        self.position += len as u64;
        Ok(len)
    }
}

impl<R: Read> Stream<R> {
    /// Reads up to `offset` if that lies ahead, and says whether the stream gets that far.
    fn skip_to(&mut self, offset: u64) -> Result<bool, Error> {
        let len = offset.saturating_sub(self.position);
        Ok(io::copy(&mut self.take(len), &mut io::sink()).map_err(format::Error::Read)? == len)
    }
}

impl<R: Read> ReadAt for Stream<R> {
    fn fill_at(&mut self, offset: u64, into: &mut [u8]) -> Result<usize, Error> {
        self.skip_to(offset)?;
        Ok(system::fill(self, into).map_err(format::Error::Read)?)
    }
}
