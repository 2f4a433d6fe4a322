//! The compact body: the grammar as a stream of tokens, each rule defined where it is
//! first used. `docs/format.md` specifies it. Every part of a token is coded by one function,
//! which the encoder and the decoder share: the encoder passes the value as `known`, and the decoder
//! passes a dummy and takes what is returned.
//!
//! A reference names its symbol in one of three ways: by its first terminals and its position in
//! their bucket, by a jump from a long rule that was used recently, or by a match with earlier text.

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
use state::{KIND_CONTEXTS, Kind, RECENT_RULES, State};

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
    recent: usize,
    is_backward: bool,
    skipped: u32,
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

/// All that the encoder and the decoder keep in step, but for the prefix model.
struct Model {
    state: State,
    distributions: Box<Distributions>,
    last_jump: usize,
    /// How many rare and how many common terminals have been listed.
    listed: [u32; 2],
}

/// The adaptive distribution of each part of a token, by its context.
struct Distributions {
    terminals: [Number; 3],
    kinds: [Nibble; KIND_CONTEXTS],
    uses: [[Number; 2]; 17],
    jumps: [Nibble; 2 * RECENT_RULES],
    skips: [Number; 2 * RECENT_RULES],
    lengths: [[Number; 16]; 2],
    changes: [[Number; 2]; 17],
    flips: [[Nibble; 16]; 2],
}

impl Model {
    /// What the model takes at first, and the most that it can grow to, its open rules left out.
    fn heap_bytes(preamble: &Preamble) -> (usize, usize) {
        let fixed = PrefixModel::heap_bytes(preamble) + size_of::<Distributions>();
        let (least, most) = State::heap_bytes(preamble);
        (fixed + least, fixed + most)
    }

    fn new(preamble: &Preamble) -> Self {
        let distributions = Distributions {
            terminals: Default::default(),
            kinds: [Nibble::default(); _],
            uses: Default::default(),
            jumps: Default::default(),
            skips: Default::default(),
            lengths: Default::default(),
            changes: Default::default(),
            flips: Default::default(),
        };
        Self {
            state: State::new(preamble),
            distributions: Box::new(distributions),
            last_jump: 0,
            listed: [0; 2],
        }
    }

    fn terminal(&mut self, coder: &mut impl Coder, known: Terminal) -> Terminal {
        let [skipped, more_uses, is_common] = &mut self.distributions.terminals;
        Terminal {
            skipped: skipped.code(coder, known.skipped),
            more_uses: more_uses.code(coder, known.more_uses),
            is_common: is_common.code(coder, known.is_common.into()) != 0,
        }
    }

    fn add_terminal(&mut self, symbol: Symbol, terminal: Terminal) {
        let listed = &mut self.listed[usize::from(terminal.is_common)];
        // Reversed, so that a prefix which cuts a code short keeps the bits that group its neighbours.
        let order = if terminal.is_common { *listed } else { !*listed };
        *listed += 1;
        self.state.add_terminal(
            symbol,
            order.reverse_bits() >> (32 - self.state.code_width),
            terminal.more_uses + 1,
        );
    }

    #[inline(always)]
    fn kind(&mut self, coder: &mut impl Coder, context: usize, known: Kind) -> Option<Kind> {
        Kind::ALL.get(self.distributions.kinds[context].code(coder, known as usize)).copied()
    }

    /// How often the rule that is being closed will be referred to, less one.
    #[inline(always)]
    fn more_uses(&mut self, coder: &mut impl Coder, known: u32) -> u32 {
        let (len, tokens) = self.state.open_rule_size();
        let length_class = if len < 12 { len } else { len.ilog2() + 9 };
        self.distributions.uses[length_class as usize][usize::from(tokens > 2)].code(coder, known)
    }

    /// Codes a jump. Returns the long rule's index, and which recent one the jump started from.
    #[inline(always)]
    fn jump<C: Coder>(&mut self, coder: &mut C, known: Jump) -> Option<(u32, usize)> {
        let origin = self.distributions.jumps[self.last_jump]
            .code(coder, 2 * known.recent + usize::from(known.is_backward));
        let skipped = self.distributions.skips.get_mut(origin)?.code(coder, known.skipped);
        if C::LEARNS {
            self.last_jump = origin;
        }
        Some((
            self.state.recent_rules[origin / 2].wrapping_add(if origin % 2 == 1 {
                !skipped
            } else {
                skipped
            }),
            origin / 2,
        ))
    }

    /// Codes a match, and returns the head of the symbol that it names.
    #[inline(always)]
    fn matched_head(&mut self, coder: &mut impl Coder, kind: Kind, known: Match) -> Option<Head> {
        let state = &self.state;
        let has_change = kind == Kind::MatchWithChange;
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
            let shift = (changed < len).then(|| changed * state.code_width)?;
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
