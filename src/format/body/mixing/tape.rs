//! The pruned grammar as far as it has been coded, laid out in text order.
//!
//! A byte takes one *place*. A rule's definition stands where the rule is first used. Every later use takes
//! [`HEAD_BYTES`] places, which hold the rule's first bytes. A *mark* names the longest rule that begins at a place.
//!
//! ```text
//! text    x a b c d e f y a b c d e f z
//! tape    x a b c d e f y a b c d z          rule 0 has the places 1..7
//! marks     0             0
//! ```

use std::ops::Range;

use super::preamble::Preamble;
use crate::grammar::{Grammar, Rules};
use crate::system::prefer_huge_pages;
use crate::text::{Packed, Symbol, width_for};

/// The first bytes of a rule, by which it is looked up. No rule is shorter.
pub const HEAD_BYTES: u32 = 4;
/// The decoded grammar has every byte as a terminal.
pub const TERMINALS: u32 = 256;

/// An index into the tape.
pub type Place = u32;
/// Rules are numbered from 0 as their definitions close.
pub type RuleId = u32;

#[derive(Clone, Copy)]
pub struct Definition {
    /// The places of its right-hand side.
    pub start: Place,
    pub end: Place,
    /// The bytes that the rule expands to.
    pub len: u64,
    /// The rule that its right-hand side begins with.
    pub first: Option<RuleId>,
}

/// Which of 32 places have a mark, and how many before them have one.
#[derive(Clone, Copy)]
struct MarkBlock {
    is_marked: u32,
    marks_before: u32,
}

pub struct Tape {
    bytes: Vec<u8>,
    /// They reach to the place after the last.
    blocks: Vec<MarkBlock>,
    /// In the order of their places. One is empty until the definition that opened there has closed.
    marks: Vec<Option<RuleId>>,
    definitions: Vec<Definition>,
}

impl Tape {
    pub fn heap_bytes(preamble: &Preamble) -> usize {
        preamble.places
            + preamble.places / 32 * size_of::<MarkBlock>()
            + (preamble.rules + preamble.references) * size_of::<Option<RuleId>>()
            + preamble.rules * size_of::<Definition>()
    }

    /// With room for one step more than the preamble states, after which a decoder refuses the body.
    pub fn new(preamble: &Preamble) -> Self {
        let mut bytes = Vec::with_capacity(preamble.places + HEAD_BYTES as usize);
        prefer_huge_pages(&mut bytes);
        let mut blocks = Vec::with_capacity(preamble.places / 32 + 2);
        blocks.push(MarkBlock { is_marked: 0, marks_before: 0 });
        let marks = Vec::with_capacity(preamble.rules + preamble.references + 1);
        Self { bytes, blocks, marks, definitions: Vec::with_capacity(preamble.rules) }
    }

    /// The place of the next byte.
    #[inline(always)]
    pub fn end(&self) -> Place {
        self.bytes.len() as Place
    }

    pub fn rules(&self) -> usize {
        self.definitions.len()
    }

    #[inline(always)]
    pub fn byte(&self, place: Place) -> u8 {
        self.bytes[place as usize]
    }

    #[inline(always)]
    pub fn definition(&self, rule: RuleId) -> &Definition {
        &self.definitions[rule as usize]
    }

    pub fn head(&self, rule: RuleId) -> [u8; HEAD_BYTES as usize] {
        std::array::from_fn(|offset| self.byte(self.definition(rule).start + offset as Place))
    }

    /// The longest rule that begins at a place.
    #[inline(always)]
    pub fn rule_at(&self, place: Place) -> Option<RuleId> {
        self.marks[self.mark_index(place)?]
    }

    /// The place after a rule that begins at `place`, be it defined or only used there.
    #[inline(always)]
    pub fn after(&self, rule: RuleId, place: Place) -> Place {
        let definition = self.definition(rule);
        if definition.start == place { definition.end } else { place + HEAD_BYTES }
    }

    #[inline(always)]
    fn mark_index(&self, place: Place) -> Option<usize> {
        let block = self.blocks[place as usize / 32];
        let bit = 1 << (place % 32);
        if block.is_marked & bit == 0 {
            return None;
        }
        Some((block.marks_before + (block.is_marked & (bit - 1)).count_ones()) as usize)
    }

    /// The mark of a place, which is made if need be. That is only possible if no later place has one.
    fn mark(&mut self, place: Place) -> &mut Option<RuleId> {
        let index = self.mark_index(place).unwrap_or_else(|| {
            let block = place as usize / 32;
            self.blocks[block].is_marked |= 1 << (place % 32);
            for later in &mut self.blocks[block + 1..] {
                later.marks_before += 1;
            }
            self.marks.push(None);
            self.marks.len() - 1
        });
        &mut self.marks[index]
    }

    #[inline(always)]
    pub fn push(&mut self, byte: u8) {
        self.bytes.push(byte);
        if self.bytes.len().is_multiple_of(32) {
            self.blocks.push(MarkBlock { is_marked: 0, marks_before: self.marks.len() as u32 });
        }
    }

    /// Notes that a definition begins with the next place.
    pub fn open(&mut self) {
        self.mark(self.end());
    }

    /// Makes a rule of the places from `start` on, where a definition was opened.
    pub fn close(&mut self, start: Place, len: u64) -> RuleId {
        let rule = self.rules() as RuleId;
        let first = self.mark(start).replace(rule);
        self.definitions.push(Definition { start, end: self.end(), len, first });
        rule
    }

    /// Makes the last places, which hold this rule's head, a use of it.
    pub fn refer(&mut self, rule: RuleId) {
        *self.mark(self.end() - HEAD_BYTES) = Some(rule);
    }

    /// The symbols of a range of places that begins with the rule `first`, or with a byte.
    fn symbols(&self, mut places: Range<Place>, mut first: Option<RuleId>) -> impl Iterator<Item = Symbol> {
        std::iter::from_fn(move || {
            let place = places.next()?;
            let symbol = match first {
                Some(rule) => {
                    places.start = self.after(rule, place);
                    TERMINALS + rule
                }
                None => self.byte(place).into(),
            };
            first = self.rule_at(places.start);
            Some(symbol)
        })
    }

    /// The grammar of the symbols that begin before `end`.
    pub fn to_grammar(&self, end: Place) -> Grammar {
        let width = width_for(TERMINALS as usize + self.rules());
        let right_side = |rule: &Definition| self.symbols(rule.start..rule.end, rule.first);
        let mut rules = Rules::of_any_length();
        rules.reserve(
            self.rules(),
            self.definitions.iter().map(|rule| right_side(rule).count()).sum(),
            width,
        );
        for rule in &self.definitions {
            rules.push(right_side(rule));
        }
        let top_level = || self.symbols(0..end, self.rule_at(0));
        let mut sequence = Packed::with_capacity(top_level().count(), width);
        for symbol in top_level() {
            sequence.push(symbol);
        }
        Grammar { alphabet: (0..TERMINALS).collect(), rules, sequence, ..Grammar::default() }
    }
}
