//! Telling FASTA from other text that has a `>` in it.

use memchr::memchr;

use super::is_residue;
use super::run::residue_run;

/// Fewer letters are no evidence, and have little to gain.
const MIN_LETTERS: usize = 128;
/// More letters than this tell nothing more.
const ENOUGH_LETTERS: usize = 1024;
/// Words are shorter than this, and lines of protein are not.
const MIN_PROTEIN_LINE: usize = 40;
/// A sequence with no header is taken up only if it is wrapped, in lines of at most this length.
const MAX_WRAPPED_LINE: usize = 256;
/// An aligned sequence may begin with nothing but gaps. No rule or row of dots in a text has this many.
const MIN_GAPS: usize = 16 << 10;
/// DNA and RNA have at most one letter in this many that is none of A, C, G, T, U and N.
const LETTERS_PER_AMBIGUITY: usize = 10;

/// What the lines at the start of some input hold, as far as they could be headers and sequences.
#[derive(Default)]
pub struct Evidence {
    /// The bytes of those lines.
    pub bytes: usize,
    letters: usize,
    nucleotides: usize,
    gaps: usize,
    longest_line: usize,
    /// A line follows that begins as those of FASTQ do.
    is_fastq: bool,
}

impl Evidence {
    pub fn of(input: &[u8]) -> Self {
        let mut evidence = Self::default();
        let mut follows_header = false;
        while let rest @ [first, ..] = &input[evidence.bytes..] {
            if evidence.letters >= ENOUGH_LETTERS && !matches!(first, b'@' | b'+') {
                break;
            }
            if *first == b'>' {
                // Quoted text has one such line after another.
                if std::mem::replace(&mut follows_header, true) && evidence.letters == 0 {
                    break;
                }
                evidence.bytes += memchr(b'\n', rest).map_or(rest.len(), |newline| newline + 1);
                continue;
            }
            let run = residue_run(rest);
            let len = run + rest[run..].iter().take_while(|byte| b" \t\r".contains(byte)).count();
            // A tar pads its members with zeros.
            let ends_well = matches!(rest.get(len), None | Some(b'\n' | b'>' | 0));
            if ends_well || run > MAX_WRAPPED_LINE {
                evidence.count(&rest[..run]);
                evidence.bytes += len + usize::from(rest.get(len) == Some(&b'\n'));
            }
            if !ends_well || rest.get(len) == Some(&0) {
                evidence.is_fastq = matches!(first, b'@' | b'+');
                break;
            }
            follows_header = false;
        }
        evidence
    }

    fn count(&mut self, line: &[u8]) {
        let before = self.letters;
        for part in line.chunks(ENOUGH_LETTERS) {
            let letters = part.iter().filter(|byte| byte.is_ascii_alphabetic()).count();
            self.letters += letters;
            self.gaps += part.len() - letters;
            self.nucleotides += nucleotides(part);
            if self.letters >= ENOUGH_LETTERS {
                break;
            }
        }
        self.longest_line = self.longest_line.max(if self.letters > before { line.len() } else { 0 });
    }

    pub fn shows_sequence(&self) -> bool {
        let is_nucleic = (self.letters - self.nucleotides) * LETTERS_PER_AMBIGUITY <= self.letters;
        !self.is_fastq
            && (self.letters >= MIN_LETTERS || self.gaps >= MIN_GAPS)
            && (is_nucleic || self.longest_line >= MIN_PROTEIN_LINE)
    }

    pub fn shows_wrapped_sequence(&self) -> bool {
        self.shows_sequence() && self.longest_line <= MAX_WRAPPED_LINE
    }
}

/// A quick look that rules out most `>` in markup: the line after a header has no punctuation and no inner space.
pub fn may_begin_record(input: &[u8]) -> bool {
    /// A longer line is left to [`Evidence`], which passes all of it at once.
    const MAX_BYTES: usize = 256;
    let start = &input[..input.len().min(MAX_BYTES)];
    let Some(line) = memchr(b'\n', start).map(|newline| &start[newline + 1..]) else { return true };
    let residues = line.iter().take_while(|&&byte| is_residue(byte)).count();
    matches!(line[residues..].iter().find(|byte| !b" \t\r".contains(byte)), None | Some(b'\n' | b'>' | 0))
}

fn nucleotides(residues: &[u8]) -> usize {
    residues.iter().filter(|&&byte| matches!(byte | 0x20, b'a' | b'c' | b'g' | b't' | b'u' | b'n')).count()
}

/// Whether these residues are protein, which has no other strand. The first few tell.
pub fn is_protein(residues: &[u8]) -> bool {
    let start = &residues[..residues.len().min(MIN_LETTERS)];
    // These letters are no IUPAC code for a nucleotide, and make up a third of most proteins.
    let telling =
        start.iter().filter(|&&byte| matches!(byte | 0x20, b'e' | b'f' | b'i' | b'l' | b'p' | b'q'));
    telling.count() * LETTERS_PER_AMBIGUITY > start.len()
}

/// Whether the first of T and U in these bases is U.
pub fn is_rna(bases: &[u8]) -> bool {
    bases.iter().map(u8::to_ascii_uppercase).find(|base| matches!(base, b'T' | b'U')) == Some(b'U')
}
