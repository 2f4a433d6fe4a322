//! The model of a yes-or-no decision: a counter for each of a few contexts, mixed as logits.

use super::coder::Coder;
use super::hash::{hash, index_of};
use super::logistic::{error, squash, stretch};

/// A counter averages over about so many of its latest bits. Sixteen bits of probability allow no slower rate.
const MAX_COUNT: u16 = 255;
/// A counter's weight depends on the number of bits in its count.
const COUNT_CLASSES: usize = MAX_COUNT.ilog2() as usize + 2;
/// A weight of one.
const WEIGHT_BITS: u32 = 16;
/// A weight moves by its input times the error, divided by 2 to this power. That is a learning rate of 1/64.
const RATE_BITS: u32 = 14;

/// `2^16 / (count + 1.5)`: how far a counter moves toward a bit.
static RATES: [u16; MAX_COUNT as usize + 1] = {
    let mut rates = [0; MAX_COUNT as usize + 1];
    let mut count = 0;
    while count < rates.len() {
        rates[count] = ((1 << 17) / (2 * count + 3)) as u16;
        count += 1;
    }
    rates
};

/// The share of set bits in one context.
#[derive(Clone, Copy)]
pub struct Counter {
    probability: u16,
    count: u16,
}

impl Counter {
    pub const UNUSED: Self = Self { probability: 1 << 15, count: 0 };

    /// Codes a bit by this counter alone.
    pub fn code(&mut self, coder: &mut impl Coder, known: bool) -> bool {
        let bit = coder.bit(self.probability, known);
        self.learn(bit);
        bit
    }

    /// The step is rounded toward zero, so the probability never reaches 0 or 1.
    #[inline(always)]
    fn learn(&mut self, bit: bool) {
        let rate = i64::from(RATES[usize::from(self.count as u8)]);
        let step = i64::from(error(self.probability, bit)) * rate / (1 << 16);
        self.probability = self.probability.wrapping_add(step as u16);
        self.count = (self.count + 1).min(MAX_COUNT);
    }
}

/// What is learnt for one *case*: a kind of situation in which the question is asked.
#[derive(Clone)]
struct Case<const CONTEXTS: usize> {
    /// The prediction without any context. The others are mixed in as corrections to it.
    prior: Counter,
    weights: [[i32; COUNT_CLASSES]; CONTEXTS],
}

pub struct FlagModel<const CONTEXTS: usize> {
    cases: Vec<Case<CONTEXTS>>,
    /// By a hash of the case and the context. Collisions are not detected.
    counters: Vec<Counter>,
}

impl<const CONTEXTS: usize> FlagModel<CONTEXTS> {
    pub fn new(cases: usize, counters: usize) -> Self {
        let weights = [[(1 << WEIGHT_BITS) / CONTEXTS as i32; COUNT_CLASSES]; CONTEXTS];
        Self {
            cases: vec![Case { prior: Counter::UNUSED, weights }; cases],
            counters: vec![Counter::UNUSED; counters],
        }
    }

    pub fn code(
        &mut self,
        coder: &mut impl Coder,
        case: usize,
        contexts: [u32; CONTEXTS],
        known: bool,
    ) -> bool {
        let Case { prior, weights } = &mut self.cases[case];
        let prior_logit = stretch(prior.probability);
        let mut indices = [0; CONTEXTS];
        let mut inputs = [0; CONTEXTS];
        let mut classes = [0; CONTEXTS];
        let mut correction = 0;
        for i in 0..CONTEXTS {
            indices[i] = index_of(hash((8 * case + i) as u32, contexts[i]), self.counters.len());
            let counter = &mut self.counters[indices[i]];
            if counter.count == 0 {
                counter.probability = prior.probability;
            }
            inputs[i] = stretch(counter.probability) - prior_logit;
            classes[i] = (u8::BITS - (counter.count as u8).leading_zeros()) as usize;
            correction += i64::from(inputs[i]) * i64::from(weights[i][classes[i]]);
        }
        let probability = squash(prior_logit + (correction >> WEIGHT_BITS) as i32);
        let bit = coder.bit(probability, known);

        let error = error(probability, bit);
        for i in 0..CONTEXTS {
            let weight = &mut weights[i][classes[i]];
            *weight = weight.wrapping_add((inputs[i] * error + (1 << (RATE_BITS - 1))) >> RATE_BITS);
            self.counters[indices[i]].learn(bit);
        }
        prior.learn(bit);
        bit
    }
}
