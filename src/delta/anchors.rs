//! An index of the base: a sample of its short strings, chosen by their content, and where each was last seen.

use std::ops::Range;

use hashbrown::HashTable;

use super::{OpenBase, WINDOW_BYTES};
use crate::grammar::Expander;
use crate::parallel;

/// The gear hash's random word for each byte value. Changing them would change which copies are found, and so
/// the output.
static GEAR: [u64; 256] = {
    let mut words = [0; 256];
    let mut byte = 0;
    while byte < words.len() {
        words[byte] = mix(mix(byte as u64 + 1));
        byte += 1;
    }
    words
};

/// The bytes of the base that a thread indexes at a time: enough to outweigh making its expander.
const TASK_BYTES: u64 = 256 << 10;
/// The anchors of a pass wait in memory until all its tasks are done. This keeps them to 8 MiB of text, and
/// still gives many threads a task.
const TASKS_PER_PASS: usize = 32;

const fn mix(word: u64) -> u64 {
    let product = word.wrapping_mul(0x9E37_79B9_7F4A_7C15);
    product ^ product >> 29
}

/// Which strings are anchors. Tests choose short strings and few key bits, to provoke collisions.
#[derive(Clone, Copy, Debug)]
pub struct Sampling {
    /// The length of each string: a power of two, from 2 to 64.
    pub window: usize,
    /// One string in `2^rarity_bits` is sampled. It is at least 1.
    pub rarity_bits: u32,
    /// The bits of a key that count.
    pub key_mask: u32,
}

impl Default for Sampling {
    /// A string of 32 bases hardly ever recurs by chance, yet is short enough to lie between the differences of
    /// two strains. Sampling one in 32 gives about one anchor for each string's length of text.
    fn default() -> Self {
        Self { window: 32, rarity_bits: 5, key_mask: u32::MAX }
    }
}

impl Sampling {
    /// The sampled strings of a text, each as its end and its key. Of equal ones in a row, the first is given.
    ///
    /// This is a gear hash: each byte shifts the earlier ones up, until they leave the word.
    #[inline]
    pub fn strings(self, text: &[u8]) -> impl Iterator<Item = (usize, u32)> {
        let shift = u64::BITS / self.window as u32;
        let limit = u64::MAX >> self.rarity_bits;
        let mut hash = 0u64;
        let mut last_hash = u64::MAX;
        text.iter().enumerate().filter_map(move |(index, &byte)| {
            hash = (hash << shift).wrapping_add(GEAR[usize::from(byte)]);
            if hash > limit || index + 1 < self.window || hash == last_hash {
                return None;
            }
            last_hash = hash;
            Some((index + 1, (mix(hash) >> 32) as u32 & self.key_mask))
        })
    }
}

/// Byte arrays keep it to nine bytes. A `u32` and a `u64` would be padded to sixteen.
#[derive(Clone, Copy)]
struct Anchor {
    key: [u8; 4],
    /// Where its string ends in the base, which has less than 2^40 bytes.
    end: [u8; 5],
}

impl Anchor {
    fn new(key: u32, end: u64) -> Self {
        let [end @ .., _, _, _] = end.to_le_bytes();
        Self { key: key.to_le_bytes(), end }
    }

    fn hash(&self) -> u64 {
        mix(u32::from_le_bytes(self.key).into())
    }

    fn end(&self) -> u64 {
        self.end.iter().rev().fold(0, |end, &byte| end << 8 | u64::from(byte))
    }
}

#[derive(Default)]
pub struct Anchors {
    pub sampling: Sampling,
    table: HashTable<Anchor>,
}

impl Anchors {
    pub fn new(sampling: Sampling) -> Self {
        Self { sampling, table: HashTable::new() }
    }

    /// Where a string with this key ends in the base.
    #[inline]
    pub fn get(&self, key: u32) -> Option<u64> {
        self.table.find(mix(key.into()), |anchor| anchor.key == key.to_le_bytes()).map(Anchor::end)
    }

    /// The most memory that they take while these ranges are added. A table that grows is held twice for a moment.
    pub fn heap_bytes_with(&self, first_uses: &[Range<u64>]) -> usize {
        let count = self.table.len() + self.expected_in(first_uses);
        // hashbrown fills at most 7/8 of a power of two of slots, and has a control byte for each.
        let grown = if count > self.table.capacity() { (count / 7 * 8).next_power_of_two() } else { 0 };
        let waiting = (TASKS_PER_PASS * TASK_BYTES as usize) >> self.sampling.rarity_bits;
        self.table.allocation_size() + (grown + waiting.min(count)) * (size_of::<Anchor>() + 1)
    }

    fn expected_in(&self, first_uses: &[Range<u64>]) -> usize {
        let with_margins = |range: &Range<u64>| (range.end - range.start) as usize + self.sampling.window;
        first_uses.iter().map(with_margins).sum::<usize>() >> self.sampling.rarity_bits
    }

    /// Indexes the sampled strings that overlap these ranges of the base.
    ///
    /// A later occurrence replaces an earlier one, since a new version of a text most resembles the latest.
    pub fn add(&mut self, first_uses: &[Range<u64>], base: OpenBase, threads: usize) {
        self.table.reserve(self.expected_in(first_uses), Anchor::hash);
        let sampling = self.sampling;
        for pass in tasks_of(first_uses).chunks(TASKS_PER_PASS) {
            let found =
                parallel::map_on(threads, pass, |ranges| anchors_in(ranges, sampling, base(WINDOW_BYTES)));
            for anchor in found.into_iter().flatten() {
                self.table.entry(anchor.hash(), |known| known.key == anchor.key, Anchor::hash).insert(anchor);
            }
        }
    }
}

/// Cuts and groups ranges into tasks of about equal work.
fn tasks_of(ranges: &[Range<u64>]) -> Vec<Vec<Range<u64>>> {
    /// Finding a range in the grammar takes as long as hashing this many bytes.
    const BYTES_PER_RANGE: u64 = 256;
    let mut tasks = Vec::new();
    let mut task = Vec::new();
    let mut work = 0;
    for range in ranges {
        for start in (range.start..range.end.max(range.start + 1)).step_by(TASK_BYTES as usize) {
            let end = range.end.min(start + TASK_BYTES);
            task.push(start..end);
            work += BYTES_PER_RANGE + end - start;
            if work >= TASK_BYTES {
                tasks.push(std::mem::take(&mut task));
                work = 0;
            }
        }
    }
    tasks.push(task);
    tasks
}

fn anchors_in(ranges: &[Range<u64>], sampling: Sampling, mut base: Expander) -> Vec<Anchor> {
    let margin = sampling.window as u64 - 1;
    let mut anchors = Vec::new();
    let mut text = Vec::new();
    for range in ranges {
        let start = range.start.saturating_sub(margin);
        text.clear();
        while let part @ [_, ..] = base.text(start + text.len() as u64..range.end + margin) {
            text.extend_from_slice(part);
        }
        for (end, key) in sampling.strings(&text) {
            anchors.push(Anchor::new(key, start + end as u64));
        }
    }
    anchors
}
