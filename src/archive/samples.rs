//! Listing the files of an archive as samples, each under the shortest name that tells it from the others.

use std::ops::Range;

use super::{Kind, Members, count_members, plain_name, sample_of};
use crate::format::{Error, Reader};
use crate::memory::GrowingLease;

/// For a sample with a name of up to [`SHORT_NAME_BYTES`].
const BYTES_PER_SAMPLE: usize = 112;
const SHORT_NAME_BYTES: usize = 40;

/// A file that may hold sequences: a member of an archive, or else the whole original.
pub struct Sample {
    pub name: Option<Box<[u8]>>,
    pub bytes: Range<u64>,
}

pub struct FileMembers {
    /// In the order of their contents.
    pub files: Vec<Sample>,
    /// Hard links, each of which has the contents of one of those.
    pub links: Vec<Sample>,
    /// Files whose contents do not lie in one piece.
    pub unreadable: u64,
    _lease: GrowingLease,
}

impl FileMembers {
    pub fn of(reader: &mut Reader) -> Result<Self, Error> {
        // The list is paid for first, because a walk through the headers loads the grammar if there is room.
        let count = count_members(reader)? as usize;
        let mut lease = GrowingLease::new(reader.budget());
        lease.add(count.saturating_mul(BYTES_PER_SAMPLE))?;
        let mut members = Members::open(reader)?;
        let mut all = Vec::new();
        let mut unreadable = 0;
        while let Some(member) = members.next(reader)? {
            unreadable += u64::from(member.kind == Kind::Sparse || member.is_unreadable_file());
            if member.is_file() && !member.data.is_empty() {
                let name = plain_name(&member.name);
                lease.add(name.len().saturating_sub(SHORT_NAME_BYTES))?;
                all.push((member.kind != Kind::File, Sample { name: Some(name.into()), bytes: member.data }));
            }
        }
        all.sort_unstable_by(|one, other| short_name(&one.1).cmp(short_name(&other.1)));
        // Files of one name in several folders keep their paths, which tell them apart.
        for namesakes in all.chunk_by_mut(|one, other| short_name(&one.1) == short_name(&other.1)) {
            if namesakes.iter().all(|other| other.1.name == namesakes[0].1.name) {
                namesakes.iter_mut().for_each(|(_, sample)| sample.name = Some(short_name(sample).into()));
            }
        }
        all.sort_unstable_by_key(|(is_link, sample)| (*is_link, sample.bytes.start));
        let files = all.partition_point(|&(is_link, _)| !is_link);
        let links = all.drain(files..).map(|(_, sample)| sample).collect();
        Ok(Self {
            files: all.into_iter().map(|(_, sample)| sample).collect(),
            links,
            unreadable,
            _lease: lease,
        })
    }
}

fn short_name(sample: &Sample) -> &[u8] {
    sample_of(sample.name.as_deref().unwrap_or_default())
}
