//! What is looked for, and whether some bases match it.

use crate::fasta::NotFasta;

/// The letters that stand for bases, each with those that it matches as a degenerate code, and its complement.
const NUCLEOTIDES: [(u8, &[u8], u8); 16] = [
    (b'A', b"A", b'T'),
    (b'C', b"C", b'G'),
    (b'G', b"G", b'C'),
    (b'T', b"TU", b'A'),
    (b'U', b"TU", b'A'),
    (b'R', b"AG", b'Y'),
    (b'Y', b"CTU", b'R'),
    (b'S', b"CG", b'S'),
    (b'W', b"ATU", b'W'),
    (b'K', b"GTU", b'M'),
    (b'M', b"AC", b'K'),
    (b'B', b"CGTU", b'V'),
    (b'D', b"AGTU", b'H'),
    (b'H', b"ACTU", b'D'),
    (b'V', b"ACG", b'B'),
    (b'N', b"ACGTU", b'N'),
];

/// What a file's sequences are. That decides the complement of A, and whether there is another strand at all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Molecule {
    Dna,
    Rna,
    Protein,
}

impl Molecule {
    #[inline]
    pub fn complement(self, byte: u8) -> u8 {
        static IN_DNA: [u8; 256] = {
            let mut table = [0; 256];
            let mut at = 0;
            while at < table.len() {
                table[at] = at as u8;
                at += 1;
            }
            at = 0;
            while at < NUCLEOTIDES.len() {
                let (letter, _, complement) = NUCLEOTIDES[at];
                table[letter as usize] = complement;
                table[letter.to_ascii_lowercase() as usize] = complement.to_ascii_lowercase();
                at += 1;
            }
            table
        };
        match (self, byte) {
            (Self::Rna, b'A') => b'U',
            (Self::Rna, b'a') => b'u',
            _ => IN_DNA[usize::from(byte)],
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Strand {
    Forward,
    Reverse,
}

/// A sequence to look for.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pattern {
    pub name: Vec<u8>,
    pub letters: Vec<u8>,
}

/// How patterns are compared with sequences.
#[derive(Clone, Copy, Debug, Default)]
pub struct Matching {
    pub ignores_case: bool,
    /// Whether a pattern's letters are IUPAC codes for sets of bases.
    pub is_degenerate: bool,
    pub mismatches: usize,
    pub is_forward_only: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum BadPattern {
    #[error("there is no pattern")]
    None,
    #[error("the pattern '{0}' is empty")]
    Empty(String),
    #[error("the pattern '{0}' has '{1}', which is no letter of DNA, RNA or protein")]
    NoResidue(String, String),
    #[error("the pattern '{0}' has '{1}', which is no IUPAC code for a base")]
    NoBase(String, String),
    #[error("the pattern '{0}' has fewer letters than the {1} mismatches that are allowed")]
    TooShort(String, usize),
}

impl Pattern {
    /// The records of a FASTA file, each named by its whole header.
    pub fn read_all<'l>(lines: impl Iterator<Item = &'l [u8]>) -> Result<Vec<Self>, NotFasta> {
        let mut patterns: Vec<Self> = Vec::new();
        for line in lines {
            match (line.trim_ascii(), patterns.last_mut()) {
                ([], _) => {}
                ([b'>', name @ ..], _) => patterns.push(Self { name: name.to_vec(), letters: Vec::new() }),
                (letters, Some(pattern)) => pattern.letters.extend(letters),
                (_, None) => return Err(NotFasta::NoHeader),
            }
        }
        Ok(patterns)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        2 * size_of::<Self>() + self.name.capacity() + self.letters.capacity()
    }

    pub(super) fn check(&self, matching: Matching) -> Result<(), BadPattern> {
        if self.letters.is_empty() {
            return Err(BadPattern::Empty(self.shown_name()));
        }
        if let Some(byte) =
            self.letters.iter().find(|byte| !byte.is_ascii_alphabetic() && !b"-*".contains(byte))
        {
            return Err(BadPattern::NoResidue(self.shown_name(), byte.escape_ascii().to_string()));
        }
        if matching.mismatches > self.letters.len() {
            return Err(BadPattern::TooShort(self.shown_name(), matching.mismatches));
        }
        if matching.is_degenerate { self.check_bases() } else { Ok(()) }
    }

    /// Refuses a pattern that can only be protein.
    pub(super) fn check_bases(&self) -> Result<(), BadPattern> {
        match self.letters.iter().find(|&&letter| letter != b'-' && bases_of(letter).is_none()) {
            Some(letter) => Err(BadPattern::NoBase(self.shown_name(), letter.escape_ascii().to_string())),
            None => Ok(()),
        }
    }

    fn shown_name(&self) -> String {
        self.name.escape_ascii().to_string()
    }
}

/// The bases that an IUPAC code stands for.
fn bases_of(letter: u8) -> Option<&'static [u8]> {
    NUCLEOTIDES.iter().find(|entry| entry.0 == letter.to_ascii_uppercase()).map(|entry| entry.1)
}

/// For each letter of a pattern, the set of the ASCII bytes that it matches.
pub struct Letters([u128; 128]);

impl Letters {
    pub fn new(matching: Matching) -> Self {
        Self(std::array::from_fn(|letter| {
            let letter = letter as u8;
            let itself = [letter.to_ascii_uppercase()];
            let uppers = bases_of(letter).filter(|_| matching.is_degenerate).unwrap_or(&itself);
            let cases = uppers.iter().flat_map(|&upper| [upper, upper.to_ascii_lowercase()]);
            cases
                .filter(|byte| {
                    matching.ignores_case || byte.is_ascii_lowercase() == letter.is_ascii_lowercase()
                })
                .fold(0, |set, byte| set | 1 << byte)
        }))
    }

    #[inline]
    pub fn matches(&self, letter: u8, byte: u8) -> bool {
        byte.is_ascii() && self.0[usize::from(letter)] >> byte & 1 == 1
    }

    /// The bytes that a letter matches.
    pub fn matched_by(&self, letter: u8) -> impl Iterator<Item = u8> {
        let mut set = self.0[usize::from(letter)];
        std::iter::from_fn(move || {
            let byte = (set != 0).then_some(set.trailing_zeros() as u8)?;
            set &= set - 1;
            Some(byte)
        })
    }
}
