//! Listing the files of an archive as samples, each under the shortest name that tells it from the others.

use std::ops::Range;

use super::{Error, Kind, Member, Members, Selection, Tar, count_members, plain_name, sample_of};
use crate::format::{self, Reader};
use crate::memory::GrowingLease;

/// For a sample with a name of up to [`SHORT_NAME_BYTES`].
const BYTES_PER_SAMPLE: usize = 112;
const SHORT_NAME_BYTES: usize = 40;
/// So much of a file's start is enough to get past a byte order mark and some empty lines.
const FASTA_HEAD_BYTES: u64 = 256;

/// A file that may hold sequences: a member of an archive, or else the whole original.
pub struct Sample {
    pub name: Option<Box<[u8]>>,
    pub bytes: Range<u64>,
}

impl Sample {
    /// Replaces each path by its sample name. Files of one name in several folders keep their paths, which tell
    /// them apart.
    fn shorten_names<'s>(samples: impl Iterator<Item = &'s mut Self>) {
        let mut sorted: Vec<_> = samples.collect();
        sorted.sort_unstable_by(|one, other| one.short_name().cmp(other.short_name()));
        for namesakes in sorted.chunk_by_mut(|one, other| one.short_name() == other.short_name()) {
            if namesakes.iter().all(|other| other.name == namesakes[0].name) {
                for sample in namesakes {
                    sample.name = Some(sample.short_name().into());
                }
            }
        }
    }

    fn short_name(&self) -> &[u8] {
        sample_of(self.name.as_deref().unwrap_or_default())
    }
}

/// The members that `faidx` and `locate` look into.
pub struct FileMembers {
    /// In the order of their contents.
    pub files: Vec<Sample>,
    /// Hard links, each of which has the contents of one of those.
    pub links: Vec<Sample>,
    /// How many files are left out because they are sparse, or are hard links to nothing.
    pub unreadable: u64,
    _lease: GrowingLease,
}

impl FileMembers {
    /// Those whose paths are wanted. Their sample names are the same as if all were.
    pub fn of(reader: &mut Reader, is_wanted: &dyn Fn(&[u8]) -> bool) -> Result<Self, Error> {
        // The list is paid for first, because a walk through the headers loads the grammar if there is room.
        let count = count_members(reader)? as usize;
        let mut lease = GrowingLease::new(reader.budget());
        lease.add(count.saturating_mul(BYTES_PER_SAMPLE))?;
        let mut members = Members::open(reader)?;
        let mut files = Vec::new();
        let mut links = Vec::new();
        let mut unwanted = Vec::new();
        let mut unreadable = 0;
        while let Some(member) = members.next(reader)? {
            if member.is_dense_file() && !member.data.is_empty() {
                let name = plain_name(&member.name);
                lease.add(name.len().saturating_sub(SHORT_NAME_BYTES))?;
                let list = match member.hard_link {
                    _ if !is_wanted(&member.name) => &mut unwanted,
                    Some(_) => &mut links,
                    None => &mut files,
                };
                list.push(Sample { name: Some(name.into()), bytes: member.data });
            } else if member.is_file() && !member.is_dense_file() || member.kind == Kind::UnresolvedLink {
                unreadable += u64::from(is_wanted(&member.name));
            }
        }
        Sample::shorten_names(files.iter_mut().chain(&mut links).chain(&mut unwanted));
        links.sort_by_key(|link| link.bytes.start);
        Ok(Self { files, links, unreadable, _lease: lease })
    }
}

/// Shows `visit` the name of each selected member that is a FASTA file.
pub fn for_each_sample(
    reader: &mut Reader,
    selection: &mut Selection,
    mut visit: impl FnMut(&[u8]) -> Result<(), format::Error>,
) -> Result<(), Error> {
    selection.find_samples(reader)?;
    let mut members = Members::open(reader)?;
    let mut lease = GrowingLease::new(reader.budget());
    // A sample's name also depends on those that are not selected.
    let mut samples = Vec::new();
    while let Some(member) = members.next(reader)? {
        let is_selected = selection.selects(&member);
        if is_sample(reader, &member)? {
            lease.add(BYTES_PER_SAMPLE + member.name.len())?;
            samples.push((
                is_selected,
                Sample { name: Some(plain_name(&member.name).into()), bytes: member.data },
            ));
        }
    }
    Sample::shorten_names(samples.iter_mut().map(|(_, sample)| sample));
    for (_, sample) in samples.iter().filter(|(is_selected, _)| *is_selected) {
        visit(sample.name.as_deref().unwrap_or_default())?;
    }
    Ok(())
}

/// Whether a member is a FASTA file, by its first bytes.
pub(super) fn is_sample(tar: &mut impl Tar, member: &Member) -> Result<bool, Error> {
    let mut head = Vec::new();
    if member.is_dense_file() {
        tar.copy(member.data.start..member.data.end.min(member.data.start + FASTA_HEAD_BYTES), &mut head)?;
    }
    Ok(begins_fasta(&head))
}

pub(super) fn begins_fasta(head: &[u8]) -> bool {
    head.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(head).trim_ascii_start().starts_with(b">")
}
