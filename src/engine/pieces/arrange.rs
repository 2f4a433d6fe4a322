//! Laying new pieces out so that those of one weight lie side by side, and a chunk needs only one weight.
//!
//! They are sorted within batches only. Neighbours in the text then stay near each other, the threads
//! can each take a batch, and the old symbols can be freed as the new ones are written.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::{Id, LOOKAHEAD, Pieces};
use crate::text::{Group, Packed, Writer};

/// Some new pieces, each known by a *key* of the caller's choice until it has its number.
pub struct Batch {
    /// In ascending order of weight.
    keys: Vec<Id>,
    /// The weights. The ends of these groups count keys.
    groups: Vec<Group>,
    /// The symbols of all its pieces, with their end marks.
    pub len: usize,
    /// No piece of this batch or a later one reads an old symbol before this.
    first_read: usize,
}

impl Batch {
    /// From the key, the weight and the length of each piece.
    pub fn new(pieces: impl Iterator<Item = (Id, u64, usize)>, first_read: usize) -> Self {
        let mut len = 0;
        let mut weighted_keys = Vec::with_capacity(pieces.size_hint().0);
        for (key, weight, piece_len) in pieces {
            len += piece_len + 1;
            weighted_keys.push((key, weight));
        }
        weighted_keys.sort_by_key(|&(_, weight)| weight);
        let mut groups = Vec::new();
        for (index, &(_, weight)) in weighted_keys.iter().enumerate() {
            add_to_groups(&mut groups, index + 1, weight);
        }
        Self { keys: weighted_keys.iter().map(|&(key, _)| key).collect(), groups, len, first_read }
    }
}

/// Extends the last group to `end` if it has this weight, and else begins a new one.
#[inline(always)]
pub fn add_to_groups(groups: &mut Vec<Group>, end: usize, weight: u64) {
    match groups.last_mut() {
        Some(last) if last.weight == weight => last.end = end,
        _ => groups.push(Group { end, weight }),
    }
}

/// The old symbols are freed in up to this many steps, so only an eighth of them is held twice. Each step
/// makes the threads wait for each other.
const WAVES: usize = 8;

/// Where the new pieces lie.
pub struct Layout {
    starts: Vec<usize>,
    groups: Vec<Group>,
    batch_ends: Vec<usize>,
    /// For each key, the number of its piece. It is meaningless for a key that was in no batch.
    pub numbers: Vec<Id>,
}

impl Pieces {
    /// Writes the pieces of `batches`, which `write` makes from `source`, and returns their layout and
    /// symbols. All keys are below `keys`. `prefetch` is called for each a little before `write`.
    pub(super) fn lay_out(
        &self,
        mut source: Packed,
        width: u32,
        batches: Vec<Batch>,
        keys: usize,
        prefetch: impl Fn(Id, &Packed) + Sync,
        write: impl Fn(Id, &Packed, &mut Writer) + Sync,
    ) -> (Layout, Packed) {
        let mut groups = Vec::new();
        let mut batch_ends = Vec::new();
        let mut count = 0;
        for batch in &batches {
            groups.extend(batch.groups.iter().map(|group| Group { end: count + group.end, ..*group }));
            count += batch.keys.len();
            batch_ends.push(count);
        }
        let mut new = Packed::with_capacity(batches.iter().map(|batch| batch.len).sum(), width);
        new.prefer_huge_pages();
        let mut starts = self.workers.zeroed::<usize>(count + 1);
        let numbers = self.workers.zeroed::<AtomicU32>(keys);
        let mut ends = &mut starts[1..];
        let mut first = 0;
        let threads = self.workers.threads;
        // Batches differ in length, so each thread needs a few for all to end together.
        for wave in batches.chunks(batches.len().div_ceil(WAVES * threads).max(3) * threads) {
            source.forget_before(wave[0].first_read);
            let parts = wave.iter().map(|batch| {
                first += batch.keys.len();
                let ends = ends.split_off_mut(..batch.keys.len()).unwrap_or_default();
                (batch.len, (&batch.keys, first - batch.keys.len(), ends))
            });
            new.extend_in_parts(parts, threads, |(keys, first, ends), writer| {
                for ((&key, end), number) in keys.iter().zip(ends).zip(first..) {
                    if let Some(&ahead) = keys.get(number - first + LOOKAHEAD) {
                        prefetch(ahead, &source);
                    }
                    write(key, &source, writer);
                    writer.push(self.end_mark);
                    *end = writer.position();
                    numbers[key as usize].store(number as Id, Relaxed);
                }
            });
        }
        let numbers = numbers.into_iter().map(AtomicU32::into_inner).collect();
        (Layout { starts, groups, batch_ends, numbers }, new)
    }

    /// Takes the new pieces in place of the old ones. `last` is the key of the one that ends the text.
    pub(super) fn adopt(&mut self, layout: Layout, last: Id) {
        self.starts = layout.starts;
        self.groups = layout.groups;
        self.batch_ends = layout.batch_ends;
        self.starts.shrink_to_fit();
        if let Some(spine) = &mut self.spine {
            self.last = layout.numbers[last as usize];
            spine.renumber(layout.numbers, self.workers);
        }
    }
}
