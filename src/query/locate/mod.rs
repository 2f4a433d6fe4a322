//! Finding where patterns lie in the sequences of a compressed FASTA file, on both strands and with mismatches.
//!
//! ```text
//! grammar --marks--> the few ranges that matter --sparse--> their original --samples, records--> hits
//!            \------------------------------ sieve -------------------------------/
//! ```
//! The grammar only says what may be skipped. Every hit is found in the original's own bytes.

mod confirm;
mod marks;
mod pattern;
mod query;
mod records;
mod samples;
mod sieve;
mod sparse;
#[cfg(test)]
mod tests;

use std::collections::HashSet;

use crate::archive::{self, FileMembers, Sample};
use crate::fasta::NotFasta;
use crate::format::Reader;
use crate::query::Error;
pub use pattern::{BadPattern, Matching, Pattern, Strand};
use query::Query;
pub use records::Hit;
use records::{RecordSearch, Sink};
use samples::{Samples, Searched};

/// Patterns that have been checked, and how to match them.
pub struct Patterns {
    patterns: Vec<Pattern>,
    matching: Matching,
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

    /// Searches a FASTA file, or each one in a tar whose path is wanted.
    pub fn locate(
        &self,
        reader: &mut Reader,
        is_wanted: &dyn Fn(&[u8]) -> bool,
        sink: Sink,
    ) -> Result<Searched, Error> {
        let query = Query::new(&self.patterns, self.matching, reader.environment.cpu, reader.budget())?;
        let _lease = reader.budget().lease(RecordSearch::heap_bytes(query.longest))?;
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
            let members = FileMembers::of(reader, is_wanted)?;
            searched.other_members += members.unreadable;
            search_frames(reader, &query, Samples::new(&query, &members.files, 0, &mut searched, sink))?;
            for link in members.links.chunks(1) {
                let bytes = link[0].bytes.clone();
                Samples::new(&query, link, bytes.start, &mut searched, sink).read(reader, bytes)?;
            }
        }
        if searched.has_bases || searched.has_protein {
            Ok(searched)
        } else {
            Err(Error::NotFasta(NotFasta::NoSequence))
        }
    }
}

/// Searches each span in its grammar if that can be done, and else in all of its original.
fn search_frames(reader: &mut Reader, query: &Query, mut samples: Samples) -> Result<(), Error> {
    for span in reader.file.spans() {
        let span = span?;
        match reader.load(&span)?.filter(|(contents, budget)| sparse::is_possible(contents, budget)) {
            Some((contents, budget)) => {
                sparse::search(&contents, query, &budget, reader.environment.threads, &mut samples)?
            }
            None => samples.read(reader, span.range)?,
        }
    }
    samples.finish()
}
