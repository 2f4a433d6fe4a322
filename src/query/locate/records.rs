//! Searching the records of one FASTA file, which is fed in order. Stretches without hits may be skipped.

use std::io;

use memchr::{memchr, memchr2};

use super::confirm::Rejections;
use super::pattern::{Molecule, Pattern, Strand};
use super::query::Query;
use super::sieve::{code, origin_of};
use crate::fasta::{MAX_NAME_BYTES, NotFasta};
use crate::filter::{is_residue, is_rna};
use crate::query::Error;
use crate::text::kernels::compile_for;

/// Bases are searched when this many have gathered, which keeps them in the L1 cache.
const BATCH_BASES: usize = 32 << 10;
/// The first so many letters decide whether a file is DNA, RNA or protein. A third of a protein's letters are
/// no IUPAC codes, so that is plenty.
const SAMPLED_LETTERS: usize = 128;
/// If more than one in this many of those letters is no residue, the file is other text that begins with `>`.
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

/// Where in a record the next byte lies.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Position {
    BeforeFirstRecord,
    Name,
    Description,
    LineStart,
    Line,
}

/// The search through one FASTA file. It confirms each hit in the bases themselves.
pub struct RecordSearch<'q> {
    query: &'q Query<'q>,
    sample: Option<&'q [u8]>,
    position: Position,
    name: Vec<u8>,
    molecule: Option<Molecule>,
    /// The first letters, while the molecule is not known.
    first_letters: Vec<u8>,
    /// The latest bases of the record. Hits that start in them have not been reported yet.
    bases: Vec<u8>,
    /// How many bases of the record came before `bases`.
    offset: u64,
    /// The probes that have passed the sieve at the present place.
    probes: Vec<u32>,
    rejections: Rejections,
    /// A buffer for the reverse complement of a hit.
    matched: Vec<u8>,
}

impl<'q> RecordSearch<'q> {
    pub fn heap_bytes(longest_pattern: usize) -> usize {
        2 * (MAX_NAME_BYTES + 2 * BATCH_BASES + 2 * longest_pattern)
    }

    pub fn new(query: &'q Query<'q>, sample: Option<&'q [u8]>) -> Self {
        Self {
            query,
            sample,
            position: Position::BeforeFirstRecord,
            name: Vec::new(),
            molecule: None,
            first_letters: Vec::new(),
            bases: Vec::new(),
            offset: 0,
            probes: Vec::new(),
            rejections: Rejections::default(),
            matched: Vec::new(),
        }
    }

    /// Takes the next bytes. As in seqkit, all but CR and LF count as bases, and a header begins a line.
    pub fn feed(&mut self, mut bytes: &[u8], sink: Sink) -> Result<(), Error> {
        while let [first, ..] = *bytes {
            let taken = match (self.position, first) {
                (Position::BeforeFirstRecord | Position::LineStart, b'>') => {
                    self.search_rest(sink)?;
                    self.name.clear();
                    self.position = Position::Name;
                    self.offset = 0;
                    1
                }
                // A byte order mark, also where files were joined.
                (Position::BeforeFirstRecord | Position::LineStart, 0xEF | 0xBB | 0xBF) => 1,
                (Position::BeforeFirstRecord, b'\n' | b'\r') => 1,
                (Position::BeforeFirstRecord, _) => return Err(Error::NotFasta(NotFasta::NoHeader)),
                (Position::Name, _) => self.read_name(bytes)?,
                (Position::Description, _) => memchr(b'\n', bytes).map_or(bytes.len(), |newline| {
                    self.position = Position::LineStart;
                    newline + 1
                }),
                (Position::LineStart | Position::Line, _) => {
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
        let end = bytes.iter().position(ends);
        if end.is_some() {
            self.position = Position::Description;
        }
        let len = end.unwrap_or(bytes.len());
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
            self.first_letters.extend(letters.take(SAMPLED_LETTERS - self.first_letters.len()));
        }
        self.position = if bytes.get(len) == Some(&b'\n') { Position::LineStart } else { Position::Line };
        if self.bases.len() >= BATCH_BASES + self.query.longest {
            self.search(self.bases.len() - self.query.longest, sink)?;
        }
        Ok(bytes.len().min(len + 1))
    }

    /// Whether the next residues could be passed over, if no hit is near them.
    pub fn can_skip(&self) -> bool {
        match self.position {
            Position::BeforeFirstRecord | Position::Name => false,
            Position::Description => true,
            Position::LineStart | Position::Line => {
                self.molecule.is_some() || self.first_letters.len() == SAMPLED_LETTERS
            }
        }
    }

    /// Passes over residues, and any line breaks among them.
    pub fn skip(&mut self, residues: u64, sink: Sink) -> Result<(), Error> {
        if self.position != Position::Description {
            self.search_rest(sink)?;
            self.position = Position::Line;
            self.offset += residues;
        }
        Ok(())
    }

    /// Ends the file.
    pub fn finish(mut self, sink: Sink) -> Result<Molecule, Error> {
        self.search_rest(sink)?;
        self.molecule.ok_or(Error::NotFasta(NotFasta::NoSequence))
    }

    /// Reports the hits in all bases that have gathered, at the end of a record or before a skip.
    fn search_rest(&mut self, sink: Sink) -> Result<(), Error> {
        if self.bases.is_empty() { Ok(()) } else { self.search(self.bases.len(), sink) }
    }

    /// Reports the hits that start in the first `starts` bases, and drops those.
    fn search(&mut self, starts: usize, sink: Sink) -> Result<(), Error> {
        let molecule = self.molecule.map_or_else(|| self.detect_molecule(), Ok)?;
        let query = self.query;
        let bases = std::mem::take(&mut self.bases);
        let before_end = query.sieve.window - 1;
        let reported: io::Result<()> = compile_for!(query.cpu, {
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
        });
        reported.map_err(Error::output)?;
        self.bases = bases;
        self.offset += starts as u64;
        self.bases.drain(..starts);
        Ok(())
    }

    /// Compares the pattern of each probe with the start of `bases`, and reports those that match.
    #[inline(never)]
    fn report(&mut self, bases: &[u8], start: u64, molecule: Molecule, sink: Sink) -> io::Result<()> {
        let Query { patterns, matching, letters, .. } = self.query;
        self.probes.sort_unstable();
        self.probes.dedup();
        for probe in self.probes.drain(..) {
            let (pattern, strand) = origin_of(probe);
            let pattern = &patterns[pattern];
            let len = pattern.letters.len();
            let Some(mut matched) = bases.get(..len) else { continue };
            if strand == Strand::Reverse && (matching.is_forward_only || molecule == Molecule::Protein) {
                continue;
            }
            let differs = |&at: &usize| match strand {
                Strand::Forward => !letters.matches(pattern.letters[at], matched[at]),
                Strand::Reverse => {
                    !letters.matches(pattern.letters[len - 1 - at], molecule.complement(matched[at]))
                }
            };
            if self.rejections.reject(probe, start, len, matching.mismatches, differs) {
                continue;
            }
            if strand == Strand::Reverse {
                self.matched.clear();
                self.matched.extend(matched.iter().rev().map(|&base| molecule.complement(base)));
                matched = &self.matched;
            }
            sink(Hit { record: &self.name, sample: self.sample, pattern, strand, start, matched })?;
        }
        Ok(())
    }

    /// Decides by the first bases of the file.
    fn detect_molecule(&mut self) -> Result<Molecule, Error> {
        let letters = &self.first_letters;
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
