//! What expanding needs to know of each symbol, and the way to the symbol at an offset.

use std::ops::Range;

use super::{Grammar, Rules};
use crate::system;
use crate::text::{Packed, Symbol};

/// The text offset is kept for one symbol in this many. That takes two bits a symbol, and a look-up then adds
/// up 16 lengths on average.
const SYMBOLS_PER_SAMPLE: usize = 32;

/// What a symbol expands to, in one 16-byte load.
///
/// An *inline* record holds a text of up to 15 bytes, and its length in the top byte. A *long* one has the
/// top bit set, its text's length in the rest of the high half, and its rule's span in the low half.
#[derive(Clone, Copy)]
pub(super) struct Record(pub u128);

impl Record {
    const LONG: u128 = 1 << 127;
    const MAX_INLINE: u64 = 15;

    fn inline(bytes: u128, len: u64) -> Self {
        Self(u128::from(len) << 120 | bytes)
    }

    fn long(len: u64, span: Range<usize>) -> Self {
        Self(Self::LONG | u128::from(len) << 64 | (span.end as u128) << 32 | span.start as u128)
    }

    #[inline(always)]
    pub fn is_inline(self) -> bool {
        self.0 & Self::LONG == 0
    }

    #[inline(always)]
    pub fn len(self) -> u64 {
        if self.is_inline() { (self.0 >> 120) as u64 } else { ((self.0 ^ Self::LONG) >> 64) as u64 }
    }

    /// Where the right-hand side of a long record's rule lies.
    #[inline(always)]
    pub fn span(self) -> Range<usize> {
        self.0 as u32 as usize..(self.0 >> 32) as u32 as usize
    }
}

/// Lengths saturate here, since a rule that is never used may be of any length.
pub(super) const MAX_LEN: u64 = 1 << 62;

/// The sum of two lengths, which saturates far below overflow.
#[inline(always)]
pub fn add_lengths(first: u64, second: u64) -> u64 {
    (first + second).min(MAX_LEN)
}

/// Each symbol's length and short text, and sampled offsets. All threads share one.
#[derive(Clone)]
pub struct Lexicon {
    pub(super) records: Vec<Record>,
    /// For each sampled symbol of the rules, its offset in the text of its rule.
    pub rule_samples: Vec<u64>,
    /// For each sampled symbol of the sequence, its offset in the whole text.
    pub sequence_samples: Vec<u64>,
    /// Bytes in the text of the sequence.
    pub len: u64,
}

impl Lexicon {
    /// The memory for a grammar with this many distinct `symbols`, and this [`Grammar::size`].
    pub fn heap_bytes(symbols: usize, size: usize) -> usize {
        symbols * size_of::<Record>() + (size / SYMBOLS_PER_SAMPLE + 2) * size_of::<u64>()
    }

    pub fn new(grammar: &Grammar) -> Self {
        let mut records = Vec::with_capacity(grammar.symbol_count());
        system::prefer_huge_pages(&mut records);
        let width = grammar.symbol_width.bytes() as u64;
        records.extend(grammar.alphabet.iter().map(|&value| Record::inline(value.into(), width)));
        let samples_for = |symbols: &Packed| Vec::with_capacity(symbols.len().div_ceil(SYMBOLS_PER_SAMPLE));
        let rule_samples = samples_for(grammar.rules.symbols());
        let sequence_samples = samples_for(&grammar.sequence);
        let mut lexicon = Self { records, rule_samples, sequence_samples, len: 0 };
        for rule in 0..grammar.rules.len() {
            lexicon.add_rule(&grammar.rules, rule);
        }
        lexicon.measure_sequence(&grammar.sequence, 0);
        lexicon
    }

    /// Takes in the first rule that it does not know yet.
    #[inline(always)]
    fn add_rule(&mut self, rules: &Rules, rule: usize) {
        let span = rules.span(rule);
        let mut bytes = 0;
        let mut len = 0;
        for (index, part) in span.clone().zip(super::look_up(rules.symbols(), span.clone(), &self.records)) {
            if index.is_multiple_of(SYMBOLS_PER_SAMPLE) {
                self.rule_samples.push(len);
            }
            if len < Record::MAX_INLINE {
                // The shifts clear the part's length byte. `bytes` is used only if all parts are inline.
                bytes |= (part.0 << 8 >> 8) << (8 * len);
            }
            len = add_lengths(len, part.len());
        }
        self.records.push(if len <= Record::MAX_INLINE {
            Record::inline(bytes, len)
        } else {
            Record::long(len, span)
        });
    }

    /// The same, given the lengths of the rule's symbols. Returns their sum.
    #[inline(always)]
    pub(super) fn add_measured_rule(
        &mut self,
        rules: &Rules,
        rule: usize,
        lens: impl Iterator<Item = u64>,
    ) -> u64 {
        let span = rules.span(rule);
        if self.records.len() == self.records.capacity() {
            let more = self.records.len() / 2;
            system::reserve_in_huge_pages(&mut self.records, more);
        }
        let known_samples = self.rule_samples.len();
        let mut len = 0;
        for (index, part_len) in span.clone().zip(lens) {
            if index.is_multiple_of(SYMBOLS_PER_SAMPLE) {
                self.rule_samples.push(len);
            }
            len = add_lengths(len, part_len);
        }
        if len > Record::MAX_INLINE {
            self.records.push(Record::long(len, span));
        } else {
            self.rule_samples.truncate(known_samples);
            self.add_rule(rules, rule);
        }
        len
    }

    /// Takes in a sequence whose first `known` symbols are as they were.
    pub(super) fn measure_sequence(&mut self, sequence: &Packed, known: usize) {
        let last_sample = known.saturating_sub(1) / SYMBOLS_PER_SAMPLE;
        let mut len = self.sequence_samples.get(last_sample).copied().unwrap_or(0);
        self.sequence_samples.truncate(last_sample);
        let rest = last_sample * SYMBOLS_PER_SAMPLE..sequence.len();
        for (index, part) in super::look_up(sequence, rest, &self.records).enumerate() {
            if index.is_multiple_of(SYMBOLS_PER_SAMPLE) {
                self.sequence_samples.push(len);
            }
            len = add_lengths(len, part.len());
        }
        self.len = len;
    }

    #[inline(always)]
    pub(super) fn record(&self, symbol: Symbol) -> Record {
        self.records[symbol as usize]
    }

    #[inline(always)]
    pub fn len_of(&self, symbol: Symbol) -> u64 {
        self.record(symbol).len()
    }

    /// The text offset of the symbol at `index` of the sequence. `known` is an earlier index with its offset,
    /// which is used if it is nearer than the last sample.
    pub fn offset_of(&self, sequence: &Packed, index: usize, known: (usize, u64)) -> u64 {
        let nth = index / SYMBOLS_PER_SAMPLE;
        let (from, offset) = known.max((nth * SYMBOLS_PER_SAMPLE, self.sequence_samples[nth]));
        offset + (from..index).map(|index| self.len_of(sequence.get(index))).sum::<u64>()
    }

    /// The index of the symbol of `span` that `offset` lies in, and the offset within that symbol. `samples`
    /// must be those of `symbols`.
    pub fn find(&self, symbols: &Packed, samples: &[u64], span: Range<usize>, offset: u64) -> (usize, u64) {
        let first = span.start.div_ceil(SYMBOLS_PER_SAMPLE);
        let within = &samples[first..span.end.div_ceil(SYMBOLS_PER_SAMPLE)];
        let (mut index, mut left) = match within.partition_point(|&sampled| sampled <= offset).checked_sub(1)
        {
            Some(nth) => ((first + nth) * SYMBOLS_PER_SAMPLE, offset - within[nth]),
            None => (span.start, offset),
        };
        while let Some(rest) = left.checked_sub(self.record(symbols.get(index)).len()) {
            index += 1;
            left = rest;
        }
        (index, left)
    }
}
