//! Choosing members by path, by folder, by glob or by sample.

use std::collections::{HashMap, HashSet};

use super::members::find_files;
use super::names::plain_name;
use super::samples::is_sample;
use super::walk::unless_unreadable;
use super::{Error, Member, Members, Tar};
use crate::system;

/// The members that some names stand for. A name that no member has as its path or as a folder may be a sample's.
pub struct Selection {
    /// `None` selects every member.
    names: Option<Vec<Wanted>>,
    /// For each plain path: the numbers of the names that stand for it, and for all below it.
    by_path: HashMap<Vec<u8>, Vec<usize>>,
    /// The lengths of those paths. Only these prefixes of a member's name need to be looked up.
    path_lengths: HashSet<usize>,
    /// The numbers of the names that are globs.
    globs: Vec<usize>,
}

struct Wanted {
    /// In its plain spelling.
    name: Vec<u8>,
    is_found: bool,
    /// The paths of the first two samples that have this name.
    samples: Vec<Vec<u8>>,
}

/// Why a name has selected nothing.
pub enum Miss<'a> {
    NoMember,
    /// It is the name of these two samples, and maybe of more.
    Ambiguous(&'a [u8], &'a [u8]),
}

impl Selection {
    pub fn all() -> Self {
        Self { names: None, by_path: HashMap::new(), path_lengths: HashSet::new(), globs: Vec::new() }
    }

    /// With `has_wildcards`, names are globs in which `*` also matches a slash, as in `tar --wildcards`.
    pub fn of<'n>(names: impl Iterator<Item = &'n [u8]>, has_wildcards: bool) -> Self {
        let mut selection = Self::all();
        let mut wanted = Vec::new();
        for (number, name) in names.map(plain_name).enumerate() {
            if has_wildcards && name.iter().any(|byte| br"*?[\".contains(byte)) {
                selection.globs.push(number);
            } else {
                selection.want_path(name.clone(), number);
            }
            wanted.push(Wanted { name, is_found: false, samples: Vec::new() });
        }
        Self { names: Some(wanted), ..selection }
    }

    fn want_path(&mut self, path: Vec<u8>, number: usize) {
        self.path_lengths.insert(path.len());
        self.by_path.entry(path).or_default().push(number);
    }

    /// Visits the selected members in the tar's order. It also shows `visit` each error that only costs some members.
    pub fn for_each<T: Tar>(
        &mut self,
        tar: &mut T,
        mut visit: impl FnMut(&mut T, Result<&Member, Error>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        if let Some(files) = self.find_by_index(tar) {
            for file in files {
                self.selects(&file);
                visit(tar, Ok(&file))?;
            }
            return Ok(());
        }
        self.find_samples(tar)?;
        let mut members = Members::open(tar)?;
        loop {
            match members.next(tar) {
                Ok(Some(member)) if self.selects(&member) => visit(tar, Ok(&member))?,
                Ok(Some(_)) => {}
                Ok(None) => return Ok(()),
                Err(error) if error.is_local() => visit(tar, Err(error))?,
                Err(error) => return Err(error),
            }
        }
    }

    /// All the selected members, if the index can find them. Any trouble is left to a walk through all headers.
    fn find_by_index(&self, tar: &mut impl Tar) -> Option<Vec<Member>> {
        if self.by_path.is_empty() || !self.globs.is_empty() {
            return None;
        }
        let paths: Vec<_> = self.by_path.keys().map(Vec::as_slice).collect();
        find_files(tar, &paths).ok()?
    }

    /// Lets each name that is no path stand for the sample of that name. This must come before [`Self::selects`].
    pub(super) fn find_samples(&mut self, tar: &mut impl Tar) -> Result<(), Error> {
        let mut unsettled = self.by_path.clone();
        unsettled.retain(|name, _| !name.is_empty() && !name.contains(&b'/'));
        let mut members = Members::open(tar)?;
        while !unsettled.is_empty() {
            let member = match unless_unreadable(members.next(tar))? {
                Some(Some(member)) => member,
                Some(None) => break,
                None => continue,
            };
            let path = plain_name(&member.name);
            unsettled.remove(path.split(|&byte| byte == b'/').next().unwrap_or_default());
            let Some(numbers) = unsettled.get(member.sample()) else { continue };
            if unless_unreadable(is_sample(tar, &member))? == Some(true)
                && let Some(names) = &mut self.names
            {
                for &number in numbers {
                    let samples = &mut names[number].samples;
                    if samples.len() < 2 && !samples.contains(&path) {
                        samples.push(path.clone());
                    }
                }
            }
        }
        for number in unsettled.into_values().flatten() {
            if let Some([path]) = self.names.as_ref().map(|names| &names[number].samples[..]) {
                self.want_path(path.clone(), number);
            }
        }
        Ok(())
    }

    /// Whether the member is selected. The names that select it then count as found.
    pub(super) fn selects(&mut self, member: &Member) -> bool {
        let Some(names) = &mut self.names else { return true };
        let path = plain_name(&member.name);
        let mut matching = Vec::<usize>::new();
        for end in memchr::memchr_iter(b'/', &path).chain([0, path.len()]) {
            if self.path_lengths.contains(&end) {
                matching.extend(self.by_path.get(&path[..end]).into_iter().flatten());
            }
        }
        matching.extend(
            self.globs.iter().filter(|&&number| system::matches_path_or_folder(&names[number].name, &path)),
        );
        for &number in &matching {
            names[number].is_found = true;
        }
        !matching.is_empty()
    }

    /// The number of each name that has selected nothing so far, and why.
    pub fn misses(&self) -> impl Iterator<Item = (usize, Miss<'_>)> {
        let missing = self.names.iter().flatten().enumerate().filter(|(_, wanted)| !wanted.is_found);
        missing.map(|(number, wanted)| match &wanted.samples[..] {
            [first, second] => (number, Miss::Ambiguous(first, second)),
            _ => (number, Miss::NoMember),
        })
    }
}
