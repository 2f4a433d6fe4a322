//! Finding, in a grammar, the few places of its text that a search must see.
//!
//! Take any window of the text, as long as the sieve's. There is one lowest rule that holds all of it, or else the
//! final sequence does, and there it crosses a boundary between two symbols. So it is enough to sift the windows
//! across each boundary, and these need only the first and last few codes of each symbol.
//!
//! A *mark* is a boundary that passes the sieve, or a byte that is no base, such as one of a header.

use std::ops::Range;

use super::query::Query;
use super::sieve::{MAX_WINDOW, Sieve, code};
use crate::grammar::{Grammar, Lexicon, look_up};
use crate::text::Packed;
use crate::text::kernels::compile_for;
use crate::{parallel, system};

/// The codes at both ends of a symbol's text.
#[derive(Clone, Copy)]
struct Ends {
    /// The first codes, from the highest bits down.
    first: u64,
    /// The last codes, at most [`MAX_WINDOW`], in the lowest bits. One set bit above them tells how many they
    /// are.
    last: u64,
}

impl Ends {
    const NONE: Self = Self { first: 0, last: 1 };

    fn of_byte(byte: u8) -> Self {
        Self { first: code(byte) << 62, last: 0b100 | code(byte) }
    }

    /// The length of the text, or [`MAX_WINDOW`] if it is longer.
    #[inline(always)]
    fn len(self) -> usize {
        (self.last | 1).ilog2() as usize / 2
    }

    /// The ends of this text followed by the next.
    #[inline(always)]
    fn then(self, next: Self) -> Self {
        let bits = 2 * self.len();
        let next_bits = 2 * next.len();
        let leading_one = 1 << (bits + next_bits).min(2 * MAX_WINDOW);
        let last = self.last << next_bits | next.last ^ 1 << next_bits;
        Self { first: self.first | next.first >> bits, last: last & (leading_one - 1) | leading_one }
    }

    /// Whether the sieve lets a window pass that begins in this text and ends in the next.
    #[inline(always)]
    fn may_match_across(self, next: Self, sieve: &Sieve) -> bool {
        let mut passes = false;
        for taken in sieve.window.saturating_sub(self.len()).max(1)..sieve.window.min(next.len() + 1) {
            sieve.sift(self.last << (2 * taken) | next.first >> (64 - 2 * taken), |_| passes = true);
        }
        passes
    }
}

/// One bit for each place in a list of symbols.
struct Bits(Vec<u64>);

impl Bits {
    /// Makes the bits in parallel. `fill` gets a range of places that starts at a whole word, and the words
    /// for it.
    fn of(len: usize, threads: usize, fill: impl Fn(Range<usize>, &mut [u64]) + Sync) -> Self {
        let mut words = vec![0; len.div_ceil(64)];
        let share = words.len().div_ceil(threads).max(1);
        parallel::map(words.chunks_mut(share).enumerate(), |(nth, words)| {
            fill(64 * share * nth..len.min(64 * share * (nth + 1)), words)
        });
        Self(words)
    }

    #[inline(always)]
    fn get(&self, index: usize) -> bool {
        self.0[index / 64] >> (index % 64) & 1 == 1
    }
}

/// The marks of a grammar, stored by rule and not by place in the text.
pub struct Marks<'g> {
    grammar: &'g Grammar,
    /// Whether the boundary before each symbol of the rules, and of the sequence, is a mark.
    in_rules: Bits,
    in_sequence: Bits,
    /// How many marks the text of each symbol has. The counts saturate.
    counts: Vec<u8>,
}

impl<'g> Marks<'g> {
    /// The most memory that finding and listing the marks takes.
    pub fn heap_bytes(grammar: &Grammar) -> usize {
        grammar.symbol_count() * (size_of::<Ends>() + 1) + grammar.size() / 8
    }

    /// The terminals of `grammar` are bytes, and those that `is_mark` chooses are marks.
    pub fn new(grammar: &'g Grammar, query: &Query, is_mark: impl Fn(u8) -> bool, threads: usize) -> Self {
        let rules = &grammar.rules;
        let Query { sieve, cpu, .. } = query;
        let bytes = grammar.alphabet.iter().map(|&value| value as u8);
        let mut ends = Vec::with_capacity(grammar.symbol_count());
        system::prefer_huge_pages(&mut ends);
        ends.extend(bytes.clone().map(Ends::of_byte));
        compile_for!(*cpu, {
            for rule in 0..rules.len() {
                let whole = look_up(rules.symbols(), rules.span(rule), &ends).fold(Ends::NONE, Ends::then);
                ends.push(whole);
            }
        });

        let in_rules = Bits::of(rules.symbols().len(), threads, |places, words| {
            let spans =
                (0..rules.len()).map(|rule| rules.span(rule)).skip_while(|span| span.end <= places.start);
            sift_boundaries(rules.symbols(), spans, places.clone(), &ends, query, words)
        });
        let in_sequence = Bits::of(grammar.sequence.len(), threads, |places, words| {
            let whole = std::iter::once(0..grammar.sequence.len());
            sift_boundaries(&grammar.sequence, whole, places, &ends, query, words)
        });
        drop(ends);

        let mut counts = Vec::with_capacity(grammar.symbol_count());
        // A window of one code lies across no boundary.
        counts.extend(bytes.map(|byte| u8::from(is_mark(byte) || sieve.window == 1)));
        for rule in 0..rules.len() {
            let within = |place| {
                usize::from(counts[rules.symbols().get(place) as usize]) + usize::from(in_rules.get(place))
            };
            counts.push(rules.span(rule).map(within).sum::<usize>().min(u8::MAX.into()) as u8);
        }
        Self { grammar, in_rules, in_sequence, counts }
    }

    /// Ranges of the text, in order, that hold all marks. A boundary is an empty range.
    pub fn list(&self, lexicon: &Lexicon) -> impl Iterator<Item = Range<u64>> {
        let Grammar { rules, sequence, .. } = self.grammar;
        let mut marked = (0..sequence.len())
            .filter(|&place| self.in_sequence.get(place) || self.counts[sequence.get(place) as usize] > 0);
        // A depth-first walk. This stack has what is left of each rule that `position` lies in.
        let mut pending = Vec::<Range<usize>>::new();
        let mut position = 0;
        // The symbol that starts at `position`. The boundary before it has been dealt with.
        let mut next = None;
        let mut next_place = 0;
        std::iter::from_fn(move || {
            loop {
                if let Some(symbol) = next.take() {
                    let count = self.counts[symbol as usize];
                    let len = lexicon.len_of(symbol);
                    match self.grammar.rule_of(symbol) {
                        Some(rule) if count > 0 && !is_dense(count, len) => pending.push(rules.span(rule)),
                        _ => {
                            position += len;
                            if count > 0 {
                                return Some(position - len..position);
                            }
                        }
                    }
                }
                let follows_mark = match pending.last_mut().map(Range::next) {
                    Some(Some(place)) => {
                        next = Some(rules.symbols().get(place));
                        self.in_rules.get(place)
                    }
                    Some(None) => {
                        pending.pop();
                        false
                    }
                    None => {
                        let place = marked.next()?;
                        position = lexicon.offset_of(sequence, place, (next_place, position));
                        next_place = place + 1;
                        next = Some(sequence.get(place));
                        self.in_sequence.get(place)
                    }
                };
                if follows_mark {
                    return Some(position..position);
                }
            }
        })
    }
}

/// Whether reading all of a symbol's text is quicker than finding each mark in it.
fn is_dense(count: u8, len: u64) -> bool {
    // Finding a mark costs about as much as reading 16 bytes. A saturated count may stand for many more marks.
    let bytes_per_mark = if count == u8::MAX { 128 } else { 16 };
    len <= u64::from(count) * bytes_per_mark
}

/// Sets the bit of each of `places` where a window may match across the boundary before it, within one of `spans`.
fn sift_boundaries(
    symbols: &Packed,
    spans: impl Iterator<Item = Range<usize>>,
    places: Range<usize>,
    ends: &[Ends],
    Query { sieve, cpu, .. }: &Query,
    words: &mut [u64],
) {
    compile_for!(*cpu, {
        for span in spans.take_while(|span| span.start < places.end) {
            let context = span.start.max(places.start.saturating_sub(sieve.window))..span.end.min(places.end);
            let mut before = Ends::NONE;
            for (place, next) in context.clone().zip(look_up(symbols, context, ends)) {
                if before.may_match_across(next, sieve)
                    && let Some(bit) = place.checked_sub(places.start)
                {
                    words[bit / 64] |= 1 << (bit % 64);
                }
                before = before.then(next);
            }
        }
    });
}
