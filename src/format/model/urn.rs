//! The symbols that still have uses to come, sorted by how they begin and by how many uses are left.
//!
//! An entry lies in its urn, not behind an index: a draw then waits for memory once, and the
//! frequent symbols share cache lines.

use wide::i32x16;

use super::coder::Coder;
use super::echo::Head;
use crate::text::Symbol;
use crate::text::kernels::prefetch;

const CLASSES: usize = 16;
const ALL_CLASSES: i32x16 = i32x16::new([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]);

/// Class `c` holds the symbols with more than 2^(c-1) and at most 2^c uses left; the last has no limit.
#[inline(always)]
fn class_of(remaining: u32) -> usize {
    (32 - (remaining - 1).leading_zeros() as usize).min(CLASSES - 1)
}

/// `amount` for `class` and all above it.
#[inline(always)]
fn from_class(class: usize, amount: u32) -> i32x16 {
    ALL_CLASSES.simd_gt(i32x16::splat(class as i32 - 1)) & i32x16::splat(amount as i32)
}

/// A terminal or a rule that the file defines.
#[derive(Clone, Copy)]
pub struct Entry {
    pub head: Head,
    /// The codes of its last terminals, the last highest.
    pub tail: u32,
    pub remaining: u32,
    pub symbol: Symbol,
    /// Among the places, for a long rule.
    pub place: u32,
}

/// Where an entry lies.
#[derive(Clone, Copy, Default)]
#[repr(C, packed)]
pub struct Lot {
    position: u32,
    pub opening: u8,
}

/// The symbols with one opening, the highest class first.
#[derive(Clone, Default)]
struct Urn {
    /// The uses left in each class and all below it.
    uses: i32x16,
    /// How many members are in each class or above it.
    ends: [u32; CLASSES + 1],
    members: Vec<Entry>,
}

pub struct Urns {
    urns: Vec<Urn>,
    /// By symbol. The position is `GONE` when no use is left.
    lots: Vec<Lot>,
    pub uses_left: u32,
}

const GONE: u32 = u32::MAX;

impl Urns {
    /// What the urns take when they are empty, and when they hold all `symbols` at once.
    pub fn heap_bytes(symbols: usize) -> (usize, usize) {
        let empty = symbols * size_of::<Lot>() + 256 * size_of::<Urn>();
        (empty, empty + (symbols + symbols / 8 + 256 * 16) * Self::MEMBER_BYTES)
    }

    /// With an eighth more for the holes that growing leaves in the heap.
    const MEMBER_BYTES: usize = size_of::<Entry>() / 8 * 9;

    pub fn grown_bytes(&self) -> usize {
        self.urns.iter().map(|urn| urn.members.capacity()).sum::<usize>() * Self::MEMBER_BYTES
    }

    pub fn new(opening_bits: u32, symbols: usize) -> Self {
        Self {
            urns: vec![Urn::default(); 1 << opening_bits],
            lots: vec![Lot::default(); symbols],
            uses_left: 0,
        }
    }

    #[inline(always)]
    pub fn opening(&self, codes: u64) -> u8 {
        (codes as usize & (self.urns.len() - 1)) as u8
    }

    /// Where a symbol that has been added lies, if it has uses left.
    #[inline(always)]
    pub fn find(&self, symbol: Symbol) -> Option<Lot> {
        Some(self.lots[symbol as usize]).filter(|lot| lot.position != GONE)
    }

    #[inline(always)]
    pub fn entry(&self, lot: Lot) -> &Entry {
        &self.urns[usize::from(lot.opening)].members[lot.position as usize]
    }

    /// Starts loading the lot of `later`, and the entry of `sooner`.
    #[inline(always)]
    pub fn prefetch(&self, sooner: Symbol, later: Symbol) {
        prefetch(&self.lots, later as usize);
        if let Some(lot) = self.lots.get(sooner as usize) {
            prefetch(&self.urns[usize::from(lot.opening)].members, lot.position as usize);
        }
    }

    pub fn add(&mut self, entry: Entry) {
        let (opening, class) = (self.opening(entry.head.codes()), class_of(entry.remaining));
        let urn = &mut self.urns[usize::from(opening)];
        if urn.members.len() == urn.members.capacity() {
            urn.members.reserve_exact(urn.members.len() / 8 + 16);
        }
        urn.members.push(entry);
        // Each lower class hands its first place to the one above, and takes a new last one.
        for lower in 0..class {
            let (first, free) = (urn.ends[lower + 1], urn.ends[lower]);
            if first < free {
                let moved = urn.members[first as usize];
                (urn.members[free as usize], self.lots[moved.symbol as usize].position) = (moved, free);
            }
            urn.ends[lower] += 1;
        }
        let position = urn.ends[class];
        (urn.members[position as usize], self.lots[entry.symbol as usize]) =
            (entry, Lot { position, opening });
        urn.ends[class] += 1;
        urn.uses += from_class(class, entry.remaining);
        self.uses_left += entry.remaining;
    }

    /// Takes one use of an entry, and returns it as it was.
    #[inline(always)]
    pub fn take(&mut self, Lot { position, opening }: Lot) -> Entry {
        let urn = &mut self.urns[usize::from(opening)];
        let entry = urn.members[position as usize];
        let (class, left) = (class_of(entry.remaining), entry.remaining - 1);
        urn.members[position as usize].remaining = left;
        urn.uses -= from_class(class, 1);
        self.uses_left -= 1;
        if left == 1 << class >> 1 {
            urn.ends[class] -= 1;
            let last = urn.ends[class];
            let moved = urn.members[last as usize];
            (urn.members[position as usize], self.lots[moved.symbol as usize].position) = (moved, position);
            urn.members[last as usize] = Entry { remaining: left, ..entry };
            self.lots[entry.symbol as usize].position = if left == 0 { GONE } else { last };
            urn.uses += ALL_CLASSES.simd_eq(i32x16::splat(class as i32 - 1)) & i32x16::splat(left as i32);
            urn.members.truncate(urn.ends[0] as usize);
        }
        entry
    }

    /// Codes a member of an urn: its class by the uses left in it, then its place there.
    /// `None` if the urn is empty.
    #[inline(always)]
    pub fn code(&self, coder: &mut impl Coder, opening: u8, known: Option<Lot>) -> Option<Lot> {
        let urn = &self.urns[usize::from(opening)];
        let uses = urn.uses.as_array();
        let total = Some(uses[CLASSES - 1] as u32).filter(|&total| total > 0)?;
        let class = coder.choice(
            total,
            known.map_or(0, |lot| class_of(self.entry(lot).remaining)),
            #[inline(always)]
            |point| urn.uses.simd_gt(i32x16::splat(point as i32)).to_bitmask().trailing_zeros() as usize,
            #[inline(always)]
            |class| {
                (
                    uses[class.wrapping_sub(1) % CLASSES] as u32 * u32::from(class > 0),
                    uses[class % CLASSES] as u32,
                )
            },
        ) % CLASSES;
        let first = urn.ends[class + 1];
        let index = coder.uniform(urn.ends[class] - first, known.map_or(0, |lot| lot.position - first));
        Some(Lot { position: first + index, opening })
    }
}
