//! Predicting a symbol's prefix, which is the first 4 or 8 bits of its head, from the text before it and from the history.

use super::coder::Coder;
use super::distribution::Nibble;
use super::preamble::Preamble;
use crate::text::kernels::prefetch;

/// The slowest rates of learning, as shifts. A table with many contexts sees each seldom, and so must learn quickly.
/// DNA hardly drifts, and learns the slowest.
const FAR_SHIFT: u32 = 7;
const NEAR_SHIFT: u32 = 8;
const DNA_SHIFT: u32 = 10;

/// One distribution for the low nibble of a prefix, and one for the high nibble after each low one.
type Tree = [Nibble; 17];

/// What a prefix is predicted from.
#[derive(Clone, Copy)]
pub struct PrefixContext {
    /// The codes of the latest terminals, the last highest.
    pub preceding: u32,
    /// The prefix that the history predicts.
    pub predicted: u8,
    /// Whether the cursor was right at the last reference (bit 0), and at the one before.
    pub aligned: u8,
}

/// Blends up to three distributions, each by how often it has been used.
pub struct PrefixModel {
    /// By the last 8 bits of codes.
    near: Vec<Tree>,
    /// By a hash of the last 16 bits and the node. Empty for DNA, where it adds only noise.
    far: Vec<Nibble>,
    /// By the predicted prefix, and by whether the cursor was right the time before too.
    matched: Vec<Tree>,
}

/// At most 1 MiB, which stays in the cache.
fn far_len(preamble: &Preamble) -> usize {
    if preamble.prefix_bits() == 4 { 0 } else { (preamble.references / 2).clamp(1 << 10, 1 << 15) }
}

impl PrefixModel {
    pub fn heap_bytes(preamble: &Preamble) -> usize {
        3 * 256 * size_of::<Tree>() + far_len(preamble) * size_of::<Nibble>()
    }

    pub fn new(preamble: &Preamble) -> Self {
        let tree = [Nibble::default(); _];
        Self {
            near: vec![tree; 256],
            far: vec![Nibble::default(); far_len(preamble)],
            matched: vec![tree; 512],
        }
    }

    #[inline(always)]
    pub fn code(&mut self, coder: &mut impl Coder, context: PrefixContext, known: usize) -> usize {
        let low = self.nibble(coder, context, 0, known % 16);
        if self.far.is_empty() { low } else { low + 16 * self.nibble(coder, context, 1 + low, known / 16) }
    }

    /// Starts loading what [`Self::code`] will need.
    #[inline(always)]
    pub fn prefetch(&self, context: PrefixContext, known: Option<usize>) {
        prefetch(&self.far, self.far_slot(context, 0));
        if let Some(known) = known {
            prefetch(&self.far, self.far_slot(context, 1 + known % 16));
        }
    }

    #[inline(always)]
    fn far_slot(&self, context: PrefixContext, node: usize) -> usize {
        let hash = ((context.preceding >> 16) * 17 + node as u32).wrapping_mul(0x9E37_79B1);
        ((u64::from(hash) * self.far.len() as u64) >> 32) as usize
    }

    /// Codes half of a prefix. `node` is 0 for the low nibble, and for the high one 1 plus the low one.
    #[inline(always)]
    fn nibble(&mut self, coder: &mut impl Coder, context: PrefixContext, node: usize, known: usize) -> usize {
        let slot = self.far_slot(context, node);
        let near = &mut self.near[context.preceding as usize >> 24][node];
        let far = self.far.get_mut(slot);
        let mut blend = *near;
        if let Some(far) = &far {
            blend = blend.blend(far, far.confidence());
        }
        let matched = &mut self.matched
            [2 * usize::from(context.predicted) + usize::from(context.aligned / 2 % 2)][node];
        let is_aligned = context.aligned % 2 == 1;
        if is_aligned {
            blend = blend.blend(matched, matched.confidence() / 2);
        }
        let value = blend.code_fixed(coder, known);
        near.learn(value, if far.is_some() { NEAR_SHIFT } else { DNA_SHIFT });
        if let Some(far) = far {
            far.learn(value, FAR_SHIFT);
        }
        if is_aligned {
            matched.learn(value, NEAR_SHIFT);
        }
        value
    }
}
