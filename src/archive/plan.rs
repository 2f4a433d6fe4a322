//! What goes into a tar, and in which order: members that it has already, and files that are listed before any is read.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File, Metadata};
use std::io::{self, Read};
use std::ops::Range;
use std::path::Path;

use walkdir::WalkDir;

use super::header::{Kind, Member};
use super::index::{Keys, most_record_bytes};
use super::names::{NameHash, name_for, name_hash};
use super::{FileError, Index, Members};
use crate::format::{Error, Reader};
use crate::memory::{Budget, GrowingLease};
use crate::system;
use crate::unzip::{self, Zip};

/// Beside its path: the part itself, its name in a table, and its entry in the index.
const BYTES_PER_PART: usize = 160;

/// What the user should hear of a file, though packing goes on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Notice {
    IsTheArchive,
    IsSpecial,
    /// Unzipping may take the suffix from the name that it points to.
    LinksToZipped,
    /// Only so many bytes were taken.
    HasGrown(u64),
}

/// A file, a folder or a link that is to become a member.
#[derive(Clone)]
pub(super) struct Addition {
    pub path: Box<Path>,
    pub zip: Option<Zip>,
    is_folder: bool,
}

impl Addition {
    pub fn name(&self) -> Vec<u8> {
        let path = if self.zip.is_some() { &unzip::name_within(&self.path) } else { &*self.path };
        name_for(system::bytes_of(path.as_os_str()))
    }
}

/// A member that the tar has already.
pub(super) struct Kept {
    pub keys: Keys,
    pub extent: Range<u64>,
    pub is_hard_link: bool,
    /// Where its contents start within `extent`, and the index of its records.
    pub records: Option<Box<(u64, Vec<u8>)>>,
}

pub(super) enum Part {
    Kept(Kept),
    New(Addition),
}

pub struct Plan {
    kept: Vec<Part>,
    /// One that has taken an earlier member's place is gone from here.
    additions: Vec<Option<Addition>>,
    by_name: HashMap<NameHash, usize>,
    /// Up to here, the new tar is the old one.
    pub unchanged_bytes: u64,
    /// The most that one file's decoder takes at its start.
    pub unzipping_room: usize,
    /// Whether the archive's own file was among those to pack.
    pub has_met_archive: bool,
    /// Tars that were joined can have that. A search of the index ends at the first, so they get none.
    pub has_a_name_twice: bool,
    lease: GrowingLease,
}

impl Plan {
    pub fn new(budget: &Budget) -> Self {
        Self {
            kept: Vec::new(),
            additions: Vec::new(),
            by_name: HashMap::new(),
            unchanged_bytes: 0,
            unzipping_room: 0,
            has_met_archive: false,
            has_a_name_twice: false,
            lease: GrowingLease::new(budget),
        }
    }

    pub fn has_additions(&self) -> bool {
        !self.additions.is_empty()
    }

    /// Adds a file, or a folder with all that is below it, in name order. Links are not followed.
    pub fn add(
        &mut self,
        root: &Path,
        unzips: bool,
        archive: Option<&Metadata>,
        notify: &dyn Fn(&Path, Notice),
    ) -> Result<(), FileError> {
        if root.is_symlink() && system::names_descriptor(root) {
            return Err(FileError::new(
                root,
                io::Error::other("is a stream, which has no name to pack it under"),
            ));
        }
        for entry in WalkDir::new(root).follow_root_links(false).sort_by_file_name() {
            let failed = |error: walkdir::Error| FileError {
                path: error.path().unwrap_or(root).to_owned(),
                cause: error.into_io_error().unwrap_or(io::ErrorKind::Other.into()),
            };
            let entry = entry.map_err(failed)?;
            let path = entry.path();
            let file = fs::symlink_metadata(path).map_err(|cause| FileError::new(path, cause))?;
            if archive.is_some_and(|archive| system::is_same_file(archive, &file)) {
                self.has_met_archive = true;
                notify(path, Notice::IsTheArchive);
            } else if file.is_file() || file.is_dir() || file.is_symlink() {
                if unzips
                    && file.is_symlink()
                    && fs::read_link(path).is_ok_and(|target| unzip::name_within(&target) != target)
                {
                    notify(path, Notice::LinksToZipped);
                }
                self.push(path, &file, unzips).map_err(|cause| FileError::new(path, cause))?;
            } else if entry.depth() > 0 {
                notify(path, Notice::IsSpecial);
            } else {
                return Err(FileError::new(path, io::Error::other("is no file, folder or link")));
            }
        }
        Ok(())
    }

    fn push(&mut self, path: &Path, file: &Metadata, unzips: bool) -> io::Result<()> {
        let zip = if unzips && file.is_file() { self.zip_of(path)? } else { None };
        let addition = Addition { path: path.into(), zip, is_folder: file.is_dir() };
        let name = addition.name();
        if let Some(Some(rival)) = self.by_name.get(&name_hash(&name)).map(|&index| &self.additions[index]) {
            let is_same = rival.is_folder && addition.is_folder
                || system::is_same_file(&fs::symlink_metadata(&rival.path)?, file);
            let clash = || io::Error::other(format!("would have the same name as {}", rival.path.display()));
            return if is_same { Ok(()) } else { Err(clash()) };
        }
        // The folder `.` has no name.
        if !name.is_empty() {
            let held = BYTES_PER_PART + path.as_os_str().len() + 2 * most_record_bytes(file.len());
            self.lease.add(held).map_err(io::Error::other)?;
            self.by_name.insert(name_hash(&name), self.additions.len());
            self.additions.push(Some(addition));
        }
        Ok(())
    }

    fn zip_of(&mut self, path: &Path) -> io::Result<Option<Zip>> {
        let mut file = File::open(path)?;
        let mut head = Vec::new();
        (&mut file).take(unzip::HEAD_BYTES as u64).read_to_end(&mut head)?;
        let Some(zip) = Zip::of_named(&head, path)? else { return Ok(None) };
        self.unzipping_room = self.unzipping_room.max(unzip::room_for(head.chain(file), zip)?);
        Ok(Some(zip))
    }

    /// Puts the members of an existing tar first. If `replaces`, an addition takes the place of the member
    /// with its name. The inner error is about an addition that cannot be made.
    pub fn keep_members(
        &mut self,
        reader: &mut Reader,
        replaces: bool,
    ) -> Result<Result<(), FileError>, Error> {
        let mut members = Members::open(reader)?;
        let index = Index::of(reader)?;
        let mut replaced = HashMap::<NameHash, Box<Path>>::new();
        let mut has_changed = false;
        let mut kept_files = HashSet::new();
        while let Some(member) = members.next(reader)? {
            let name = name_hash(&member.name);
            self.lease.add(BYTES_PER_PART)?;
            // A tar may have a name twice. Its last member is the one that counts, so none of them can stay.
            if replaced.contains_key(&name) {
                continue;
            }
            let rival = self.by_name.get(&name).and_then(|&index| self.additions[index].take());
            match rival {
                Some(addition) if replaces => {
                    has_changed = true;
                    replaced.insert(name, addition.path.clone());
                    self.kept.push(Part::New(addition));
                    continue;
                }
                // New files in a known folder replace nothing.
                Some(Addition { is_folder: true, .. }) if member.kind == Kind::Folder => {}
                Some(Addition { path, .. }) => {
                    return Ok(refuse(&path, "is already in the archive; use -f to replace it".into()));
                }
                None => {}
            }
            if let Kind::HardLink(target) = &member.kind
                && let Some(path) = replaced.get(&name_hash(target))
            {
                let link = String::from_utf8_lossy(&member.name);
                return Ok(refuse(path, format!("the archive's {link} is a hard link to it; add that too")));
            }
            if !has_changed {
                self.unchanged_bytes = member.extent.end;
            }
            self.has_a_name_twice |= member.kind != Kind::Folder && !kept_files.insert(name);
            self.keep(member, index.as_ref())?;
        }
        Ok(Ok(()))
    }

    fn keep(&mut self, member: Member, index: Option<&Index>) -> Result<(), Error> {
        let records = index.filter(|_| member.kind == Kind::File).map(|index| index.records_of(&member.data));
        let records = records.filter(|records| !records.is_empty());
        self.lease.add(3 * records.map_or(0, <[u8]>::len))?;
        let records =
            records.map(|records| Box::new((member.data.start - member.extent.start, records.to_vec())));
        let is_hard_link = matches!(member.kind, Kind::HardLink(_));
        self.kept.push(Part::Kept(Kept {
            keys: Keys::of(&member.name),
            extent: member.extent,
            is_hard_link,
            records,
        }));
        Ok(())
    }

    /// The parts in order, and the room that they hold.
    pub(super) fn into_parts(self) -> (impl Iterator<Item = Part> + Send, GrowingLease) {
        (self.kept.into_iter().chain(self.additions.into_iter().flatten().map(Part::New)), self.lease)
    }
}

fn refuse(path: &Path, reason: String) -> Result<(), FileError> {
    Err(FileError::new(path, io::Error::other(reason)))
}
