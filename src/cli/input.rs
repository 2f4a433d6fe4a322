//! A file or a stream to read.

use std::fs::{self, File, FileTimes, Metadata};
use std::io::{self, IsTerminal, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::messages::name_of;
use crate::format::{self, Original, Pipe, Storage};
use crate::system::{self, Blocking, Checksums, MAX_BASELINE_BYTES, MIN_TRUSTED_BYTES, Watch};
use crate::unzip::{self, Zip};

/// A regular file ends where it ended when it was opened, whatever is appended to it later.
pub struct Input {
    /// As messages show it.
    pub name: String,
    /// Absent for standard input.
    pub path: Option<PathBuf>,
    /// From when it was opened.
    pub metadata: Metadata,
    file: File,
    /// Where a regular file stood when it was opened. Standard input may have been read in part.
    start: u64,
    /// Set by the first call of [`Self::watch`].
    watch: OnceLock<Arc<Watch>>,
    /// Bytes that were looked at and are still to be read.
    peeked: Vec<u8>,
    /// The first few bytes that were read, which tell afterwards whether a stream was zipped.
    head: Vec<u8>,
}

impl Input {
    /// `-` is standard input.
    pub fn open(path: &Path) -> Result<Self> {
        let path = (path.as_os_str() != "-").then_some(path);
        let name = path.map_or("standard input".into(), name_of);
        let file = path.map_or_else(system::stdin, File::open).context(name.clone())?;
        Self::from_file(file, name, path)
    }

    pub fn from_file(file: File, name: String, path: Option<&Path>) -> Result<Self> {
        let metadata = file.metadata().context(name.clone())?;
        if metadata.is_dir() {
            bail!("{name}: is a directory; use -r for each file in it, or repair pack -o NAME.rp FOLDER");
        }
        let start = if metadata.is_file() { (&file).stream_position().unwrap_or(0) } else { 0 };
        let path = path.map(Path::to_owned);
        Ok(Self {
            name,
            path,
            metadata,
            file,
            start,
            watch: OnceLock::new(),
            peeked: Vec::new(),
            head: Vec::new(),
        })
    }

    /// Opens a file that should be a `.rp` file. A terminal is refused, since nobody can type one.
    pub fn open_compressed(path: &Path) -> Result<Self> {
        let input = Self::open(path)?;
        ensure!(
            !input.is_terminal(),
            "{}: compressed data is not read from a terminal; name a file",
            input.name
        );
        Ok(input)
    }

    /// The bytes that are left to read, if that is known.
    pub fn len(&self) -> Option<u64> {
        let left = self.left_in_file()? + self.peeked.len() as u64;
        (self.metadata.len() >= MIN_TRUSTED_BYTES).then_some(left)
    }

    /// The bytes from a regular file's position to the end that it stated when it was opened.
    fn left_in_file(&self) -> Option<u64> {
        if !self.metadata.is_file() {
            return None;
        }
        self.metadata.len().checked_sub((&self.file).stream_position().ok()?)
    }

    /// Reads past what was peeked at, and not beyond the end that a regular file had when it was opened.
    fn read_file(&self, into: &mut [u8]) -> io::Result<usize> {
        let mut file = Blocking(&self.file);
        match self.left_in_file() {
            None => file.read(into),
            // More bytes here are either appended, or belong to a file that does not know its size.
            Some(0) => match file.read(into)? {
                len @ 1.. if self.has_grown() => (&self.file).seek_relative(-(len as i64)).map(|()| 0),
                len => Ok(len),
            },
            Some(left) => file.take(left).read(into),
        }
    }

    /// The file and its length, if it is a regular one that is read from its start.
    pub fn whole_file(&mut self) -> io::Result<Option<(File, u64)>> {
        let Some(len) = self.len().filter(|&len| len == self.metadata.len()) else { return Ok(None) };
        self.rewind()?;
        Ok(Some((self.file.try_clone()?, len)))
    }

    /// The bytes as a `.rp` reader takes them. Only a regular file that is read from its start can give them again.
    pub fn storage(&mut self) -> io::Result<Arc<dyn Storage>> {
        let file = self.file.try_clone()?;
        if self.metadata.is_file() && self.metadata.len() > 0 && self.start == 0 {
            // Whoever shares standard input expects it to be used up.
            return self.file.seek(SeekFrom::End(0)).map(|_| Arc::new(file) as _);
        }
        Ok(Arc::new(Pipe::new(io::Cursor::new(std::mem::take(&mut self.peeked)).chain(Blocking(file)))))
    }

    pub fn rewind(&mut self) -> io::Result<()> {
        self.peeked.clear();
        self.file.seek(SeekFrom::Start(self.start)).map(drop)
    }

    /// The next bytes, without using them up. Fewer than `len` only at the end.
    pub fn peek(&mut self, len: usize) -> io::Result<&[u8]> {
        let mut peeked = std::mem::take(&mut self.peeked);
        let missing = len.saturating_sub(peeked.len());
        self.by_ref().take(missing as u64).read_to_end(&mut peeked)?;
        self.peeked = peeked;
        Ok(&self.peeked)
    }

    /// The format that the input is zipped in, if any. Nothing may have been read yet.
    pub fn zip(&mut self) -> Result<Option<Zip>> {
        self.peek(unzip::HEAD_BYTES).map(Zip::of).context(self.name.clone())
    }

    /// The same under `--unzip`, where a file that only has the name of a zipped one is an error.
    pub fn zip_to_open(&mut self) -> Result<Option<Zip>> {
        let path = self.path.clone().unwrap_or_default();
        self.peek(unzip::HEAD_BYTES).and_then(|head| Zip::of_named(head, &path)).context(self.name.clone())
    }

    /// The room that unzipping takes at first. Nothing may have been read yet.
    pub fn unzipping_room(&mut self, zip: Zip) -> io::Result<usize> {
        // More than any format has before it states its window. Only zstd can put skippable frames there.
        const HEADER_BYTES: usize = 2 << 10;
        let start = self.peek(HEADER_BYTES)?;
        // Where that does not tell, any room above 0 has a share of the budget set aside.
        Ok(unzip::room_for(start, zip).unwrap_or(1))
    }

    /// Enough of what has been read to tell its format.
    pub fn head(&self) -> &[u8] {
        &self.head
    }

    pub fn has_rp_suffix(&self) -> bool {
        self.path.as_ref().and_then(|path| path.extension()).is_some_and(|extension| extension == "rp")
    }

    /// Whether it should be a `.rp` file, by its name or by its header, so that a cut `.rp` file is not taken for plain text.
    pub fn is_meant_as_rp(&mut self) -> Result<bool> {
        Ok(self.has_rp_suffix()
            || self.peek(format::HEADER_BYTES).map(format::is_rp).context(self.name.clone())?)
    }

    pub fn is_terminal(&self) -> bool {
        self.file.is_terminal()
    }

    pub fn is_at_end(&mut self) -> io::Result<bool> {
        Ok(self.peek(1)?.is_empty())
    }

    /// Whether a read would return at once, after waiting for that no longer than `patience`.
    pub fn is_ready(&self, patience: Duration) -> io::Result<bool> {
        Ok(self.metadata.is_file() || !self.peeked.is_empty() || system::is_readable(&self.file, patience)?)
    }

    /// The error for a file whose bytes are no longer those that were read.
    pub fn changed(&self) -> anyhow::Error {
        anyhow::anyhow!("{}: {}", self.name, system::CHANGED)
    }

    /// Starts to judge changes to a regular file by its contents, and not by its time. Later calls give the
    /// same watch. `needs_baseline` has even a large file hashed now.
    pub fn watch(&self, needs_baseline: bool) -> Result<Option<Arc<Watch>>> {
        if self.metadata.is_file() && self.watch.get().is_none() {
            let takes_baseline = needs_baseline || self.metadata.len() <= MAX_BASELINE_BYTES;
            let watch = self
                .file
                .try_clone()
                .and_then(|file| Watch::new(file, self.metadata.clone(), self.start, takes_baseline))
                .context(self.name.clone())?;
            self.watch.get_or_init(|| Arc::new(watch));
        }
        Ok(self.watch.get().cloned())
    }

    /// Fails if the bytes that the file had when it was opened are known to have changed.
    pub fn ensure_unchanged(&self) -> Result<()> {
        // Without a watch, only the size and the time can tell. Growth is taken for an append.
        let by_time = |now: Metadata| {
            now.len() > self.metadata.len()
                || (now.len(), now.modified().ok()) == (self.metadata.len(), self.metadata.modified().ok())
        };
        self.ensure(match self.watch.get() {
            Some(watch) => watch.is_intact(),
            None if self.metadata.is_file() => self.file.metadata().map(by_time),
            None => Ok(true),
        })
    }

    /// Whether a watched file still holds what was read from it. A large one has no baseline to tell that.
    pub fn holds(&self, read: Original) -> io::Result<bool> {
        let mut whole = Checksums::default();
        whole.push(read.bytes, read.checksum);
        self.watch.get().map_or(Ok(true), |watch| watch.holds(&whole))
    }

    /// Turns the result of a comparison with this file into an error, unless the file is unchanged.
    pub fn ensure(&self, is_unchanged: io::Result<bool>) -> Result<()> {
        if is_unchanged.context(self.name.clone())? { Ok(()) } else { Err(self.changed()) }
    }

    /// The warning for a file that has been appended to.
    pub fn growth(&self) -> Option<String> {
        self.has_grown().then(|| growth_beyond(self.metadata.len()))
    }

    fn has_grown(&self) -> bool {
        self.metadata.is_file() && self.file.metadata().is_ok_and(|now| now.len() > self.metadata.len())
    }

    /// The permissions and times for its output to take over. Only a regular file with a name has them.
    pub fn attributes(&self) -> Option<&Metadata> {
        let has_name = self.path.as_deref().is_some_and(|path| !system::names_descriptor(path));
        (has_name && self.metadata.is_file()).then_some(&self.metadata)
    }

    /// Another handle on the file, and its times from before it was read.
    pub fn file_and_times(&self) -> io::Result<(File, FileTimes)> {
        let modified = self.metadata.modified()?;
        let accessed = self.metadata.accessed()?;
        Ok((self.file.try_clone()?, FileTimes::new().set_modified(modified).set_accessed(accessed)))
    }

    /// Whether the file's name still leads to what was read.
    pub fn has_its_name(&self) -> io::Result<bool> {
        match self.path.as_ref().map(fs::metadata) {
            Some(Ok(now)) => Ok(system::is_same_file(&now, &self.metadata)),
            Some(Err(error)) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Ok(false),
        }
    }

    /// Waits until no other `repair` is replacing the file. Where there are no locks, it goes on at once.
    pub fn lock(&self, on_waiting: impl FnOnce()) {
        if let Err(fs::TryLockError::WouldBlock) = self.file.try_lock() {
            on_waiting();
            let _ = self.file.lock();
        }
    }

    /// Removes the file if it still has its name, and says whether it did.
    pub fn remove(&self) -> Result<bool> {
        let remove = || match &self.path {
            Some(path) if self.has_its_name()? => fs::remove_file(path).map(|()| true),
            _ => Ok(false),
        };
        remove().with_context(|| format!("{}: cannot remove it", self.name))
    }
}

/// The warning for a file that had `len` bytes when it was opened, and has more now.
pub fn growth_beyond(len: u64) -> String {
    format!("the file grew while it was read; only its first {len} bytes were taken")
}

impl Read for Input {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.peeked.is_empty() {
            let len = self.read_file(into)?;
            self.head.extend(into[..len].iter().take(unzip::HEAD_BYTES - self.head.len()));
            return Ok(len);
        }
        let len = self.peeked.as_slice().read(into)?;
        self.peeked.drain(..len);
        Ok(len)
    }
}
