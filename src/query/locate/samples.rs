//! Giving each FASTA file within an original a search of its own.

use std::io::{self, Write};
use std::ops::Range;

use super::pattern::Molecule;
use super::query::Query;
use super::records::{RecordSearch, Sink};
use crate::archive::Sample;
use crate::format::Reader;
use crate::query::Error;

/// What a search has met.
#[derive(Default)]
pub struct Searched {
    /// The members of an archive that are not FASTA.
    pub other_members: u64,
    pub(super) has_bases: bool,
    pub(super) has_protein: bool,
}

/// Takes an original from `position` on, and feeds each sample's bytes to its own search. The bytes between
/// samples, such as a tar's headers, are dropped.
pub struct Samples<'a> {
    query: &'a Query<'a>,
    sink: Sink<'a>,
    searched: &'a mut Searched,
    position: u64,
    /// The samples that have not ended, in order. None is empty. `search` belongs to the first.
    left: &'a [Sample],
    search: Option<RecordSearch<'a>>,
}

impl<'a> Samples<'a> {
    pub fn new(
        query: &'a Query<'a>,
        samples: &'a [Sample],
        position: u64,
        searched: &'a mut Searched,
        sink: Sink<'a>,
    ) -> Self {
        Self { query, sink, searched, position, left: samples, search: None }
    }

    pub fn feed(&mut self, mut bytes: &[u8]) -> Result<(), Error> {
        while let [sample, ..] = self.left
            && !bytes.is_empty()
        {
            let is_within = self.position >= sample.bytes.start;
            let end = if is_within { sample.bytes.end } else { sample.bytes.start };
            let (part, rest) = bytes.split_at((end - self.position).min(bytes.len() as u64) as usize);
            self.position += part.len() as u64;
            bytes = rest;
            if is_within {
                let search =
                    self.search.get_or_insert_with(|| RecordSearch::new(self.query, sample.name.as_deref()));
                let fed = search.feed(part, self.sink);
                self.go_on(fed)?;
            }
        }
        self.position += bytes.len() as u64;
        Ok(())
    }

    /// Feeds a range of the original.
    pub fn read(&mut self, reader: &mut Reader, range: Range<u64>) -> Result<(), Error> {
        let mut feeder = Feeder { samples: self, result: Ok(()) };
        let copied = reader.copy(range, &mut feeder);
        feeder.result?;
        Ok(copied.map(drop)?)
    }

    /// See [`RecordSearch::can_skip`].
    pub fn can_skip(&self) -> bool {
        self.search.as_ref().is_none_or(RecordSearch::can_skip)
    }

    /// Passes over residues, which take `bytes` of the original with their line breaks.
    pub fn skip(&mut self, residues: u64, bytes: u64) -> Result<(), Error> {
        self.position += bytes;
        match &mut self.search {
            Some(search) => {
                let skipped = search.skip(residues, self.sink);
                self.go_on(skipped)
            }
            // FASTA does not begin with a residue.
            None => {
                while self.left.first().is_some_and(|sample| sample.bytes.start < self.position) {
                    self.left = &self.left[1..];
                    self.searched.other_members += 1;
                }
                Ok(())
            }
        }
    }

    /// Takes the result of feeding the present sample. Ends the sample if that has failed, or has reached its
    /// end.
    fn go_on(&mut self, step: Result<(), Error>) -> Result<(), Error> {
        if step.is_ok() && self.position < self.left[0].bytes.end { Ok(()) } else { self.end_sample(step) }
    }

    fn end_sample(&mut self, last_step: Result<(), Error>) -> Result<(), Error> {
        let (Some(search), Some(sample)) = (self.search.take(), self.left.split_off_first()) else {
            return last_step;
        };
        match last_step.and_then(|()| search.finish(self.sink)) {
            Ok(Molecule::Protein) => self.searched.has_protein = true,
            Ok(Molecule::Dna | Molecule::Rna) => self.searched.has_bases = true,
            Err(Error::NotFasta(_)) if sample.name.is_some() => self.searched.other_members += 1,
            Err(error) => return Err(error),
        }
        // A skip may have run on into later samples.
        self.skip(0, 0)
    }

    pub fn finish(mut self) -> Result<(), Error> {
        self.end_sample(Ok(()))
    }
}

/// Lets a reader write to the samples, and keeps their error, which [`Write`] cannot return.
struct Feeder<'s, 'a> {
    samples: &'s mut Samples<'a>,
    result: Result<(), Error>,
}

impl Write for Feeder<'_, '_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.result.is_ok() {
            self.result = self.samples.feed(bytes);
        }
        if self.result.is_ok() { Ok(bytes.len()) } else { Err(io::ErrorKind::Other.into()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
