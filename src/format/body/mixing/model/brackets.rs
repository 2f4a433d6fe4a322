//! The model of where definitions open and close.

use super::matches::{CURSORS, Match};
use super::recent::{Recent, TokenKind};
use crate::format::body::mixing::coder::Coder;
use crate::format::body::mixing::flag::FlagModel;
use crate::format::body::mixing::hash::{magnitude, pack};
use crate::format::body::mixing::logistic::{error, squash};
use crate::format::body::mixing::tape::{HEAD_BYTES, Place};

/// Longer definitions than these classes reach are rare.
const SIZE_CLASSES: usize = 32;
/// At first, a bracket follows one byte in 350.
const INITIAL_LOGIT: i16 = -12_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Bracket {
    Open,
    Close,
}

/// A definition that has not closed yet.
#[derive(Clone, Copy)]
pub struct OpenRule {
    pub start: Place,
    /// The length of the text before it, and the last four bytes of that.
    pub position: u64,
    pub before: u32,
    /// The place after its first symbol, if that is a rule, and else its start.
    pub after_first: Place,
}

pub struct Brackets {
    /// The innermost is the last.
    pub open_rules: Vec<OpenRule>,
    /// After a byte, the question is asked so often that it gets a cheaper model: the sum of two logits. One is
    /// chosen by that byte, and one by the open rule's size and the first match. They have three more bits than usual.
    by_byte: [[i16; 2]; 256],
    by_size: [[i16; 10]; SIZE_CLASSES],
    flags: FlagModel<4>,
}

impl Brackets {
    pub fn new(counters: usize) -> Self {
        Self {
            open_rules: Vec::new(),
            by_byte: [[0; 2]; 256],
            by_size: [[INITIAL_LOGIT; 10]; SIZE_CLASSES],
            flags: FlagModel::new(8, counters),
        }
    }

    /// 0 outside of any definition, and else two classes for each doubling of the innermost one's places.
    #[inline(always)]
    fn size_class(&self, now: Place) -> u32 {
        let Some(open) = self.open_rules.last() else { return 0 };
        let places = u64::from(now - open.start);
        (1 + magnitude(places * places)).min(SIZE_CLASSES as u32 - 1)
    }

    /// Codes which bracket, if any, comes at the place `now`.
    #[inline(always)]
    pub fn code(
        &mut self,
        coder: &mut impl Coder,
        matches: &[Match; CURSORS],
        recent: &Recent,
        now: Place,
        known: Option<Bracket>,
    ) -> Option<Bracket> {
        let last_kind = recent.kinds(1) as usize;
        let is_bracket = if last_kind == TokenKind::Byte as usize {
            self.code_after_byte(coder, &matches[0], recent, now, known.is_some())
        } else {
            self.flags.code(coder, last_kind, self.contexts(matches, recent, now), known.is_some())
        };
        if !is_bracket {
            return None;
        }
        // A rule has a whole head, and two symbols or more.
        let may_close = self
            .open_rules
            .last()
            .is_some_and(|open| now - open.start >= HEAD_BYTES && now > open.after_first);
        let contexts = self.contexts(matches, recent, now);
        let closes =
            may_close && self.flags.code(coder, 4 + last_kind, contexts, known == Some(Bracket::Close));
        Some(if closes { Bracket::Close } else { Bracket::Open })
    }

    #[inline(always)]
    fn code_after_byte(
        &mut self,
        coder: &mut impl Coder,
        first: &Match,
        recent: &Recent,
        now: Place,
        known: bool,
    ) -> bool {
        let size_class = self.size_class(now) as usize;
        let strength = first.state().strength();
        let by_byte = &mut self.by_byte[usize::from(recent.history.bytes as u8)][size_class.min(1)];
        let by_size = &mut self.by_size[size_class][2 * strength + usize::from(first.cursor.rule.is_some())];
        let probability = squash((i32::from(*by_byte) + i32::from(*by_size)) >> 3);
        let bit = coder.bit(probability, known);
        let step = ((error(probability, bit) + 32) >> 6) as i16;
        *by_byte = by_byte.saturating_add(step);
        *by_size = by_size.saturating_add(step);
        bit
    }

    fn contexts(&self, matches: &[Match; CURSORS], recent: &Recent, now: Place) -> [u32; 4] {
        let size_class = self.size_class(now);
        let is_inside = size_class.min(1);
        let [first_has_rule, second_has_rule] =
            matches.each_ref().map(|each| u32::from(each.cursor.rule.is_some()));
        let depth = self.open_rules.len().min(15) as u32;
        [
            pack([size_class, recent.kinds(3)]),
            pack([recent.history.four_before(0) & 0xFFFF, is_inside]),
            pack([matches[0].state().0, recent.kinds(2), is_inside, 2 * first_has_rule + second_has_rule]),
            pack([depth, recent.kinds(2), magnitude(recent.plain_bytes.into()), size_class / 4]),
        ]
    }
}
