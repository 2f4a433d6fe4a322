//! The tar of a plan, as a stream that opens one file at a time.

use std::collections::HashMap;
use std::io::{self, Cursor, Read, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::additions::{Addition, Origin, PackOptions};
use super::contents::Contents;
use super::plan::{Kept, Part, RecordIndex};
use super::{Files, Notify, Plan, WriteError};
use crate::archive::header::{BLOCK_BYTES, END_MARK_BYTES, headers_for};
use crate::archive::index::{IndexWriter, Keys, max_record_bytes};
use crate::archive::{Attributes, Kind, Time};
use crate::fasta::RecordIndexer;
use crate::format;
use crate::memory::GrowingLease;
use crate::pipeline::Earlier;
use crate::system::{self, FileId, Folder, ReadAt, Status};
use crate::unzip::{self, Unzipping, Zip};

/// Beside its name, for a file with several names, in a table that doubles when it grows.
const BYTES_PER_LINKED_FILE: usize = 160;

pub struct TarStream<'a> {
    /// Dropped at the tar's end, which gives its room to the engine.
    sources: Option<Sources<'a>>,
    /// What comes next: padding or headers, and then `body`.
    pending: Cursor<Vec<u8>>,
    body: Option<Body>,
    /// The tar's length once `pending` and `body` are used up.
    len: u64,
    /// Of the FASTA file in `body`, if that is large.
    records: Option<Records>,
    /// The size of the member that the latest read has begun, with its headers and padding.
    begun_member_bytes: Option<u64>,
    notify: Notify<'a>,
    pub index: IndexWriter,
    /// The size of the files that are zipped, and were packed as they are.
    pub zipped_bytes: u64,
}

/// All that is held for reading the members.
struct Sources<'a> {
    parts: std::vec::IntoIter<Part>,
    earlier: Option<Earlier>,
    unchanged_bytes: u64,
    options: &'a PackOptions,
    unzipping: Unzipping,
    temp_dir: &'a Path,
    /// The first name of each file that has several. Where only some names get it unzipped, those count apart.
    first_names: HashMap<(FileId, bool), Box<[u8]>>,
    lease: GrowingLease,
}

enum Body {
    /// So many more bytes of the existing tar.
    Earlier(u64),
    New(Box<NewFile>),
}

struct NewFile {
    path: PathBuf,
    contents: Contents,
}

/// Indexes a file's records as its contents pass.
struct Records {
    /// Where those lie in the tar.
    data: Range<u64>,
    /// In the tar, of the next byte that passes.
    position: u64,
    indexer: RecordIndexer,
}

/// A new member that is ready to be written.
struct Opened {
    kind: Kind,
    hard_link: Option<Vec<u8>>,
    attributes: Attributes,
    contents: Option<Contents>,
}

impl<'a> TarStream<'a> {
    /// If the plan keeps members, the stream begins where `earlier` does.
    pub fn new(plan: Plan<'a>, earlier: Option<Earlier>, unzipping: Unzipping, temp_dir: &'a Path) -> Self {
        let Plan { parts, unchanged_bytes, options, notify, lease, .. } = plan;
        let body = earlier.as_ref().map(|earlier| Body::Earlier(unchanged_bytes - earlier.position()));
        let parts = parts.into_iter();
        let first_names = HashMap::new();
        Self {
            sources: Some(Sources {
                parts,
                earlier,
                unchanged_bytes,
                options,
                unzipping,
                temp_dir,
                first_names,
                lease,
            }),
            pending: Cursor::default(),
            body,
            len: unchanged_bytes,
            records: None,
            begun_member_bytes: None,
            notify,
            index: IndexWriter::default(),
            zipped_bytes: 0,
        }
    }

    /// Gets the next bytes ready: padding, a part of the plan, or the end mark. False after that.
    fn advance(&mut self) -> Result<bool, WriteError> {
        self.finish_body();
        self.pending = Cursor::default();
        self.begun_member_bytes = None;
        let start = self.len;
        if let padding @ 1.. = start.next_multiple_of(BLOCK_BYTES) - start {
            self.push(&[0; BLOCK_BYTES as usize][..padding as usize]);
            return Ok(true);
        }
        let Some(mut sources) = self.sources.take() else { return Ok(false) };
        match sources.parts.next() {
            Some(part) => {
                self.begin(part, &mut sources)?;
                self.begun_member_bytes = Some(self.len.next_multiple_of(BLOCK_BYTES) - start);
                self.sources = Some(sources);
            }
            None => {
                sources.earlier.map_or(Ok(()), Earlier::finish).map_err(format::Error::of_stream)?;
                self.push(&[0; END_MARK_BYTES as usize]);
            }
        }
        Ok(true)
    }

    fn push(&mut self, bytes: &[u8]) {
        self.pending.get_mut().extend(bytes);
        self.len += bytes.len() as u64;
    }

    fn begin(&mut self, part: Part, sources: &mut Sources) -> Result<(), WriteError> {
        match part {
            Part::Kept(kept) => self.keep(kept, sources),
            Part::Replacement(addition) => self.add(addition, sources),
            Part::New(addition) => self
                .add(addition, sources)
                .or_else(|error| error.unless_ignored(sources.options, self.notify)),
        }
    }

    fn keep(&mut self, kept: Kept, sources: &mut Sources) -> Result<(), WriteError> {
        let mut start = kept.extent.start;
        // The unchanged members have been passed on all at once, or lie in frames that stay.
        if kept.extent.end > sources.unchanged_bytes
            && let Some(earlier) = &mut sources.earlier
        {
            earlier.skip_to(kept.extent.start).map_err(format::Error::of_stream)?;
            let len = kept.extent.end - kept.extent.start;
            start = self.len;
            self.len += len;
            self.body = Some(Body::Earlier(len));
        }
        if let Some(keys) = kept.keys {
            self.index.push(keys, start, kept.is_hard_link);
        }
        if let Some(records) = kept.records {
            let data_start = start + records.data_offset;
            let data = data_start..data_start + records.data_bytes;
            match records.index {
                RecordIndex::Known(index) => self.index.push_records(data, &index),
                RecordIndex::Wanted(max_bytes) => self.records = Some(Records::new(data, start, max_bytes)),
            }
        }
        Ok(())
    }

    /// Gets a new member ready. After an error, nothing of it is in the tar.
    fn add(&mut self, addition: Addition, sources: &mut Sources) -> Result<(), WriteError> {
        let path = addition.path().to_owned();
        let name = addition.name;
        let Opened { kind, hard_link, attributes, contents } = match addition.origin {
            Origin::Disk { is_folder, zip, .. } => self.open(&path, &name, is_folder, zip, sources)?,
            Origin::Given(given) => Opened {
                kind: given.kind,
                hard_link: given.hard_link,
                attributes: given.attributes,
                contents: given.contents.map(Contents::from),
            },
        };
        let size = contents.as_ref().map_or(0, |contents| contents.len);
        self.index.push(Keys::of(&name), self.len, hard_link.is_some());
        self.push(&headers_for(&name, &kind, hard_link.as_deref(), attributes, size));
        if let Some(contents) = contents {
            let data = self.len..self.len + size;
            self.records =
                max_record_bytes(&name, size).map(|max_bytes| Records::new(data, self.len, max_bytes));
            self.body = Some(Body::New(Box::new(NewFile { path, contents })));
            self.len += size;
        }
        Ok(())
    }

    /// Takes what is at `path` now, which may be newer than what was listed.
    fn open(
        &mut self,
        path: &Path,
        name: &[u8],
        is_folder: bool,
        zip: Option<Zip>,
        sources: &mut Sources,
    ) -> Result<Opened, WriteError> {
        let unreadable = |error| WriteError::of_reading(path, error);
        let follows_links = sources.options.follows_links;
        let status = Folder::WORKING.status(path, follows_links).map_err(unreadable)?;
        let mut opened =
            Opened { kind: Kind::File, hard_link: None, attributes: attributes_of(&status), contents: None };
        if status.kind.is_dir() != is_folder {
            return Err(unreadable(io::Error::other(system::CHANGED)));
        } else if is_folder {
            opened.kind = Kind::Folder;
        } else if status.kind.is_symlink() {
            opened.kind = Kind::SymbolicLink(Folder::WORKING.read_link(path).map_err(unreadable)?);
        } else if let Some(first) = sources.first_names.get(&(status.id, zip.is_some())) {
            opened.hard_link = Some(first.to_vec());
        } else {
            let file = Folder::WORKING.open_regular(path, follows_links).map_err(unreadable)?;
            let status = Status::of(&file).map_err(unreadable)?;
            if !sources.options.unzips && status.size > 0 {
                let mut head = [0; unzip::HEAD_BYTES];
                let len =
                    system::fill(&mut ReadAt { file: &file, offset: 0 }, &mut head).map_err(unreadable)?;
                self.zipped_bytes += Zip::of(&head[..len]).map_or(0, |_| status.size);
            }
            opened.attributes = attributes_of(&status);
            opened.contents =
                Some(Contents::of_file(file, path, zip, &sources.unzipping, sources.temp_dir, self.notify)?);
            if status.links > 1 {
                sources.lease.add(BYTES_PER_LINKED_FILE + name.len())?;
                sources.first_names.insert((status.id, zip.is_some()), name.into());
            }
        }
        Ok(opened)
    }

    /// Gives 0 once the member has no more.
    fn read_body(&mut self, into: &mut [u8]) -> Result<usize, WriteError> {
        let earlier = self.sources.as_mut().and_then(|sources| sources.earlier.as_mut());
        match (&mut self.body, earlier) {
            (Some(Body::Earlier(left @ 1..)), Some(earlier)) => {
                // The last member of another program's tar may lack its padding.
                let mut padded = earlier.chain(io::repeat(0)).take(*left);
                let len = padded.read(into).map_err(format::Error::of_stream)?;
                *left -= len as u64;
                Ok(len)
            }
            (Some(Body::New(file)), _) => {
                file.contents.read(into).map_err(|error| WriteError::of_reading(&file.path, error))
            }
            _ => Ok(0),
        }
    }

    fn finish_body(&mut self) {
        if let Some(Body::New(file)) = self.body.take() {
            file.contents.finish(&file.path, self.notify);
        }
        if let Some(records) = self.records.take() {
            self.index.push_records(records.data, &records.indexer.finish());
        }
    }
}

impl Files for TarStream<'_> {
    fn read(&mut self, into: &mut [u8]) -> Result<usize, WriteError> {
        self.begun_member_bytes = None;
        while !into.is_empty() {
            if let Ok(len @ 1..) = self.pending.read(into) {
                return Ok(len);
            }
            if let len @ 1.. = self.read_body(into)? {
                if let Some(records) = &mut self.records {
                    records.pass(&into[..len]).map_err(format::Error::Write)?;
                }
                return Ok(len);
            }
            if !self.advance()? {
                break;
            }
        }
        Ok(0)
    }

    fn begun_member_bytes(&self) -> Option<u64> {
        self.begun_member_bytes
    }
}

impl Records {
    fn new(data: Range<u64>, position: u64, max_bytes: usize) -> Self {
        Self { data, position, indexer: RecordIndexer::for_member(max_bytes) }
    }

    /// Takes the next bytes of the tar, which may include headers and padding.
    fn pass(&mut self, bytes: &[u8]) -> io::Result<()> {
        let within = |offset: u64| offset.saturating_sub(self.position).min(bytes.len() as u64) as usize;
        let contents = &bytes[within(self.data.start)..within(self.data.end)];
        self.position += bytes.len() as u64;
        self.indexer.write_all(contents)
    }
}

fn attributes_of(status: &Status) -> Attributes {
    let modified = Time { seconds: status.modified, nanoseconds: 0 };
    Attributes { mode: status.mode, owner: status.owner.into(), group: status.group.into(), modified }
}
