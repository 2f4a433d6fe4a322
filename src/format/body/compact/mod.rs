//! The compact body: the grammar as a stream of tokens, each rule defined where it is
//! first used. `docs/format.md` specifies it. Every part of a token is coded by one function,
//! which the encoder and the decoder share: the encoder passes the value as `known`, and the decoder
//! passes a dummy and takes what is returned.
//!
//! A reference names its symbol in one of three ways: by its first terminals and its position in
//! their bucket, by a jump from a long rule that was used recently, or by a match with earlier text.
//!
//! | word | meaning |
//! | --- | --- |
//! | code | a terminal in 1 to 8 bits. Rare terminals may share one, since codes only serve to predict |
//! | head, tail | the codes of a symbol's first and last terminals |
//! | prefix | the first 4 or 8 bits of a head, which choose the symbol's bucket |
//! | long rule | one of about 14 terminals or more, which a jump can name |
//! | history | the heads of all references so far, with a cursor into earlier text that resembles the latest |

mod batch;
mod body;
mod buckets;
mod coder;
mod decode;
mod distribution;
mod encode;
mod history;
mod plan;
mod preamble;
mod prefix;
mod state;
mod tokens;

pub use body::{CompactBody, EncoderNeeds};
pub use encode::encoder_bytes;
pub use plan::Plan;
pub use preamble::Preamble;
pub use tokens::{Tokens, stored_grammar};

use crate::text::Symbol;
use coder::Coder;
use distribution::{Nibble, Number};
use history::Head;
use prefix::PrefixModel;
use state::{KIND_CONTEXTS, OpenRule, ParseState, RECENT_RULES, TokenKind};

/// A terminal as the body lists it.
#[derive(Clone, Copy, Default)]
struct Terminal {
    /// Values between the terminal before and this one.
    skipped: u32,
    /// Uses beyond the first.
    more_uses: u32,
    /// Whether it has a code to itself.
    is_common: bool,
}

/// How to get from one of the recent long rules to the one that is meant.
#[derive(Clone, Copy, Default)]
struct Jump {
    /// Which of the recent rules it starts from.
    recent: usize,
    is_backward: bool,
    /// The long rules that it passes over.
    skipped: u32,
}

/// Where a jump has led.
struct Landing {
    /// An index among the long rules, which a damaged body may put out of range.
    long_rule: u32,
    /// Which of the recent rules the jump started from.
    recent: usize,
}

/// The memory of a part of the model, which grows as symbols are defined.
#[derive(Clone, Copy)]
pub struct HeapBytes {
    pub at_first: usize,
    pub max: usize,
}

impl HeapBytes {
    /// Together with something that does not grow.
    fn plus(self, fixed: usize) -> Self {
        Self { at_first: self.at_first + fixed, max: self.max + fixed }
    }
}

/// The terminals of a short symbol, as they differ from what the history predicts.
#[derive(Clone, Copy, Default)]
struct Match {
    len: u32,
    /// Which terminal differs, if one does.
    changed: u32,
    /// The bits that differ in the code at `changed`.
    flipped: u32,
}

/// All that the encoder and the decoder keep in step. The prefix model is apart from it, so that the encoder
/// can run that on another thread.
struct Model {
    state: ParseState,
    distributions: Box<Distributions>,
    /// The origin of the latest jump: twice its recent rule, plus 1 if it went backward.
    last_origin: usize,
    /// How many rare and how many common terminals have been listed.
    listed: [u32; 2],
}

/// The adaptive distribution of each part of a token, by its context.
struct Distributions {
    /// One for each field of a [`Terminal`].
    terminals: [Number; 3],
    kinds: [Nibble; KIND_CONTEXTS],
    /// A new rule's uses, by a class of its length, and by whether it has more than two tokens.
    uses: [[Number; 2]; 17],
    /// A jump's origin by the last origin, and its skip by its own.
    origins: [Nibble; 2 * RECENT_RULES],
    skips: [Number; 2 * RECENT_RULES],
    /// A match's length, by whether it has a change, and by the distance to the next long rule.
    lengths: [[Number; 16]; 2],
    /// Which terminal of a match has changed, by the length, and by whether a long rule came just before.
    changes: [[Number; 2]; 17],
    /// The low and the high nibble of the bits that have changed, each by that nibble of the predicted code.
    flips: [[Nibble; 16]; 2],
}

impl Model {
    /// Its open rules are left out.
    fn heap_bytes(preamble: &Preamble) -> HeapBytes {
        ParseState::heap_bytes(preamble).plus(PrefixModel::heap_bytes(preamble) + size_of::<Distributions>())
    }

    fn new(preamble: &Preamble) -> Self {
        let distributions = Distributions {
            terminals: Default::default(),
            kinds: [Nibble::default(); _],
            uses: Default::default(),
            origins: Default::default(),
            skips: Default::default(),
            lengths: Default::default(),
            changes: Default::default(),
            flips: Default::default(),
        };
        Self {
            state: ParseState::new(preamble),
            distributions: Box::new(distributions),
            last_origin: 0,
            listed: [0; 2],
        }
    }

    /// Codes the next terminal of the list.
    fn terminal(&mut self, coder: &mut impl Coder, known: Terminal) -> Terminal {
        let [skipped, more_uses, is_common] = &mut self.distributions.terminals;
        Terminal {
            skipped: skipped.code(coder, known.skipped),
            more_uses: more_uses.code(coder, known.more_uses),
            is_common: is_common.code(coder, known.is_common.into()) != 0,
        }
    }

    /// Gives a terminal that has been listed its code, and makes it available to references.
    fn add_terminal(&mut self, symbol: Symbol, terminal: Terminal) {
        let listed = &mut self.listed[usize::from(terminal.is_common)];
        // Rare terminals count down from the top, so they are the last to collide with common ones.
        let order = if terminal.is_common { *listed } else { !*listed };
        *listed += 1;
        // A prefix keeps a code's low bits. Reversing makes those the bits that neighbouring terminals share.
        let code = order.reverse_bits() >> (32 - self.state.code_width);
        self.state.add_terminal(symbol, code, terminal.more_uses + 1);
    }

    /// Codes what the next token is. `None` for a value that is no kind.
    #[inline(always)]
    fn kind(&mut self, coder: &mut impl Coder, context: usize, known: TokenKind) -> Option<TokenKind> {
        TokenKind::ALL.get(self.distributions.kinds[context].code(coder, known as usize)).copied()
    }

    /// How often the rule that is being closed will be referred to, less one.
    #[inline(always)]
    fn more_uses(&mut self, coder: &mut impl Coder, known: u32) -> u32 {
        let OpenRule { head, tokens, .. } = *self.state.open_rule();
        let len = head.len();
        // Short lengths have a class each, and longer ones a class for each doubling.
        let length_class = if len < 12 { len } else { len.ilog2() + 9 };
        self.distributions.uses[length_class as usize][usize::from(tokens > 2)].code(coder, known)
    }

    /// Codes a jump. `None` for an origin that does not exist.
    #[inline(always)]
    fn jump<C: Coder>(&mut self, coder: &mut C, known: Jump) -> Option<Landing> {
        let origin = self.distributions.origins[self.last_origin]
            .code(coder, 2 * known.recent + usize::from(known.is_backward));
        let skipped = self.distributions.skips.get_mut(origin)?.code(coder, known.skipped);
        if C::LEARNS {
            self.last_origin = origin;
        }
        let recent = origin / 2;
        // `!skipped` is `-skipped - 1`.
        let step = if origin % 2 == 1 { !skipped } else { skipped };
        Some(Landing { long_rule: self.state.recent_rules[recent].wrapping_add(step), recent })
    }

    /// Codes a match, and returns the head of the symbol that it names.
    #[inline(always)]
    fn matched_head(&mut self, coder: &mut impl Coder, kind: TokenKind, known: Match) -> Option<Head> {
        let state = &self.state;
        let has_change = kind == TokenKind::MatchWithChange;
        let distance = state.distance_to_long_rule();
        let lengths = &mut self.distributions.lengths[usize::from(has_change)]
            [if distance < 16 { distance as usize } else { 0 }];
        let len = lengths
            .code(coder, known.len.saturating_sub(1))
            .checked_add(1)
            .filter(|&len| len <= state.head_capacity)?;
        let mut codes = state.history.prediction();
        if has_change {
            let changed = self.distributions.changes[len.min(16) as usize]
                [usize::from(state.follows_long_rule())]
            .code(coder, known.changed);
            if changed >= len {
                return None;
            }
            let shift = changed * state.code_width;
            let old = (codes >> shift) as usize % (1 << state.code_width);
            let mut flipped = self.distributions.flips[0][old % 16].code(coder, known.flipped as usize % 16);
            if state.code_width > 4 {
                flipped +=
                    16 * self.distributions.flips[1][old / 16].code(coder, known.flipped as usize / 16);
            }
            codes ^= (flipped as u64) << shift;
        }
        Some(Head::new(codes, len, state.code_width))
    }
}
