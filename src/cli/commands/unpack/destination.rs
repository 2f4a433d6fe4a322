//! Making the members of an archive in a folder, and nowhere else.
//!
//! No name may lead upward, and no link is ever followed, whether the archive has made it or not.

use std::collections::HashMap;
use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};

use crate::archive::{self, Attributes, Kind, Member, NameHash};
use crate::cli::messages::{name_of, printable};
use crate::cli::output::{Closing, Output, already_exists};
use crate::format::{Error, Reader};
use crate::memory::{Budget, GrowingLease};
use crate::system;

/// All but setuid and setgid, which would lend the rights of whoever unpacks.
const KEPT_MODE_BITS: u32 = 0o1777;
/// For each name that has been made, in a table that doubles when it grows.
const BYTES_PER_NAME: usize = 112;

pub struct Destination<'a> {
    root: &'a Path,
    overwrites: bool,
    /// What this run has made. For a file, that is where its contents lie in the tar.
    made: HashMap<NameHash, Option<u64>>,
    /// The latest folder that is known to be one, as are all above it. No folder is ever removed.
    known_folder: Option<Vec<u8>>,
    /// Their modes and times are set last, since filling them needs the one and changes the other.
    folders: Vec<(PathBuf, Attributes)>,
    lease: GrowingLease,
}

impl<'a> Destination<'a> {
    pub fn new(root: &'a Path, overwrites: bool, budget: &Budget) -> Self {
        let (made, known_folder, folders) = Default::default();
        Self { root, overwrites, made, known_folder, folders, lease: GrowingLease::new(budget) }
    }

    /// A failure to read the archive is an [`Error`].
    pub fn put(&mut self, member: &Member, reader: &mut Reader) -> Result<()> {
        let name = archive::plain_name(&member.name);
        let is_outside = archive::parts_of(&name).any(|part| part == b"..");
        ensure!(
            !is_outside,
            "{}: not unpacked, because `..` could lead out of the folder",
            printable(&member.name)
        );
        let parent = &name[..memchr::memrchr(b'/', &name).unwrap_or(0)];
        self.enter(parent).with_context(|| format!("{}: not unpacked", printable(&member.name)))?;
        let path = self.path(&name);
        let hash = archive::name_hash(&name);
        if name.is_empty() {
            // The folder itself is the user's, and stays as it is.
            return if member.kind == Kind::Folder { Ok(()) } else { Err(anyhow!("a member has no name")) };
        }
        // Of two members with one name, the later counts.
        let existing = path.symlink_metadata().ok();
        let is_ours = self.made.contains_key(&hash);
        let overwrites = self.overwrites || is_ours;
        match (&member.kind, &existing) {
            (Kind::Other(_), _) => return Err(unsupported(member)),
            (Kind::Folder, Some(existing)) if existing.is_dir() && !overwrites => return Ok(()),
            (Kind::Folder, Some(existing)) if existing.is_dir() => {}
            (_, Some(existing)) if existing.is_dir() => bail!("{}: is a directory", name_of(&path)),
            (_, Some(_)) if !overwrites => return Err(already_exists(&name_of(&path))),
            _ => self.make(member, &path, existing.is_some(), reader)?,
        }
        if member.kind == Kind::Folder {
            self.lease.add(BYTES_PER_NAME + path.as_os_str().len()).map_err(Error::from)?;
            self.folders.push((path, member.attributes));
        }
        self.note(hash, member.is_file().then_some(member.data.start))
    }

    fn make(&self, member: &Member, path: &Path, exists: bool, reader: &mut Reader) -> Result<()> {
        let in_place = |make: &dyn Fn() -> io::Result<()>| {
            exists
                .then(|| fs::remove_file(path))
                .transpose()
                .and_then(|_| make())
                .with_context(|| name_of(path))
        };
        let is_unpacked = |name: &[u8]| {
            self.made.get(&archive::name_hash(name)) == Some(&Some(member.data.start))
                && self.path(&archive::plain_name(name)) != path
        };
        match &member.kind {
            Kind::Folder => return in_place(&|| fs::DirBuilder::new().mode(0o700).create(path)),
            Kind::SymbolicLink(target) => in_place(&|| symlink(system::path_of(target), path))?,
            // A link whose target was not asked for, or that the file system cannot make, becomes a copy.
            Kind::HardLink(target)
                if is_unpacked(target)
                    && in_place(&|| fs::hard_link(self.path(&archive::plain_name(target)), path)).is_ok() => {
            }
            _ => {
                let mut output = Output::stage_private(path, exists)?;
                match member.copy(reader, &mut output).and_then(|()| output.flush().map_err(Error::Write)) {
                    Err(Error::Write(error)) => return Err(error).context(output.name.clone()),
                    copied => copied?,
                }
                // Some file systems have no modes, which is no reason to give up the contents.
                let _ = output.file().set_permissions(permissions(member.attributes));
                output.close(Closing::default())?;
            }
        }
        let _ = system::set_modified(path, member.attributes.modified);
        Ok(())
    }

    /// Makes sure that this name, and each above it, is a real folder.
    fn enter(&mut self, folder: &[u8]) -> Result<()> {
        match &self.known_folder {
            Some(known) if known == folder => return Ok(()),
            Some(_) => {}
            None => fs::create_dir_all(self.root).with_context(|| name_of(self.root))?,
        }
        for end in memchr::memchr_iter(b'/', folder).chain([folder.len()]).filter(|&end| end > 0) {
            let path = self.path(&folder[..end]);
            match path.symlink_metadata() {
                Ok(existing) if existing.is_dir() => {}
                Ok(existing) if existing.is_symlink() => {
                    bail!("{} is a link, and none is followed", name_of(&path))
                }
                _ => {
                    fs::create_dir(&path).with_context(|| name_of(&path))?;
                    self.note(archive::name_hash(&folder[..end]), None)?;
                }
            }
        }
        self.known_folder = Some(folder.to_vec());
        Ok(())
    }

    fn path(&self, name: &[u8]) -> PathBuf {
        let name = system::path_of(name);
        if self.root == Path::new(".") { name.to_owned() } else { self.root.join(name) }
    }

    fn note(&mut self, name: NameHash, contents: Option<u64>) -> Result<()> {
        self.lease.add(BYTES_PER_NAME).map_err(Error::from)?;
        self.made.insert(name, contents);
        Ok(())
    }

    pub fn finish(mut self) {
        // Inner folders come first, since an outer one may be closed to its own owner.
        self.folders.sort_by(|(first, _), (second, _)| second.cmp(first));
        for (path, attributes) in self.folders {
            let _ = system::set_modified(&path, attributes.modified);
            let _ = fs::set_permissions(&path, permissions(attributes));
        }
    }
}

fn permissions(attributes: Attributes) -> Permissions {
    Permissions::from_mode(attributes.mode & KEPT_MODE_BITS)
}

pub fn unsupported(member: &Member) -> anyhow::Error {
    anyhow!(
        "{}: not unpacked: it is no plain file, folder or link; `tar -I repair -x` may do it",
        printable(&member.name)
    )
}
