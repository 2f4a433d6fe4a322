//! Listing the files that are to become members, and giving them their names.

use std::collections::HashMap;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::contents::{Spooled, unzipped_name};
use super::{Notice, Notify, Problem, WriteError};
use crate::archive::index::max_record_bytes;
use crate::archive::names::{NameHash, link_destination, name_for, name_hash, plain_name};
use crate::archive::{Attributes, Kind};
use crate::memory::{Budget, GrowingLease};
use crate::system::{self, FileId, Folder, Status};
use crate::unzip::{self, Zip};

/// Beside its name and path: the addition itself, its entries in the plan's tables, and its entry in the index.
const BYTES_PER_ADDITION: usize = 224;

/// Which files are taken, and how.
#[derive(Default)]
pub struct PackOptions {
    /// The folder that new members go below. It may be empty.
    pub prefix: Vec<u8>,
    /// Globs for the paths to leave out.
    pub excludes: Vec<Vec<u8>>,
    /// Whether a file with the suffix of a zipped one is taken as what it holds.
    pub unzips: bool,
    pub follows_links: bool,
    pub ignores_failed_reads: bool,
}

impl PackOptions {
    /// As in `tar --exclude`, a glob may match from the start of any part of the path, and a folder takes all with it.
    pub fn is_excluded(&self, path: &Path) -> bool {
        let path = system::bytes_of(path.as_os_str());
        let path = &path[..path.iter().rposition(|&byte| byte != b'/').map_or(0, |last| last + 1)];
        self.excludes.iter().any(|glob| {
            system::matches_path_or_folder(glob, path)
                || system::matches_path_or_folder(&[b"*/", &glob[..]].concat(), path)
        })
    }
}

/// A member that is to be written.
pub(super) struct Addition {
    pub name: Box<[u8]>,
    pub origin: Origin,
}

pub(super) enum Origin {
    /// It is read when its turn comes.
    Disk {
        path: Box<Path>,
        id: FileId,
        is_folder: bool,
        zip: Option<Zip>,
    },
    Given(Box<Given>),
}

/// A member that has no path to be read from: a stream, or a hard link whose target leaves the archive.
pub(super) struct Given {
    pub kind: Kind,
    pub hard_link: Option<Vec<u8>>,
    pub attributes: Attributes,
    pub contents: Option<Spooled>,
}

impl Addition {
    pub fn is_folder(&self) -> bool {
        matches!(self.origin, Origin::Disk { is_folder: true, .. })
    }

    /// What messages call it.
    pub fn path(&self) -> &Path {
        match &self.origin {
            Origin::Disk { path, .. } => path,
            Origin::Given(_) => system::path_of(&self.name),
        }
    }

    pub fn refused(&self, problem: Problem) -> WriteError {
        WriteError::File(self.path().to_owned(), problem)
    }

    pub fn file_id(&self) -> Option<FileId> {
        match self.origin {
            Origin::Disk { id, .. } => Some(id),
            Origin::Given(_) => None,
        }
    }
}

/// A symbolic link that the user has named, and may have meant the target of.
pub(super) struct NamedLink {
    pub path: PathBuf,
    /// The member that it will point to once it is unpacked.
    pub destination: Option<NameHash>,
    /// The file that it points to now.
    pub target: Option<FileId>,
}

/// The new members, in order, each with a name of its own.
pub struct Additions<'a> {
    pub(super) options: &'a PackOptions,
    pub(super) notify: Notify<'a>,
    /// The plan takes out those that do not go to the tar's end.
    pub(super) list: Vec<Option<Addition>>,
    /// The place of each name in the list.
    pub(super) by_name: HashMap<NameHash, usize>,
    pub(super) named_links: Vec<NamedLink>,
    /// The most that one file's decoder takes at its start.
    pub(super) unzipping_room: usize,
    pub(super) lease: GrowingLease,
    /// The archive's own file, which is left out.
    archive: Option<FileId>,
    /// Whether that was among the files.
    pub has_met_archive: bool,
}

/// A folder whose entries are being listed.
struct OpenFolder {
    /// As the user would write it: relative to the directory that the walk began in.
    path: PathBuf,
    id: FileId,
    /// The entries that are left, the next last.
    names: Vec<std::ffi::OsString>,
}

impl<'a> Additions<'a> {
    pub fn new(
        options: &'a PackOptions,
        archive: Option<FileId>,
        notify: Notify<'a>,
        budget: &Budget,
    ) -> Self {
        Self {
            options,
            notify,
            list: Vec::new(),
            by_name: HashMap::new(),
            named_links: Vec::new(),
            unzipping_room: 0,
            lease: GrowingLease::new(budget),
            archive,
            has_met_archive: false,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    /// Adds a file, or a folder with all that is below it, in name order. `root` is relative to `directory`.
    pub fn add_path(&mut self, directory: &Path, root: &Path) -> Result<(), WriteError> {
        let mut folders = Vec::new();
        let mut next = Some(root.to_owned());
        while let Some(path) = next {
            match self.visit(directory, path, &folders) {
                Ok(folder) => folders.extend(folder),
                Err(error) => error.unless_ignored(self.options, self.notify)?,
            }
            while folders.pop_if(|folder| folder.names.is_empty()).is_some() {}
            next = folders.last_mut().and_then(|folder| Some(folder.path.join(folder.names.pop()?)));
        }
        Ok(())
    }

    /// Adds the bytes of a stream as a file.
    pub fn add_stream(
        &mut self,
        name: &[u8],
        attributes: Attributes,
        contents: Spooled,
    ) -> Result<(), WriteError> {
        let size = contents.len();
        let given = Given { kind: Kind::File, hard_link: None, attributes, contents: Some(contents) };
        self.push(Addition { name: self.name_for(name), origin: Origin::Given(Box::new(given)) }, size)
    }

    /// Adds one entry that lies in the folders `above`. If it is a folder too, its own entries are still to come.
    fn visit(
        &mut self,
        directory: &Path,
        named: PathBuf,
        above: &[OpenFolder],
    ) -> Result<Option<OpenFolder>, WriteError> {
        if self.options.is_excluded(&named) {
            return Ok(None);
        }
        let path = &directory.join(&named);
        let is_root = above.is_empty();
        let refused = |problem| WriteError::File(path.clone(), problem);
        let unreadable = |error| WriteError::of_reading(path, error);
        let is_stdin = named == Path::new("-") && !path.exists();
        if is_root && (is_stdin || path.is_symlink() && system::names_descriptor(path)) {
            return Err(refused(Problem::IsStream));
        }
        let status = Folder::WORKING.status(path, self.options.follows_links).map_err(unreadable)?;
        if Some(status.id) == self.archive {
            self.has_met_archive = true;
            (self.notify)(path, Notice::IsTheArchive);
            return Ok(None);
        }

        let mut name = self.name_for(system::bytes_of(named.as_os_str()));
        let mut zip = None;
        let mut folder = None;
        if status.kind.is_dir() {
            if above.iter().any(|folder| folder.id == status.id) {
                return Err(unreadable(io::Error::other("it leads back to a folder that it is in")));
            }
            let mut names = Folder::WORKING.names_in(path).map_err(unreadable)?;
            names.sort_unstable_by(|first, second| second.cmp(first));
            folder = Some(OpenFolder { path: named, id: status.id, names });
        } else if status.kind.is_symlink() {
            self.note_link(path, &name, is_root).map_err(unreadable)?;
        } else if !status.kind.is_file() {
            if is_root {
                return Err(refused(Problem::IsSpecial));
            }
            (self.notify)(path, Notice::IsSpecial);
            return Ok(None);
        } else if let Some(within) = unzipped_name(&name).filter(|_| self.options.unzips) {
            zip = self.zip_of(path).map_err(unreadable)?;
            name = within.into();
        } else if self.options.ignores_failed_reads {
            // This must be known before the file is given the place of an older member.
            Folder::WORKING.open_regular(path, self.options.follows_links).map_err(unreadable)?;
        }

        // The folder `.` has no name.
        if !name.is_empty() {
            let Status { id, size, kind, .. } = status;
            let origin = Origin::Disk { path: path.as_path().into(), id, is_folder: kind.is_dir(), zip };
            self.push(Addition { name, origin }, size)?;
        }
        Ok(folder)
    }

    fn name_for(&self, path: &[u8]) -> Box<[u8]> {
        plain_name(&[&self.options.prefix[..], &name_for(path)].join(&b'/')).into()
    }

    fn note_link(&mut self, path: &Path, name: &[u8], is_named: bool) -> io::Result<()> {
        let target = Folder::WORKING.read_link(path)?;
        if self.options.unzips && unzipped_name(&target).is_some() {
            (self.notify)(path, Notice::LinksToZipped);
        } else if is_named {
            self.named_links.push(NamedLink {
                path: path.to_owned(),
                destination: link_destination(name, &target).map(|name| name_hash(&name)),
                target: Folder::WORKING.status(path, true).ok().map(|status| status.id),
            });
        }
        Ok(())
    }

    /// The format of a file that has the name of a zipped one. Notes the room that its decoder takes.
    fn zip_of(&mut self, path: &Path) -> io::Result<Option<Zip>> {
        let mut file = Folder::WORKING.open_regular(path, self.options.follows_links)?;
        let mut head = Vec::new();
        (&mut file).take(unzip::HEAD_BYTES as u64).read_to_end(&mut head)?;
        let Some(zip) = Zip::of_named(&head, path)? else { return Ok(None) };
        self.unzipping_room = self.unzipping_room.max(unzip::room_for(head.chain(file), zip)?);
        Ok(Some(zip))
    }

    /// Takes an addition with about `size` bytes of contents, unless it has been named before.
    fn push(&mut self, addition: Addition, size: u64) -> Result<(), WriteError> {
        let hash = name_hash(&addition.name);
        if let Some(rival) = self.by_name.get(&hash).and_then(|&place| self.list[place].as_ref()) {
            let is_same = rival.is_folder() && addition.is_folder() || rival.file_id() == addition.file_id();
            return if is_same {
                Ok(())
            } else {
                Err(addition.refused(Problem::SameName(rival.path().to_owned())))
            };
        }
        let text_bytes = addition.name.len() + addition.path().as_os_str().len();
        self.lease
            .add(BYTES_PER_ADDITION + text_bytes + max_record_bytes(&addition.name, size).unwrap_or(0))?;
        self.by_name.insert(hash, self.list.len());
        self.list.push(Some(addition));
        Ok(())
    }
}
