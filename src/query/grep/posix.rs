//! POSIX regular expressions, basic and extended, as GNU grep reads them.

use regex_syntax::hir::{ClassUnicode, ClassUnicodeRange, Hir, HirKind, Look, Repetition};

use super::error::PatternError;
use super::locale::{Locale, Unit, class_of};

/// The largest count in `{n,m}`, as in GNU grep.
const MAX_REPEATS: u32 = 32_767;
/// How deeply groups and repetitions may nest. This parser and the NFA compiler recurse on them, so more
/// could overflow the stack.
const MAX_DEPTH: usize = 200;

type Result<T> = std::result::Result<T, PatternError>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    Fixed,
    Basic,
    Extended,
}

/// The alternatives of a pattern.
pub fn parse(pattern: &[u8], syntax: Syntax, locale: Locale) -> Result<Vec<Hir>> {
    let is_basic = syntax == Syntax::Basic;
    Ok(Parser { rest: pattern, is_basic, locale, open_groups: 0 }.alternatives()?.0)
}

/// A recursive-descent parser. The depth that its methods return is that of the nesting in what they have
/// read.
struct Parser<'p> {
    rest: &'p [u8],
    is_basic: bool,
    locale: Locale,
    open_groups: usize,
}

/// One member of a bracket expression. Only a character can be an end of a range.
enum Member {
    Char(char),
    Class(ClassUnicode),
}

impl<'p> Parser<'p> {
    fn next(&mut self) -> Option<Unit> {
        self.locale.take_unit(&mut self.rest)
    }

    /// What follows `operator`, if `text` begins with it. A basic expression has a backslash before it.
    fn after(&self, operator: u8, text: &'p [u8]) -> Option<&'p [u8]> {
        if self.is_basic { text.strip_prefix(b"\\")? } else { text }.strip_prefix(&[operator])
    }

    fn is_at(&self, operator: u8) -> bool {
        self.after(operator, self.rest).is_some()
    }

    fn accept_operator(&mut self, operator: u8) -> bool {
        self.after(operator, self.rest).map(|rest| self.rest = rest).is_some()
    }

    fn accept(&mut self, expected: &[u8]) -> bool {
        self.rest.strip_prefix(expected).map(|rest| self.rest = rest).is_some()
    }

    /// Reads to the end of the pattern or of the open group. Also gives the depth of what was read.
    fn alternatives(&mut self) -> Result<(Vec<Hir>, usize)> {
        let mut alternatives = Vec::new();
        let mut pieces = Vec::new();
        let mut deepest = 0;
        let mut has_atom = false;
        while !self.rest.is_empty() && (self.open_groups == 0 || !self.is_at(b')')) {
            if self.accept_operator(b'|') {
                alternatives.push(Hir::concat(std::mem::take(&mut pieces)));
                has_atom = false;
            } else {
                let (piece, depth) = self.piece(pieces.is_empty(), has_atom)?;
                has_atom |= depth > 0 || !matches!(piece.kind(), HirKind::Look(_));
                pieces.push(piece);
                deepest = deepest.max(depth);
            }
        }
        alternatives.push(Hir::concat(pieces));
        Ok((alternatives, deepest))
    }

    /// An atom with its repetitions, and its depth. `has_atom` is whether more than anchors came before it.
    fn piece(&mut self, is_first: bool, has_atom: bool) -> Result<(Hir, usize)> {
        // A repetition with nothing to repeat is ordinary in a basic expression, and else repeats nothing.
        if !self.is_basic && matches!(self.repetition(), Ok(Some(_))) {
            return Ok((Hir::empty(), 0));
        }
        let (mut piece, mut depth) =
            if self.accept_operator(b'(') { self.group()? } else { (self.atom(is_first)?, 0) };
        if self.is_basic && !has_atom && depth == 0 && matches!(piece.kind(), HirKind::Look(_)) {
            return Ok((piece, depth));
        }
        while depth <= MAX_DEPTH {
            let Some((min, max)) = self.repetition()? else { return Ok((piece, depth)) };
            piece = Hir::repetition(Repetition { min, max, greedy: true, sub: Box::new(piece) });
            depth += 1;
        }
        Err(PatternError::TooDeep)
    }

    fn group(&mut self) -> Result<(Hir, usize)> {
        if self.open_groups == MAX_DEPTH {
            return Err(PatternError::TooDeep);
        }
        self.open_groups += 1;
        let (alternatives, depth) = self.alternatives()?;
        self.open_groups -= 1;
        if !self.accept_operator(b')') {
            return Err(PatternError::Unmatched('('));
        }
        Ok((Hir::alternation(alternatives), depth + 1))
    }

    /// Reads a repetition operator, if one is next, and returns its minimum and maximum count. In an extended
    /// expression, a brace that begins no interval is an ordinary character.
    fn repetition(&mut self) -> Result<Option<(u32, Option<u32>)>> {
        if self.accept(b"*") {
            return Ok(Some((0, None)));
        }
        for (operator, repeats) in [(b'+', (1, None)), (b'?', (0, Some(1)))] {
            if self.accept_operator(operator) {
                return Ok(Some(repeats));
            }
        }
        let Some(inside) = self.after(b'{', self.rest) else { return Ok(None) };
        let (min, rest) = number(inside);
        let (max, rest) = rest.strip_prefix(b",").map_or((min, rest), number);
        let min = min.unwrap_or(0);
        match self.after(b'}', rest) {
            Some(after) if rest.len() < inside.len() && max.is_none_or(|max| min <= max) => {
                if max.unwrap_or(min) > MAX_REPEATS {
                    return Err(PatternError::TooManyRepeats(MAX_REPEATS));
                }
                self.rest = after;
                Ok(Some((min, max)))
            }
            None if !self.is_basic && !rest.starts_with(b",") => Ok(None),
            _ => Err(PatternError::Interval),
        }
    }

    /// In a basic expression, `^` and `$` are anchors only at the ends of an alternative.
    fn atom(&mut self, is_first: bool) -> Result<Hir> {
        let unit = self.next();
        let is_last = self.rest.is_empty() || self.is_at(b')') || self.is_at(b'|');
        Ok(match unit {
            Some(Unit::Char('.')) => self.locale.class(ClassUnicode::empty(), true),
            Some(Unit::Char('^')) if is_first || !self.is_basic => Hir::look(Look::Start),
            Some(Unit::Char('$')) if is_last || !self.is_basic => Hir::look(Look::End),
            Some(Unit::Char('[')) => self.bracket_expression()?,
            Some(Unit::Char('\\')) => self.escape()?,
            Some(unit) => self.locale.literal(unit),
            None => Hir::empty(),
        })
    }

    fn escape(&mut self) -> Result<Hir> {
        let unit = self.next().ok_or(PatternError::TrailingBackslash)?;
        let locale = self.locale;
        let Unit::Char(escaped) = unit else { return Ok(locale.literal(unit)) };
        Ok(match escaped {
            '1'..='9' => return Err(PatternError::BackReference(escaped)),
            ')' if self.is_basic => return Err(PatternError::Unmatched(')')),
            'w' | 'W' => locale.class(locale.word_class(), escaped == 'W'),
            's' | 'S' => locale.class(locale.named_class(b"space")?, escaped == 'S'),
            '<' => Hir::look(Look::WordStartAscii),
            '>' => Hir::look(Look::WordEndAscii),
            'b' => Hir::look(Look::WordAscii),
            'B' => Hir::look(Look::WordAsciiNegate),
            '`' => Hir::look(Look::Start),
            '\'' => Hir::look(Look::End),
            _ => locale.literal(unit),
        })
    }

    fn bracket_expression(&mut self) -> Result<Hir> {
        let is_negated = self.accept(b"^");
        let whole = self.rest;
        let mut class = ClassUnicode::empty();
        // The first member may be `]`.
        while self.rest.len() == whole.len() || !self.accept(b"]") {
            let member = self.member()?;
            let last = if self.is_at_range_dash() && self.accept(b"-") { Some(self.member()?) } else { None };
            match (member, last) {
                (Member::Class(members), None) => class.union(&members),
                (Member::Char(only), None) => class.push(ClassUnicodeRange::new(only, only)),
                (Member::Char(first), Some(Member::Char(last)))
                    if first <= last && !self.is_at_range_dash() =>
                {
                    class.push(ClassUnicodeRange::new(first, last))
                }
                _ => return Err(PatternError::Range),
            }
        }
        // GNU grep refuses `[:space:]`, which is nearly always a slip for `[[:space:]]`.
        match &whole[..whole.len() - self.rest.len()] {
            [b':', name @ .., b':', b']']
                if name.iter().any(|&byte| byte != b':') && !name.iter().any(|byte| b"-[".contains(byte)) =>
            {
                Err(PatternError::BareClass)
            }
            _ => Ok(self.locale.class(class, is_negated)),
        }
    }

    fn is_at_range_dash(&self) -> bool {
        matches!(self.rest, [b'-', next, ..] if *next != b']')
    }

    fn member(&mut self) -> Result<Member> {
        let [b'[', kind @ (b':' | b'.' | b'='), rest @ ..] = self.rest else {
            return match self.next().ok_or(PatternError::Unmatched('['))? {
                Unit::Char(character) => Ok(Member::Char(character)),
                Unit::Invalid(_) => Ok(Member::Class(ClassUnicode::empty())),
            };
        };
        let len = rest.windows(2).position(|end| end == [*kind, b']']).ok_or(PatternError::Unmatched('['))?;
        self.rest = &rest[len + 2..];
        let name = &rest[..len];
        let mut after_first = &rest[..len];
        match (kind, self.locale.take_unit(&mut after_first), after_first) {
            (b':', ..) => self.locale.named_class(name).map(Member::Class),
            (b'.', Some(Unit::Char(only)), []) => Ok(Member::Char(only)),
            (b'=', Some(Unit::Char(only)), []) => Ok(Member::Class(class_of([only]))),
            _ => Err(PatternError::CollatingElement),
        }
    }
}

/// The number that `text` begins with, if any, and what follows it.
fn number(text: &[u8]) -> (Option<u32>, &[u8]) {
    let (digits, rest) = text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let digits = digits.iter().map(|digit| u32::from(digit - b'0'));
    (digits.reduce(|number, digit| number.saturating_mul(10).saturating_add(digit)), rest)
}
