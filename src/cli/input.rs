//! A file or a stream to read.

use std::fs::{self, File, FileTimes, Metadata};
use std::io::{self, IsTerminal, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::messages::name_of;
use crate::{format, system};

/// Smaller files are read as streams: those of /proc and /sys do not know their size.
const LEAST_TRUSTED_BYTES: u64 = 64 << 10;

pub struct Input {
    /// As messages show it.
    pub name: String,
    /// Absent for standard input.
    pub path: Option<PathBuf>,
    /// From when it was opened.
    pub metadata: Metadata,
    file: File,
    /// Bytes that were looked at and are still to be read.
    peeked: Vec<u8>,
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        let path = (path.as_os_str() != "-").then_some(path);
        let name = path.map_or("standard input".into(), name_of);
        let file = path.map_or_else(system::stdin, File::open).context(name.clone())?;
        let metadata = file.metadata().context(name.clone())?;
        if metadata.is_dir() {
            bail!(
                "{name}: is a directory; use -r for each file in it, or tar -I repair -cf NAME.tar.rp FOLDER"
            );
        }
        Ok(Self { name, path: path.map(Path::to_owned), metadata, file, peeked: Vec::new() })
    }

    /// Opens a file that should be a `.rp` file, which nobody types.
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
        let position = self.metadata.is_file().then(|| (&self.file).stream_position().ok()).flatten()?;
        let left = self.metadata.len().checked_sub(position)? + self.peeked.len() as u64;
        (self.metadata.len() >= LEAST_TRUSTED_BYTES).then_some(left)
    }

    /// The file and its length, if it is a regular one that is read from its start.
    pub fn whole_file(&mut self) -> io::Result<Option<(File, u64)>> {
        let Some(len) = self.len().filter(|&len| len == self.metadata.len()) else { return Ok(None) };
        self.rewind()?;
        Ok(Some((self.file.try_clone()?, len)))
    }

    pub fn rewind(&mut self) -> io::Result<()> {
        self.peeked.clear();
        self.file.rewind()
    }

    /// The next bytes, without using them up. Fewer than `len` only at the end.
    fn peek(&mut self, len: usize) -> io::Result<&[u8]> {
        let missing = len.saturating_sub(self.peeked.len());
        system::Blocking(&self.file).take(missing as u64).read_to_end(&mut self.peeked)?;
        Ok(&self.peeked)
    }

    pub fn has_rp_suffix(&self) -> bool {
        self.path.as_ref().and_then(|path| path.extension()).is_some_and(|extension| extension == "rp")
    }

    /// By its name or by its header, so that a cut `.rp` file is not taken for plain text.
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

    pub fn changed(&self) -> anyhow::Error {
        anyhow::anyhow!(
            "{}: the file changed while it was read; try again when nothing writes to it",
            self.name
        )
    }

    pub fn ensure_unchanged(&self) -> Result<()> {
        let now = self.file.metadata().context(self.name.clone())?;
        if self.metadata.is_file() && !system::is_untouched(&self.metadata, &now) {
            Err(self.changed())
        } else {
            Ok(())
        }
    }

    /// What a named regular file hands on to its output.
    pub fn attributes(&self) -> Option<&Metadata> {
        (self.path.as_deref().is_some_and(|path| !system::names_descriptor(path)) && self.metadata.is_file())
            .then_some(&self.metadata)
    }

    /// Another handle on the file, and its times from before it was read.
    pub fn file_and_times(&self) -> io::Result<(File, FileTimes)> {
        let (modified, accessed) = (self.metadata.modified()?, self.metadata.accessed()?);
        Ok((self.file.try_clone()?, FileTimes::new().set_modified(modified).set_accessed(accessed)))
    }

    /// Removes the file, if its name still leads to what was read.
    pub fn remove(&self) -> Result<()> {
        let Some(path) = &self.path else { return Ok(()) };
        self.ensure_unchanged()?;
        let now = fs::metadata(path).context(self.name.clone())?;
        ensure!(
            system::is_same_file(&now, &self.metadata),
            "{}: not removed: it is now another file",
            self.name
        );
        fs::remove_file(path).with_context(|| format!("{}: cannot remove it", self.name))
    }
}

impl Read for Input {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.peeked.is_empty() {
            return system::Blocking(&self.file).read(into);
        }
        let len = self.peeked.as_slice().read(into)?;
        self.peeked.drain(..len);
        Ok(len)
    }
}

impl format::Source for Input {
    fn skip(&mut self, bytes: u64) -> io::Result<u64> {
        match self.len().filter(|_| self.peeked.is_empty()) {
            Some(left) => self.file.seek(SeekFrom::Current(bytes.min(left) as i64)).map(|_| bytes.min(left)),
            None => io::copy(&mut self.take(bytes), &mut io::sink()),
        }
    }
}
