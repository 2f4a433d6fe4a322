//! Laying new pieces out so that those of one weight lie side by side, and a chunk needs only one weight.

use std::ops::Range;

use super::{Id, Pieces, Tuning};
use crate::text::{Group, Packed, Symbol};

/// Pieces that are known only by the keys in their spine.
pub struct Arranger {
    pieces: Pieces,
    /// By key: how often it is in the spine, and later the number of its piece.
    weights: Vec<Id>,
}

impl Arranger {
    pub fn new(mut spine: Vec<Id>, keys: usize, end_mark: Symbol, tuning: Tuning) -> Self {
        let mut weights = vec![0; keys];
        spine.iter().for_each(|&key| weights[key as usize] += 1);
        spine.shrink_to_fit();
        Self { pieces: Pieces { spine, starts: vec![0], groups: Vec::new(), end_mark, tuning }, weights }
    }

    /// The keys that are in use.
    pub fn keys(&self) -> impl Iterator<Item = Id> {
        (0..self.weights.len() as Id).filter(|&key| self.weights[key as usize] > 0)
    }

    /// Each of `keys` becomes a piece: the part of `old` that `front` names, and whatever `add_rest` appends.
    /// The fronts must be in ascending order, because what lies before a batch is freed.
    /// `len` counts the symbols of all pieces, and their end marks.
    pub fn arrange(
        self,
        old: &mut Packed,
        keys: &mut [Id],
        len: usize,
        front: impl Fn(Id) -> Range<usize>,
        mut add_rest: impl FnMut(Id, &mut Packed),
    ) -> (Pieces, Packed) {
        let (Self { mut pieces, mut weights }, mut held) = (self, Packed::with_capacity(len, old.width()));
        held.prefer_huge_pages();
        pieces.starts.reserve_exact(keys.len());
        for batch in keys.chunks_mut(pieces.tuning.batch) {
            old.forget_before(front(batch[0]).start);
            batch.sort_by_cached_key(|&key| weights[key as usize]);
            for &key in &*batch {
                let weight = std::mem::replace(&mut weights[key as usize], pieces.count() as Id).into();
                held.extend(old.slice(front(key)));
                add_rest(key, &mut held);
                held.push(pieces.end_mark);
                pieces.starts.push(held.len() as Id);
                pieces.groups.pop_if(|group| group.weight == weight);
                pieces.groups.push(Group { end: pieces.count(), weight });
            }
        }
        pieces.spine.iter_mut().for_each(|key| *key = weights[*key as usize]);
        (pieces, held)
    }
}
