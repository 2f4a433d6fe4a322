//! Making the members of an archive in a folder, and nowhere else.
//!
//! No name may lead upward, and no link is ever followed, whether the archive has made it or not.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::Path;

use anyhow::{Context, anyhow};

use super::attributes::Restorer;
use super::cursor::{Cursor, Obstacle};
use super::unsupported;
use crate::archive::{self, Attributes, Error, Kind, Member, NameHash, Tar, name_hash, split_name};
use crate::cli::args::Unpack;
use crate::cli::commands::members::Trouble;
use crate::cli::messages::{name_of, printable};
use crate::cli::output::{Staged, already_exists};
use crate::format;
use crate::memory::GrowingLease;
use crate::system::{self, FileId, Folder, SparseWriter};

/// For each name that has been made, in a table that doubles when it grows.
const BYTES_PER_NAME: usize = 112;

pub struct Destination<'a> {
    options: &'a Unpack,
    /// The archive and the list of members, which no member may replace.
    inputs: Vec<FileId>,
    /// `None` until the first member comes, so that a file that is no archive leaves no folder.
    cursors: Option<Cursors>,
    /// What this run has made. For all but folders, the value is where the contents lie in the tar.
    made: HashMap<NameHash, Option<u64>>,
    /// Their attributes are set last, since filling a folder needs its permissions and changes its time.
    folders: Vec<(Vec<u8>, Attributes)>,
    restorer: Restorer,
    lease: GrowingLease,
}

struct Cursors {
    members: Cursor,
    /// The targets of hard links mostly lie in another tree, and in the same order.
    link_targets: Cursor,
}

/// Where a member goes.
struct Spot<'n> {
    folder: Folder,
    name: &'n Path,
    /// Whether something other than a folder is there, and is to be replaced.
    is_taken: bool,
}

impl<'a> Destination<'a> {
    pub fn new(options: &'a Unpack, inputs: Vec<FileId>) -> Self {
        Self {
            options,
            inputs,
            cursors: None,
            made: HashMap::new(),
            folders: Vec::new(),
            restorer: Restorer::new(options),
            lease: GrowingLease::new(options.limits.budget()),
        }
    }

    /// Makes a member under the plain name `name`.
    pub fn put(&mut self, member: &Member, name: &[u8], tar: &mut impl Tar) -> Result<(), Trouble> {
        let refused =
            |why: &str| Trouble::Member(anyhow!("{}: not unpacked: {why}", printable(&member.name)));
        let hash = name_hash(name);
        match member.kind {
            Kind::Label => return Ok(()),
            Kind::Special(_) | Kind::UnresolvedLink => return Err(Trouble::Member(unsupported(member))),
            _ if member.is_repeat || self.made.get(&hash) == Some(&Some(member.data.start)) => return Ok(()),
            _ if archive::parts_of(&member.name).any(|part| part == b"..") => {
                return Err(refused("`..` could lead out of the folder"));
            }
            _ => {}
        }
        let (parent, own_name) = split_name(name);
        let known_names = self.made.len();
        let folder = self.enter(parent).with_context(|| format!("{}: not unpacked", printable(&member.name)));
        let folder = folder.map_err(Trouble::Member)?;
        if name.is_empty() {
            // The folder itself is the user's, and stays as it is.
            return if member.kind == Kind::Folder { Ok(()) } else { Err(refused("it has no name")) };
        }

        // Of two members with one name, the later counts.
        let overwrites = self.options.force || self.made.contains_key(&hash);
        let mut spot = Spot { folder, name: system::path_of(own_name), is_taken: false };
        let mut exists_already = false;
        match spot.folder.status(spot.name, false) {
            Err(_) => {}
            Ok(existing) if existing.kind.is_dir() && member.kind == Kind::Folder => {
                if !overwrites {
                    return Ok(());
                }
                exists_already = true;
            }
            Ok(existing) if self.inputs.contains(&existing.id) => {
                return Err(refused("it would replace the archive itself, or the list of members"));
            }
            Ok(existing) if existing.kind.is_dir() => {
                if !overwrites || spot.folder.remove_empty_folder(spot.name).is_err() {
                    return Err(Trouble::Member(anyhow!("{}: is a directory", self.shown(name))));
                }
            }
            Ok(_) if overwrites => spot.is_taken = true,
            Ok(_) => return Err(Trouble::Member(already_exists(&self.shown(name)))),
        }
        if !exists_already {
            match self.make(member, &mut spot, tar) {
                Err(Error::Format(format::Error::Write(error)))
                    if error.kind() == io::ErrorKind::AlreadyExists =>
                {
                    return Err(Trouble::Member(already_exists(&self.shown(name))));
                }
                Err(Error::Format(format::Error::Write(error))) => {
                    return Err(Trouble::Member(anyhow!(error).context(self.shown(name))));
                }
                made => made?,
            }
        }

        if member.kind == Kind::Folder {
            self.lease.add(BYTES_PER_NAME + name.len())?;
            self.folders.push((name.to_vec(), member.attributes));
        }
        self.made.insert(hash, (member.kind != Kind::Folder).then_some(member.data.start));
        Ok(self.lease.add((self.made.len() - known_names) * BYTES_PER_NAME)?)
    }

    /// Opens a folder below the root, and makes it and those above it if they are missing.
    fn enter(&mut self, name: &[u8]) -> anyhow::Result<Folder> {
        let cursors = match &mut self.cursors {
            Some(cursors) => cursors,
            none => {
                let root = &self.options.directory;
                let opened = fs::create_dir_all(root).and_then(|()| Folder::WORKING.open_folder(root, true));
                let cursor = Cursor::new(opened.with_context(|| name_of(root))?);
                none.insert(Cursors { members: cursor.clone(), link_targets: cursor })
            }
        };
        let opened =
            cursors.members.open_or_make(name, &mut |made| _ = self.made.insert(name_hash(made), None));
        opened.map_err(|Obstacle { name, is_link, cause }| match is_link {
            true => anyhow!("{} is a link, and none is followed", self.shown(&name)),
            false => anyhow!(cause).context(self.shown(&name)),
        })
    }

    /// A failure of the file system is a [`format::Error::Write`].
    fn make(&mut self, member: &Member, spot: &mut Spot, tar: &mut impl Tar) -> Result<(), Error> {
        // A hard link whose target was not asked for, or that the file system cannot make, becomes a copy.
        if self.make_hard_link(member, spot).is_some() {
            return Ok(());
        }
        let made = match &member.kind {
            Kind::Folder => spot.clear().and_then(|()| spot.folder.create_folder(spot.name, true)),
            Kind::SymbolicLink(target) => spot
                .clear()
                .and_then(|()| spot.folder.create_symbolic_link(spot.name, system::path_of(target)))
                .map(|()| self.restorer.restore(&spot.folder, spot.name, None, member.attributes)),
            _ => return self.make_file(member, spot, tar),
        };
        Ok(made.map_err(format::Error::Write)?)
    }

    fn make_hard_link(&mut self, member: &Member, spot: &mut Spot) -> Option<()> {
        let target = archive::strip_parts(member.hard_link.as_ref()?, self.options.strip_components)?;
        // Only what this run has made is known to have the right contents.
        if self.made.get(&name_hash(&target)) != Some(&Some(member.data.start)) {
            return None;
        }
        let (parent, own_name) = split_name(&target);
        let parent = self.cursors.as_mut()?.link_targets.open(parent).ok()?;
        spot.clear().ok()?;
        spot.folder.create_hard_link(spot.name, &parent, system::path_of(own_name)).ok()
    }

    /// The file gets its name only once it is whole.
    fn make_file(&mut self, member: &Member, spot: &Spot, tar: &mut impl Tar) -> Result<(), Error> {
        let (file, staged) =
            Staged::create(&spot.folder, spot.name, spot.is_taken, true).map_err(format::Error::Write)?;
        let file = write_contents(member, tar, file)?;
        self.restorer.restore(&spot.folder, &staged.temporary_path(), Some(&file), member.attributes);
        Ok(system::close(file).and_then(|()| staged.publish()).map_err(format::Error::Write)?)
    }

    /// The path of an unpacked name, as messages show it.
    fn shown(&self, name: &[u8]) -> String {
        let root = &self.options.directory;
        if root == Path::new(".") { printable(name) } else { name_of(&root.join(system::path_of(name))) }
    }

    /// Gives the folders their attributes, and returns what there is to warn of.
    pub fn finish(mut self) -> Option<String> {
        let mut cursor = self.cursors?.members;
        // Inner folders come first, since an outer one may be closed to its own owner.
        self.folders.sort_by(|(first, _), (second, _)| second.cmp(first));
        for (name, attributes) in self.folders {
            let (parent, own_name) = split_name(&name);
            let own_name = system::path_of(own_name);
            // A later member may have taken the folder's place.
            if let Ok(parent) = cursor.open(parent)
                && let Ok(folder) = parent.open_folder_as_file(own_name)
            {
                self.restorer.restore(&parent, own_name, Some(&folder), attributes);
            }
        }
        self.restorer.warning()
    }
}

impl Spot<'_> {
    /// Removes what is in the way.
    fn clear(&mut self) -> io::Result<()> {
        if self.is_taken {
            self.folder.remove(&system::c_path(self.name)?)?;
            self.is_taken = false;
        }
        Ok(())
    }
}

/// The holes of a sparse file are skipped, so that they take no time.
fn write_contents(member: &Member, tar: &mut impl Tar, mut file: File) -> Result<File, Error> {
    for (offset, stored) in member.stored_parts() {
        if offset > 0 {
            file.set_len(offset)
                .and_then(|()| file.seek(SeekFrom::Start(offset)))
                .map_err(format::Error::Write)?;
        }
        let mut writer = BufWriter::new(SparseWriter::new(file));
        tar.copy(stored, &mut writer)?;
        writer.flush().map_err(format::Error::Write)?;
        file = writer.into_parts().0.into_file();
    }
    if member.segments.is_some() {
        file.set_len(member.size).map_err(format::Error::Write)?;
    }
    Ok(file)
}
