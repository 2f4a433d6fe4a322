//! Finding a piece by the hash of its contents. Unlike a library's hash table, this one can prefetch a slot,
//! and grows in place.

use super::Id;
use crate::engine::hashing::{next_slot, prefetch_slots, slot_of};
use crate::system;

/// Each slot keeps the hash beside the piece, so that growing the table and most misses read no contents.
#[derive(Default)]
pub struct Catalog {
    slots: Vec<Slot>,
    len: usize,
}

#[derive(Clone, Copy)]
struct Slot {
    hash: u32,
    piece: Id,
}

const MIN_SLOTS: usize = 8;
const EMPTY: Slot = Slot { hash: 0, piece: Id::MAX };

impl Catalog {
    pub fn heap_bytes(&self) -> usize {
        size_of::<Slot>() * self.slots.capacity()
    }

    #[inline(always)]
    fn home(&self, hash: u32) -> usize {
        slot_of(hash.into(), 1, self.slots.len())
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: u32) {
        prefetch_slots(&self.slots, self.home(hash));
    }

    /// The piece with this hash for which `is_same` holds, or else `new`, which is then added.
    #[inline(always)]
    pub fn find_or_add(&mut self, hash: u32, new: Id, is_same: impl Fn(Id) -> bool) -> Id {
        // Up to four fifths full: a miss compares only hashes, which lie side by side.
        if self.len >= self.slots.len() / 5 * 4 {
            self.grow();
        }
        let at = self.find(hash, is_same);
        if self.slots[at].piece == EMPTY.piece {
            self.slots[at] = Slot { hash, piece: new };
            self.len += 1;
        }
        self.slots[at].piece
    }

    /// The slot of the piece, or else the empty one where it belongs.
    #[inline(always)]
    fn find(&self, hash: u32, is_same: impl Fn(Id) -> bool) -> usize {
        let mut at = self.home(hash);
        while let slot = self.slots[at]
            && slot.piece != EMPTY.piece
            && !(slot.hash == hash && is_same(slot.piece))
        {
            at = next_slot(at, self.slots.len());
        }
        at
    }

    /// Doubles the table in place, so that it is never held twice. A piece's home slot doubles too, so going
    /// from the back, nearly all pieces move into the part that is done. The others are put back at the end.
    #[cold]
    fn grow(&mut self) {
        let old_len = self.slots.len();
        let mut waiting = Vec::new();
        system::reserve_in_huge_pages(&mut self.slots, old_len.max(MIN_SLOTS));
        self.slots.resize(old_len + old_len.max(MIN_SLOTS), EMPTY);
        for from in (0..old_len).rev() {
            let slot = std::mem::replace(&mut self.slots[from], EMPTY);
            if slot.piece != EMPTY.piece {
                let to = self.find(slot.hash, |_| false);
                if (from..=to).contains(&self.home(slot.hash)) {
                    self.slots[to] = slot
                } else {
                    waiting.push(slot)
                }
            }
        }
        for slot in waiting {
            let to = self.find(slot.hash, |_| false);
            self.slots[to] = slot;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_what_a_search_of_all_pieces_does() {
        let mut random = fastrand::Rng::with_seed(5);
        for hash_mask in [0, 15, u32::MAX] {
            let mut catalog = Catalog::default();
            let mut contents = Vec::new();
            for content in std::iter::repeat_with(|| random.u32(..700)).take(2000) {
                let hash = content & hash_mask;
                let new = contents.len();
                let found = catalog.find_or_add(hash, new as Id, |piece| contents[piece as usize] == content);
                assert_eq!(
                    found as usize,
                    contents.iter().position(|&known| known == content).unwrap_or(new)
                );
                contents.extend((found as usize == new).then_some(content));
            }
        }
    }
}
