//! The model of a byte: the predictions of six contexts and two matches, mixed as logits.
//!
//! All decisions of a subtree are predicted at once, one in each lane, before any is coded. So the coder
//! never waits for the mixer, and the work for a byte hardly depends on how many decisions it takes.
//!
//! | in the lanes | one is |
//! | --- | --- |
//! | an input's logit | 2^11 |
//! | a weight | 2^14 |
//! | their product, and the sum | 2^10 |
//! | a bias | 2^12 |
//! | an error in probability | 2^13 |

use super::matches::{CURSORS, MatchState};
use super::slots::{Key, Slot, SlotTable};
use super::weights::{Agreement, Situation, initial_weights};
use crate::format::body::mixing::coder::Coder;
use crate::format::body::mixing::lanes::{self, DOT_PRODUCTS, LANES, Lanes, Row, Work};
use crate::format::body::mixing::logistic::{error, squash};
use crate::format::body::mixing::tree::{Exit, ROOT, Subtree, path_to};
use crate::text::kernels::Cpu;

pub const CONTEXTS: usize = 6;
const INPUTS: usize = CONTEXTS + CURSORS;
const _: () = assert!(INPUTS == DOT_PRODUCTS);
/// The context that is the longest, and the one before it. Whether they are known says most of how to mix.
const LONGEST: usize = 3;
const LONG: usize = 2;

/// The mixer's learning rate falls from the sum of these to the first. It is halfway after [`SETTLING_BYTES`].
/// A small file must learn quickly, and a large one gains more from steady weights.
const FINAL_RATE: u32 = 4;
const EXTRA_RATE: u32 = 32;
const SETTLING_BYTES: u32 = 16 << 10;

/// What the matches expect of the next byte.
#[derive(Clone, Copy)]
pub struct Guesses {
    pub bytes: [u8; CURSORS],
    pub states: [MatchState; CURSORS],
    pub is_doubtful: bool,
}

/// What each decision of a subtree learns for itself, on top of the weights that all share.
#[derive(Clone, Default)]
struct LaneWeights {
    bias: Row,
    /// By whether the first match has a guess here, and by whether the two longest contexts are known.
    weights: [[Row; INPUTS]; 8],
}

pub struct ByteModel {
    cpu: Cpu,
    subtrees: Vec<Subtree>,
    slots: SlotTable,
    contexts: [u32; CONTEXTS],
    /// Of the contexts, in the subtree that is next.
    keys: [Key; CONTEXTS],
    weights: Vec<i32>,
    /// For each subtree.
    lane_weights: Vec<LaneWeights>,
    rate: i32,
    coded_bytes: u32,
}

impl ByteModel {
    /// Beside the slots, for a tree with the most subtrees that 256 bytes can need.
    pub const MAX_HEAP_BYTES: usize = 256 * (size_of::<Subtree>() + size_of::<LaneWeights>());

    pub fn new(subtrees: Vec<Subtree>, slots: SlotTable, cpu: Cpu) -> Self {
        Self {
            cpu,
            lane_weights: vec![LaneWeights::default(); subtrees.len()],
            subtrees,
            slots,
            contexts: [0; CONTEXTS],
            keys: Default::default(),
            weights: initial_weights(),
            rate: 0,
            coded_bytes: 0,
        }
    }

    /// Sets a context of the next byte. The sooner this is called, the more of the wait for its slot is hidden.
    #[inline(always)]
    pub fn set_context(&mut self, input: usize, context: u32) {
        self.contexts[input] = context;
        self.keys[input] = self.slots.key(input, 0, context);
    }

    #[inline(always)]
    pub fn code(&mut self, coder: &mut impl Coder, guesses: Guesses, known: u8) -> u8 {
        // Not for every byte, because it divides.
        if self.coded_bytes.is_multiple_of(256) {
            self.rate =
                (FINAL_RATE + EXTRA_RATE * SETTLING_BYTES / (self.coded_bytes + SETTLING_BYTES)) as i32;
        }
        self.coded_bytes += 1;
        lanes::run_on(self.cpu, CodeByte { model: self, coder, guesses, known })
    }

    /// Gathers the inputs for the decisions of a subtree, and selects their weights.
    #[inline(always)]
    fn gather<V: Lanes>(&self, subtree: usize, guesses: &Guesses) -> Inputs<V> {
        let mut inputs = Inputs {
            slots: [Slot::empty(); CONTEXTS],
            logits: [V::splat(0); INPUTS],
            weights: [0; INPUTS],
            lane_set: 0,
        };
        let mut exits = [0; CURSORS];
        for (cursor, exit) in exits.iter_mut().enumerate() {
            *exit = self.subtrees[subtree].exit_node(guesses.bytes[cursor])
                * usize::from(guesses.states[cursor].is_live());
        }
        let situation = Situation {
            strength: usize::from(exits[0] != 0) * guesses.states[0].strength(),
            is_deep: subtree > 0,
            is_doubtful: guesses.is_doubtful,
        };
        for cursor in 0..CURSORS {
            let agreement = match exits[1 - cursor] {
                0 => Agreement::Alone,
                other if other == exits[cursor] => Agreement::Confirmed,
                _ => Agreement::Contradicted,
            };
            // A logit of 4 for each decision on the way to the guess.
            inputs.logits[CONTEXTS + cursor] = V::load(path_to(exits[cursor])).shl::<13>();
            inputs.weights[CONTEXTS + cursor] =
                situation.match_weight(cursor, guesses.states[cursor], agreement);
        }
        for input in 0..CONTEXTS {
            inputs.slots[input] = self.slots.find(self.keys[input]);
            inputs.logits[input] = inputs.slots[input].logits();
        }
        let is_known = inputs.slots.map(|slot| slot.visits > 0);
        for input in 0..CONTEXTS {
            let is_longer_known = is_known[(input + 1).min(LONGEST)];
            inputs.weights[input] =
                situation.context_weight(input, is_longer_known, inputs.slots[input].visits);
        }
        inputs.lane_set =
            usize::from(exits[0] != 0) + 2 * usize::from(is_known[LONG]) + 4 * usize::from(is_known[LONGEST]);
        inputs
    }

    /// The logit of each decision, in the units of [`squash`].
    #[inline(always)]
    fn mix<V: Lanes>(&self, subtree: usize, inputs: &Inputs<V>) -> Row {
        let LaneWeights { bias, weights } = &self.lane_weights[subtree];
        let mut sum = V::load(bias).shr::<2>();
        for (input, lane_weights) in weights[inputs.lane_set].iter().enumerate() {
            let shared = V::splat((self.weights[inputs.weights[input]] >> 6) as i16);
            sum = sum.saturating_add(
                inputs.logits[input].mul_fraction(shared.saturating_add(V::load(lane_weights))),
            );
        }
        sum.shr::<2>().store()
    }

    /// A step of gradient descent on the bits that the decisions have cost. Those off the path have no error.
    #[inline(always)]
    fn train<V: Lanes>(&mut self, subtree: usize, inputs: &Inputs<V>, errors: V) {
        let LaneWeights { bias, weights } = &mut self.lane_weights[subtree];
        *bias = V::load(bias).saturating_add(errors.mul_fraction(V::splat(40 * self.rate as i16))).store();
        let steps = errors.mul_fraction(V::splat(1024 + 128 * self.rate as i16));
        let gradients = errors.dot_products(&inputs.logits);
        for (input, lane_weights) in weights[inputs.lane_set].iter_mut().enumerate() {
            *lane_weights =
                V::load(lane_weights).saturating_add(inputs.logits[input].mul_fraction(steps)).store();
            let shared = &mut self.weights[inputs.weights[input]];
            *shared = shared.wrapping_add(((gradients[input] >> 9) * self.rate + 64) >> 7);
        }
    }
}

/// What the decisions of one subtree are predicted from.
struct Inputs<V> {
    slots: [Slot<V>; CONTEXTS],
    logits: [V; INPUTS],
    /// The index of each input's shared weight, and that of all their lane weights.
    weights: [usize; INPUTS],
    lane_set: usize,
}

struct CodeByte<'a, C> {
    model: &'a mut ByteModel,
    coder: &'a mut C,
    guesses: Guesses,
    known: u8,
}

impl<C: Coder> Work for CodeByte<'_, C> {
    type Output = u8;

    #[inline(always)]
    fn run<V: Lanes>(self) -> u8 {
        let Self { model, coder, guesses, known } = self;
        let mut current = 0;
        loop {
            let inputs = model.gather::<V>(current, &guesses);
            let logits = model.mix(current, &inputs);

            let subtree = &model.subtrees[current];
            let mut errors = Row::default();
            let mut node = ROOT;
            while subtree.is_decision(node) {
                let lane = node % LANES;
                let probability = squash(logits.0[lane].into());
                let bit = coder.bit(probability, known >= subtree.splits[lane]);
                errors.0[lane] = ((error(probability, bit) + 4) >> 3) as i16;
                node = 2 * node + usize::from(bit);
            }
            let exit = subtree.exit(node);

            // The next slots are asked for first, so that they arrive while these learn.
            if let Exit::Subtree(next) = exit {
                for input in 0..CONTEXTS {
                    model.keys[input] = model.slots.key(input, next.into(), model.contexts[input]);
                }
            }
            let path = V::load(path_to(node));
            for slot in &inputs.slots {
                model.slots.learn(slot, path);
            }
            model.train(current, &inputs, V::load(&errors));
            match exit {
                Exit::Byte(byte) => return byte,
                Exit::Subtree(next) => current = next.into(),
            }
        }
    }
}
