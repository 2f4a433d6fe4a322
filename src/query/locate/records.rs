//! Searching the records of one FASTA file as its bytes go by, of which stretches without hits may be left out.

use std::io;

use memchr::{memchr, memchr2};

use super::pattern::{Molecule, Pattern, Strand};
use super::query::Query;
use super::sieve::{code, origin_of};
use crate::fasta::{MAX_NAME_BYTES, NotFasta};
use crate::filter::{is_residue, is_rna};
use crate::query::Error;

/// Bases are searched when this many have gathered.
const BATCH_BASES: usize = 32 << 10;
/// This many letters tell what molecule a file holds.
const TELLING_LETTERS: usize = 128;
/// A sequence has at most one byte in this many that is no residue.
const BYTES_PER_STRAY: usize = 10;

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

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    BeforeFirstRecord,
    Name,
    Description,
    LineStart,
    Line,
}

pub struct RecordSearch<'q> {
    query: &'q Query<'q>,
    sample: Option<&'q [u8]>,
    state: State,
    name: Vec<u8>,
    molecule: Option<Molecule>,
    /// The first letters, while the molecule is not known.
    telling: Vec<u8>,
    /// The latest bases of the record, in which no hit has been reported to start, and how many came before them.
    bases: Vec<u8>,
    offset: u64,
    probes: Vec<u32>,
    matched: Vec<u8>,
}

impl<'q> RecordSearch<'q> {
    pub fn heap_bytes(longest_pattern: usize) -> usize {
        2 * (MAX_NAME_BYTES + 2 * BATCH_BASES + 2 * longest_pattern)
    }

    pub fn new(query: &'q Query<'q>, sample: Option<&'q [u8]>) -> Self {
        let (name, telling, bases, probes, matched) = Default::default();
        Self {
            query,
            sample,
            state: State::BeforeFirstRecord,
            name,
            molecule: None,
            telling,
            bases,
            offset: 0,
            probes,
            matched,
        }
    }

    /// Takes the next bytes. As in seqkit, all but CR and LF count as bases, and a header begins a line.
    pub fn feed(&mut self, mut bytes: &[u8], sink: Sink) -> Result<(), Error> {
        while let [first, ..] = *bytes {
            let taken = match (self.state, first) {
                (State::BeforeFirstRecord | State::LineStart, b'>') => {
                    self.search_rest(sink)?;
                    self.name.clear();
                    self.state = State::Name;
                    self.offset = 0;
                    1
                }
                // A byte order mark, also where files were joined.
                (State::BeforeFirstRecord | State::LineStart, 0xEF | 0xBB | 0xBF) => 1,
                (State::BeforeFirstRecord, b'\n' | b'\r') => 1,
                (State::BeforeFirstRecord, _) => return Err(Error::NotFasta(NotFasta::NoHeader)),
                (State::Name, _) => self.read_name(bytes)?,
                (State::Description, _) => memchr(b'\n', bytes).map_or(bytes.len(), |newline| {
                    self.state = State::LineStart;
                    newline + 1
                }),
                (State::LineStart | State::Line, _) => {
                    self.read_line(&bytes[..bytes.len().min(BATCH_BASES)], sink)?
                }
            };
            bytes = &bytes[taken..];
        }
        Ok(())
    }

    fn read_name(&mut self, bytes: &[u8]) -> Result<usize, Error> {
        // A header that begins with a blank is its own name.
        let is_whole_line = matches!(self.name.first().unwrap_or(&bytes[0]), b' ' | b'\t');
        let ends =
            |byte: &u8| matches!(byte, b'\n' | b'\r') || !is_whole_line && matches!(byte, b' ' | b'\t');
        let len =
            bytes.iter().position(ends).inspect(|_| self.state = State::Description).unwrap_or(bytes.len());
        if self.name.len() + len > MAX_NAME_BYTES {
            return Err(Error::NotFasta(NotFasta::LongHeader));
        }
        self.name.extend_from_slice(&bytes[..len]);
        Ok(len)
    }

    fn read_line(&mut self, bytes: &[u8], sink: Sink) -> Result<usize, Error> {
        let len = memchr2(b'\n', b'\r', bytes).unwrap_or(bytes.len());
        self.bases.extend_from_slice(&bytes[..len]);
        if self.molecule.is_none() {
            // Alignments and chromosomes begin with gaps and unknown bases, which tell nothing.
            let letters = bytes[..len].iter().filter(|base| !matches!(base, b'N' | b'n' | b'-' | b'.'));
            self.telling.extend(letters.take(TELLING_LETTERS - self.telling.len()));
        }
        self.state = if bytes.get(len) == Some(&b'\n') { State::LineStart } else { State::Line };
        if self.bases.len() >= BATCH_BASES + self.query.longest {
            self.search(self.bases.len() - self.query.longest, sink)?;
        }
        Ok(bytes.len().min(len + 1))
    }

    /// Whether the next residues could be passed over, if no hit is near them.
    pub fn can_skip(&self) -> bool {
        match self.state {
            State::BeforeFirstRecord | State::Name => false,
            State::Description => true,
            State::LineStart | State::Line => {
                self.molecule.is_some() || self.telling.len() == TELLING_LETTERS
            }
        }
    }

    /// Passes over residues, and any line breaks among them.
    pub fn skip(&mut self, residues: u64, sink: Sink) -> Result<(), Error> {
        if self.state != State::Description {
            self.search_rest(sink)?;
            self.state = State::Line;
            self.offset += residues;
        }
        Ok(())
    }

    /// Ends the file.
    pub fn finish(mut self, sink: Sink) -> Result<Molecule, Error> {
        self.search_rest(sink)?;
        self.molecule.ok_or(Error::NotFasta(NotFasta::NoSequence))
    }

    /// Reports what is left, where no more bases follow those that have gathered.
    fn search_rest(&mut self, sink: Sink) -> Result<(), Error> {
        if self.bases.is_empty() { Ok(()) } else { self.search(self.bases.len(), sink) }
    }

    /// Reports the hits that start in the first `starts` bases, and drops those.
    fn search(&mut self, starts: usize, sink: Sink) -> Result<(), Error> {
        let molecule = self.molecule.map_or_else(|| self.tell_molecule(), Ok)?;
        let query = self.query;
        let bases = std::mem::take(&mut self.bases);
        let before_end = query.sieve.window - 1;
        query
            .cpu
            .run(
                #[inline(always)]
                || {
                    let (first, rest) = bases.split_at(before_end.min(bases.len()));
                    let mut window = first.iter().fold(0, |window, &base| window << 2 | code(base));
                    for (start, &base) in rest.iter().take(starts).enumerate() {
                        window = window << 2 | code(base);
                        query.sieve.sift(window, |probe| self.probes.push(probe));
                        if !self.probes.is_empty() {
                            self.report(&bases[start..], self.offset + start as u64, molecule, sink)?;
                        }
                    }
                    Ok(())
                },
            )
            .map_err(Error::output)?;
        self.bases = bases;
        self.offset += starts as u64;
        self.bases.drain(..starts);
        Ok(())
    }

    /// Reports those of the probes whose patterns do match the start of `bases`.
    #[inline(never)]
    fn report(&mut self, bases: &[u8], start: u64, molecule: Molecule, sink: Sink) -> io::Result<()> {
        let Query { patterns, matching, letters, .. } = self.query;
        self.probes.sort_unstable();
        self.probes.dedup();
        for (pattern, strand) in self.probes.drain(..).map(origin_of) {
            let pattern = &patterns[pattern];
            let Some(mut matched) = bases.get(..pattern.letters.len()) else { continue };
            if strand == Strand::Reverse {
                if matching.is_forward_only || molecule == Molecule::Protein {
                    continue;
                }
                self.matched.clear();
                self.matched.extend(matched.iter().rev().map(|&base| molecule.complement(base)));
                matched = &self.matched;
            }
            let mut mismatches = pattern
                .letters
                .iter()
                .zip(matched)
                .filter(|&(&letter, &base)| !letters.matches(letter, base));
            if mismatches.nth(matching.mismatches).is_none() {
                sink(Hit { record: &self.name, sample: self.sample, pattern, strand, start, matched })?;
            }
        }
        Ok(())
    }

    /// Decides by the first bases of the file.
    fn tell_molecule(&mut self) -> Result<Molecule, Error> {
        let letters = &self.telling;
        let strays = letters.iter().filter(|&&byte| !is_residue(byte) && byte != b' ').count();
        if strays * BYTES_PER_STRAY > letters.len() {
            return Err(Error::NotFasta(NotFasta::NoSequence));
        }
        let is_protein = letters.iter().any(|letter| b"EFILPQ".contains(&letter.to_ascii_uppercase()));
        let molecule = match (is_protein, is_rna(letters)) {
            (true, _) => Molecule::Protein,
            (_, true) => Molecule::Rna,
            _ => Molecule::Dna,
        };
        Ok(*self.molecule.insert(molecule))
    }
}
