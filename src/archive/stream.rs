//! The tar of a plan, as a stream that opens one file at a time.

use std::collections::HashMap;
use std::fs::{self, File, Metadata};
use std::io::{self, Cursor, Read, Seek, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::header::{Attributes, BLOCK_BYTES, Kind, headers_for};
use super::index::{IndexWriter, Keys, record_indexer};
use super::plan::{Addition, Kept, Notice, Part};
use super::{FileError, Plan};
use crate::fasta::RecordIndexer;
use crate::memory::GrowingLease;
use crate::pipeline::Earlier;
use crate::system;
use crate::unzip::{Unzipping, Zip};

/// A header states its file's size. A zipped file that holds more than this is unzipped twice, to learn that first.
const MAX_UNZIPPED_AHEAD: u64 = 128 << 10;
/// Beside its name, for a file with several names, in a table that doubles when it grows.
const BYTES_PER_LINKED_FILE: usize = 160;

pub struct TarStream<'a> {
    /// All that is held for reading. It is dropped at the end, which gives its room to the engine.
    files: Option<Files>,
    /// What comes next: padding and headers, and then contents.
    pending: Cursor<Vec<u8>>,
    contents: Option<Contents>,
    /// Of the tar, once `pending` and `contents` are used up.
    len: u64,
    notify: &'a (dyn Fn(&Path, Notice) + Sync),
    packed: Packed,
}

/// What is known of a tar once it has been read.
#[derive(Default)]
pub struct Packed {
    pub index: IndexWriter,
    /// Of the files that are zipped, and were packed as they are.
    pub zipped_bytes: u64,
}

struct Files {
    parts: Box<dyn Iterator<Item = Part> + Send>,
    earlier: Option<Earlier>,
    unchanged_bytes: u64,
    unzipping: Unzipping,
    /// The first name of each file that has several, by its device and inode.
    linked: HashMap<(u64, u64), Vec<u8>>,
    lease: GrowingLease,
}

enum Contents {
    /// So many bytes of the earlier tar.
    Earlier(u64),
    File(Box<OpenFile>),
}

struct OpenFile {
    path: Box<Path>,
    file: File,
    /// From when it was opened.
    metadata: Metadata,
    is_unzipped: bool,
    bytes: io::Take<Box<dyn Read + Send>>,
    /// Where its contents start in the tar.
    start: u64,
    records: Option<RecordIndexer>,
}

impl<'a> TarStream<'a> {
    /// If the plan keeps members, the stream begins where `earlier` does.
    pub fn new(
        plan: Plan,
        earlier: Option<Earlier>,
        unzipping: Unzipping,
        notify: &'a (dyn Fn(&Path, Notice) + Sync),
    ) -> Self {
        let len = plan.unchanged_bytes;
        let unchanged_bytes = plan.unchanged_bytes;
        let contents = earlier.as_ref().map(|earlier| Contents::Earlier(len - earlier.position()));
        let (parts, lease) = plan.into_parts();
        let files = Files {
            parts: Box::new(parts),
            earlier,
            unchanged_bytes,
            unzipping,
            linked: HashMap::new(),
            lease,
        };
        Self {
            files: Some(files),
            pending: Cursor::default(),
            contents,
            len,
            notify,
            packed: Packed::default(),
        }
    }

    pub fn finish(self) -> Packed {
        self.packed
    }

    /// Gets the next member ready, or else the zeros that end a tar.
    fn begin_member(&mut self, mut files: Files) -> io::Result<()> {
        let mut pending = vec![0; (self.len.next_multiple_of(BLOCK_BYTES) - self.len) as usize];
        self.len += pending.len() as u64;
        let Some(part) = files.parts.next() else {
            files.earlier.map_or(Ok(()), Earlier::finish)?;
            pending.extend([0; 2 * BLOCK_BYTES as usize]);
            self.pending = Cursor::new(pending);
            return Ok(());
        };
        match part {
            Part::Kept(kept) => self.keep(kept, &mut files)?,
            Part::New(addition) => pending.extend(
                self.add(&addition, &mut files).map_err(|cause| FileError::new(&addition.path, cause))?,
            ),
        }
        self.pending = Cursor::new(pending);
        self.files = Some(files);
        Ok(())
    }

    fn keep(
        &mut self,
        Kept { keys, extent, is_hard_link, records }: Kept,
        files: &mut Files,
    ) -> io::Result<()> {
        let mut start = extent.start;
        // The unchanged members have been passed on all at once, or lie in frames that stay.
        if let Some(earlier) = files.earlier.as_mut().filter(|_| extent.end > files.unchanged_bytes) {
            earlier.skip_to(extent.start)?;
            let len = extent.end - extent.start;
            start = self.len;
            self.len += len;
            self.contents = Some(Contents::Earlier(len));
        }
        self.packed.index.push(keys, start, is_hard_link);
        records.inspect(|records| self.packed.index.push_records(start + records.0, &records.1));
        Ok(())
    }

    /// Opens the contents of a new member, and returns its headers.
    fn add(&mut self, addition: &Addition, files: &mut Files) -> io::Result<Vec<u8>> {
        let name = addition.name();
        let path = &addition.path;
        let mut metadata = fs::symlink_metadata(path)?;
        let mut opened = None;
        let kind = if metadata.is_dir() {
            Kind::Folder
        } else if metadata.is_symlink() {
            Kind::SymbolicLink(system::bytes_of(fs::read_link(path)?.as_os_str()).to_vec())
        } else if let Some(first) = files.earlier_name(&metadata, &name)? {
            Kind::HardLink(first)
        } else {
            let file = system::open_regular(path)?;
            metadata = file.metadata()?;
            opened = Some((self.contents_of(&file, metadata.len(), addition.zip, &files.unzipping)?, file));
            Kind::File
        };
        let attributes = Attributes {
            mode: metadata.mode() & 0o7777,
            owner: metadata.uid().into(),
            group: metadata.gid().into(),
            modified: metadata.mtime(),
        };
        let size = opened.as_ref().map_or(0, |(bytes, _)| bytes.limit());
        let headers = headers_for(&name, &kind, attributes, size)?;
        self.packed.index.push(Keys::of(&name), self.len, matches!(kind, Kind::HardLink(_)));
        let start = self.len + headers.len() as u64;
        let records = record_indexer(size);
        let is_unzipped = addition.zip.is_some();
        self.len = start + size;
        self.contents = opened.map(|(bytes, file)| {
            Contents::File(Box::new(OpenFile {
                path: path.clone(),
                file,
                metadata,
                is_unzipped,
                bytes,
                start,
                records,
            }))
        });
        Ok(headers)
    }

    /// The bytes of a file of size `len`. The limit is their number.
    fn contents_of(
        &mut self,
        mut file: &File,
        len: u64,
        zip: Option<Zip>,
        unzipping: &Unzipping,
    ) -> io::Result<io::Take<Box<dyn Read + Send>>> {
        let mut start = Vec::new();
        let boxed = |bytes: Box<dyn Read + Send>, len| Ok(bytes.take(len));
        let Some(zip) = zip else {
            file.take(crate::unzip::HEAD_BYTES as u64).read_to_end(&mut start)?;
            self.packed.zipped_bytes += Zip::of(&start).map_or(0, |_| len);
            return boxed(Box::new(Cursor::new(start).chain(file.try_clone()?)), len);
        };
        let mut unzipped = unzipping.open(file, zip)?;
        let ahead = (&mut unzipped).take(MAX_UNZIPPED_AHEAD).read_to_end(&mut start)? as u64;
        let rest = io::copy(&mut io::BufReader::with_capacity(64 << 10, unzipped), &mut io::sink())?;
        if rest == 0 {
            return boxed(Box::new(Cursor::new(start)), ahead);
        }
        file.rewind()?;
        boxed(Box::new(unzipping.open(file.try_clone()?, zip)?), ahead + rest)
    }

    /// Gives 0 once the member has no more.
    fn read_contents(&mut self, into: &mut [u8]) -> io::Result<usize> {
        match (&mut self.contents, self.files.as_mut().and_then(|files| files.earlier.as_mut())) {
            (Some(Contents::Earlier(left @ 1..)), Some(earlier)) => {
                let len @ 1.. = earlier.take(*left).read(into)? else {
                    // The last member of another program's tar may lack its padding.
                    return io::repeat(0).take(*left).read(into).inspect(|&len| *left -= len as u64);
                };
                *left -= len as u64;
                Ok(len)
            }
            (Some(Contents::File(open)), _) => {
                let len = open.read(into, self.notify).map_err(|cause| FileError::new(&open.path, cause))?;
                if let Some(records) = open.records.take_if(|_| len == 0) {
                    self.packed.index.push_records(open.start, &records.finish());
                }
                Ok(len)
            }
            _ => Ok(0),
        }
    }
}

impl Files {
    /// The name under which this very file has been packed, if it has. If not, that is now `name`.
    fn earlier_name(&mut self, file: &Metadata, name: &[u8]) -> io::Result<Option<Vec<u8>>> {
        let known = self.linked.get(&(file.dev(), file.ino())).cloned();
        if known.is_none() && file.nlink() > 1 {
            self.lease.add(BYTES_PER_LINKED_FILE + name.len()).map_err(io::Error::other)?;
            self.linked.insert((file.dev(), file.ino()), name.to_vec());
        }
        Ok(known)
    }
}

impl OpenFile {
    /// At the end, it fails if the file has changed other than by growing.
    fn read(&mut self, into: &mut [u8], notify: &dyn Fn(&Path, Notice)) -> io::Result<usize> {
        if let len @ 1.. = self.bytes.read(into)? {
            return self.records.as_mut().map_or(Ok(len), |records| records.write(&into[..len]));
        }
        let before = &self.metadata;
        let now = self.file.metadata()?;
        let is_same = (now.len(), now.modified().ok()) == (before.len(), before.modified().ok());
        let has_grown = now.len() > before.len() && !self.is_unzipped;
        // A decoder checks its checksum when it is asked for more.
        let is_whole =
            self.bytes.limit() == 0 && (!self.is_unzipped || self.bytes.get_mut().read(&mut [0])? == 0);
        if !is_whole || !(is_same || has_grown) {
            return Err(io::Error::other(system::CHANGED));
        }
        if has_grown {
            notify(&self.path, Notice::HasGrown(before.len()));
        }
        Ok(0)
    }
}

impl Read for TarStream<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while !into.is_empty() {
            if let len @ 1.. = self.pending.read(into)? {
                return Ok(len);
            }
            if let len @ 1.. = self.read_contents(into)? {
                return Ok(len);
            }
            self.contents = None;
            let Some(files) = self.files.take() else { break };
            self.begin_member(files)?;
        }
        Ok(0)
    }
}
