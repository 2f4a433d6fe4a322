//! Output that appears whole or not at all.

mod staged;
mod tally;

use std::fs::{self, File, FileTimes};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::input::Input;
use super::messages::name_of;
use crate::format::Header;
use crate::system::{self, Folder, SparseWriter};
pub use staged::{Staged, TEMPORARY_PREFIX};
pub use tally::Tally;

const BUFFER_BYTES: usize = 32 << 10;

/// What an output is closed with, beside its contents.
#[derive(Clone, Copy, Default)]
pub struct Closing {
    pub keeps_times: bool,
    pub syncs: bool,
}

pub struct Output {
    /// As messages show it.
    pub name: String,
    writer: BufWriter<Destination>,
    /// The file whose permissions a new file gets, and its times from before it was read.
    source: Option<(File, FileTimes)>,
}

/// What lies under the buffer.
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
    pub fn create(path: Option<&Path>, force: bool, inputs: &[&Input]) -> Result<Self> {
        let name = path.map_or("standard output".into(), name_of);
        let stdout = system::stdout().and_then(|file| Ok((file.metadata()?, file)));
        let (existing, file) = match (path.map(|path| (path, fs::metadata(path).ok())), stdout) {
            (None, stdout) => {
                stdout.map(|(metadata, file)| (Some(metadata), Some(file))).context(name.clone())?
            }
            // Standard output may be a socket, which cannot be opened by its name.
            (Some((path, Some(target))), Ok((metadata, file)))
                if system::names_descriptor(path) && system::is_same_file(&target, &metadata) =>
            {
                (Some(metadata), Some(file))
            }
            (Some((_, target)), _) => (target, None),
        };
        if let Some(existing) = &existing {
            let is_input = existing.is_file()
                && inputs.iter().any(|input| system::is_same_file(&input.metadata, existing));
            ensure!(!is_input, "{name}: the output is the input itself; name another with -o");
            ensure!(!existing.is_dir(), "{name}: is a directory; -o needs the name of a file");
        }
        let file = match (file, path) {
            (Some(file), _) => Ok(file),
            (None, Some(path)) if system::names_descriptor(path) => File::options().append(true).open(path),
            (None, Some(path)) if existing.is_some_and(|existing| !existing.is_file()) => {
                File::options().write(true).open(path)
            }
            (None, Some(path)) if force || path.symlink_metadata().is_err() => {
                refuse_impossible_name(path).context(name.clone())?;
                let output = Self::stage(path, force, inputs.first().copied())?;
                if inputs.iter().any(|input| !input.metadata.is_file()) {
                    output.keep_what_is_finished()?;
                }
                return Ok(output);
            }
            (None, _) => bail!(already_exists(&name)),
        };
        Ok(Self::new(file.context(name.clone())?, name, None, None))
    }

    /// Starts a new file that will be `path`, with the permissions of `source`. Unlike [`Self::create`],
    /// it checks nothing, so it can replace the source itself.
    pub fn stage(path: &Path, overwrites: bool, source: Option<&Input>) -> Result<Self> {
        let name = name_of(path);
        let source = source.filter(|source| source.attributes().is_some()).map(Input::file_and_times);
        let source = source.transpose().context(name.clone())?;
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

    /// Binary data would garble a terminal.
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
        let Destination { file, staged } = self.writer.get_ref();
        staged
            .iter()
            .try_for_each(|staged| staged.keep_what_is_finished(file.file()))
            .context(self.name.clone())
    }

    /// Hands on a whole frame, which is then among what is finished.
    pub fn finish_frame(&mut self, header: &Header) -> io::Result<()> {
        self.flush()?;
        self.writer.get_ref().staged.iter().try_for_each(|staged| staged.mark_frames_finished(header))
    }

    pub fn close(self, closing: Closing) -> Result<()> {
        self.seal(closing)?.publish()
    }

    /// The first half of [`Self::close`]: all that can go wrong with the contents.
    pub fn seal(mut self, closing: Closing) -> Result<Sealed> {
        self.flush().context(self.name.clone())?;
        let (Destination { file, staged }, _) = self.writer.into_parts();
        staged.iter().for_each(Staged::mark_all_finished);
        let file = file.into_file();
        let mut times_error = None;
        if let Some((source, times)) = self.source {
            // The times come first, because only the owner may set them.
            times_error = closing.keeps_times.then(|| file.set_times(times).err()).flatten();
            system::copy_access(&source, &file);
        }
        let synced = (closing.syncs && staged.is_some())
            .then(|| system::sync_file(&file).and_then(|()| file.try_clone()));
        let synced = synced.transpose().context(self.name.clone())?;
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
        self.synced.map_or(Ok(()), |file| system::sync_folder(staged.folder(), &file)).context(self.name)
    }
}

/// Finds out before any input is used up what the last step, the renaming, would fail on.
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
