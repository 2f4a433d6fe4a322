//! The members of a tar in order, with their hard links resolved.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use super::header::{BLOCK_BYTES, END_MARK_BYTES, Parser};
use super::index::{Index, Place};
use super::names::{NameHash, name_hash};
use super::walk::{Step, Walk, unless_unreadable};
use super::{Error, Kind, Member, Tar, is_archive};
use crate::format::Reader;
use crate::memory::GrowingLease;

pub struct Members {
    walk: Walk,
    targets: Targets,
    /// If not all members are to be read: where the rest of them are, the next last.
    places: Option<Vec<Place>>,
}

/// What a hard link may name: the members that a second walk has passed. It only walks when a link needs it to.
struct Targets {
    walk: Walk,
    by_name: HashMap<NameHash, Target>,
    lease: GrowingLease,
}

/// The fields of a [`Member`] that a hard link to it takes over.
#[derive(Clone)]
struct Target {
    kind: Kind,
    size: u64,
    data: Range<u64>,
    segments: Option<Arc<[Range<u64>]>>,
}

impl Members {
    /// A pipe is copied first.
    pub fn open(tar: &mut impl Tar) -> Result<Self, Error> {
        let len = tar.len()?;
        let reader = tar.reader();
        if len < BLOCK_BYTES {
            reader.finish()?;
            return Err(Error::NotTar);
        }
        // Other programs pad the end mark.
        let is_packed = is_archive(reader).unwrap_or(false);
        let end_mark = len.checked_sub(END_MARK_BYTES).filter(|_| is_packed);
        let walk = Walk::new(Parser::new(reader.budget()), len, end_mark);
        let lease = GrowingLease::new(reader.budget());
        Ok(Self {
            walk: walk.clone(),
            targets: Targets { walk, by_name: HashMap::new(), lease },
            places: None,
        })
    }

    /// Where the next member's headers start.
    pub fn position(&self) -> u64 {
        self.walk.position
    }

    /// Goes on with the member whose headers start here.
    pub fn skip_to(&mut self, position: u64) {
        self.walk.skip_to(position);
    }

    /// Gives only the members in these places, if there are any.
    pub fn within(self, places: Option<Vec<Place>>) -> Self {
        Self { places: places.map(|places| places.into_iter().rev().collect()), ..self }
    }

    /// After an error that [`Error::is_local`], the next call goes on with the next member that can be found.
    pub fn next(&mut self, tar: &mut impl Tar) -> Result<Option<Member>, Error> {
        if let Some(places) = &mut self.places {
            places.pop_if(|place| place.members == 0);
            let Some(place) = places.last_mut() else { return Ok(None) };
            self.walk.skip_to(self.walk.position.max(place.offset));
            place.members -= 1;
        }
        loop {
            match self.step(tar)? {
                None => return Ok(None),
                Some(Step::Member(member)) => return Ok(Some(member)),
                Some(Step::GlobalHeader(_)) => {}
            }
        }
    }

    /// The next member or global header.
    pub(super) fn step(&mut self, tar: &mut impl Tar) -> Result<Option<Step>, Error> {
        let mut step = self.walk.next(tar, u64::MAX)?;
        if let Some(Step::Member(link)) = &mut step
            && link.hard_link.is_some()
        {
            self.targets.gather(tar, link.extent.start)?;
            self.targets.resolve(link);
        }
        Ok(step)
    }
}

impl Targets {
    /// Notes the members that begin before `end`.
    fn gather(&mut self, tar: &mut impl Tar, end: u64) -> Result<(), Error> {
        loop {
            let mut member = match unless_unreadable(self.walk.next(tar, end))? {
                Some(Some(Step::Member(member))) => member,
                Some(None) => return Ok(()),
                // A link to a member that is lost stays unresolved.
                None | Some(Some(Step::GlobalHeader(_))) => continue,
            };
            self.resolve(&mut member);
            let Member { name, kind, size, data, segments, .. } = member;
            let target_bytes = if let Kind::SymbolicLink(target) = &kind { target.len() } else { 0 };
            let map_bytes = segments.as_deref().map_or(0, size_of_val);
            // The table doubles when it grows.
            self.lease.add(2 * size_of::<(NameHash, Target)>() + target_bytes + map_bytes)?;
            if !matches!(kind, Kind::Folder | Kind::Label) {
                self.by_name.insert(name_hash(&name), Target { kind, size, data, segments });
            }
        }
    }

    /// Gives a hard link the kind and contents of its target.
    fn resolve(&self, link: &mut Member) {
        let target = link.hard_link.as_ref().and_then(|target| self.by_name.get(&name_hash(target)));
        let Some(Target { kind, size, data, segments }) = target.cloned() else { return };
        link.is_repeat = self.by_name.get(&name_hash(&link.name)).is_some_and(|earlier| earlier.data == data);
        link.kind = kind;
        link.size = size;
        link.data = data;
        link.segments = segments;
    }
}

/// The members with these names, in the tar's order, by way of the index.
/// `None` unless the index finds them all, and none is a folder.
pub(super) fn find_files(tar: &mut impl Tar, names: &[&[u8]]) -> Result<Option<Vec<Member>>, Error> {
    let members = Members::open(tar)?;
    let places = Index::of(tar.reader())?.and_then(|index| index.places_of_paths(names.iter().copied()));
    if places.is_none() {
        return Ok(None);
    }
    let mut members = members.within(places);
    let names: HashSet<_> = names.iter().copied().map(name_hash).collect();
    let mut found = Vec::new();
    while let Some(member) = members.next(tar)? {
        if names.contains(&name_hash(&member.name)) {
            found.push(member);
        }
        if found.len() == names.len() {
            return Ok(found.iter().all(|member| member.kind != Kind::Folder).then_some(found));
        }
    }
    Ok(None)
}

pub fn count_members(reader: &mut Reader) -> Result<u64, Error> {
    let mut members = Members::open(reader)?;
    if let Some(index) = Index::of(reader)? {
        return Ok(index.members);
    }
    let mut count = 0;
    while members.next(reader)?.is_some() {
        count += 1;
    }
    Ok(count)
}
