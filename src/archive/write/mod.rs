//! Making a tar and changing one: what `pack`, `add` and `remove` give to the pipeline.
//!
//! ```text
//! files --> Additions --+--> Plan --> TarStream --> pipeline --> frames, and then the index
//! an existing tar ------+
//! ```
//! All names are listed and checked before any contents are read. The plan says how many bytes of an existing tar
//! stay as they are; which frames stay for that is the pipeline's business.

mod additions;
mod append;
mod contents;
mod plan;
mod stream;

use std::io;
use std::path::{Path, PathBuf};

use super::Error;
use crate::format::{self, EncodedFrame, Role};
use crate::memory::Shortfall;
use crate::memory::policy::MIN_ROOM;
use crate::pipeline::{self, Earlier, Job, Source};
use crate::unzip::{self, Unzipping};
pub use additions::{Additions, PackOptions};
pub use append::append_files;
pub use contents::{Spool, Spooled, unzipped_name};
pub use plan::{Change, Plan};
use stream::TarStream;

/// What the user should hear of a file, though the work goes on.
pub enum Notice {
    /// It is left out.
    IsTheArchive,
    /// It is a device, a pipe or a socket, and is left out.
    IsSpecial,
    /// It cannot be read, and is left out as the user allows.
    IsUnreadable(io::Error),
    /// It is a symbolic link to a name that unzipping would change.
    LinksToZipped,
    /// It is a symbolic link that the user has named, and what it points to is not in the archive.
    LinksOutside,
    /// Only so many bytes were taken.
    HasGrown(u64),
    /// It is a stream that gave nothing, as from a program that has failed.
    IsEmptyStream,
    /// It is bgzip data that may be cut short.
    LacksEndMark,
    /// It has the sample name of the member `other`. There are `clashes` such files, and this is the first.
    SharesSample { other: Vec<u8>, clashes: usize },
    /// It begins with a FASTA header, and is appended to a line that has no end.
    JoinsRecords,
}

/// Hears of each [`Notice`], with the path that it is about.
pub type Notify<'a> = &'a (dyn Fn(&Path, Notice) + Sync);

/// Why a file cannot go into the archive.
#[derive(Debug)]
pub enum Problem {
    Unreadable(io::Error),
    /// It stands for an open descriptor, such as `/dev/stdin`.
    IsStream,
    /// It is a device, a pipe or a socket.
    IsSpecial,
    /// Another new file, at this path, would get the same name.
    SameName(PathBuf),
    /// A member has its name.
    AlreadyThere,
    /// It would lie below this name, which is no folder.
    BelowNonFolder(Vec<u8>),
    /// It is no folder, and would take the place of one that has members.
    OverFolder,
}

#[derive(Debug)]
pub enum WriteError {
    File(PathBuf, Problem),
    /// Of the tar that is being changed.
    Existing(Error),
    /// The list of members or a decoder for zipped files does not fit. The engine's room is not counted.
    OverCap(Shortfall),
    TempFile(io::Error),
    Pipeline(pipeline::Error),
}

impl WriteError {
    pub fn of_reading(path: &Path, error: io::Error) -> Self {
        Self::File(path.to_owned(), Problem::Unreadable(error))
    }

    /// Turns a file that cannot be read into a notice, if the options say so. Any other error stands, and so does
    /// a lack of memory for its decoder, which is not the file's fault.
    fn unless_ignored(self, options: &PackOptions, notify: Notify) -> Result<(), Self> {
        match self {
            Self::File(path, Problem::Unreadable(cause))
                if options.ignores_failed_reads && unzip::shortfall_in(&cause).is_none() =>
            {
                notify(&path, Notice::IsUnreadable(cause));
                Ok(())
            }
            error => Err(error),
        }
    }
}

impl From<Shortfall> for WriteError {
    fn from(shortfall: Shortfall) -> Self {
        Self::OverCap(shortfall)
    }
}

impl From<Error> for WriteError {
    fn from(error: Error) -> Self {
        Self::Existing(error)
    }
}

impl From<format::Error> for WriteError {
    fn from(error: format::Error) -> Self {
        Self::Existing(error.into())
    }
}

/// What is known of the new files once they are written.
pub struct Written {
    /// The size of those that are zipped, if the user has not asked to unzip any.
    pub zipped_bytes: u64,
}

/// Where frames go. It must remember what it has taken, since the index of members depends on that.
pub trait FrameSink: pipeline::Sink {
    /// The header of the latest frame.
    fn last_header(&self) -> Option<format::Header>;
    /// The size of the file so far.
    fn file_bytes(&self) -> u64;
}

/// The part of an existing tar that goes through the engine again.
pub struct Resumed {
    pub earlier: Earlier,
    /// Whether the new frames go on with the run that begins the file. Only such a run has an index.
    pub is_in_first_run: bool,
}

/// Compresses the tar of a plan. If the job's run is an archive's, it ends with the index of members.
pub fn write_tar(
    mut job: Job,
    plan: Plan,
    resumed: Option<Resumed>,
    sink: &mut impl FrameSink,
) -> Result<Written, WriteError> {
    let is_indexed = plan.can_be_indexed && resumed.as_ref().is_none_or(|resumed| resumed.is_in_first_run);
    job.start.has_next = job.start.role == Role::Archive;
    let unzipping = Unzipping::new(&job.environment.memory, plan.unzipping_room)?;
    job.environment
        .memory
        .for_unknown_size()
        .require(MIN_ROOM)
        .map_err(|shortfall| WriteError::Pipeline(shortfall.into()))?;
    let mut tar =
        TarStream::new(plan, resumed.map(|resumed| resumed.earlier), unzipping, &job.environment.temp_dir);
    compress(&job, &mut tar, sink)?;

    if let Some(last) = sink.last_header().filter(|last| last.place.has_next) {
        let index = if is_indexed { tar.index.finish(sink.file_bytes()) } else { Vec::new() };
        let frame = EncodedFrame::member_index(&last, index);
        frame
            .write_to(sink)
            .and_then(|()| sink.finish_frame(&frame.header, None).map_err(format::WriteError::Output))
            .map_err(|error| WriteError::Pipeline(error.into()))?;
    }
    Ok(Written { zipped_bytes: tar.zipped_bytes })
}

/// A [`Source`] whose errors name the file that they are about.
trait Files: Send {
    fn read(&mut self, into: &mut [u8]) -> Result<usize, WriteError>;

    /// See [`Source::begun_member_bytes`].
    fn begun_member_bytes(&self) -> Option<u64> {
        None
    }
}

/// The pipeline only knows I/O errors, so a failure of the files is kept aside.
fn compress(job: &Job, files: &mut dyn Files, sink: &mut impl FrameSink) -> Result<(), WriteError> {
    let mut source = Fallible { files, failure: None };
    let compressed = pipeline::compress(job, &mut source, sink).map_err(WriteError::Pipeline);
    source.failure.map_or(compressed, Err)
}

struct Fallible<'f> {
    files: &'f mut dyn Files,
    failure: Option<WriteError>,
}

impl io::Read for Fallible<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.failure.is_none() {
            match self.files.read(into) {
                Ok(len) => return Ok(len),
                Err(error) => self.failure = Some(error),
            }
        }
        Err(io::ErrorKind::Other.into())
    }
}

impl Source for Fallible<'_> {
    fn begun_member_bytes(&self) -> Option<u64> {
        self.files.begun_member_bytes()
    }
}
