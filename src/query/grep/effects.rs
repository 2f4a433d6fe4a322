//! What parts of a text do to a DFA: its transition monoid, as far as a grammar calls for it.
//!
//! The *effect* of a text is the step that it makes from each state. Most rules share a few effects, so each
//! is kept once under a number, and the effect of two texts in a row is nearly always found in a cache.

use std::collections::HashMap;

use twox_hash::XxHash3_64;

use super::effort::Effort;
use super::table::{LineDfa, StateId, Step};

/// The number of an effect in [`Effects`].
pub type Effect = u16;

/// The effect of two texts in a row.
#[derive(Clone, Copy)]
pub struct Product {
    pub effect: Effect,
    /// Whether a selected line begins in the first text and ends in the second.
    pub selects_spanning_line: bool,
}

/// The distinct effects that a grammar has needed so far, and a cache of their products.
pub struct Effects {
    state_count: usize,
    /// For each effect, the step from each state.
    steps: Vec<Step>,
    max_effects: usize,
    /// Finds an effect by the hash of its steps.
    by_hash: HashMap<u64, Effect>,
    /// The effect of one byte, for each of the DFA's classes of bytes.
    by_class: [Option<Effect>; 256],
    /// A direct-mapped cache, keyed by the two effects. A zeroed slot is a valid entry, since the product of
    /// two empty texts is the empty text.
    products: Vec<(u32, Product)>,
}

impl Effects {
    /// The effect of the empty text.
    pub const NOTHING: Effect = 0;
    /// With this many slots, the cache takes 512 KiB, and fits a processor's L2 cache.
    const MAX_PRODUCTS: usize = 1 << 16;
    /// Most products repeat, so the cache gets only one slot for this many of them.
    const PRODUCTS_PER_SLOT: usize = 8;
    /// Larger tables miss the processor's cache so often that a scan is quicker.
    const MAX_BYTES: usize = 64 << 20;
    /// What an effect takes in `by_hash`, including the spare room of a table that is growing.
    const BYTES_PER_EFFECT: usize = 64;

    /// Prepares for about this many products, within `room` bytes. `None` if that is too little.
    pub fn new(table: &LineDfa, products: usize, room: usize) -> Option<Self> {
        let slots = (products / Self::PRODUCTS_PER_SLOT).next_power_of_two().min(Self::MAX_PRODUCTS);
        let room = room.min(Self::MAX_BYTES).checked_sub(slots * size_of::<(u32, Product)>())?;
        let state_count = table.state_count();
        let max_effects = room / (state_count * size_of::<Step>() + Self::BYTES_PER_EFFECT);
        let mut effects = Self {
            state_count,
            steps: (0..state_count as StateId).map(Step::within_line).collect(),
            max_effects: max_effects.min(Effect::MAX.into()),
            by_hash: HashMap::new(),
            by_class: [None; 256],
            products: vec![(0, Product { effect: Self::NOTHING, selects_spanning_line: false }); slots],
        };
        effects.intern_last()?;
        Some(effects)
    }

    /// The step that a text with this effect makes from `state`.
    #[inline(always)]
    pub fn step(&self, effect: Effect, state: StateId) -> Step {
        self.steps[usize::from(effect) * self.state_count + usize::from(state)]
    }

    /// The effect of one byte. `None` when memory or effort has run out.
    pub fn of_byte(&mut self, byte: u8, table: &LineDfa, effort: &mut Effort) -> Option<Effect> {
        let class = table.class_of(byte);
        if self.by_class[class].is_none() {
            effort.spend(self.state_count)?;
            self.steps.extend((0..self.state_count as StateId).map(|state| table.step(state, byte)));
            self.by_class[class] = self.intern_last();
        }
        self.by_class[class]
    }

    /// The effect of two texts in a row. `None` when memory or effort has run out.
    #[inline(always)]
    pub fn product(&mut self, first: Effect, second: Effect, effort: &mut Effort) -> Option<Product> {
        let pair = u32::from(first) << Effect::BITS | u32::from(second);
        let hash = u64::from(pair).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 40;
        let slot = hash as usize & (self.products.len() - 1);
        if self.products[slot].0 != pair {
            self.products[slot] = (pair, self.compose(first, second, effort)?);
        }
        Some(self.products[slot].1)
    }

    /// Computes a product that the cache does not have.
    #[cold]
    fn compose(&mut self, first: Effect, second: Effect, effort: &mut Effort) -> Option<Product> {
        effort.spend(Effort::PER_PRODUCT + self.state_count)?;
        let end = self.steps.len();
        let any = self.step(first, LineDfa::LINE_START);
        let joint = self.step(second, any.state());
        self.steps.extend_from_within(self.span(first));
        let second = self.span(second);
        let (known, product) = self.steps.split_at_mut(end);
        let second = &known[second];
        if any.ends_line() {
            // After a newline it no longer matters in which state the text began.
            product.iter_mut().for_each(|step| *step = step.leading_to(joint.state()));
        } else {
            product.iter_mut().for_each(|step| *step = second[usize::from(step.state())]);
        }
        Some(Product {
            effect: self.intern_last()?,
            selects_spanning_line: any.ends_line() && joint.selects_line(),
        })
    }

    /// Where an effect's steps lie in `steps`.
    fn span(&self, effect: Effect) -> std::ops::Range<usize> {
        usize::from(effect) * self.state_count..(usize::from(effect) + 1) * self.state_count
    }

    /// Numbers the effect whose steps were appended last. If an equal one is known, the steps are removed
    /// again, and its number is returned.
    fn intern_last(&mut self) -> Option<Effect> {
        let start = self.steps.len() - self.state_count;
        let new = start / self.state_count;
        if new >= self.max_effects {
            return None;
        }
        let hash = XxHash3_64::oneshot(bytemuck::cast_slice(&self.steps[start..]));
        let known = *self.by_hash.entry(hash).or_insert(new as Effect);
        let bytes = |steps| bytemuck::cast_slice::<Step, u8>(steps);
        if usize::from(known) == new || bytes(&self.steps[self.span(known)]) != bytes(&self.steps[start..]) {
            return Some(new as Effect);
        }
        self.steps.truncate(start);
        Some(known)
    }
}
