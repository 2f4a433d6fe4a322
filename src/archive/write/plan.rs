//! What goes into a tar, and in which order: the members that it keeps, and the new ones.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use super::additions::{Addition, Additions, Given, Origin, PackOptions};
use super::{Notice, Notify, Problem, Spool, WriteError};
use crate::archive::header::END_MARK_BYTES;
use crate::archive::index::{Keys, max_record_bytes};
use crate::archive::names::{NameHash, fasta_stem, name_hash, plain_name, split_name};
use crate::archive::walk::Step;
use crate::archive::{Error, Index, Kind, Member, Members, Selection};
use crate::format::{self, Reader};
use crate::memory::GrowingLease;

/// For each existing member: its part of the plan, its name in a table, and its entry in the index.
const BYTES_PER_MEMBER: usize = 160;
/// For a name's hash in a table that doubles when it grows.
const BYTES_PER_HASH: usize = 64;

/// What happens to the members of an existing tar.
pub enum Change<'s> {
    /// They all stay, and an addition with the name of one is refused.
    Add,
    /// An addition takes the place of the member with its name.
    Replace,
    Remove(&'s mut Selection),
    /// They all stay, but are compressed and indexed as if they were new.
    Rebuild,
}

/// Bytes of the existing tar that stay, though they may move.
pub(super) struct Kept {
    /// `None` for a global header, which is no member.
    pub keys: Option<Keys>,
    pub extent: Range<u64>,
    pub is_hard_link: bool,
    pub records: Option<Box<KeptRecords>>,
}

/// The index of a kept FASTA file's records.
pub(super) struct KeptRecords {
    /// Where the file's contents start within its extent.
    pub data_offset: u64,
    pub data_bytes: u64,
    pub index: RecordIndex,
}

pub(super) enum RecordIndex {
    Known(Vec<u8>),
    /// It is made while the file passes, and may have so many bytes.
    Wanted(usize),
}

pub(super) enum Part {
    Kept(Kept),
    /// It stands where a member stood, so it cannot be left out if it turns out to be unreadable.
    Replacement(Addition),
    New(Addition),
}

pub struct Plan<'a> {
    pub(super) parts: Vec<Part>,
    /// Up to here, the new tar is the existing one.
    pub unchanged_bytes: u64,
    /// A search of the index ends at the first member with a name, and skips global headers. So a tar that has a name
    /// twice, or such a header, gets none.
    pub(super) can_be_indexed: bool,
    pub(super) unzipping_room: usize,
    pub(super) options: &'a PackOptions,
    pub(super) notify: Notify<'a>,
    pub(super) lease: GrowingLease,
}

impl<'a> Plan<'a> {
    pub fn for_new_tar(additions: Additions<'a>) -> Result<Self, WriteError> {
        Planner::new(additions).finish()
    }

    /// The size of the tar of the existing members that stay, if it gets no others.
    pub fn kept_tar_bytes(&self) -> u64 {
        let len =
            |part: &Part| if let Part::Kept(kept) = part { kept.extent.end - kept.extent.start } else { 0 };
        self.parts.iter().map(len).sum::<u64>() + END_MARK_BYTES
    }

    /// The tar that `reader` holds comes first, and then the additions that replace nothing.
    pub fn for_existing_tar(
        reader: &mut Reader,
        additions: Additions<'a>,
        mut change: Change,
    ) -> Result<Self, WriteError> {
        if let Change::Remove(selection) = &mut change {
            selection.find_samples(reader)?;
        }
        let mut planner = Planner::new(additions);
        planner.has_changed = matches!(change, Change::Rebuild);
        let mut members = Members::open(reader)?;
        let index = Index::of(reader)?;
        while let Some(step) = members.step(reader)? {
            planner.additions.lease.add(BYTES_PER_MEMBER)?;
            match step {
                Step::Member(member) => planner.take(member, &mut change, reader, index.as_ref())?,
                Step::GlobalHeader(extent) => {
                    planner.can_be_indexed = false;
                    planner.keep(Kept { keys: None, extent, is_hard_link: false, records: None });
                }
            }
        }
        planner.finish()
    }
}

/// A plan in the making.
struct Planner<'a> {
    additions: Additions<'a>,
    /// In place of the existing members so far.
    parts: Vec<Part>,
    unchanged_bytes: u64,
    has_changed: bool,
    can_be_indexed: bool,
    /// The existing members that stay and are no folders.
    kept_files: HashSet<NameHash>,
    /// The existing members that stay and are folders.
    kept_folders: HashSet<NameHash>,
    /// The folders that have a kept member below them, whether they are members themselves or not.
    kept_parents: HashSet<NameHash>,
    /// The first kept member with each sample name.
    samples: HashMap<NameHash, Box<[u8]>>,
    /// The existing members that are removed or replaced.
    gone: HashSet<NameHash>,
    /// The hard links that take over the contents of a member that is gone, by where those lay.
    heirs: HashMap<u64, Vec<u8>>,
    /// Where those contents wait, since the existing tar is read only in order while the new one is written.
    spool: Option<Spool>,
}

impl<'a> Planner<'a> {
    fn new(additions: Additions<'a>) -> Self {
        Self {
            additions,
            parts: Vec::new(),
            unchanged_bytes: 0,
            has_changed: false,
            can_be_indexed: true,
            kept_files: HashSet::new(),
            kept_folders: HashSet::new(),
            kept_parents: HashSet::new(),
            samples: HashMap::new(),
            gone: HashSet::new(),
            heirs: HashMap::new(),
            spool: None,
        }
    }

    /// Decides what becomes of the next existing member.
    fn take(
        &mut self,
        member: Member,
        change: &mut Change,
        reader: &mut Reader,
        index: Option<&Index>,
    ) -> Result<(), WriteError> {
        if self.drops(&member, change)? {
            self.has_changed = true;
            self.gone.insert(name_hash(&member.name));
            return Ok(());
        }
        if member.kind != Kind::Label {
            self.note_name(&member)?;
        }
        let loses_target =
            member.hard_link.as_ref().is_some_and(|target| self.gone.contains(&name_hash(target)));
        if loses_target && matches!(member.kind, Kind::File | Kind::SymbolicLink(_)) {
            self.has_changed = true;
            let relinked = self.relink(member, reader)?;
            self.parts.push(Part::Replacement(relinked));
            return Ok(());
        }
        let index = match change {
            _ if member.hard_link.is_some() => None,
            Change::Rebuild => max_record_bytes(&member.name, member.size).map(RecordIndex::Wanted),
            _ => index
                .map(|index| index.records_of(&member.data))
                .filter(|known| !known.is_empty())
                .map(|known| RecordIndex::Known(known.to_vec())),
        };
        self.additions.lease.add(match &index {
            // One copy here, and one in the new index.
            Some(RecordIndex::Known(known)) => 2 * known.len(),
            Some(RecordIndex::Wanted(max_bytes)) => *max_bytes,
            None => 0,
        })?;
        let data_offset = member.data.start.saturating_sub(member.extent.start);
        let records =
            index.map(|index| Box::new(KeptRecords { data_offset, data_bytes: member.size, index }));
        let keys = Some(Keys::of(&member.name));
        self.keep(Kept { keys, extent: member.extent, is_hard_link: member.hard_link.is_some(), records });
        Ok(())
    }

    fn keep(&mut self, kept: Kept) {
        if !self.has_changed {
            self.unchanged_bytes = kept.extent.end;
        }
        self.parts.push(Part::Kept(kept));
    }

    /// Whether a member leaves the tar. If an addition takes its place, that is now among the parts.
    fn drops(&mut self, member: &Member, change: &mut Change) -> Result<bool, WriteError> {
        let name = name_hash(&member.name);
        if let Change::Remove(selection) = change {
            return Ok(selection.selects(member));
        }
        if member.kind == Kind::Label {
            return Ok(false);
        }
        let rival = self.additions.by_name.get(&name).and_then(|&place| self.additions.list[place].take());
        match (rival, change) {
            // A tar may have a name twice. Its last member would count, so none of them can stay.
            (None, _) => Ok(self.gone.contains(&name)),
            (Some(addition), Change::Replace) => {
                self.note_sample(&addition.name)?;
                self.parts.push(Part::Replacement(addition));
                Ok(true)
            }
            // New files in a known folder replace nothing.
            (Some(addition), _) if addition.is_folder() && member.kind == Kind::Folder => Ok(false),
            (Some(addition), _) => Err(addition.refused(Problem::AlreadyThere)),
        }
    }

    /// Notes the name of a member that stays.
    fn note_name(&mut self, member: &Member) -> Result<(), WriteError> {
        let name = plain_name(&member.name);
        if member.kind == Kind::Folder {
            self.kept_folders.insert(name_hash(&name));
        } else {
            self.can_be_indexed &= self.kept_files.insert(name_hash(&name));
            self.note_sample(&name)?;
        }
        let mut folder = split_name(&name).0;
        while !folder.is_empty() && self.kept_parents.insert(name_hash(folder)) {
            self.additions.lease.add(BYTES_PER_HASH)?;
            folder = split_name(folder).0;
        }
        Ok(())
    }

    /// Notes the sample name of a FASTA file, and gives the path of another that has had it first.
    fn note_sample(&mut self, name: &[u8]) -> Result<Option<Vec<u8>>, WriteError> {
        let Some(sample) = fasta_stem(name) else { return Ok(None) };
        self.additions.lease.add(2 * BYTES_PER_HASH + name.len())?;
        let first = self.samples.entry(name_hash(sample)).or_insert_with(|| name.into());
        Ok((**first != *name).then(|| first.to_vec()))
    }

    /// A hard link whose target leaves the tar. The first such link gets the contents, and later ones link to it.
    fn relink(&mut self, link: Member, reader: &mut Reader) -> Result<Addition, WriteError> {
        self.additions.lease.add(BYTES_PER_MEMBER + 3 * link.name.len())?;
        let hard_link = self.heirs.get(&link.data.start).cloned();
        let mut contents = None;
        if hard_link.is_none() {
            self.heirs.insert(link.data.start, link.name.clone());
            let spool = match &mut self.spool {
                Some(spool) => spool,
                none => none.insert(Spool::new(&reader.environment.temp_dir).map_err(WriteError::TempFile)?),
            };
            match link.copy(reader, spool) {
                Err(Error::Format(format::Error::Write(error))) => return Err(WriteError::TempFile(error)),
                copied => copied?,
            }
            contents = Some(spool.take().map_err(WriteError::TempFile)?);
        }
        let given = Given { kind: link.kind, hard_link, attributes: link.attributes, contents };
        Ok(Addition { name: link.name.into(), origin: Origin::Given(Box::new(given)) })
    }

    fn finish(mut self) -> Result<Plan<'a>, WriteError> {
        let new: Vec<_> = std::mem::take(&mut self.additions.list).into_iter().flatten().collect();
        let replacements = self.parts.iter().filter_map(|part| match part {
            Part::Replacement(addition) => Some(addition),
            _ => None,
        });
        let all: Vec<_> = replacements.chain(&new).collect();
        self.ensure_tree(&all)?;
        self.tell_of_links(&all);
        // In a new archive, no script can rely on a sample's short name yet.
        if !self.parts.is_empty() {
            self.tell_of_samples(&new)?;
        }

        let Self { additions, mut parts, unchanged_bytes, can_be_indexed, .. } = self;
        let Additions { unzipping_room, options, notify, lease, .. } = additions;
        parts.extend(new.into_iter().map(Part::New));
        Ok(Plan { parts, unchanged_bytes, can_be_indexed, unzipping_room, options, notify, lease })
    }

    /// Refuses an addition after which one name would have to be both a folder and something else.
    fn ensure_tree(&self, additions: &[&Addition]) -> Result<(), WriteError> {
        let mut new_files = HashSet::new();
        for file in additions.iter().filter(|addition| !addition.is_folder()) {
            let name = name_hash(&file.name);
            if self.kept_parents.contains(&name) {
                return Err(file.refused(Problem::OverFolder));
            }
            new_files.insert(name);
        }
        let mut checked = HashSet::new();
        for addition in additions {
            let mut folder = split_name(&addition.name).0;
            while !folder.is_empty()
                && let hash = name_hash(folder)
                && checked.insert(hash)
            {
                if new_files.contains(&hash) || self.kept_files.contains(&hash) {
                    return Err(addition.refused(Problem::BelowNonFolder(folder.to_vec())));
                }
                folder = split_name(folder).0;
            }
        }
        Ok(())
    }

    /// Tells of each link that the user has named, and whose target will not be in the archive.
    fn tell_of_links(&self, additions: &[&Addition]) {
        let Additions { named_links, by_name, notify, .. } = &self.additions;
        let mut left_out: HashSet<_> = named_links.iter().filter_map(|link| link.target).collect();
        for id in additions.iter().filter_map(|addition| addition.file_id()) {
            left_out.remove(&id);
        }
        let kept = [&self.kept_files, &self.kept_folders, &self.kept_parents];
        for link in named_links {
            let is_member =
                |name| by_name.contains_key(&name) || kept.iter().any(|names| names.contains(&name));
            if !link.destination.is_some_and(is_member) && link.target.is_none_or(|id| left_out.contains(&id))
            {
                notify(&link.path, Notice::LinksOutside);
            }
        }
    }

    /// Tells once of the new members that take the sample name of another.
    fn tell_of_samples(&mut self, new: &[Addition]) -> Result<(), WriteError> {
        let mut first = None;
        let mut clashes = 0;
        for addition in new.iter().filter(|addition| !addition.is_folder()) {
            if let Some(other) = self.note_sample(&addition.name)? {
                first.get_or_insert((addition, other));
                clashes += 1;
            }
        }
        if let Some((addition, other)) = first {
            (self.additions.notify)(addition.path(), Notice::SharesSample { other, clashes });
        }
        Ok(())
    }
}
