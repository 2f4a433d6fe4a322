//! POSIX extended regular expressions, as GNU grep reads them in the C locale.

use regex_syntax::hir::{Class, ClassBytes, ClassBytesRange, Hir, Look, Repetition};

use super::pattern::PatternError;

/// The largest count in `{n,m}`, as in GNU grep.
const MOST_REPEATS: u32 = 32_767;
/// Of groups and repetitions, since this parser and the NFA compiler recurse on them.
const MOST_DEPTH: usize = 200;

type Result<T> = std::result::Result<T, PatternError>;

/// The alternatives of a pattern. With `folds_case`, they are meant for text in lower case.
pub fn parse(pattern: &[u8], folds_case: bool) -> Result<Vec<Hir>> {
    Ok(Parser { rest: pattern, folds_case, open_groups: 0 }.alternatives()?.0)
}

struct Parser<'p> {
    rest: &'p [u8],
    folds_case: bool,
    open_groups: usize,
}

/// One member of a bracket expression. Only a byte can be an end of a range.
enum Member {
    Byte(u8),
    Class(ClassBytes),
}

impl<'p> Parser<'p> {
    fn next(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    fn accept(&mut self, expected: &[u8]) -> bool {
        self.rest.strip_prefix(expected).map(|rest| self.rest = rest).is_some()
    }

    /// Reads to the end of the pattern or of the open group. Also gives the depth of what was read.
    fn alternatives(&mut self) -> Result<(Vec<Hir>, usize)> {
        let (mut alternatives, mut pieces, mut deepest) = (Vec::new(), Vec::new(), 0);
        while self.rest.first().is_some_and(|&byte| byte != b')' || self.open_groups == 0) {
            if self.accept(b"|") {
                alternatives.push(Hir::concat(std::mem::take(&mut pieces)));
            } else {
                let (piece, depth) = self.piece()?;
                pieces.push(piece);
                deepest = deepest.max(depth);
            }
        }
        alternatives.push(Hir::concat(pieces));
        Ok((alternatives, deepest))
    }

    /// An atom with its repetitions, and its depth. A repetition with nothing before it repeats nothing.
    fn piece(&mut self) -> Result<(Hir, usize)> {
        if matches!(self.repetition(), Ok(Some(_))) {
            return Ok((Hir::empty(), 0));
        }
        let (mut piece, mut depth) = if self.accept(b"(") { self.group()? } else { (self.atom()?, 0) };
        while depth <= MOST_DEPTH {
            let Some((min, max)) = self.repetition()? else { return Ok((piece, depth)) };
            piece = Hir::repetition(Repetition { min, max, greedy: true, sub: Box::new(piece) });
            depth += 1;
        }
        Err(PatternError::TooDeep)
    }

    fn group(&mut self) -> Result<(Hir, usize)> {
        if self.open_groups == MOST_DEPTH {
            return Err(PatternError::TooDeep);
        }
        self.open_groups += 1;
        let (alternatives, depth) = self.alternatives()?;
        self.open_groups -= 1;
        self.next().ok_or(PatternError::Unclosed('('))?;
        Ok((Hir::alternation(alternatives), depth + 1))
    }

    /// The least and the most repeats. A brace that begins no interval is left to be an ordinary byte.
    fn repetition(&mut self) -> Result<Option<(u32, Option<u32>)>> {
        for (operator, repeats) in [(b"*", (0, None)), (b"+", (1, None)), (b"?", (0, Some(1)))] {
            if self.accept(operator) {
                return Ok(Some(repeats));
            }
        }
        let Some(rest) = self.rest.strip_prefix(b"{") else { return Ok(None) };
        let (min, rest) = number(rest);
        let (max, rest) = match rest {
            [b',', rest @ ..] => number(rest),
            [b'}', ..] if min.is_none() => return Err(PatternError::Interval),
            _ => (min, rest),
        };
        let min = min.unwrap_or(0);
        match rest {
            [b'}', rest @ ..] if max.is_none_or(|max| min <= max) => {
                if max.unwrap_or(min) > MOST_REPEATS {
                    return Err(PatternError::TooManyRepeats(MOST_REPEATS));
                }
                self.rest = rest;
                Ok(Some((min, max)))
            }
            [b'}' | b',', ..] => Err(PatternError::Interval),
            _ => Ok(None),
        }
    }

    fn atom(&mut self) -> Result<Hir> {
        Ok(match self.next() {
            Some(b'.') => self.class(ClassBytes::empty(), true),
            Some(b'^') => Hir::look(Look::Start),
            Some(b'$') => Hir::look(Look::End),
            Some(b'[') => self.bracket_expression()?,
            Some(b'\\') => self.escape()?,
            Some(byte) => self.literal(byte),
            None => Hir::empty(),
        })
    }

    fn escape(&mut self) -> Result<Hir> {
        Ok(match self.next().ok_or(PatternError::TrailingBackslash)? {
            digit @ b'1'..=b'9' => return Err(PatternError::BackReference(char::from(digit))),
            letter @ (b'w' | b'W') => {
                self.class(bytes_where(|&byte| byte.is_ascii_alphanumeric() || byte == b'_'), letter == b'W')
            }
            letter @ (b's' | b'S') => self.class(named_class(b"space")?, letter == b'S'),
            b'<' => Hir::look(Look::WordStartAscii),
            b'>' => Hir::look(Look::WordEndAscii),
            b'b' => Hir::look(Look::WordAscii),
            b'B' => Hir::look(Look::WordAsciiNegate),
            b'`' => Hir::look(Look::Start),
            b'\'' => Hir::look(Look::End),
            byte => self.literal(byte),
        })
    }

    fn bracket_expression(&mut self) -> Result<Hir> {
        let is_negated = self.accept(b"^");
        let (whole, mut class) = (self.rest, ClassBytes::empty());
        // The first member may be `]`.
        while class.ranges().is_empty() || !self.accept(b"]") {
            let member = self.member()?;
            let last = if self.is_at_range_dash() && self.accept(b"-") { Some(self.member()?) } else { None };
            match (member, last) {
                (Member::Class(members), None) => class.union(&members),
                (Member::Byte(byte), None) => class.push(ClassBytesRange::new(byte, byte)),
                (Member::Byte(first), Some(Member::Byte(last)))
                    if first <= last && !self.is_at_range_dash() =>
                {
                    class.push(ClassBytesRange::new(first, last))
                }
                _ => return Err(PatternError::Range),
            }
        }
        match &whole[..whole.len() - self.rest.len()] {
            [b':', name @ .., b':', b']']
                if name.iter().any(|&byte| byte != b':') && !name.iter().any(|byte| b"-[".contains(byte)) =>
            {
                Err(PatternError::BareClass)
            }
            _ => Ok(self.class(class, is_negated)),
        }
    }

    fn is_at_range_dash(&self) -> bool {
        matches!(self.rest, [b'-', next, ..] if *next != b']')
    }

    fn member(&mut self) -> Result<Member> {
        let [b'[', kind @ (b':' | b'.' | b'='), rest @ ..] = self.rest else {
            return self.next().map(Member::Byte).ok_or(PatternError::Unclosed('['));
        };
        let len = rest.windows(2).position(|end| end == [*kind, b']']).ok_or(PatternError::Unclosed('['))?;
        self.rest = &rest[len + 2..];
        match (kind, &rest[..len]) {
            (b':', name) => named_class(name).map(Member::Class),
            (b'.', &[byte]) => Ok(Member::Byte(byte)),
            (b'=', &[byte]) => Ok(Member::Class(bytes_where(|&other| other == byte))),
            _ => Err(PatternError::CollatingElement),
        }
    }

    fn literal(&self, byte: u8) -> Hir {
        Hir::literal([if self.folds_case { byte.to_ascii_lowercase() } else { byte }])
    }

    fn class(&self, mut class: ClassBytes, is_negated: bool) -> Hir {
        if self.folds_case {
            class.case_fold_simple();
        }
        if is_negated {
            class.negate();
        }
        class.difference(&ClassBytes::new([ClassBytesRange::new(b'\n', b'\n')]));
        Hir::class(Class::Bytes(class))
    }
}

/// The number that `text` begins with, if any, and what follows it.
fn number(text: &[u8]) -> (Option<u32>, &[u8]) {
    let (digits, rest) = text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let digits = digits.iter().map(|digit| u32::from(digit - b'0'));
    (digits.reduce(|number, digit| number.saturating_mul(10).saturating_add(digit)), rest)
}

fn named_class(name: &[u8]) -> Result<ClassBytes> {
    Ok(bytes_where(match name {
        b"alnum" => u8::is_ascii_alphanumeric,
        b"alpha" => u8::is_ascii_alphabetic,
        b"blank" => |byte: &u8| matches!(byte, b' ' | b'\t'),
        b"cntrl" => u8::is_ascii_control,
        b"digit" => u8::is_ascii_digit,
        b"graph" => u8::is_ascii_graphic,
        b"lower" => u8::is_ascii_lowercase,
        b"print" => |byte: &u8| matches!(byte, b' '..=b'~'),
        b"punct" => u8::is_ascii_punctuation,
        b"space" => |byte: &u8| matches!(byte, b' ' | b'\t'..=b'\r'),
        b"upper" => u8::is_ascii_uppercase,
        b"xdigit" => u8::is_ascii_hexdigit,
        _ => return Err(PatternError::ClassName),
    }))
}

fn bytes_where(belongs: impl Fn(&u8) -> bool) -> ClassBytes {
    ClassBytes::new((0..=u8::MAX).filter(belongs).map(|byte| ClassBytesRange::new(byte, byte)))
}
