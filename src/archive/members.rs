//! Walking from header to header through a reader, without expanding the contents between them.

use std::collections::{HashMap, HashSet};
use std::io::{self, BufRead, Write};
use std::ops::Range;

use super::header::{BLOCK_BYTES, Kind, Member};
use super::index::{Index, Place};
use super::names::{NameHash, name_hash};
use crate::format::{Error, Reader};
use crate::memory::GrowingLease;

/// Long names and extended attributes are held in memory, so a header must not be able to ask for any amount.
const MAX_HEADER_BYTES: u64 = 256 << 10;
/// For each file that a hard link may name, in a table that doubles when it grows.
const BYTES_PER_TARGET: usize = 128;

/// The members of a tar, in order. Tars that were joined count as one.
pub struct Members {
    position: u64,
    len: u64,
    targets: Targets,
    /// If not all members are to be read: where the rest of them are, the next last.
    places: Option<Vec<Place>>,
}

/// The files before `end`. They are only gathered once a hard link needs them.
struct Targets {
    end: u64,
    by_name: HashMap<NameHash, (Kind, Range<u64>)>,
    lease: GrowingLease,
}

impl Members {
    /// A pipe is copied first.
    pub fn open(reader: &mut Reader) -> Result<Self, Error> {
        reader.allow_seeking()?;
        let targets = Targets { end: 0, by_name: HashMap::new(), lease: GrowingLease::new(reader.budget()) };
        match reader.len()? {
            ..BLOCK_BYTES => reader.finish().and(Err(Error::NotTar { at: 0 })),
            len => Ok(Self { position: 0, len, targets, places: None }),
        }
    }

    /// Where the next member's headers start.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Goes on with the member whose headers start here.
    pub fn skip_to(&mut self, position: u64) {
        self.position = position;
    }

    /// Gives only the members in these places, if there are any.
    pub fn within(self, places: Option<Vec<Place>>) -> Self {
        Self { places: places.map(|places| places.into_iter().rev().collect()), ..self }
    }

    pub fn next(&mut self, reader: &mut Reader) -> Result<Option<Member>, Error> {
        if let Some(places) = &mut self.places {
            places.pop_if(|(_, left)| *left == 0);
            let Some((start, left)) = places.last_mut() else { return Ok(None) };
            self.position = self.position.max(*start);
            *left -= 1;
        }
        let Some(mut member) = member_from(reader, self.position, self.len)? else { return Ok(None) };
        self.position = member.extent.end;
        if let Kind::HardLink(target) = &member.kind {
            self.targets.gather(reader, member.extent.start)?;
            match self.targets.by_name.get(&name_hash(target)) {
                Some((Kind::File, data)) => {
                    (member.size, member.data) = (data.end - data.start, data.clone())
                }
                Some((link @ Kind::SymbolicLink(_), _)) => member.kind = link.clone(),
                _ => member.kind = Kind::Other('h'),
            }
        }
        Ok(Some(member))
    }
}

impl Targets {
    fn gather(&mut self, reader: &mut Reader, end: u64) -> Result<(), Error> {
        while let Some(Member { name, kind, extent, data, .. }) = member_from(reader, self.end, end)? {
            self.end = extent.end;
            let (target, held) = match &kind {
                Kind::HardLink(earlier) => (self.by_name.get(&name_hash(earlier)).cloned(), 0),
                Kind::SymbolicLink(target) => (Some((kind.clone(), data)), target.len()),
                _ => (Some((kind, data)), 0),
            };
            self.lease.add(BYTES_PER_TARGET + held)?;
            self.by_name.extend(target.map(|target| (name_hash(&name), target)));
        }
        Ok(())
    }
}

/// The first member from `start` on, of a tar that ends at `end`.
fn member_from(reader: &mut Reader, mut start: u64, end: u64) -> Result<Option<Member>, Error> {
    loop {
        // Blocks of zeros end a tar, and pad it.
        let mut rest = reader.part(start..end);
        loop {
            let bytes @ [_, ..] = rest.fill_buf().map_err(Error::of_stream)? else { return Ok(None) };
            let zeros @ 1.. = bytes.iter().take_while(|&&byte| byte == 0).count() else { break };
            rest.consume(zeros);
        }
        start = (end - rest.limit()) / BLOCK_BYTES * BLOCK_BYTES;

        let not_tar = |error: io::Error| error.downcast().unwrap_or(Error::NotTar { at: start });
        let limit = end.min(start + MAX_HEADER_BYTES);
        let mut headers = reader.part(start..limit);
        let mut archive = tar::Archive::new(&mut headers);
        let entry = archive
            .entries_with_seek()
            .and_then(|mut entries| entries.next().transpose())
            .map_err(not_tar)?;
        let mut entry = entry.ok_or(Error::NotTar { at: start })?;
        let size = entry.size();
        let member = Member::of(&mut entry).map_err(not_tar)?;
        let data_start = limit - headers.limit();
        let Some(member) = member else {
            start = (data_start + size.min(end)).next_multiple_of(BLOCK_BYTES);
            continue;
        };
        let extent = start..data_start + member.extent.end;
        let data = data_start..data_start + member.data.end;
        return if data.end <= end {
            Ok(Some(Member { extent, data, ..member }))
        } else {
            Err(Error::CutTar)
        };
    }
}

impl Member {
    /// Writes the contents of a file.
    pub fn copy(&self, reader: &mut Reader, sink: &mut (dyn Write + Send)) -> Result<(), Error> {
        match self.kind {
            Kind::Sparse => self.copy_sparse(reader, sink),
            _ if self.data.is_empty() => Ok(()),
            _ => reader.copy(self.data.clone(), sink).map(drop),
        }
    }

    /// The `tar` crate fills the holes.
    pub fn copy_sparse(&self, reader: &mut Reader, sink: &mut dyn Write) -> Result<(), Error> {
        super::for_each_in_stream(&mut reader.part(self.extent.clone()), Error::of_stream, |_, contents| {
            let mut contents = io::BufReader::new(contents);
            while let bytes @ [_, ..] = contents.fill_buf().map_err(Error::of_stream)? {
                let len = sink.write(bytes).map_err(Error::Write)?;
                contents.consume(len);
            }
            Ok(false)
        })
    }
}

/// The members with these names, in the tar's order, by way of the index.
/// `None` unless the index finds them all, and none is a folder.
pub fn find_files(reader: &mut Reader, names: &[&[u8]]) -> Result<Option<Vec<Member>>, Error> {
    let members = Members::open(reader)?;
    let mut found = Vec::new();
    let places @ Some(_) = Index::of(reader)?.and_then(|index| index.places_of_paths(names.iter().copied()))
    else {
        return Ok(None);
    };
    let mut members = members.within(places);
    let names: HashSet<_> = names.iter().copied().map(name_hash).collect();
    while let Some(member) = members.next(reader)? {
        found.extend(names.contains(&name_hash(&member.name)).then_some(member));
        if found.len() == names.len() {
            return Ok(found.iter().all(|member| member.kind != Kind::Folder).then_some(found));
        }
    }
    Ok(None)
}

pub fn count_members(reader: &mut Reader) -> Result<u64, Error> {
    let mut members = Members::open(reader)?;
    let mut count = 0;
    if let Some(index) = Index::of(reader)? {
        return Ok(index.members);
    }
    while members.next(reader)?.is_some() {
        count += 1;
    }
    Ok(count)
}
