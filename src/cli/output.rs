//! Output that appears whole or not at all.

use std::fs::{self, File, FileTimes, Metadata};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, OnceLock};

use anyhow::{Context, Result, bail, ensure};
use tempfile::TempPath;

use super::input::Input;
use super::messages::name_of;
use crate::parallel::lock;
use crate::system;

/// How the names of temporary files begin.
pub const TEMPORARY_PREFIX: &str = ".repair-";

/// The temporary files that a signal must not leave behind.
static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// Keeps the lock, so that no file is made or renamed while the process dies.
fn remove_unfinished() -> MutexGuard<'static, Vec<PathBuf>> {
    let unfinished = lock(&UNFINISHED);
    for path in unfinished.iter() {
        let _ = fs::remove_file(path);
    }
    unfinished
}

/// A temporary file beside its target. Dropping it removes the file.
struct Staged {
    path: TempPath,
    target: PathBuf,
    overwrites: bool,
    /// The file whose permissions the target gets.
    source: Option<Metadata>,
}

/// What an output is closed with, beside its contents.
#[derive(Clone, Copy, Default)]
pub struct Closing {
    pub keeps_times: bool,
    pub syncs: bool,
}

pub struct Output {
    /// As messages show it.
    pub name: String,
    file: BufWriter<system::SparseWriter>,
    staged: Option<Staged>,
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
        let (file, staged) = match (file, path) {
            (Some(file), _) => (file, None),
            (None, Some(path)) if system::names_descriptor(path) => {
                (File::options().append(true).open(path).context(name.clone())?, None)
            }
            (None, Some(path)) if existing.is_some_and(|existing| !existing.is_file()) => {
                (File::options().write(true).open(path).context(name.clone())?, None)
            }
            (None, Some(path)) if force || path.symlink_metadata().is_err() => {
                let (file, staged) =
                    Staged::new(path, force, inputs.first().copied()).context(name.clone())?;
                (file, Some(staged))
            }
            (None, _) => bail!("{name}: already exists; use -f to overwrite it"),
        };
        Ok(Self { name, file: BufWriter::with_capacity(32 << 10, system::SparseWriter::new(file)), staged })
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
        self.file.get_ref().file().is_terminal()
    }

    /// Whether closing leaves a regular file of its own.
    pub fn is_file(&self) -> bool {
        self.staged.is_some()
    }

    pub fn close(mut self, closing: Closing) -> Result<()> {
        self.flush().context(self.name.clone())?;
        let file = self
            .file
            .into_inner()
            .map_err(io::IntoInnerError::into_error)
            .context(self.name.clone())?
            .into_file();
        match self.staged.map_or(Ok(()), |staged| staged.publish(&file, closing)) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                bail!("{}: already exists; use -f to overwrite it", self.name)
            }
            result => result.context(self.name),
        }
    }
}

impl Write for Output {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

impl Staged {
    fn new(target: &Path, overwrites: bool, input: Option<&Input>) -> io::Result<(File, Self)> {
        static WATCHING: OnceLock<io::Result<()>> = OnceLock::new();
        if let Err(error) = WATCHING.get_or_init(|| system::on_termination(remove_unfinished)) {
            return Err(io::Error::new(error.kind(), format!("cannot watch for signals: {error}")));
        }
        let source = input.and_then(Input::attributes).cloned();
        let mut unfinished = lock(&UNFINISHED);
        unfinished.retain(|path| path.exists());
        let create = |path: &Path| system::create_new(path, source.is_some());
        let (file, path) = tempfile::Builder::new()
            .prefix(TEMPORARY_PREFIX)
            .make_in(folder_of(target), create)?
            .into_parts();
        unfinished.push(path.to_path_buf());
        Ok((file, Self { path, target: target.to_owned(), overwrites, source }))
    }

    fn publish(self, file: &File, closing: Closing) -> io::Result<()> {
        if let Some(source) = &self.source {
            system::copy_access(source, file);
            if closing.keeps_times {
                file.set_times(
                    FileTimes::new().set_modified(source.modified()?).set_accessed(source.accessed()?),
                )?;
            }
        }
        if closing.syncs {
            file.sync_all()?;
        }
        system::close(file.try_clone()?)?;
        let unfinished = lock(&UNFINISHED);
        if self.overwrites {
            self.path.persist(&self.target)
        } else {
            self.path.persist_noclobber(&self.target)
        }?;
        drop(unfinished);
        if closing.syncs { system::sync_folder(folder_of(&self.target), file) } else { Ok(()) }
    }
}
