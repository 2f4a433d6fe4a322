//! From a list of patterns to one expression, and the literals that its matches must hold.

use regex_automata::MatchKind;
use regex_automata::util::prefilter::Prefilter;
use regex_syntax::hir::literal::Extractor;
use regex_syntax::hir::{Capture, Hir, HirKind, Look};

use super::error::PatternError;
use super::framing::Framing;
use super::locale::{Encoding, Locale};
use super::posix::{self, Syntax};

/// What a match must cover, as `-w` and `-x` say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    Any,
    /// With no letter, digit or underscore on either side.
    Word,
    Line,
}

/// The patterns as the user gave them, and how to read them.
#[derive(Clone, Debug)]
pub struct Patterns {
    /// Each pattern, with a newline after it.
    pub lines: Vec<u8>,
    pub syntax: Syntax,
    pub extent: Extent,
    pub encoding: Encoding,
    /// The text is taken with its ASCII in lower case, and the patterns match any case of other letters.
    pub folds_case: bool,
}

impl Patterns {
    /// The result for every line, if it does not depend on the line: without any pattern none matches, and
    /// with only empty ones all do.
    pub fn trivial_result(&self) -> Option<bool> {
        let are_empty = self.extent == Extent::Any && self.lines.iter().all(|&byte| byte == b'\n');
        if self.lines.is_empty() { Some(false) } else { are_empty.then_some(true) }
    }

    pub(super) fn parse(&self) -> Result<Expression, PatternError> {
        let mut literals = Vec::new();
        let mut others = Vec::new();
        let locale = Locale { encoding: self.encoding, folds_case: self.folds_case };
        for line in self.lines.split_inclusive(|&byte| byte == b'\n') {
            let pattern = &line[..line.len() - 1];
            let alternatives = match self.syntax {
                Syntax::Fixed => vec![locale.string(pattern)],
                Syntax::Basic | Syntax::Extended => posix::parse(pattern, self.syntax, locale)?,
            };
            for hir in alternatives {
                match hir.kind() {
                    HirKind::Literal(_) => literals.push(hir),
                    _ => others.push(hir),
                }
            }
        }
        if !literals.is_empty() {
            // The NFA compiler turns an alternation of only literals into a trie. The group keeps them from being
            // merged with the other alternatives.
            let sub = Box::new(Hir::alternation(literals));
            others.push(Hir::capture(Capture { index: 1, name: None, sub }));
        }
        let hir = Hir::alternation(others);
        let mut required = Required::find(&hir);
        let within = |start, hir, end| Hir::concat(vec![Hir::look(start), hir, Hir::look(end)]);
        let hir = match self.extent {
            Extent::Any => hir,
            Extent::Word => within(Look::WordStartHalfAscii, hir, Look::WordEndHalfAscii),
            Extent::Line => within(Look::Start, hir, Look::End),
        };
        if let Some(required) = &mut required {
            // Literals say nothing of anchors and word boundaries.
            required.are_matches &= hir.properties().look_set().is_empty();
        }
        let framing = (self.encoding == Encoding::Utf8 && hir.properties().look_set().contains_word())
            .then_some(Framing { takes_invalid_as_latin1: self.extent != Extent::Word });
        Ok(Expression { hir, required, framing })
    }
}

/// All patterns as one expression.
pub struct Expression {
    pub hir: Hir,
    pub required: Option<Required>,
    /// For word boundaries in UTF-8.
    pub framing: Option<Framing>,
}

/// Literals of which every match holds one, and which are found much faster than an automaton runs.
pub struct Required {
    pub finder: Prefilter,
    /// Every match begins with one of them.
    pub are_prefixes: bool,
    /// Each of them is a match.
    pub are_matches: bool,
    /// The length of the shortest literal.
    shortest: usize,
}

impl Required {
    /// Literals of this length are rare enough to look for no better ones.
    const LONG_ENOUGH: usize = 4;
    /// So many parts of a concatenation are tried as the place where the literals start. Each try copies the
    /// rest of the expression.
    const MAX_TRIES: usize = 16;
    /// The vectorised search takes no more literals than this.
    const MAX_LITERALS: usize = 64;
    /// Several literals are shortened to this many bytes in all, since their finder takes 512 bytes of memory
    /// for each.
    const MAX_BYTES: usize = 1024;

    /// The best literals of the expression: its prefixes, or longer ones from further in.
    fn find(hir: &Hir) -> Option<Self> {
        let mut best = Self::of_prefixes(hir);
        let HirKind::Concat(pieces) = hir.kind() else { return best };
        for start in 1..pieces.len().min(Self::MAX_TRIES) {
            let shortest = best.as_ref().map_or(0, |best| best.shortest);
            if shortest >= Self::LONG_ENOUGH {
                break;
            }
            let inner = Self::of_prefixes(&Hir::concat(pieces[start..].to_vec()));
            if let Some(inner) = inner.filter(|inner| inner.shortest > shortest) {
                best = Some(Self { are_prefixes: false, are_matches: false, ..inner });
            }
        }
        best
    }

    fn of_prefixes(hir: &Hir) -> Option<Self> {
        let mut extractor = Extractor::new();
        // This is the group of literals. They are kept whole, so that finding one is finding a match.
        if matches!(hir.kind(), HirKind::Capture(_)) {
            extractor.limit_literal_len(usize::MAX);
        }
        let mut prefixes = extractor.extract(hir);
        prefixes.optimize_for_prefix_by_preference();
        let literals = prefixes.literals().filter(|literals| literals.len() <= Self::MAX_LITERALS)?;
        if literals.len() > 1 && literals.iter().map(|literal| literal.len()).sum::<usize>() > Self::MAX_BYTES
        {
            prefixes.keep_first_bytes(Self::MAX_BYTES / Self::MAX_LITERALS);
        }
        let finder =
            Prefilter::new(MatchKind::LeftmostFirst, prefixes.literals()?).filter(Prefilter::is_fast)?;
        let shortest = prefixes.min_literal_len()?;
        Some(Self { finder, are_prefixes: true, are_matches: prefixes.is_exact(), shortest })
    }
}
