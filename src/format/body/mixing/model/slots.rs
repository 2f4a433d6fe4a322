//! The statistics of the byte model. A *slot* holds a counter for each decision of one subtree in one context.
//!
//! ```text
//! slot     [ check | counter of node 1 | ... | counter of node 15 ]       16 lanes of 16 bits
//! counter  [ probability less a half, 12 bits signed | count, 4 bits ]
//! ```

use crate::format::body::mixing::hash::{hash_wide, index_of};
use crate::format::body::mixing::lanes::{Lanes, Row};
use crate::format::body::mixing::tree::ROOT;
use crate::system::filled_in_huge_pages;
use crate::text::kernels::prefetch;

const MAX_COUNT: i16 = 15;
const MAX_PROBABILITY: i16 = 2047;
/// The logit of a counter is a line through zero with this slope, which gets steeper by so much beyond each bend.
/// The last slope was fitted to data, and makes a context that has never failed count for more than its true logit.
const SLOPE: i16 = 2;
const BENDS: [Bend; 3] = [
    Bend { at: 1024, added_slope: 2 },
    Bend { at: 1750, added_slope: 8 },
    Bend { at: 1970, added_slope: 56 },
];

struct Bend {
    at: i16,
    added_slope: i16,
}

/// Two slots that share a cache line. A context may have either.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub struct Line([Row; 2]);

/// Where the slot of a context is to be looked for.
#[derive(Clone, Copy, Default)]
pub struct Key {
    line: usize,
    check: i16,
}

pub struct SlotTable {
    lines: Vec<Line>,
    /// How far a counter moves toward a bit, in 256ths, by its count.
    rates: [u8; 16],
}

impl SlotTable {
    pub fn new(lines: usize, min_rate: u8) -> Self {
        // A plain average would have 256 / (count + 1.5). These are quicker, since most data drifts.
        let mut rates = std::array::from_fn(|count| (2560 / (13 + 7 * count)) as u8);
        rates[MAX_COUNT as usize] = min_rate;
        Self { lines: filled_in_huge_pages(Line::default(), lines), rates }
    }

    /// Also starts to fetch the line, which is seldom in the cache.
    #[inline(always)]
    pub fn key(&self, input: usize, subtree: usize, context: u32) -> Key {
        let hash = hash_wide(((8 * subtree + input) as u64) << 32 | u64::from(context));
        let line = index_of((hash >> 32) as u32, self.lines.len());
        prefetch(&self.lines, line);
        Key { line, check: (hash >> 24) as i16 }
    }

    /// The slot with this key's check. Failing that, the less used one of the line is given, as if it were empty.
    #[inline(always)]
    pub fn find<V: Lanes>(&self, key: Key) -> Slot<V> {
        let rows = &self.lines[key.line].0;
        let counts = [rows[0].0[ROOT] & MAX_COUNT, rows[1].0[ROOT] & MAX_COUNT];
        let is_first = rows[0].0[0] == key.check;
        let is_second = rows[1].0[0] == key.check;
        // Without branches, which would be missed half of the time.
        let way = usize::from(!is_first & (is_second | (counts[1] < counts[0])));
        let mask = -i16::from(is_first | is_second);
        Slot {
            key,
            way,
            counters: V::load(&rows[way]).and(V::splat(mask)),
            visits: (counts[way] & mask) as usize,
        }
    }

    /// Moves the counters on a path toward the decisions that were taken, and puts the slot back.
    #[inline(always)]
    pub fn learn<V: Lanes>(&mut self, slot: &Slot<V>, path: V) {
        let is_on_path = path.mul(path);
        let probabilities = slot.counters.shr::<4>();
        let counts = slot.counters.and(V::splat(MAX_COUNT));
        let rates = counts.look_up(self.rates).mul(is_on_path.shl::<7>());
        let steps = path.mul(V::splat(MAX_PROBABILITY)).sub(probabilities).mul_fraction(rates);
        let counts = counts.add(is_on_path).min(V::splat(MAX_COUNT));
        let row = &mut self.lines[slot.key.line].0[slot.way];
        *row = probabilities.add(steps).shl::<4>().add(counts).store();
        row.0[0] = slot.key.check;
    }
}

/// A copy of a slot, between finding it and putting it back.
#[derive(Clone, Copy)]
pub struct Slot<V> {
    key: Key,
    /// Which of the line's two it is.
    way: usize,
    counters: V,
    /// The count of the root, which every visit passes.
    pub visits: usize,
}

impl<V: Lanes> Slot<V> {
    #[inline(always)]
    pub fn empty() -> Self {
        Self { key: Key::default(), way: 0, counters: V::splat(0), visits: 0 }
    }

    /// About `2048 ln(p / (1 - p))` for each counter. Sixteen lanes cannot read a large table at once, so it is computed.
    #[inline(always)]
    pub fn logits(&self) -> V {
        let probabilities = self.counters.shr::<4>();
        let mut logits = probabilities.mul(V::splat(SLOPE));
        for Bend { at, added_slope } in BENDS {
            let beyond = probabilities.sub(probabilities.min(V::splat(at)).max(V::splat(-at)));
            logits = logits.add(beyond.mul(V::splat(added_slope)));
        }
        logits
    }
}
