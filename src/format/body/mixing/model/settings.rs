//! The sizes of the model's tables, and how quickly it adapts. They follow from the preamble, so a small file takes
//! little time and memory.

use super::matches::{CURSORS, IndexLine};
use super::slots::Line;
use crate::format::body::mixing::flag::Counter;
use crate::format::body::mixing::kind::DataKind;
use crate::format::body::mixing::preamble::Preamble;

/// 44 MiB of slots, 12 MiB of index and 4 MiB of counters keep the model within 64 MiB.
const MAX_SLOT_LINES: usize = 44 << 14;
const MAX_INDEX_LINES: usize = 12 << 14;
const MAX_COUNTERS: usize = 1 << 18;
/// The first bytes of a text meet new contexts far more often than later ones, and so get more slots.
const EARLY_PLACES: usize = 8 << 10;
/// From here on, there is enough text for longer matches and slower counters to do better.
const LARGE_PLACES: usize = 1 << 20;
/// The flag models, each of which has its own counters.
const FLAG_MODELS: usize = 4;

pub struct Settings {
    pub slot_lines: usize,
    pub index_lines: usize,
    /// For each flag model.
    pub counters: usize,
    /// The bytes that must agree for a long match and for a short one.
    pub match_orders: [u32; CURSORS],
    /// The least that a slot's counter moves toward a bit, in 256ths.
    pub min_rate: u8,
}

impl Settings {
    /// Each table ends about where a larger one stops paying.
    pub fn of(preamble: &Preamble) -> Self {
        let Preamble { places, rules, references, data_kind, .. } = *preamble;
        let is_large = places >= LARGE_PLACES;
        Self {
            slot_lines: (1 + places + 3 * places.min(EARLY_PLACES)).min(MAX_SLOT_LINES),
            index_lines: (64 + places / 4).min(MAX_INDEX_LINES),
            counters: (1024 + 16 * (rules + references)).min(MAX_COUNTERS),
            match_orders: match data_kind {
                DataKind::Text => [16, if is_large { 8 } else { 6 }],
                // A base says only two bits, so shorter matches are chance.
                DataKind::Dna => [16, 14],
                // Three bytes are often a whole field or instruction.
                DataKind::Binary | DataKind::X86 => [10, 3],
            },
            min_rate: match data_kind {
                // Its statistics hardly drift.
                DataKind::Dna => 6,
                _ if is_large => 12,
                _ => 28,
            },
        }
    }

    pub fn heap_bytes(&self) -> usize {
        self.slot_lines * size_of::<Line>()
            + self.index_lines * size_of::<IndexLine>()
            + FLAG_MODELS * self.counters * size_of::<Counter>()
    }
}
