//! Going through the members that the user has named, for `list` and `unpack`.

use std::collections::HashSet;
use std::ffi::OsString;

use anyhow::anyhow;

use super::Status;
use crate::archive::{self, Member, Members, NameHash};
use crate::cli::messages::{self, printable};
use crate::format::{Error, Reader};
use crate::system;

/// Names of members or of their folders. None at all selects every member.
pub struct Selection<'a> {
    names: &'a [OsString],
    wanted: HashSet<NameHash>,
    found: HashSet<NameHash>,
}

impl<'a> Selection<'a> {
    pub fn new(names: &'a [OsString]) -> Self {
        Self { names, wanted: names.iter().map(hash_of).collect(), found: HashSet::new() }
    }

    /// Visits the members in the tar's order.
    pub fn for_each(
        &mut self,
        reader: &mut Reader,
        mut visit: impl FnMut(&mut Reader, &Member) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let names: Vec<_> = self.names.iter().map(|name| system::bytes_of(name)).collect();
        if !names.is_empty()
            && let Some(files) = archive::find_files(reader, &names)?
        {
            self.found.clone_from(&self.wanted);
            return files.iter().try_for_each(|file| visit(reader, file));
        }
        let mut members = Members::open(reader)?;
        while let Some(member) = members.next(reader)? {
            if self.wanted.is_empty() || self.selects(&member.name) {
                visit(reader, &member)?;
            }
        }
        Ok(())
    }

    fn selects(&mut self, name: &[u8]) -> bool {
        let ends = memchr::memchr_iter(b'/', name).chain([0, name.len()]);
        let matching =
            ends.map(|end| archive::name_hash(&name[..end])).filter(|name| self.wanted.contains(name));
        matching.map(|name| self.found.insert(name)).count() > 0
    }

    /// Reports each name that has selected nothing.
    pub fn finish(&self, archive: &str) -> Status {
        let mut status = Status::Done;
        for name in self.names.iter().filter(|&name| !self.found.contains(&hash_of(name))) {
            messages::report(&anyhow!(
                "{archive}: {}: no member has this name",
                printable(system::bytes_of(name))
            ));
            status = Status::Failed;
        }
        status
    }
}

fn hash_of(name: &OsString) -> NameHash {
    archive::name_hash(system::bytes_of(name))
}
