//! What the encoder settles before the first token: which symbols the file names, and the terminals' codes.

use std::cmp::Reverse;

use bitvec::prelude::*;

use super::coder::Pricer;
use super::preamble::Preamble;
use crate::grammar::{Grammar, Shape};
use crate::parallel;
use crate::text::Symbol;
use crate::text::kernels::prefetch;

/// With fewer rules, a second thread takes longer to start than it saves.
const MIN_PARALLEL_RULES: usize = 10_000;

/// A symbol is *kept* if the body names it. A rule that is used only once is written out in its place instead.
pub struct Plan {
    pub preamble: Preamble,
    /// The terminals that occur, and the rules that are used more than once.
    kept: BitVec<u64>,
    /// How many symbols are kept before each word of `kept`.
    kept_before: Vec<u32>,
    /// How often each kept symbol is referred to, its definition left out.
    pub(super) uses: Vec<u32>,
    /// The values that occur, and those that get a code of their own, both ascending.
    pub(super) terminals: Vec<u32>,
    pub(super) common: Vec<u32>,
}

impl Plan {
    /// `None` when the grammar is over the format's limits.
    pub fn new(grammar: &Grammar, threads: usize, has_room_for_two_passes: bool) -> Option<Self> {
        let terminals = grammar.alphabet.len();
        let shape = Shape::of(grammar, threads);
        let in_parallel = threads > 1 && has_room_for_two_passes && grammar.rules.len() > MIN_PARALLEL_RULES;
        let (Codes { code_width, common }, Reused { kept, uses }) =
            parallel::join(in_parallel, || choose_codes(grammar), || keep_reused(grammar));
        let mut kept_before = Vec::with_capacity(kept.as_raw_slice().len());
        let mut total = 0;
        for word in kept.as_raw_slice() {
            kept_before.push(total);
            total += word.count_ones();
        }

        let references = uses.iter().map(|&uses| uses as usize).sum::<usize>();
        // Room for all of a genome, whose matches lie far back, and for the recent part of a text.
        let ring_bytes =
            if code_width <= 3 { 2 * references } else { (references / 2).max(8 * references.min(1 << 17)) };
        let ring_bits = ring_bytes.next_power_of_two().ilog2().clamp(8, Preamble::MAX_RING_BITS);
        let terminals: Vec<u32> =
            kept[..terminals].iter_ones().map(|terminal| grammar.alphabet[terminal]).collect();
        let preamble = Preamble {
            terminals: terminals.len(),
            rules: uses.len() - terminals.len(),
            references,
            code_width,
            ring_bits,
            shape,
        };
        preamble.is_within_limits().then_some(Self { preamble, kept, kept_before, uses, terminals, common })
    }

    pub fn heap_bytes(&self) -> usize {
        self.kept.len() / 3 + size_of::<u32>() * (self.uses.len() + self.terminals.len())
    }

    /// About the body's size: the references' order-0 entropy, the gaps in the alphabet, and half a byte per rule.
    /// The real model does better only on text that Re-Pair shrinks too, so this tells whether coding will pay.
    pub fn estimated_bytes(&self) -> u64 {
        let price =
            |&uses: &u32| u64::from(uses) * u64::from(Pricer::of(uses, self.preamble.references as u32));
        let gap_bits =
            |pair: &[u32]| (pair[1] - pair[0] - 1).checked_ilog2().map_or(0, |bits| u64::from(bits) + 2);
        let gaps: u64 = self.terminals.windows(2).map(gap_bits).sum();
        (self.uses.iter().map(price).sum::<u64>() / u64::from(Pricer::BIT) + gaps) / 8
            + self.preamble.rules as u64 / 2
    }

    /// The kept symbols, from the one with this number on.
    pub(super) fn kept_from(&self, number: usize) -> impl Iterator<Item = usize> {
        let word = self.kept_before.partition_point(|&before| before as usize <= number) - 1;
        let symbols = self.kept[64 * word..].iter_ones().map(move |at| 64 * word + at);
        symbols.skip(number - self.kept_before[word] as usize)
    }

    /// Starts loading what [`Self::number`] needs.
    #[inline(always)]
    pub(super) fn prefetch(&self, symbol: Symbol) {
        prefetch(self.kept.as_raw_slice(), symbol as usize / 64);
        prefetch(&self.kept_before, symbol as usize / 64);
    }

    /// A symbol's number among the kept ones, if it is one.
    #[inline(always)]
    pub(super) fn number(&self, symbol: Symbol) -> Option<Symbol> {
        let index = symbol as usize / 64;
        let bit = symbol % 64;
        let word = self.kept.as_raw_slice()[index];
        (word >> bit & 1 == 1).then(|| self.kept_before[index] + (word & ((1 << bit) - 1)).count_ones())
    }
}

/// Which symbols are kept, and how often each of those is referred to.
struct Reused {
    kept: BitVec<u64>,
    uses: Vec<u32>,
}

fn keep_reused(grammar: &Grammar) -> Reused {
    let mut uses = grammar.uses();
    let mut kept = bitvec![u64, Lsb0; 0; uses.len()];
    let mut len = 0;
    let words = kept.as_raw_mut_slice();
    for symbol in 0..uses.len() {
        // A rule's first use is its definition. The counts of kept symbols move to the front, without a branch.
        let references = uses[symbol].saturating_sub(u32::from(symbol >= grammar.alphabet.len()));
        words[symbol / 64] |= u64::from(references > 0) << (symbol % 64);
        uses[len] = references;
        len += usize::from(references > 0);
    }
    uses.truncate(len);
    uses.shrink_to_fit();
    Reused { kept, uses }
}

struct Codes {
    code_width: u32,
    /// The values that get a code of their own, ascending.
    common: Vec<u32>,
}

/// The narrowest code that tells apart the terminals of 95% of the text. So DNA gets two bits despite a few `N`s and
/// headers, and a head holds more of it.
fn choose_codes(grammar: &Grammar) -> Codes {
    let occurrences = grammar.top_down(|count| count);
    let mut terminals: Vec<Symbol> = (0..grammar.alphabet.len() as Symbol).collect();
    terminals.sort_unstable_by_key(|&terminal| (Reverse(occurrences[terminal as usize]), terminal));
    let covered = |count: usize| {
        terminals.iter().take(count).map(|&terminal| u64::from(occurrences[terminal as usize])).sum::<u64>()
    };
    let all = covered(usize::MAX);
    let width = (1..8).find(|width| 20 * covered(1 << width) >= 19 * all).unwrap_or(8);
    let mut common: Vec<u32> =
        terminals.iter().take(1 << width).map(|&terminal| grammar.alphabet[terminal as usize]).collect();
    common.sort_unstable();
    Codes { code_width: width, common }
}
