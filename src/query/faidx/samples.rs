//! Finding records among the members of an archive, as `NAME@SAMPLE` or by a name that only one member has.

use std::collections::{HashMap, HashSet};

use super::{Found, Skipped, find_in};
use crate::archive::{Index, Member, Members, plain_name};
use crate::fasta::{self, NotFasta, Record};
use crate::format::Reader;
use crate::query::Error;

/// Of the members that have a name, so many are kept to show.
const MAX_EXAMPLES: usize = 3;

pub fn find<'n>(
    reader: &mut Reader,
    regions: &[&'n [u8]],
    skipped: Skipped,
) -> Result<HashMap<&'n [u8], Found>, Error> {
    let names = |region: &&'n [u8]| fasta::readings(region).map(|reading| reading.name);
    // For each sample, the records that are wanted of it, each with the words that ask for it.
    let mut by_sample = HashMap::<_, HashSet<_>>::new();
    for words in regions.iter().flat_map(names) {
        for at in memchr::memchr_iter(b'@', words) {
            by_sample.entry(plain_name(&words[at + 1..])).or_default().insert((&words[..at], words));
        }
    }
    let index = Index::of(reader)?;
    let mut found = HashMap::new();
    let records_in = |reader: &mut Reader, member: &Member, names: &HashSet<&'n [u8]>, is_named| {
        let index = index.as_ref().map_or(&[][..], |index| index.records_of(&member.data));
        unless_other_file(find_in(reader, member.data.clone(), index, names), &member.name, is_named, skipped)
            .map(Option::unwrap_or_default)
    };

    let places =
        index.as_ref().and_then(|index| index.places_of_samples(by_sample.keys().map(Vec::as_slice)));
    let mut members = Members::open(reader)?.within(places);
    while !by_sample.is_empty()
        && let Some(member) = members.next(reader)?
    {
        let samples = [member.sample(), &plain_name(&member.name)].map(|sample| by_sample.get(sample));
        let wanted: HashSet<_> = samples.into_iter().flatten().flatten().copied().collect();
        if member.is_dense_file() && !wanted.is_empty() {
            let records = records_in(reader, &member, &wanted.iter().map(|&(name, _)| name).collect(), true)?;
            for (name, words) in wanted {
                records.get(name).inspect(|&record| note(&mut found, words, record.clone(), &member));
            }
        }
    }

    // A name alone may be in any member, and may have an `@` of its own.
    let is_open = |region: &&&'n [u8]| !names(region).any(|name| found.contains_key(name));
    let open: HashSet<_> = regions.iter().filter(is_open).flat_map(names).collect();
    let mut members = Members::open(reader)?;
    while !open.is_empty()
        && let Some(member) = members.next(reader)?
    {
        if member.is_dense_file() {
            for (name, record) in records_in(reader, &member, &open, false)? {
                note(&mut found, name, record, &member);
            }
        }
    }
    Ok(found)
}

fn note<'n>(found: &mut HashMap<&'n [u8], Found>, words: &'n [u8], record: Record, member: &Member) {
    let known =
        found.entry(words).or_insert(Found { record: Record::default(), members: 0, examples: Vec::new() });
    // Of two members with one name, the later counts.
    if !known.examples.contains(&member.name) {
        known.members += 1;
        known.examples.extend((known.examples.len() < MAX_EXAMPLES).then(|| member.name.clone()));
    }
    known.record = record;
}

/// Passes over a member that is not FASTA. That is told if the user has named it, or if it begins as FASTA does.
pub fn unless_other_file<T>(
    result: Result<T, Error>,
    member: &[u8],
    is_named: bool,
    skipped: Skipped,
) -> Result<Option<T>, Error> {
    match result {
        Err(Error::NotFasta(why)) => {
            if is_named || matches!(why, NotFasta::Irregular(_) | NotFasta::LongName(_)) {
                skipped(member, why);
            }
            Ok(None)
        }
        result => result.map(Some),
    }
}
