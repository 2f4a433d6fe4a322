//! Reading the contents of a new file, which may be zipped, and may change or misstate its size meanwhile.

use std::fs::File;
use std::io::{self, BufWriter, Cursor, Read, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::{Notice, Notify, WriteError};
use crate::archive::names::split_name;
use crate::system::{self, MIN_TRUSTED_BYTES, ReadAt, SparseWriter, Watch};
use crate::unzip::{self, Unzipped, Unzipping, Zip};

/// Contents up to this size are read before their header is written, which has to state it. It spares small zipped
/// files a second decoding, and is small beside the memory of a decoder.
const MAX_READ_AHEAD_BYTES: u64 = 128 << 10;
/// Large enough that the calls cost nothing beside the decoding.
const BUFFER_BYTES: usize = 64 << 10;

pub type Bytes = Box<dyn Read + Send>;

/// The name of what a zipped file holds. `None` unless `name` has the suffix of one, after a name of its own.
pub fn unzipped_name(name: &[u8]) -> Option<Vec<u8>> {
    let within = unzip::name_within(system::path_of(name));
    let within = system::bytes_of(within.as_os_str());
    let (folder, file) = split_name(within);
    (within != name && folder == split_name(name).0 && !matches!(file, b"" | b"." | b".."))
        .then(|| within.to_vec())
}

/// The bytes of a file or a stream, or what they hold if they are to be unzipped.
pub struct FileReader {
    bytes: Decoded,
    /// Only a regular file has one.
    watch: Option<Arc<Watch>>,
}

enum Decoded {
    Plain(Bytes),
    Unzipped(Box<Unzipped<Bytes>>),
}

impl FileReader {
    /// `bytes` come from the watch's checked reader, if there is a watch.
    pub fn new(
        bytes: Bytes,
        watch: Option<Arc<Watch>>,
        zip: Option<Zip>,
        unzipping: &Unzipping,
    ) -> io::Result<Self> {
        let bytes = match zip {
            Some(zip) => Decoded::Unzipped(Box::new(unzipping.open(bytes, zip)?)),
            None => Decoded::Plain(bytes),
        };
        Ok(Self { bytes, watch })
    }

    fn plain(bytes: impl Read + Send + 'static) -> Self {
        Self { bytes: Decoded::Plain(Box::new(bytes)), watch: None }
    }

    /// Tells what has shown by the end of the file.
    pub fn finish(self, path: &Path, notify: Notify) {
        if let Some(watch) = self.watch.filter(|watch| watch.has_grown()) {
            notify(path, Notice::HasGrown(watch.stated_len()));
        }
        if matches!(self.bytes, Decoded::Unzipped(unzipped) if unzipped.lacks_end_mark()) {
            notify(path, Notice::LacksEndMark);
        }
    }
}

impl Read for FileReader {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        match &mut self.bytes {
            Decoded::Plain(bytes) => bytes.read(into),
            Decoded::Unzipped(bytes) => bytes.read(into),
        }
    }
}

/// The contents of a member, with the size that its header states.
pub struct Contents {
    /// The bytes that are still to be read.
    pub len: u64,
    reader: FileReader,
}

impl Contents {
    /// Learns the size of a regular file's contents, by reading them if it must.
    pub fn of_file(
        file: File,
        path: &Path,
        zip: Option<Zip>,
        unzipping: &Unzipping,
        temp_dir: &Path,
        notify: Notify,
    ) -> Result<Self, WriteError> {
        let unreadable = |error| WriteError::of_reading(path, error);
        let watch = Arc::new(Watch::of_rest(file).map_err(unreadable)?);
        let open = || {
            FileReader::new(Box::new(watch.checked_reader()), Some(watch.clone()), zip, unzipping)
                .map_err(unreadable)
        };
        let mut reader = open()?;
        if zip.is_none() && watch.stated_len() >= MIN_TRUSTED_BYTES {
            return Ok(Self { len: watch.stated_len(), reader });
        }

        let mut start = Vec::new();
        let start_len =
            (&mut reader).take(MAX_READ_AHEAD_BYTES).read_to_end(&mut start).map_err(unreadable)? as u64;
        if start_len < MAX_READ_AHEAD_BYTES {
            reader.finish(path, notify);
            return Ok(Self { len: start_len, reader: FileReader::plain(Cursor::new(start)) });
        }
        if zip.is_some() {
            // Decoding twice needs no room on disk.
            let mut rest = io::BufReader::with_capacity(BUFFER_BYTES, reader);
            let rest_len = io::copy(&mut rest, &mut io::sink()).map_err(unreadable)?;
            drop(rest);
            return Ok(Self { len: start_len + rest_len, reader: open()? });
        }
        // A file that misstates its size, as in /proc, may give other bytes each time.
        Ok(Spool::whole(&mut start.chain(reader), path, temp_dir)?.into())
    }

    /// Gives 0 at the end, once the file is known to have held these bytes and no others.
    pub fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        // Decoders and watches make their last checks when they are asked for more.
        let wanted = self.len.clamp(1, into.len() as u64) as usize;
        let len = self.reader.read(&mut into[..wanted])?;
        if (len == 0) != (self.len == 0) {
            return Err(io::Error::other(system::CHANGED));
        }
        self.len -= len as u64;
        Ok(len)
    }

    pub fn finish(self, path: &Path, notify: Notify) {
        self.reader.finish(path, notify);
    }
}

/// A temporary file for contents that can be read only once, or only now.
pub struct Spool {
    file: Arc<File>,
    writer: BufWriter<SparseWriter>,
    /// The bytes that have been written since the last [`Self::take`].
    pending: Range<u64>,
}

/// Contents in a [`Spool`].
#[derive(Clone)]
pub struct Spooled {
    file: Arc<File>,
    range: Range<u64>,
}

impl Spool {
    pub fn new(temp_dir: &Path) -> io::Result<Self> {
        let file = tempfile::tempfile_in(temp_dir)?;
        let writer = BufWriter::new(SparseWriter::new(file.try_clone()?));
        Ok(Self { file: Arc::new(file), writer, pending: 0..0 })
    }

    /// All of a stream, which messages call `path`.
    pub fn whole(bytes: &mut dyn Read, path: &Path, temp_dir: &Path) -> Result<Spooled, WriteError> {
        let mut spool = Self::new(temp_dir).map_err(WriteError::TempFile)?;
        let mut buffer = vec![0; BUFFER_BYTES];
        loop {
            let len =
                system::fill(bytes, &mut buffer).map_err(|error| WriteError::of_reading(path, error))?;
            spool.write_all(&buffer[..len]).map_err(WriteError::TempFile)?;
            if len < buffer.len() {
                return spool.take().map_err(WriteError::TempFile);
            }
        }
    }

    /// What has been written since the last call.
    pub fn take(&mut self) -> io::Result<Spooled> {
        self.flush()?;
        let range = self.pending.clone();
        self.pending.start = range.end;
        Ok(Spooled { file: self.file.clone(), range })
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = self.writer.write(bytes)?;
        self.pending.end += len as u64;
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

impl Spooled {
    pub fn len(&self) -> u64 {
        self.range.end - self.range.start
    }
}

impl From<Spooled> for Contents {
    fn from(spooled: Spooled) -> Self {
        let len = spooled.len();
        Self {
            len,
            reader: FileReader::plain(ReadAt { file: spooled.file, offset: spooled.range.start }.take(len)),
        }
    }
}
