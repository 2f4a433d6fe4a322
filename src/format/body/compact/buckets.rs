//! The symbols that still have uses to come, in one bucket for each prefix.
//!
//! The file says how often each symbol is used, so the uses left are an exact distribution. A bucket is
//! sorted into classes of about equal uses left, so that coding a member takes constant time.
//!
//! An entry lies in its bucket, not behind an index: a lookup then waits for memory once, and the
//! frequent symbols share cache lines.

use wide::i32x16;

use super::HeapBytes;
use super::coder::Coder;
use super::history::Head;
use crate::text::Symbol;
use crate::text::kernels::prefetch_range;

/// As many as one vector compares at once.
const CLASSES: usize = 16;
/// A bucket grows by an eighth and this many more, which wastes little and still takes constant time for each member.
const MIN_GROWTH: usize = 16;
/// A prefix has at most 8 bits.
const MAX_BUCKETS: usize = 256;
const ALL_CLASSES: i32x16 = i32x16::new([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]);

/// Class `c` holds the symbols with more than 2^(c-1) and at most 2^c uses left; the last has no limit.
#[inline(always)]
fn class_of(uses_left: u32) -> usize {
    (32 - (uses_left - 1).leading_zeros() as usize).min(CLASSES - 1)
}

/// `amount` for `class` and all above it.
#[inline(always)]
fn in_classes_from(class: usize, amount: u32) -> i32x16 {
    ALL_CLASSES.simd_gt(i32x16::splat(class as i32 - 1)) & i32x16::splat(amount as i32)
}

/// A terminal or a rule that the file defines.
#[derive(Clone, Copy)]
pub struct Entry {
    pub head: Head,
    /// The codes of its last terminals, the last highest.
    pub tail: u32,
    /// The references to it that are still to come.
    pub uses_left: u32,
    pub symbol: Symbol,
    /// Its index among the long rules, or else `NOT_LONG`.
    pub long_rule: u32,
}

/// Where an entry lies: the bucket, and the position in it. Packed, because there is one for every symbol.
#[derive(Clone, Copy, Default)]
#[repr(C, packed)]
pub struct Slot {
    position: u32,
    pub prefix: u8,
}

/// The symbols with one prefix, the highest class first.
#[derive(Clone, Default)]
struct Bucket {
    /// The uses left in each class and all below it.
    uses: i32x16,
    /// How many members are in each class or above it.
    ends: [u32; CLASSES + 1],
    members: Vec<Entry>,
}

pub struct Buckets {
    buckets: Vec<Bucket>,
    /// By symbol. The position is `GONE` when no use is left.
    slots: Vec<Slot>,
    /// Of all symbols together.
    pub uses_left: u32,
}

const GONE: u32 = u32::MAX;

impl Buckets {
    /// The buckets are empty at first, and at most hold all `symbols` at once.
    pub fn heap_bytes(symbols: usize) -> HeapBytes {
        let at_first = symbols * size_of::<Slot>() + MAX_BUCKETS * size_of::<Bucket>();
        let max_members = symbols + symbols / 8 + MAX_BUCKETS * MIN_GROWTH;
        HeapBytes { at_first, max: at_first + max_members * Self::MEMBER_BYTES }
    }

    /// With an eighth more for the holes that growing leaves in the heap.
    const MEMBER_BYTES: usize = size_of::<Entry>() / 8 * 9;

    /// What the buckets take now, beyond what they took at first.
    pub fn grown_bytes(&self) -> usize {
        self.buckets.iter().map(|bucket| bucket.members.capacity()).sum::<usize>() * Self::MEMBER_BYTES
    }

    pub fn new(prefix_bits: u32, symbols: usize) -> Self {
        let slots = crate::system::filled_in_huge_pages(Slot::default(), symbols);
        Self { buckets: vec![Bucket::default(); 1 << prefix_bits], slots, uses_left: 0 }
    }

    /// The prefix of a head with these codes.
    #[inline(always)]
    pub fn prefix(&self, codes: u64) -> u8 {
        (codes as usize & (self.buckets.len() - 1)) as u8
    }

    /// Where a symbol that has been added lies, if it has uses left.
    #[inline(always)]
    pub fn find(&self, symbol: Symbol) -> Option<Slot> {
        Some(self.slots[symbol as usize]).filter(|slot| slot.position != GONE)
    }

    #[inline(always)]
    pub fn entry(&self, slot: Slot) -> &Entry {
        &self.buckets[usize::from(slot.prefix)].members[slot.position as usize]
    }

    /// Starts loading the slot of `later`, and the entry of `sooner`. Finding an entry takes its slot, so each symbol
    /// is passed twice: first as `later`, and some tokens on as `sooner`.
    #[inline(always)]
    pub fn prefetch(&self, sooner: Symbol, later: Symbol) {
        prefetch_range(&self.slots, later as usize..later as usize + 1);
        if let Some(slot) = self.slots.get(sooner as usize) {
            let at = slot.position as usize;
            prefetch_range(&self.buckets[usize::from(slot.prefix)].members, at..at + 1);
        }
    }

    /// Puts a new symbol at the end of its class.
    pub fn add(&mut self, entry: Entry) {
        let prefix = self.prefix(entry.head.codes());
        let class = class_of(entry.uses_left);
        let bucket = &mut self.buckets[usize::from(prefix)];
        if bucket.members.len() == bucket.members.capacity() {
            bucket.members.reserve_exact(bucket.members.len() / 8 + MIN_GROWTH);
            crate::system::prefer_huge_pages(&mut bucket.members);
        }
        bucket.members.push(entry);
        // Each lower class moves its first member to its end, which frees a position for the class above.
        for lower in 0..class {
            let first = bucket.ends[lower + 1];
            let free = bucket.ends[lower];
            if first < free {
                let moved = bucket.members[first as usize];
                bucket.members[free as usize] = moved;
                self.slots[moved.symbol as usize].position = free;
            }
            bucket.ends[lower] += 1;
        }
        let position = bucket.ends[class];
        bucket.members[position as usize] = entry;
        self.slots[entry.symbol as usize] = Slot { position, prefix };
        bucket.ends[class] += 1;
        bucket.uses += in_classes_from(class, entry.uses_left);
        self.uses_left += entry.uses_left;
    }

    /// Takes one use of an entry, and returns it as it was.
    #[inline(always)]
    pub fn take(&mut self, Slot { position, prefix }: Slot) -> Entry {
        let bucket = &mut self.buckets[usize::from(prefix)];
        let entry = bucket.members[position as usize];
        let class = class_of(entry.uses_left);
        let left = entry.uses_left - 1;
        bucket.members[position as usize].uses_left = left;
        bucket.uses -= in_classes_from(class, 1);
        self.uses_left -= 1;
        // It has dropped out of its class: it swaps with the last member, and so becomes the first of the class below.
        if left == 1 << class >> 1 {
            bucket.ends[class] -= 1;
            let last = bucket.ends[class];
            let moved = bucket.members[last as usize];
            bucket.members[position as usize] = moved;
            self.slots[moved.symbol as usize].position = position;
            bucket.members[last as usize] = Entry { uses_left: left, ..entry };
            self.slots[entry.symbol as usize].position = if left == 0 { GONE } else { last };
            bucket.uses += ALL_CLASSES.simd_eq(i32x16::splat(class as i32 - 1)) & i32x16::splat(left as i32);
            bucket.members.truncate(bucket.ends[0] as usize);
        }
        entry
    }

    /// Codes a member of a bucket: its class by the uses left in it, then its index there.
    /// `None` if the bucket is empty.
    #[inline(always)]
    pub fn code(&self, coder: &mut impl Coder, prefix: u8, known: Option<Slot>) -> Option<Slot> {
        let bucket = &self.buckets[usize::from(prefix)];
        let uses = bucket.uses.as_array();
        let total = uses[CLASSES - 1] as u32;
        if total == 0 {
            return None;
        }
        let class = coder.choice(
            total,
            known.map_or(0, |slot| class_of(self.entry(slot).uses_left)),
            #[inline(always)]
            |point| bucket.uses.simd_gt(i32x16::splat(point as i32)).to_bitmask().trailing_zeros() as usize,
            #[inline(always)]
            |class| {
                // Without a branch for class 0, and with remainders in place of bounds checks.
                let start = uses[class.wrapping_sub(1) % CLASSES] as u32 * u32::from(class > 0);
                start..uses[class % CLASSES] as u32
            },
        ) % CLASSES;
        let first = bucket.ends[class + 1];
        let index = coder.uniform(bucket.ends[class] - first, known.map_or(0, |slot| slot.position - first));
        Some(Slot { position: first + index, prefix })
    }
}
