//! Finding records by name: in a FASTA file, or among the members of an archive.
//!
//! In an archive, a name is `RECORD@SAMPLE`, `RECORD@*` for every sample, or a record's name alone.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use super::records::{Picker, Skipped, scan, unless_other_file};
use crate::archive::{self, Index, Member, Members, is_annotation, plain_name};
use crate::fasta::{IndexEncoder, Record, Region};
use crate::format::Reader;
use crate::memory::GrowingLease;
use crate::query::Error;

/// A record that a name stands for.
pub struct Holder {
    /// The path of the member that has it. Outside an archive it is empty.
    pub member: Vec<u8>,
    pub record: Record,
}

/// The records of the names in some regions.
pub struct Found<'n> {
    by_name: HashMap<&'n [u8], Vec<Holder>>,
    lease: GrowingLease,
}

/// The record's own name, if `name` is `RECORD@*`.
pub fn in_every_sample(name: &[u8]) -> Option<&[u8]> {
    name.strip_suffix(b"@*")
}

/// A record to look for in a member.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Wanted<'n> {
    record: &'n [u8],
    /// As the region has it, perhaps with a sample.
    name: &'n [u8],
}

pub struct Finder {
    is_archive: bool,
    member_index: Option<Index>,
    /// Indexes of records that the index of members does not hold, by the offset of their FASTA file.
    record_indexes: HashMap<u64, Vec<u8>>,
    /// Whether a file that has no index gets one when it is scanned, for the sake of later calls.
    keeps_indexes: bool,
    lease: GrowingLease,
}

impl Finder {
    /// The reader must be able to seek.
    pub fn new(reader: &mut Reader, keeps_indexes: bool) -> Result<Self, Error> {
        let mut record_indexes = HashMap::new();
        let mut lease = GrowingLease::new(reader.budget());
        // A frame's own index is only of use if the frame is the whole file.
        let last = reader.file.last_frame()?;
        if last.range().start == 0
            && !last.header.is_auxiliary()
            && let Some(mut sections) = reader.file.sections(&last)?
            && let index = sections.record_index(reader.budget())?
            && !index.is_empty()
        {
            lease.add(index.len())?;
            record_indexes.insert(0, index);
        }
        let is_archive = record_indexes.is_empty() && archive::holds_tar(reader)?;
        let member_index = if is_archive { Index::of(reader)? } else { None };
        Ok(Self { is_archive, member_index, record_indexes, keeps_indexes, lease })
    }

    /// Finds the records that these regions may name.
    pub fn find<'n>(
        &mut self,
        reader: &mut Reader,
        regions: &'n [Region],
        skipped: Skipped,
    ) -> Result<Found<'n>, Error> {
        let mut found = Found { by_name: HashMap::new(), lease: GrowingLease::new(reader.budget()) };
        if regions.is_empty() {
            return Ok(found);
        }
        if !self.is_archive {
            let whole = 0..reader.len()?;
            for (name, record) in self.find_in(reader, whole, found.open_names(regions))? {
                found.by_name.insert(name, vec![Holder { member: Vec::new(), record }]);
            }
            return Ok(found);
        }
        // Each step looks only for the regions that those before it have not found. Annotation has thousands of
        // records and no index, so it is read only for the names that no genome has.
        let kinds = [|name: &[u8]| !is_annotation(name), |name: &[u8]| is_annotation(name)];
        for is_searched in kinds {
            self.find_in_named_samples(reader, regions, is_searched, skipped, &mut found)?;
        }
        let starred = |name| Some(Wanted { record: in_every_sample(name)?, name });
        let wanted = found.open_names(regions).into_iter().filter_map(starred).collect();
        self.find_in_all(reader, wanted, |_| true, skipped, &mut found)?;
        for is_searched in kinds {
            // A record's own name may have an `@` too.
            let wanted =
                found.open_names(regions).into_iter().map(|name| Wanted { record: name, name }).collect();
            self.find_in_all(reader, wanted, is_searched, skipped, &mut found)?;
        }
        for holders in found.by_name.values_mut() {
            // Of two members with one path, the later counts.
            let mut paths = HashSet::new();
            holders.reverse();
            holders.retain(|holder| paths.insert(holder.member.clone()));
            holders.reverse();
        }
        Ok(found)
    }

    fn find_in_named_samples<'n>(
        &mut self,
        reader: &mut Reader,
        regions: &'n [Region],
        is_searched: fn(&[u8]) -> bool,
        skipped: Skipped,
        found: &mut Found<'n>,
    ) -> Result<(), Error> {
        let mut by_sample = HashMap::<Vec<u8>, Vec<Wanted>>::new();
        for name in found.open_names(regions).into_iter().filter(|name| in_every_sample(name).is_none()) {
            for at in memchr::memchr_iter(b'@', name) {
                by_sample
                    .entry(plain_name(&name[at + 1..]))
                    .or_default()
                    .push(Wanted { record: &name[..at], name });
            }
        }
        if by_sample.is_empty() {
            return Ok(());
        }
        let samples = by_sample.keys().map(Vec::as_slice);
        let places = self.member_index.as_ref().and_then(|index| index.places_of_samples(samples));
        let mut members = Members::open(reader)?.within(places);
        while let Some(member) = members.next(reader)? {
            let lists = [member.sample(), &plain_name(&member.name)].map(|sample| by_sample.get(sample));
            let wanted: HashSet<Wanted> = lists.into_iter().flatten().flatten().copied().collect();
            if member.is_dense_file() && !wanted.is_empty() && is_searched(&member.name) {
                let searched = self.find_in_member(reader, &member, &wanted, found);
                unless_other_file(searched, &member.name, true, skipped)?;
            }
        }
        Ok(())
    }

    fn find_in_all<'n>(
        &mut self,
        reader: &mut Reader,
        wanted: HashSet<Wanted<'n>>,
        is_searched: fn(&[u8]) -> bool,
        skipped: Skipped,
        found: &mut Found<'n>,
    ) -> Result<(), Error> {
        if wanted.is_empty() {
            return Ok(());
        }
        let mut members = Members::open(reader)?;
        while let Some(member) = members.next(reader)? {
            if member.is_dense_file() && is_searched(&member.name) {
                let searched = self.find_in_member(reader, &member, &wanted, found);
                unless_other_file(searched, &member.name, false, skipped)?;
            }
        }
        Ok(())
    }

    fn find_in_member<'n>(
        &mut self,
        reader: &mut Reader,
        member: &Member,
        wanted: &HashSet<Wanted<'n>>,
        found: &mut Found<'n>,
    ) -> Result<(), Error> {
        let records =
            self.find_in(reader, member.data.clone(), wanted.iter().map(|one| one.record).collect())?;
        for Wanted { record, name } in wanted {
            let Some(record) = records.get(record).cloned() else { continue };
            found.lease.add(2 * size_of::<Holder>() + member.name.len() + record.name.len())?;
            let holder = Holder { member: plain_name(&member.name), record };
            let holders = found.by_name.entry(name).or_default();
            holders.push(holder);
        }
        Ok(())
    }

    /// The records with these names, in the FASTA file at `file`. Without an index, all of the file is read.
    fn find_in<'n>(
        &mut self,
        reader: &mut Reader,
        file: Range<u64>,
        names: HashSet<&'n [u8]>,
    ) -> Result<HashMap<&'n [u8], Record>, Error> {
        let mut picker = Picker::new(names);
        let index = match (self.record_indexes.get(&file.start), &self.member_index) {
            (Some(index), _) => &index[..],
            (None, Some(members)) => members.records_of(&file),
            (None, None) => &[],
        };
        if !index.is_empty() {
            picker.look_up(reader, file, index)?;
            return Ok(picker.found);
        }
        let mut encoder = IndexEncoder::default();
        scan(reader, file.clone(), &mut |record| {
            picker.show(record);
            if self.keeps_indexes {
                let capacity = encoder.bytes.capacity();
                encoder.push(record, file.start);
                // An index only saves time, so it is given up if it does not fit.
                if self.lease.add(encoder.bytes.capacity() - capacity).is_err() {
                    self.keeps_indexes = false;
                }
            }
            Ok(())
        })?;
        if self.keeps_indexes {
            self.record_indexes.insert(file.start, encoder.bytes);
        }
        Ok(picker.found)
    }
}

impl<'n> Found<'n> {
    /// One or more, in the order of the archive.
    pub fn holders(&self, name: &[u8]) -> Option<&[Holder]> {
        self.by_name.get(name).map(Vec::as_slice)
    }

    /// The names in those regions for which no record has been found yet.
    fn open_names(&self, regions: &'n [Region]) -> HashSet<&'n [u8]> {
        let is_open = |region: &&Region| !region.names().any(|name| self.by_name.contains_key(name));
        regions.iter().filter(is_open).flat_map(Region::names).collect()
    }
}
