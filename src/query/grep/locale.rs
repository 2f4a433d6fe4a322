//! What a character, a class and a letter's other case are, in the locales `C` and `C.UTF-8`.

use std::sync::LazyLock;

use regex_syntax::hir::{Class, ClassBytes, ClassBytesRange, ClassUnicode, ClassUnicodeRange, Hir};
use unicode_properties::{GeneralCategory, UnicodeGeneralCategory};

use super::error::PatternError;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// Each byte is a character, and only ASCII has classes and cases.
    Bytes,
    Utf8,
}

/// One character of a pattern or a text, or one byte that belongs to none.
#[derive(Clone, Copy)]
pub enum Unit {
    /// Under [`Encoding::Bytes`], the character with the byte's value.
    Char(char),
    /// A byte that is no part of valid UTF-8. Only the same byte matches it.
    Invalid(u8),
}

/// Builds the expressions that match characters and classes. With `folds_case`, they expect a text whose
/// ASCII letters have been put in lower case.
#[derive(Clone, Copy)]
pub struct Locale {
    pub encoding: Encoding,
    pub folds_case: bool,
}

/// Whether a character belongs to a class.
type Belongs = fn(char) -> bool;

impl Locale {
    /// Takes the first unit off a pattern.
    pub fn take_unit(self, pattern: &mut &[u8]) -> Option<Unit> {
        let first = *pattern.first()?;
        let (unit, len) = match self.encoding {
            Encoding::Bytes => (Unit::Char(first.into()), 1),
            Encoding::Utf8 => {
                match pattern[..pattern.len().min(4)].utf8_chunks().next()?.valid().chars().next() {
                    Some(character) => (Unit::Char(character), character.len_utf8()),
                    None => (Unit::Invalid(first), 1),
                }
            }
        };
        *pattern = &pattern[len..];
        Some(unit)
    }

    /// An expression for a fixed string.
    pub fn string(self, mut string: &[u8]) -> Hir {
        match (self.folds_case, self.encoding) {
            (false, _) => Hir::literal(string),
            (true, Encoding::Bytes) => Hir::literal(string.to_ascii_lowercase()),
            (true, Encoding::Utf8) => {
                Hir::concat(std::iter::from_fn(|| Some(self.literal(self.take_unit(&mut string)?))).collect())
            }
        }
    }

    pub fn literal(self, unit: Unit) -> Hir {
        match (unit, self.encoding) {
            (Unit::Invalid(byte), _) => Hir::literal([byte]),
            (Unit::Char(byte), Encoding::Bytes) => self.string(&[byte as u8]),
            (Unit::Char(character), Encoding::Utf8) if self.folds_case => Hir::class(Class::Unicode(
                class_of(cases_of(character).map(|case| case.to_ascii_lowercase())),
            )),
            (Unit::Char(character), Encoding::Utf8) => Hir::class(Class::Unicode(class_of([character]))),
        }
    }

    /// One character of the class, or one outside it. Neither is ever a newline.
    pub fn class(self, mut class: ClassUnicode, is_negated: bool) -> Hir {
        if self.folds_case {
            class.union(&self.other_cases(&class));
        }
        if is_negated {
            class.negate();
        }
        class.difference(&class_of(['\n']));
        Hir::class(match self.encoding {
            Encoding::Utf8 => Class::Unicode(class),
            Encoding::Bytes => Class::Bytes(ClassBytes::new(class.iter().filter_map(|range| {
                let first = range.start().try_into().ok()?;
                let last = range.end().try_into();
                Some(ClassBytesRange::new(first, last.unwrap_or(u8::MAX)))
            }))),
        })
    }

    /// Every case of each letter in the class.
    fn other_cases(self, class: &ClassUnicode) -> ClassUnicode {
        let has = |character: char| {
            let after = class.ranges().partition_point(|range| range.start() <= character);
            after > 0 && character <= class.ranges()[after - 1].end()
        };
        match self.encoding {
            Encoding::Bytes => {
                let pairs = ('A'..='Z').zip('a'..='z').filter(|&(upper, lower)| has(upper) || has(lower));
                class_of(pairs.flat_map(<[char; 2]>::from))
            }
            Encoding::Utf8 => {
                let pairs = CASE_PAIRS.iter().filter(|&&(upper, other)| has(upper) || has(other));
                class_of(pairs.flat_map(|&(upper, _)| cases_of(upper)))
            }
        }
    }

    /// The class `[:name:]`, as the GNU C library derives it from Unicode.
    pub fn named_class(self, name: &[u8]) -> Result<ClassUnicode, PatternError> {
        let is_alpha: Belongs = |c| is_alphanumeric(c) && !c.is_ascii_digit();
        let belongs: Belongs = match name {
            b"alnum" => is_alphanumeric,
            b"alpha" => is_alpha,
            b"lower" | b"upper" if self.folds_case => is_alpha,
            b"blank" => |c| c == '\t' || is_space(c) && !is_control(c),
            b"cntrl" => is_control,
            b"digit" => |c| c.is_ascii_digit(),
            b"graph" => |c| is_printable(c) && !is_space(c),
            b"lower" => |c| c.is_lowercase() || single(c.to_uppercase()).is_some_and(|upper| upper != c),
            b"print" => is_printable,
            b"punct" => |c| is_printable(c) && !is_space(c) && !is_alphanumeric(c),
            b"space" => is_space,
            b"upper" => |c| c.is_uppercase() || c.to_lowercase().ne([c]),
            b"xdigit" => |c| c.is_ascii_hexdigit(),
            _ => return Err(PatternError::ClassName),
        };
        // Only these three classes have members beyond the last letter. The others are spared that scan.
        let last = if matches!(name, b"graph" | b"print" | b"punct") { char::MAX } else { LAST_LETTER };
        Ok(self.class_where(belongs, last))
    }

    pub fn word_class(self) -> ClassUnicode {
        self.class_where(is_word, LAST_LETTER)
    }

    /// The characters up to `last` that pass the test. Without UTF-8, only ASCII is tested.
    fn class_where(self, belongs: Belongs, last: char) -> ClassUnicode {
        let last = if self.encoding == Encoding::Utf8 { last } else { '\x7F' };
        let mut ranges: Vec<ClassUnicodeRange> = Vec::new();
        for member in ('\0'..=last).filter(|&character| belongs(character)) {
            let run = ranges.pop_if(|run| run.end() as u32 + 1 == member as u32);
            ranges.push(ClassUnicodeRange::new(run.map_or(member, |run| run.start()), member));
        }
        ClassUnicode::new(ranges)
    }
}

/// No letter or digit lies beyond the ideographs of plane 3.
const LAST_LETTER: char = '\u{33FFF}';
/// The last script with cases is Adlam, in plane 1.
const LAST_CASED_LETTER: char = '\u{1EFFF}';

pub fn class_of(members: impl IntoIterator<Item = char>) -> ClassUnicode {
    ClassUnicode::new(members.into_iter().map(|member| ClassUnicodeRange::new(member, member)))
}

pub fn is_word(character: char) -> bool {
    character == '_' || is_alphanumeric(character)
}

fn is_alphanumeric(character: char) -> bool {
    character.is_alphabetic()
        || character.is_numeric() && character.general_category() == GeneralCategory::DecimalNumber
}

/// The spaces that forbid a line break do not count.
fn is_space(character: char) -> bool {
    character.is_whitespace() && !matches!(character, '\u{85}' | '\u{A0}' | '\u{2007}' | '\u{202F}')
}

fn is_control(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}' | '\u{2029}')
}

fn is_printable(character: char) -> bool {
    !is_control(character) && character.general_category() != GeneralCategory::Unassigned
}

/// The sorted pairs `(upper_case(letter), letter)`, for each letter where the two differ.
static CASE_PAIRS: LazyLock<Vec<(char, char)>> = LazyLock::new(|| {
    let pairs = ('\0'..=LAST_CASED_LETTER).map(|letter| (upper_case(letter), letter));
    let mut pairs: Vec<_> = pairs.filter(|(upper, letter)| upper != letter).collect();
    pairs.sort_unstable();
    pairs
});

/// The form by which letters are compared without case. If the upper case has several letters, as that of ß
/// does, the lower case is used.
fn upper_case(letter: char) -> char {
    single(letter.to_uppercase()).or_else(|| single(letter.to_lowercase())).unwrap_or(letter)
}

/// The letter, if there is exactly one.
fn single(mut letters: impl ExactSizeIterator<Item = char>) -> Option<char> {
    if letters.len() == 1 { letters.next() } else { None }
}

/// The letter in all its cases, such as σ, ς and Σ.
fn cases_of(letter: char) -> impl Iterator<Item = char> {
    let upper = upper_case(letter);
    let pairs = &CASE_PAIRS[CASE_PAIRS.partition_point(|pair| pair.0 < upper)..];
    pairs.iter().take_while(move |pair| pair.0 == upper).map(|pair| pair.1).chain([upper])
}
