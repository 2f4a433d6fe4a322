//! A member of a tar, as its headers describe it.

use std::io::{self, Read, Write};
use std::ops::Range;
use std::sync::Arc;

use super::names::sample_of;
use super::{Error, Tar};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kind {
    File,
    Folder,
    /// With its target.
    SymbolicLink(Vec<u8>),
    /// A hard link whose target has not been found. One whose target is found takes the kind of that.
    UnresolvedLink,
    /// A device, a pipe, or the rest of a file from another volume, with the letter that `tar -tv` shows for it.
    Special(char),
    /// The name that `tar --label` gives to the whole tar.
    Label,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Attributes {
    pub mode: u32,
    pub owner: u64,
    pub group: u64,
    pub modified: Time,
}

/// A time since 1970. Only pax headers have the nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Time {
    pub seconds: i64,
    pub nanoseconds: u32,
}

#[derive(Clone, Debug)]
pub struct Member {
    pub name: Vec<u8>,
    pub kind: Kind,
    /// For a hard link: the name of the earlier member that it is another name for.
    pub hard_link: Option<Vec<u8>>,
    /// Whether it is a hard link that says nothing new, which tar writes when it is given a name twice.
    pub is_repeat: bool,
    pub attributes: Attributes,
    /// The file's size, with its holes.
    pub size: u64,
    /// Where its headers, contents and padding lie in the tar.
    pub extent: Range<u64>,
    /// Where its contents lie in the tar. Those of a hard link are its target's.
    pub data: Range<u64>,
    /// For a sparse file: the ranges of the file that `data` holds, in order. The rest is zeros.
    pub segments: Option<Arc<[Range<u64>]>>,
}

impl Member {
    /// Whether it has contents to print or to search.
    pub fn is_file(&self) -> bool {
        self.kind == Kind::File && !self.is_repeat
    }

    /// Whether it is a file whose contents are `data`, byte for byte.
    pub fn is_dense_file(&self) -> bool {
        self.is_file() && self.segments.is_none()
    }

    /// What `faidx` and `locate` call it.
    pub fn sample(&self) -> &[u8] {
        sample_of(&self.name)
    }

    /// Each stored part of a file: its offset in the file, and where it lies in the tar.
    pub fn stored_parts(&self) -> impl Iterator<Item = (u64, Range<u64>)> + use<> {
        let segments = self.segments();
        let mut end = self.data.start;
        (0..segments.len()).map(move |number| {
            let segment = &segments[number];
            let start = end;
            end += segment.end - segment.start;
            (segment.start, start..end)
        })
    }

    /// Writes the contents of a file, with zeros for its holes.
    pub fn copy(&self, tar: &mut impl Tar, sink: &mut (dyn Write + Send)) -> Result<(), Error> {
        let mut written = 0;
        for (offset, stored) in self.stored_parts() {
            write_zeros(offset - written, sink)?;
            written = offset + (stored.end - stored.start);
            tar.copy(stored, sink)?;
        }
        write_zeros(self.size - written, sink)
    }

    /// The same as a stream. `stored` gives the bytes of `data`.
    pub fn contents<R: Read>(&self, stored: R) -> impl Read + use<R> {
        Contents { stored, segments: self.segments(), next_segment: 0, rest: 0..self.size }
    }

    fn segments(&self) -> Arc<[Range<u64>]> {
        self.segments.clone().unwrap_or_else(|| std::iter::once(0..self.size).collect())
    }
}

/// A file's stored segments, with zeros between them.
struct Contents<R> {
    stored: R,
    segments: Arc<[Range<u64>]>,
    /// The first that has not been read to its end.
    next_segment: usize,
    /// The part of the file that is still to be read.
    rest: Range<u64>,
}

impl<R: Read> Read for Contents<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let Range { start: position, end } = self.rest;
        let segment = self.segments.get(self.next_segment).cloned().unwrap_or(end..end);
        let len = if position < segment.start {
            io::repeat(0).take(segment.start - position).read(into)?
        } else {
            (&mut self.stored).take(segment.end - position).read(into)?
        };
        self.rest.start += len as u64;
        if self.rest.start == segment.end {
            self.next_segment += 1;
        }
        Ok(len)
    }
}

fn write_zeros(len: u64, sink: &mut dyn Write) -> Result<(), Error> {
    io::copy(&mut io::repeat(0).take(len), sink).map_err(crate::format::Error::Write)?;
    Ok(())
}
