//! The *first uses* of a spliced text: its ranges that are neither copied nor a long rule's second use.
//!
//! Any string that is new to the grammar's text overlaps one, which may be empty. So only they need to be indexed.

use std::ops::Range;

use bitvec::prelude::*;

use super::balance::{Part, RuleMaker};
use super::lexicon::add_lengths;
use crate::text::Symbol;

/// A rule with a shorter text counts as spelled out wherever it is used: leaving it out would save little.
const MIN_REPEAT_BYTES: u64 = if cfg!(test) { 8 } else { 128 };

#[derive(Default)]
pub struct FirstUses {
    /// In order.
    pub ranges: Vec<Range<u64>>,
    /// For each symbol, whether it has been used.
    is_used: BitVec,
    /// The symbols that are still to be looked at, the next last.
    pending: Vec<Symbol>,
}

impl FirstUses {
    pub fn heap_bytes(&self) -> usize {
        size_of_val(&self.ranges[..]) + self.is_used.len() / 8
    }

    /// Hears that the text has been cut to this length.
    pub fn truncate(&mut self, len: u64) {
        self.ranges.truncate(self.ranges.partition_point(|range| range.start <= len));
        if let Some(last) = self.ranges.last_mut() {
            last.end = last.end.min(len);
        }
    }

    #[inline]
    pub(super) fn note(&mut self, range: Range<u64>) {
        match self.ranges.last_mut() {
            Some(last) if range.start < last.end + MIN_REPEAT_BYTES => last.end = range.end,
            _ => self.ranges.push(range),
        }
    }

    /// Looks at a part of the new bytes, whose text lies at `position`.
    pub(super) fn note_part(&mut self, part: Part, mut position: u64, maker: &RuleMaker) {
        if part.len >= MIN_REPEAT_BYTES {
            self.is_used.resize(maker.grammar.symbol_count(), false);
        }
        let mut next = Some(part);
        while let Some(Part { symbol, len }) = next {
            let end = add_lengths(position, len);
            match maker.grammar.rule_of(symbol).filter(|_| len >= MIN_REPEAT_BYTES) {
                Some(rule) if !self.is_used.replace(symbol as usize, true) => {
                    self.pending.extend(maker.grammar.rules.get(rule).rev());
                }
                repeated => {
                    self.note(if repeated.is_some() { end..end } else { position..end });
                    position = end;
                }
            }
            next = self.pending.pop().map(|symbol| maker.part(symbol));
        }
    }
}
