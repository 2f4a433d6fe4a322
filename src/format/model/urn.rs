//! The symbols that still have uses to come, sorted by how they begin and by how many uses are left.

use super::coder::Coder;
use super::scene::Entry;
use crate::text::Symbol;

const CLASSES: usize = 16;

/// Class `c` holds the symbols with more than 2^(c-1) and at most 2^c uses left; the last has no limit.
#[inline(always)]
fn class_of(remaining: u32) -> usize {
    (32 - (remaining - 1).leading_zeros() as usize).min(CLASSES - 1)
}

/// The symbols with one opening, the highest class first.
#[derive(Clone, Default)]
#[repr(align(64))]
pub struct Urn {
    /// The uses left in each class and all below it.
    uses: [u32; CLASSES],
    /// How many members are in each class or above it.
    ends: [u32; CLASSES + 1],
    members: Vec<Symbol>,
}

impl Urn {
    pub fn add(&mut self, entries: &mut [Entry], symbol: Symbol) {
        let remaining = entries[symbol as usize].remaining;
        let class = class_of(remaining);
        if self.members.len() == self.members.capacity() {
            self.members.reserve_exact(self.members.len() / 4 + 16);
        }
        self.members.push(symbol);
        // Each lower class hands its first place to the one above, and takes a new last one.
        for lower in 0..class {
            let (first, free) = (self.ends[lower + 1], self.ends[lower]);
            if first < free {
                self.put(entries, self.members[first as usize], free);
            }
        }
        self.put(entries, symbol, self.ends[class]);
        for other in 0..CLASSES {
            self.ends[other] += u32::from(other <= class);
            self.uses[other] += if other >= class { remaining } else { 0 };
        }
    }

    #[inline(always)]
    fn put(&mut self, entries: &mut [Entry], symbol: Symbol, position: u32) {
        self.members[position as usize] = symbol;
        entries[symbol as usize].position = position;
    }

    /// Takes one use of a member.
    #[inline(always)]
    pub fn take(&mut self, entries: &mut [Entry], symbol: Symbol) {
        let Entry { remaining, position, .. } = entries[symbol as usize];
        let (class, left) = (class_of(remaining), remaining - 1);
        entries[symbol as usize].remaining = left;
        self.uses = std::array::from_fn(|other| self.uses[other] - u32::from(other as u32 >= class as u32));
        if left == 1 << class >> 1 {
            self.ends[class] -= 1;
            let last = self.ends[class];
            self.put(entries, self.members[last as usize], position);
            self.put(entries, symbol, last);
            self.uses[class.saturating_sub(1)] += left;
            self.members.truncate(self.ends[0] as usize);
        }
    }

    /// Codes a member: its class by the uses left in it, then its place there. `None` if the urn is empty.
    #[inline(always)]
    pub fn code(&self, coder: &mut impl Coder, known: &Entry) -> Option<Symbol> {
        let total = self.uses[CLASSES - 1];
        if total == 0 {
            return None;
        }
        let class = coder.choice(
            total,
            class_of(known.remaining),
            #[inline(always)]
            |point| {
                self.uses.iter().map(|&uses| u32::from(uses as i32 <= point as i32)).sum::<u32>() as usize
            },
            #[inline(always)]
            |class| {
                (if class == 0 { 0 } else { self.uses[(class - 1) % CLASSES] }, self.uses[class % CLASSES])
            },
        ) % CLASSES;
        let first = self.ends[class + 1];
        let index = coder.uniform(self.ends[class] - first, known.position.wrapping_sub(first));
        self.members.get((first + index) as usize).copied()
    }
}
