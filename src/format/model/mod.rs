//! The body of a grammar frame: the grammar as a stream of tokens, each rule defined where it is
//! first used. `docs/format.md` specifies it. Every part of a token is coded by one function,
//! which the encoder and the decoder share.

mod coder;
mod decode;
mod echo;
mod encode;
mod odds;
mod openings;
mod plan;
mod preamble;
mod scene;
mod script;
mod tokens;
mod urn;

pub use decode::{decode, survey};
pub use encode::{Limits, Stop, encode, encoder_bytes};
pub use plan::Plan;
pub use preamble::Preamble;
pub use tokens::Tokens;

use crate::text::Symbol;
use coder::Coder;
use echo::Head;
use odds::{Nibble, Number};
use openings::Openings;
use scene::{ANCHORS, KIND_CONTEXTS, Kind, Scene};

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

/// The way from an anchor to a place.
#[derive(Clone, Copy, Default)]
struct Step {
    anchor: usize,
    is_backward: bool,
    skipped: u32,
}

/// A spelling, as it differs from the prediction.
#[derive(Clone, Copy, Default)]
struct Spelling {
    len: u32,
    changed: u32,
    /// The bits that differ in the code at `changed`.
    flipped: u32,
}

struct Model {
    scene: Scene,
    odds: Box<Odds>,
    last_step: usize,
    /// How many rare and how many common terminals have been listed.
    listed: [u32; 2],
}

struct Odds {
    terminals: [Number; 3],
    kinds: [Nibble; KIND_CONTEXTS],
    uses: [[Number; 2]; 17],
    steps: [Nibble; 2 * ANCHORS],
    skips: [Number; 2 * ANCHORS],
    lengths: [[Number; 16]; 2],
    changes: [[Number; 2]; 17],
    flips: [[Nibble; 16]; 2],
}

impl Model {
    /// What the model takes at first, and the most that it can grow to, its drafts left out.
    fn heap_bytes(preamble: &Preamble) -> (usize, usize) {
        let (fixed, (least, most)) =
            (Openings::heap_bytes(preamble) + size_of::<Odds>(), Scene::heap_bytes(preamble));
        (fixed + least, fixed + most)
    }

    fn new(preamble: &Preamble) -> Self {
        let odds = Odds {
            terminals: Default::default(),
            kinds: [Nibble::default(); _],
            uses: Default::default(),
            steps: Default::default(),
            skips: Default::default(),
            lengths: Default::default(),
            changes: Default::default(),
            flips: Default::default(),
        };
        Self { scene: Scene::new(preamble), odds: Box::new(odds), last_step: 0, listed: [0; 2] }
    }

    fn terminal(&mut self, coder: &mut impl Coder, known: Terminal) -> Terminal {
        let [skipped, more_uses, is_common] = &mut self.odds.terminals;
        Terminal {
            skipped: skipped.code(coder, known.skipped),
            more_uses: more_uses.code(coder, known.more_uses),
            is_common: is_common.code(coder, known.is_common.into()) != 0,
        }
    }

    fn add_terminal(&mut self, symbol: Symbol, terminal: Terminal) {
        let listed = &mut self.listed[usize::from(terminal.is_common)];
        // Reversed, so that an opening which cuts a code short keeps the bits that group its neighbours.
        let order = if terminal.is_common { *listed } else { !*listed };
        *listed += 1;
        self.scene.add_terminal(
            symbol,
            order.reverse_bits() >> (32 - self.scene.code_width),
            terminal.more_uses + 1,
        );
    }

    #[inline(always)]
    fn kind(&mut self, coder: &mut impl Coder, context: usize, known: Kind) -> Option<Kind> {
        Kind::ALL.get(self.odds.kinds[context].code(coder, known as usize)).copied()
    }

    /// How often the rule that is being closed will be referred to, less one.
    #[inline(always)]
    fn more_uses(&mut self, coder: &mut impl Coder, known: u32) -> u32 {
        let (len, tokens) = self.scene.draft_size();
        let length_class = if len < 12 { len } else { len.ilog2() + 9 };
        self.odds.uses[length_class as usize][usize::from(tokens > 2)].code(coder, known)
    }

    /// Returns the place and the anchor.
    #[inline(always)]
    fn step<C: Coder>(&mut self, coder: &mut C, known: Step) -> Option<(u32, usize)> {
        let way =
            self.odds.steps[self.last_step].code(coder, 2 * known.anchor + usize::from(known.is_backward));
        let skipped = self.odds.skips.get_mut(way)?.code(coder, known.skipped);
        if C::LEARNS {
            self.last_step = way;
        }
        Some((
            self.scene.anchors[way / 2].wrapping_add(if way % 2 == 1 { !skipped } else { skipped }),
            way / 2,
        ))
    }

    #[inline(always)]
    fn spelling(&mut self, coder: &mut impl Coder, kind: Kind, known: Spelling) -> Option<Head> {
        let (scene, has_change) = (&self.scene, kind == Kind::EchoWithChange);
        let distance = scene.distance_to_place();
        let lengths = &mut self.odds.lengths[usize::from(has_change)]
            [if distance < 16 { distance as usize } else { 0 }];
        let len = lengths
            .code(coder, known.len.saturating_sub(1))
            .checked_add(1)
            .filter(|&len| len <= scene.most_spelled)?;
        let mut codes = scene.sketch.prediction();
        if has_change {
            let changed = self.odds.changes[len.min(16) as usize][usize::from(scene.follows_place())]
                .code(coder, known.changed);
            let shift = (changed < len).then(|| changed * scene.code_width)?;
            let old = (codes >> shift) as usize % (1 << scene.code_width);
            let mut flipped = self.odds.flips[0][old % 16].code(coder, known.flipped as usize % 16);
            if scene.code_width > 4 {
                flipped += 16 * self.odds.flips[1][old / 16].code(coder, known.flipped as usize / 16);
            }
            codes ^= (flipped as u64) << shift;
        }
        Some(Head::new(codes, len, scene.code_width))
    }
}
