//! Predicting how a symbol begins, from the text before it and from the sketch.

use super::coder::Coder;
use super::odds::Nibble;
use super::preamble::Preamble;
use super::scene::Scene;

/// One distribution for the low nibble of an opening, and one for the high nibble after each low one.
type Tree = [Nibble; 17];

pub struct Openings {
    /// By the last 8 bits of codes.
    near: Vec<Tree>,
    /// By a hash of the last 18 bits and the node. Empty for DNA, where it adds only noise.
    far: Vec<Nibble>,
    /// By the predicted opening, and by whether the cursor was right the time before too.
    echoed: Vec<Tree>,
}

fn far_len(preamble: &Preamble) -> usize {
    if preamble.code_width <= 2 { 0 } else { (preamble.references / 2).clamp(1 << 10, 1 << 15) }
}

impl Openings {
    pub fn heap_bytes(preamble: &Preamble) -> usize {
        3 * 256 * size_of::<Tree>() + far_len(preamble) * size_of::<Nibble>()
    }

    pub fn new(preamble: &Preamble) -> Self {
        let tree = [Nibble::default(); _];
        Self {
            near: vec![tree; 256],
            far: vec![Nibble::default(); far_len(preamble)],
            echoed: vec![tree; 512],
        }
    }

    #[inline(always)]
    pub fn code(&mut self, coder: &mut impl Coder, scene: &Scene, known: usize) -> usize {
        let low = self.nibble(coder, scene, 0, known % 16);
        if scene.opening_bits == 4 { low } else { low + 16 * self.nibble(coder, scene, 1 + low, known / 16) }
    }

    #[inline(always)]
    fn nibble(&mut self, coder: &mut impl Coder, scene: &Scene, node: usize, known: usize) -> usize {
        let near = &mut self.near[scene.recent as usize >> 24][node];
        let hash = ((scene.recent >> 14) * 17 + node as u32).wrapping_mul(0x9E37_79B1);
        let slot = (u64::from(hash) * self.far.len() as u64) >> 32;
        let far = self.far.get_mut(slot as usize);
        let mut blend = far.as_ref().map_or(*near, |far| near.blend(far, far.confidence()));
        let echoed = (scene.aligned % 2 == 1).then(|| {
            let predicted = scene.opening(scene.sketch.prediction());
            &mut self.echoed[2 * predicted + (scene.aligned as usize >> 1) % 2][node]
        });
        if let Some(echoed) = &echoed {
            blend = blend.blend(echoed, echoed.confidence() / 2);
        }
        let value = blend.code_fixed(coder, known);
        near.learn(value, if far.is_some() { 8 } else { 10 });
        if let Some(far) = far {
            far.learn(value, 7);
        }
        if let Some(echoed) = echoed {
            echoed.learn(value, 8);
        }
        value
    }
}
