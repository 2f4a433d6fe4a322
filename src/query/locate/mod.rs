//! Finding where patterns lie in the sequences of a compressed FASTA file, on both strands and with mismatches.
//!
//! ```text
//! grammar --marks--> the few ranges that matter --sparse--> their original --samples, records--> hits
//!            \------------------------------ sieve -------------------------------/
//! ```
//! The grammar only says what may be skipped. Every hit is found in the original's own bytes.

mod marks;
mod pattern;
mod records;
mod samples;
mod sieve;
mod sparse;
#[cfg(test)]
mod tests;

use std::collections::HashSet;
use std::io;
use std::ops::Range;

use crate::archive::{self, FileMembers, Sample};
use crate::fasta::NotFasta;
use crate::format::{Error, Frame, Reader};
use crate::memory::{Budget, Lease, Shortfall};
use pattern::Letters;
pub use pattern::{BadPattern, Matching, Pattern, Strand};
use records::RecordSearch;
use samples::Samples;
use sieve::Sieve;

pub struct Hit<'a> {
    pub record: &'a [u8],
    /// In an archive.
    pub sample: Option<&'a [u8]>,
    pub pattern: &'a Pattern,
    pub strand: Strand,
    /// The bases of the record before the hit, on the forward strand.
    pub start: u64,
    /// As they read on the hit's strand.
    pub matched: &'a [u8],
}

/// Hears of hits in the order of their starts, then of their patterns, the forward strand first.
pub type Sink<'a> = &'a mut (dyn FnMut(Hit) -> io::Result<()> + Send);

/// Patterns that make sense.
pub struct Patterns {
    patterns: Vec<Pattern>,
    matching: Matching,
}

/// What a search has met.
#[derive(Default)]
pub struct Searched {
    /// The members of an archive that are not FASTA.
    pub other_members: u64,
    has_bases: bool,
    has_protein: bool,
}

/// Patterns, made ready for one file.
struct Query<'p> {
    patterns: &'p [Pattern],
    matching: Matching,
    letters: Letters,
    longest: usize,
    sieve: Sieve,
    _lease: Lease,
}

impl Patterns {
    /// A pattern that is given twice counts once.
    pub fn new(mut patterns: Vec<Pattern>, matching: Matching) -> Result<Self, BadPattern> {
        patterns.iter().try_for_each(|pattern| pattern.check(matching))?;
        let mut known = HashSet::new();
        let is_new: Vec<_> = patterns.iter().map(|pattern| known.insert(pattern)).collect();
        let mut is_new = is_new.into_iter();
        patterns.retain(|_| is_new.next() == Some(true));
        if patterns.is_empty() { Err(BadPattern::None) } else { Ok(Self { patterns, matching }) }
    }

    /// Refuses a pattern of amino acids where there were only bases.
    pub fn check_against(&self, searched: &Searched) -> Result<(), BadPattern> {
        self.patterns.iter().filter(|_| !searched.has_protein).try_for_each(Pattern::check_bases)
    }

    fn prepare(&self, budget: &Budget) -> Result<Query<'_>, Shortfall> {
        let Self { ref patterns, matching } = *self;
        let longest = patterns.iter().map(|pattern| pattern.letters.len()).max().unwrap_or(0);
        let held: usize = patterns.iter().map(Pattern::heap_bytes).sum();
        let _lease = budget.lease(held + RecordSearch::heap_bytes(longest))?;
        let letters = Letters::new(matching);
        let sieve = Sieve::new(patterns, matching, &letters, budget)?;
        Ok(Query { patterns, matching, letters, longest, sieve, _lease })
    }

    /// Searches a FASTA file, or each one in a tar.
    pub fn locate(&self, reader: &mut Reader, sink: Sink) -> Result<Searched, Error> {
        let query = self.prepare(reader.budget())?;
        let mut searched = Searched::default();
        let is_tar = archive::is_archive(reader)? || {
            let whole = [Sample { name: None, bytes: 0..u64::MAX }];
            match search_frames(reader, &query, Samples::new(&query, &whole, 0, &mut searched, sink)) {
                Err(Error::NotFasta(NotFasta::NoHeader))
                    if !reader.file.is_pipe() && archive::holds_tar(reader)? =>
                {
                    true
                }
                result => result.map(|()| false)?,
            }
        };
        if is_tar {
            let members = FileMembers::of(reader)?;
            searched.other_members += members.unreadable;
            search_frames(reader, &query, Samples::new(&query, &members.files, 0, &mut searched, sink))?;
            for link in members.links.chunks(1) {
                let bytes = link[0].bytes.clone();
                let mut samples = Samples::new(&query, link, bytes.start, &mut searched, sink);
                read(reader, bytes, &mut samples)?;
            }
        }
        if searched.has_bases || searched.has_protein {
            Ok(searched)
        } else {
            Err(Error::NotFasta(NotFasta::NoSequence))
        }
    }
}

fn search_frames(reader: &mut Reader, query: &Query, mut samples: Samples) -> Result<(), Error> {
    for frame in reader.frames() {
        search_frame(reader, &frame?, query, &mut samples)?;
    }
    samples.finish()
}

/// Searches in the frame's grammar if that can be done, and else in all of its original.
fn search_frame(
    reader: &mut Reader,
    frame: &Frame,
    query: &Query,
    samples: &mut Samples,
) -> Result<(), Error> {
    let threads = reader.environment.threads;
    let open = reader.open(frame)?;
    let budget = open.budget.clone();
    match open.contents_if_fit()?.filter(|contents| sparse::is_possible(contents, &budget)) {
        Some(contents) => sparse::search(&contents, query, &budget, threads, samples),
        None => read(reader, frame.range(), samples),
    }
}

fn read(reader: &mut Reader, range: Range<u64>, samples: &mut Samples) -> Result<(), Error> {
    reader.copy(range, samples).map(drop).map_err(|error| match error {
        Error::Write(error) => error.downcast().unwrap_or_else(Error::Write),
        error => error,
    })
}
