//! Where the bytes of a `.rp` file lie: in a file, in memory, or still in a pipe.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Mutex;

use super::header::{MAX_HEADER_BYTES, PAGE_BYTES};
use crate::parallel::lock;
use crate::system::{self, ReadAt};

/// Bytes that can be read at an offset, by several threads at once.
pub trait Storage: Send + Sync {
    /// Reads some bytes. There are none only at the end.
    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<usize>;

    /// For a pipe, the bytes that have come so far.
    fn size(&self) -> io::Result<u64>;

    /// Whether it can only be read from its start to its end.
    fn is_pipe(&self) -> bool {
        false
    }

    /// Makes sure that what is read from now on can be read again, even from a pipe.
    fn keep_from_here(&self, _temp_dir: &Path) -> io::Result<()> {
        Ok(())
    }
}

impl dyn Storage {
    /// Reads until `into` is full or the bytes end, and returns how many that is.
    pub fn fill_at(&self, into: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut filled = 0;
        while filled < into.len() {
            match self.read_at(&mut into[filled..], offset + filled as u64) {
                Ok(0) => break,
                Ok(len) => filled += len,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(filled)
    }

    /// Copies the first `max_bytes`, or as many as there are. The two closures convert read and write errors.
    pub fn copy_to<E>(
        &self,
        max_bytes: u64,
        sink: &mut dyn Write,
        unreadable: impl Fn(io::Error) -> E,
        unwritable: impl Fn(io::Error) -> E,
    ) -> Result<(), E> {
        let mut buffer = vec![0; PAGE_BYTES];
        let mut done = 0;
        loop {
            let part = &mut buffer[..(max_bytes - done).min(PAGE_BYTES as u64) as usize];
            let len @ 1.. = self.fill_at(part, done).map_err(&unreadable)? else { return Ok(()) };
            sink.write_all(&part[..len]).map_err(&unwritable)?;
            done += len as u64;
        }
    }
}

/// A file is read and not mapped, because a mapped file that shrinks ends the process with a signal.
impl Storage for File {
    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<usize> {
        ReadAt { file: self, offset }.read(into)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }
}

impl Storage for Vec<u8> {
    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<usize> {
        self.get(offset as usize..).unwrap_or_default().read(into)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.len() as u64)
    }
}

/// What has been written to a spooled file, wherever it now lies.
pub fn into_storage(spool: tempfile::SpooledTempFile) -> Box<dyn Storage> {
    match spool.into_inner() {
        tempfile::SpooledData::InMemory(bytes) => Box::new(bytes.into_inner()),
        tempfile::SpooledData::OnDisk(file) => Box::new(file),
    }
}

/// A stream as storage. It keeps the latest read and a header's length before it, so that a header can be read
/// again after the zeros before it have been skipped.
pub struct Pipe<R>(Mutex<(R, PipeBuffer)>);

#[derive(Default)]
struct PipeBuffer {
    bytes: Vec<u8>,
    start: u64,
    /// After [`Storage::keep_from_here`]: a temporary file with every later byte at its offset in the stream, and
    /// the first such offset.
    copy: Option<(File, u64)>,
}

impl<R> Pipe<R> {
    pub fn new(stream: R) -> Self {
        Self(Mutex::new((stream, PipeBuffer::default())))
    }
}

impl<R: Read + Send> Storage for Pipe<R> {
    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<usize> {
        let (stream, PipeBuffer { bytes, start, copy }) = &mut *lock(&self.0);
        while offset >= *start + bytes.len() as u64 {
            *start += bytes.drain(..bytes.len().saturating_sub(MAX_HEADER_BYTES)).len() as u64;
            let kept = bytes.len();
            // One read, which does not wait for more of a live stream than has come.
            bytes.resize(kept + PAGE_BYTES, 0);
            let read = stream.read(&mut bytes[kept..]);
            bytes.truncate(kept + read.as_ref().map_or(0, |&len| len));
            if read? == 0 {
                return Ok(0);
            }
            if let Some((file, _)) = copy {
                system::write_all_at(file, &bytes[kept..], *start + kept as u64)?;
            }
        }
        if let Some((file, from)) = copy
            && (*from..*start).contains(&offset)
        {
            return ReadAt { file, offset }.read(into);
        }
        (&bytes[offset.checked_sub(*start).ok_or(io::ErrorKind::NotSeekable)? as usize..]).read(into)
    }

    fn size(&self) -> io::Result<u64> {
        let latest = &lock(&self.0).1;
        Ok(latest.start + latest.bytes.len() as u64)
    }

    fn is_pipe(&self) -> bool {
        true
    }

    fn keep_from_here(&self, temp_dir: &Path) -> io::Result<()> {
        let latest = &mut lock(&self.0).1;
        if latest.copy.is_none() {
            let file = tempfile::tempfile_in(temp_dir)?;
            system::write_all_at(&file, &latest.bytes, latest.start)?;
            latest.copy = Some((file, latest.start));
        }
        Ok(())
    }
}
