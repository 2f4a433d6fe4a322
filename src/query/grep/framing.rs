//! Word boundaries in UTF-8, for a DFA that knows only those of ASCII.
//!
//! The DFA sees each character beyond ASCII between two *marks*, which tell it what kind the character is: an
//! underscore for one of a word, and else a newline, which no line holds. The patterns are framed to suit.
//!
//! ```text
//! text      a   é      →       _
//! DFA sees  a   _é_    \n→\n   _\xFF_
//! ```

use regex_syntax::hir::{Capture, Class, ClassBytes, ClassBytesRange, Hir, HirKind, Repetition};

use super::locale::{Encoding, Locale, Unit, class_of, is_word};

const WORD_MARK: u8 = b'_';
const OTHER_MARK: u8 = b'\n';
/// A real underscore must differ from a mark, so it is framed too, as this byte.
const UNDERSCORE: u8 = 0xFF;
/// The longest character of UTF-8.
pub const MAX_UNIT_BYTES: usize = 4;

const UTF8: Locale = Locale { encoding: Encoding::Utf8, folds_case: false };

/// Puts the marks around the characters of a text or a pattern.
#[derive(Clone, Copy)]
pub struct Framing {
    /// GNU grep takes an invalid byte as Latin-1 for `\b` and its kin, and as no letter for `-w`.
    pub takes_invalid_as_latin1: bool,
}

/// Bytes that have been read, and are not yet known to be a character or invalid.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Unfinished {
    bytes: [u8; MAX_UNIT_BYTES],
    len: u8,
}

impl Unfinished {
    pub fn len(self) -> usize {
        self.len.into()
    }

    /// Adds a byte. After each, [`Self::take_unit`] must be called until it returns `None`, or the buffer may
    /// overflow.
    pub fn push(&mut self, byte: u8) {
        self.bytes[self.len()] = byte;
        self.len += 1;
    }

    /// Removes the first character or invalid byte, unless later bytes could still change it. None follow at
    /// the end of a line.
    pub fn take_unit(&mut self, is_at_end: bool) -> Option<Unit> {
        let mut rest = &self.bytes[..self.len()];
        let may_go_on = |error: std::str::Utf8Error| error.valid_up_to() == 0 && error.error_len().is_none();
        if !is_at_end && str::from_utf8(rest).is_err_and(may_go_on) {
            return None;
        }
        let unit = UTF8.take_unit(&mut rest)?;
        let mut left = Self::default();
        for &byte in rest {
            left.push(byte);
        }
        *self = left;
        Some(unit)
    }
}

impl Framing {
    /// Whether the DFA sees this byte as it is.
    pub fn passes(byte: u8) -> bool {
        byte.is_ascii() && byte != WORD_MARK
    }

    /// Writes a unit with its marks to `buffer`, and returns the length of that.
    pub fn frame(self, unit: Unit, buffer: &mut [u8; MAX_UNIT_BYTES + 2]) -> usize {
        let (is_of_word, len) = match unit {
            Unit::Char('_') => {
                buffer[1] = UNDERSCORE;
                (true, 1)
            }
            Unit::Char(ascii @ ..='\x7F') => {
                buffer[0] = ascii as u8;
                return 1;
            }
            Unit::Char(character) => (is_word(character), character.encode_utf8(&mut buffer[1..]).len()),
            Unit::Invalid(byte) => {
                // Twice, so that it is neither a character nor the underscore.
                buffer[1..3].fill(byte);
                (self.takes_invalid_as_latin1 && is_word(byte.into()), 2)
            }
        };
        buffer[0] = if is_of_word { WORD_MARK } else { OTHER_MARK };
        buffer[len + 1] = buffer[0];
        len + 2
    }

    /// The last byte that the DFA sees of a text.
    pub fn last_seen(self, text: &[u8]) -> Option<u8> {
        let mut end = &text[text.len().saturating_sub(MAX_UNIT_BYTES)..];
        let last = std::iter::from_fn(|| UTF8.take_unit(&mut end)).last()?;
        let mut framed = Default::default();
        self.frame(last, &mut framed);
        Some(framed[0])
    }

    fn frame_text(self, mut text: &[u8]) -> Vec<u8> {
        let mut framed = Vec::new();
        let mut buffer = Default::default();
        while let Some(unit) = UTF8.take_unit(&mut text) {
            let len = self.frame(unit, &mut buffer);
            framed.extend(&buffer[..len]);
        }
        framed
    }

    /// An expression that matches the framed form of whatever `hir` matches.
    pub fn frame_pattern(self, hir: &Hir) -> Hir {
        let each = |parts: &[Hir]| parts.iter().map(|part| self.frame_pattern(part)).collect();
        match hir.kind() {
            HirKind::Empty | HirKind::Look(_) => hir.clone(),
            HirKind::Literal(literal) => Hir::literal(self.frame_text(&literal.0)),
            HirKind::Class(Class::Bytes(class)) => {
                let bytes = class.iter().flat_map(|range| range.start()..=range.end());
                Hir::alternation(bytes.map(|byte| Hir::literal(self.frame_text(&[byte]))).collect())
            }
            HirKind::Class(Class::Unicode(class)) => {
                let mut passed = class.clone();
                let mut beyond_ascii = class.clone();
                passed.intersect(&class_of((0..=127).filter(|&byte| Self::passes(byte)).map(char::from)));
                beyond_ascii.difference(&class_of('\0'..='\x7F'));
                let marks = [WORD_MARK, OTHER_MARK].map(|mark| ClassBytesRange::new(mark, mark));
                let mark = Hir::class(Class::Bytes(ClassBytes::new(marks)));
                let framed = Hir::concat(vec![mark.clone(), Hir::class(Class::Unicode(beyond_ascii)), mark]);
                let mut alternatives = vec![Hir::class(Class::Unicode(passed)), framed];
                if class.iter().any(|range| (range.start()..=range.end()).contains(&'_')) {
                    alternatives.push(Hir::literal(self.frame_text(b"_")));
                }
                Hir::alternation(alternatives)
            }
            HirKind::Repetition(repetition) => {
                Hir::repetition(Repetition { sub: self.frame_pattern(&repetition.sub).into(), ..*repetition })
            }
            HirKind::Capture(group) => {
                Hir::capture(Capture { sub: self.frame_pattern(&group.sub).into(), name: None, ..*group })
            }
            HirKind::Concat(parts) => Hir::concat(each(parts)),
            HirKind::Alternation(parts) => Hir::alternation(each(parts)),
        }
    }
}
