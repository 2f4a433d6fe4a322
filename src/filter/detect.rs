//! Telling FASTA from other text that has a `>` in it.

use memchr::memchr;

use super::is_residue;
use super::run::residue_run;

/// Fewer letters are no evidence, and have little to gain.
const MIN_LETTERS: usize = 128;
/// Looking stops after this many letters, because more would not change the verdict.
const ENOUGH_LETTERS: usize = 1024;
/// A line of letters must be this long to pass for protein, so that a list of words does not.
const MIN_PROTEIN_LINE: usize = 40;
/// A sequence with no header is taken up only if it is wrapped, in lines of at most this length.
const MAX_WRAPPED_LINE: usize = 256;
/// An aligned sequence may begin with nothing but gaps. No horizontal rule or row of dots in prose has this
/// many.
const MIN_GAPS: usize = 16 << 10;
/// DNA and RNA have at most one letter in this many that is none of A, C, G, T, U and N.
const LETTERS_PER_AMBIGUITY: usize = 10;

/// Counts over the first lines of some input, up to the first that can be neither a header nor a sequence.
#[derive(Default)]
pub struct Evidence {
    /// The bytes of those lines.
    pub bytes: usize,
    letters: usize,
    /// The letters that are A, C, G, T, U or N.
    nucleotides: usize,
    /// The residues that are not letters.
    gaps: usize,
    /// Among the lines that have letters.
    longest_line: usize,
    /// Whether the line that ended the look begins with `@` or `+`, as in FASTQ.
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
                if follows_header && evidence.letters == 0 {
                    break;
                }
                follows_header = true;
                evidence.bytes += memchr(b'\n', rest).map_or(rest.len(), |newline| newline + 1);
                continue;
            }
            let run = residue_run(rest);
            let len = run + rest[run..].iter().take_while(|byte| b" \t\r".contains(byte)).count();
            // A tar pads its members with zeros.
            let ends_well = matches!(rest.get(len), None | Some(b'\n' | b'>' | 0));
            if ends_well || run > MAX_WRAPPED_LINE {
                evidence.count_line(&rest[..run]);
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

    fn count_line(&mut self, line: &[u8]) {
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
        if self.letters > before {
            self.longest_line = self.longest_line.max(line.len());
        }
    }

    /// Whether the lines look like DNA, RNA or protein.
    pub fn shows_sequence(&self) -> bool {
        let is_nucleic = (self.letters - self.nucleotides) * LETTERS_PER_AMBIGUITY <= self.letters;
        !self.is_fastq
            && (self.letters >= MIN_LETTERS || self.gaps >= MIN_GAPS)
            && (is_nucleic || self.longest_line >= MIN_PROTEIN_LINE)
    }

    /// The stricter test for a sequence that has no header.
    pub fn shows_wrapped_sequence(&self) -> bool {
        self.shows_sequence() && self.longest_line <= MAX_WRAPPED_LINE
    }
}

/// A quick test that rules out most `>` in markup: the line after a FASTA header has no punctuation and no
/// inner space.
pub fn may_begin_record(input: &[u8]) -> bool {
    /// After a longer line the test passes, and [`Evidence`] decides.
    const MAX_BYTES: usize = 256;
    let start = &input[..input.len().min(MAX_BYTES)];
    let Some(line) = memchr(b'\n', start).map(|newline| &start[newline + 1..]) else { return true };
    let residues = line.iter().take_while(|&&byte| is_residue(byte)).count();
    matches!(line[residues..].iter().find(|byte| !b" \t\r".contains(byte)), None | Some(b'\n' | b'>' | 0))
}

/// Whether some text, such as a part of a sequence with a header in it, is mostly DNA or RNA.
pub fn is_nucleic(text: &[u8]) -> bool {
    (text.len() - nucleotides(text)) * LETTERS_PER_AMBIGUITY <= text.len()
}

fn nucleotides(residues: &[u8]) -> usize {
    residues.iter().filter(|&&byte| matches!(byte | 0x20, b'a' | b'c' | b'g' | b't' | b'u' | b'n')).count()
}

/// Whether these residues are protein, which has no reverse strand. Only the first few are looked at.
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
