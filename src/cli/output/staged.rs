//! The temporary file that holds an output until it is whole, and what becomes of it if it never is.

use std::ffi::{CString, OsStr};
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use crate::cli::messages::{name_of, say};
use crate::format::{Header, LINKED_HEADER_BYTES};
use crate::parallel::lock;
use crate::system::signals::{self, Shared};
use crate::system::{self, Folder, c_path, folder_of};

/// How the names of temporary files begin.
pub const TEMPORARY_PREFIX: &str = ".repair-";
/// Random letters in such a name: enough that two runs in one folder never pick the same.
const TAG_LETTERS: usize = 8;
/// `export` writes two files at once, and no command more.
const MAX_AT_ONCE: usize = 2;

/// The files that a signal must not leave as they are.
static UNFINISHED: Shared<[Option<Arc<Temporary>>; MAX_AT_ONCE]> = Shared::new([None, None]);

/// All that is needed to give a file up, made ahead because a signal handler cannot allocate.
struct Temporary {
    /// What all paths are relative to.
    base: Folder,
    path: CString,
    /// Set if the file is worth keeping even when it is unfinished.
    rescue: OnceLock<Rescue>,
}

/// How to keep the output of a stream, which cannot be read again.
struct Rescue {
    file: File,
    /// Only locked under [`UNFINISHED`].
    finished: Mutex<Finished>,
    /// For an output of which only some frames are finished, and for a whole one that could not get its name.
    for_frames: RecoveryPath,
    for_all: RecoveryPath,
}

/// How much of the output is worth keeping.
#[derive(Clone, Copy)]
enum Finished {
    Nothing,
    /// So many bytes of whole frames, and the frame that would end their run there.
    Frames {
        bytes: u64,
        closing: Option<[u8; LINKED_HEADER_BYTES]>,
    },
    All,
}

/// The name under which an unfinished output is kept, and the messages that say so.
struct RecoveryPath {
    path: CString,
    message: String,
    message_if_not_renamed: String,
}

impl Temporary {
    /// Removes the file, or else keeps what is finished of it and says where.
    fn abandon(&self) {
        let recovery = match self.rescue.get().map(|rescue| (rescue, *lock(&rescue.finished))) {
            None | Some((_, Finished::Nothing)) => return drop(self.base.remove(&self.path)),
            Some((rescue, Finished::All)) => &rescue.for_all,
            Some((rescue, Finished::Frames { bytes, closing })) => {
                // If this fails, readers still give the whole frames, and then report the rest.
                let _ = rescue.file.set_len(bytes).and_then(|()| {
                    closing.map_or(Ok(()), |frame| system::write_all_at(&rescue.file, &frame, bytes))
                });
                &rescue.for_frames
            }
        };
        signals::write_to_stderr(match self.base.rename_no_replace(&self.path, &recovery.path) {
            Ok(()) => &recovery.message,
            Err(_) => &recovery.message_if_not_renamed,
        });
    }
}

/// What a fatal signal runs.
fn abandon_all() {
    UNFINISHED.with_last(|slots| {
        for temporary in slots.iter().flatten() {
            temporary.abandon();
        }
    });
}

/// A temporary file beside its target. Dropping it, or a signal, abandons the file.
pub struct Staged {
    temporary: Arc<Temporary>,
    /// The random part of its name, which the names that it may be kept under have too.
    tag: String,
    target: PathBuf,
    overwrites: bool,
}

impl Staged {
    /// `target` is relative to `base`. Only its owner can read a private file.
    pub fn create(
        base: &Folder,
        target: &Path,
        overwrites: bool,
        is_private: bool,
    ) -> io::Result<(File, Self)> {
        signals::on_fatal_signal(abandon_all);
        let tag: String = std::iter::repeat_with(fastrand::alphanumeric).take(TAG_LETTERS).collect();
        let path = c_path(&temporary_path(target, &tag))?;
        let temporary = Arc::new(Temporary { base: base.clone(), path, rescue: OnceLock::new() });
        let file = UNFINISHED.with(|slots| {
            let slot = slots.iter_mut().find(|slot| slot.is_none()).ok_or(io::ErrorKind::ResourceBusy)?;
            base.create_new(&temporary.path, is_private).inspect(|_| *slot = Some(temporary.clone()))
        })?;
        Ok((file, Self { temporary, tag, target: target.to_owned(), overwrites }))
    }

    /// Where the file is until it is published.
    pub fn temporary_path(&self) -> PathBuf {
        temporary_path(&self.target, &self.tag)
    }

    pub fn folder(&self) -> &Path {
        folder_of(&self.target)
    }

    /// From now on, abandoning the file keeps what has been marked as finished.
    pub fn keep_what_is_finished(&self, file: &File) -> io::Result<()> {
        let rescue = Rescue {
            file: file.try_clone()?,
            finished: Mutex::new(Finished::Nothing),
            for_frames: self.recovery_path("partial", Some("rp".as_ref()), "the finished frames are")?,
            for_all: self.recovery_path("kept", self.target.extension(), "the output is")?,
        };
        self.temporary.rescue.get_or_init(|| rescue);
        Ok(())
    }

    /// A name beside the target, such as `log.partial-Xq3v9LkA.rp`. `what` is the subject of its message.
    fn recovery_path(&self, label: &str, extension: Option<&OsStr>, what: &str) -> io::Result<RecoveryPath> {
        let mut name = self.target.file_stem().unwrap_or_default().to_owned();
        name.push(format!(".{label}-{}", self.tag));
        if let Some(extension) = extension {
            name.push(".");
            name.push(extension);
        }
        let path = self.target.with_file_name(name);
        let message = |path: &Path| format!("repair: {what} kept in {}\n", name_of(path));
        Ok(RecoveryPath {
            path: c_path(&path)?,
            message: message(&path),
            message_if_not_renamed: message(&self.temporary_path()),
        })
    }

    /// Runs a write to the file, which must not allocate. A signal handler that cuts the file waits until it is done.
    pub fn write<T>(&self, write: impl FnOnce() -> T) -> T {
        if self.temporary.rescue.get().is_some() { UNFINISHED.with(|_| write()) } else { write() }
    }

    /// Notes that the file now ends with this frame.
    pub fn mark_frames_finished(&self, last: &Header) -> io::Result<()> {
        if let Some(rescue) = self.temporary.rescue.get() {
            let closing = last.closing().and_then(|closing| closing.to_bytes().try_into().ok());
            self.mark(Finished::Frames { bytes: rescue.file.metadata()?.len(), closing });
        }
        Ok(())
    }

    /// Notes that all of the output has been written.
    pub fn mark_all_finished(&self) {
        self.mark(Finished::All);
    }

    fn mark(&self, finished: Finished) {
        if let Some(rescue) = self.temporary.rescue.get() {
            UNFINISHED.with(|_| *lock(&rescue.finished) = finished);
        }
    }

    /// Gives the file its target's name.
    pub fn publish(&self) -> io::Result<()> {
        let target = c_path(&self.target)?;
        let rename = if self.overwrites { Folder::rename } else { Folder::rename_no_replace };
        self.finish_with(|temporary| rename(&temporary.base, &temporary.path, &target)).inspect_err(|error| {
            if let (io::ErrorKind::NotFound, Some(rescue)) = (error.kind(), self.temporary.rescue.get()) {
                // The folder was moved or removed, so no name there leads to the file.
                self.mark(Finished::Nothing);
                match copy_to_temp_dir(&rescue.file) {
                    Ok(path) => say(format_args!("the output is kept in {}", name_of(&path))),
                    Err(error) => say(format_args!("the output cannot be kept elsewhere: {error}")),
                }
            }
        })
    }

    /// Runs `last_step` on a file that is still unfinished. If that succeeds, signals leave the file alone.
    fn finish_with(&self, last_step: impl FnOnce(&Temporary) -> io::Result<()>) -> io::Result<()> {
        let is_own =
            |slot: &&mut Option<_>| slot.as_ref().is_some_and(|held| Arc::ptr_eq(held, &self.temporary));
        UNFINISHED.with(|slots| match slots.iter_mut().find(is_own) {
            // `self` still holds the `Arc`, so this frees nothing.
            Some(slot) => last_step(&self.temporary).map(|()| *slot = None),
            None => Ok(()),
        })
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        let _ = self.finish_with(|temporary| {
            temporary.abandon();
            Ok(())
        });
    }
}

fn temporary_path(target: &Path, tag: &str) -> PathBuf {
    folder_of(target).join(format!("{TEMPORARY_PREFIX}{tag}"))
}

fn copy_to_temp_dir(file: &File) -> io::Result<PathBuf> {
    let mut copy = tempfile::NamedTempFile::with_prefix("repair-kept-")?;
    io::copy(&mut system::ReadAt { file, offset: 0 }, &mut copy)?;
    Ok(copy.keep()?.1)
}
