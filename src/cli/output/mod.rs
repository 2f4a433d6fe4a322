//! Output that appears whole or not at all.

mod staged;
mod tally;

use std::fs::{self, File, FileTimes};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};

use super::input::Input;
use super::messages::name_of;
use crate::format::Header;
use crate::system::{self, Folder, SparseWriter};
pub use staged::{Staged, TEMPORARY_PREFIX};
pub use tally::Tally;

/// Large enough to hide the cost of a system call for short lines. Larger writes pass the buffer by.
const BUFFER_BYTES: usize = 32 << 10;

/// What is done to a new file when it is closed.
#[derive(Clone, Copy, Default)]
pub struct Closing {
    /// Whether it gets the times of its source.
    pub keeps_times: bool,
    /// Whether it is made to survive a crash, as it must before its source is removed.
    pub syncs: bool,
}

/// A new file that gets its name only once it is whole, or else a stream or a device.
pub struct Output {
    /// As messages show it.
    pub name: String,
    writer: BufWriter<Destination>,
    /// The file whose permissions a new file gets, and its times from before it was read.
    source: Option<(File, FileTimes)>,
}

/// Where the buffer is flushed to.
struct Destination {
    file: SparseWriter,
    /// Absent for a stream or a device, which is written to directly.
    staged: Option<Staged>,
}

/// An output that is written and closed without error. A new file does not have its name yet.
pub struct Sealed {
    name: String,
    staged: Option<Staged>,
    /// The new file, if it is synced. It can be read back.
    pub synced: Option<File>,
    /// Why the times did not carry over. That is no reason to give up the contents.
    pub times_error: Option<io::Error>,
}

impl Output {
    /// Opens `path`, or else standard output. Nothing that exists is touched before [`Self::close`].
    /// The output may be none of the `inputs`, and a new file gets the permissions of the first.
    pub fn create(path: Option<&Path>, force: bool, inputs: &[&Input]) -> Result<Self> {
        let name = path.map_or("standard output".into(), name_of);
        let stdout = system::stdout().and_then(|file| file.metadata()).ok();
        let existing = match path {
            Some(path) => fs::metadata(path).ok(),
            None => stdout.clone(),
        };
        if let Some(existing) = &existing {
            let is_input = existing.is_file()
                && inputs.iter().any(|input| system::is_same_file(&input.metadata, existing));
            ensure!(!is_input, "{name}: the output is the input itself; name another with -o");
            ensure!(!existing.is_dir(), "{name}: is a directory; -o needs the name of a file");
        }
        let is_stdout = matches!((&existing, &stdout), (Some(existing), Some(stdout)) if system::is_same_file(existing, stdout));
        let file = match path {
            None => system::stdout(),
            // Standard output may be a socket, which cannot be opened by its name.
            Some(path) if system::names_descriptor(path) && is_stdout => system::stdout(),
            Some(path) if system::names_descriptor(path) => File::options().append(true).open(path),
            Some(path) if existing.is_some_and(|existing| !existing.is_file()) => {
                File::options().write(true).open(path)
            }
            Some(path) if force || path.symlink_metadata().is_err() => {
                refuse_impossible_name(path).context(name.clone())?;
                let output = Self::stage(path, force, inputs.first().copied())?;
                if inputs.iter().any(|input| !input.metadata.is_file()) {
                    output.keep_what_is_finished()?;
                }
                return Ok(output);
            }
            Some(_) => return Err(already_exists(&name)),
        };
        Ok(Self::new(file.context(name.clone())?, name, None, None))
    }

    /// Starts a new file that will be `path`, with the permissions of `source`. Unlike [`Self::create`],
    /// it checks nothing, so it can replace the source itself.
    pub fn stage(path: &Path, overwrites: bool, source: Option<&Input>) -> Result<Self> {
        let name = name_of(path);
        let source = match source {
            Some(input) if input.attributes().is_some() => {
                Some(input.file_and_times().context(name.clone())?)
            }
            _ => None,
        };
        let (file, staged) =
            Staged::create(&Folder::WORKING, path, overwrites, source.is_some()).context(name.clone())?;
        Ok(Self::new(file, name, Some(staged), source))
    }

    fn new(file: File, name: String, staged: Option<Staged>, source: Option<(File, FileTimes)>) -> Self {
        let destination = Destination { file: SparseWriter::new(file), staged };
        Self { name, writer: BufWriter::with_capacity(BUFFER_BYTES, destination), source }
    }

    pub fn stdout() -> Result<Self> {
        Self::create(None, false, &[])
    }

    /// Fails on a terminal unless `force` is given, since binary data would garble it.
    pub fn refuse_terminal(&self, force: bool) -> Result<()> {
        let is_refused = !force && self.is_terminal();
        ensure!(
            !is_refused,
            "{}: compressed data is not written to a terminal; redirect it, or use -f",
            self.name
        );
        Ok(())
    }

    pub fn is_terminal(&self) -> bool {
        self.writer.get_ref().file.file().is_terminal()
    }

    /// Whether closing leaves a regular file of its own.
    pub fn is_file(&self) -> bool {
        self.writer.get_ref().staged.is_some()
    }

    /// From now on, a new file that does not get its name is kept under another, as far as it is finished.
    pub fn keep_what_is_finished(&self) -> Result<()> {
        if let Destination { file, staged: Some(staged) } = self.writer.get_ref() {
            staged.keep_what_is_finished(file.file()).context(self.name.clone())?;
        }
        Ok(())
    }

    /// Flushes a whole frame, which from now on is kept if the rest fails.
    pub fn finish_frame(&mut self, header: &Header) -> io::Result<()> {
        self.flush()?;
        match &self.writer.get_ref().staged {
            Some(staged) => staged.mark_frames_finished(header),
            None => Ok(()),
        }
    }

    pub fn close(self, closing: Closing) -> Result<()> {
        self.seal(closing)?.publish()
    }

    /// The first half of [`Self::close`]: the contents are flushed, synced if that is wanted, and closed.
    pub fn seal(mut self, closing: Closing) -> Result<Sealed> {
        self.flush().context(self.name.clone())?;
        let (Destination { file, staged }, _) = self.writer.into_parts();
        if let Some(staged) = &staged {
            staged.mark_all_finished();
        }
        let file = file.into_file();
        let mut times_error = None;
        if let Some((source, times)) = self.source {
            // The times come first, because only the owner may set them.
            if closing.keeps_times {
                times_error = file.set_times(times).err();
            }
            system::copy_access(&source, &file);
        }
        let mut synced = None;
        if closing.syncs && staged.is_some() {
            synced =
                Some(system::sync_file(&file).and_then(|()| file.try_clone()).context(self.name.clone())?);
        }
        system::close(file).context(self.name.clone())?;
        Ok(Sealed { name: self.name, staged, synced, times_error })
    }
}

impl Sealed {
    /// The second half of [`Output::close`]: a new file gets its name.
    pub fn publish(self) -> Result<()> {
        let Some(staged) = self.staged else { return Ok(()) };
        staged.publish().map_err(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => already_exists(&self.name),
            _ => anyhow!(error).context(self.name.clone()),
        })?;
        if let Some(file) = &self.synced {
            system::sync_folder(staged.folder(), file).context(self.name)?;
        }
        Ok(())
    }
}

/// Refuses a name that the final rename would fail on, before any input is used up.
fn refuse_impossible_name(path: &Path) -> Result<()> {
    let last_part = system::bytes_of(path.as_os_str()).rsplit(|&byte| byte == b'/').next();
    ensure!(!matches!(last_part, Some(b"" | b"." | b"..")), "names a directory; -o needs the name of a file");
    match path.symlink_metadata() {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error.into()),
        _ => Ok(()),
    }
}

/// The error for a name that is taken. It is a type of its own because `add` goes on after it.
#[derive(Debug, thiserror::Error)]
#[error("{0}: already exists; use -f to overwrite it")]
pub struct AlreadyExists(String);

pub fn already_exists(name: &str) -> anyhow::Error {
    AlreadyExists(name.to_owned()).into()
}

impl Write for Output {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

impl Write for Destination {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &self.staged {
            Some(staged) => staged.write(|| self.file.write(bytes)),
            None => self.file.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match &self.staged {
            Some(staged) => staged.write(|| self.file.flush()),
            None => self.file.flush(),
        }
    }
}
