//! The order of the pieces. It repeats as the text does, so it is held in the same way, level upon level.
//!
//! ```text
//! the pieces in order   0 1 2  3 4  0 1 2  3 4  0 1 2  5
//! level 0               [0 1 2] [3 4] [5]                    each distinct segment once
//! level 1               [0 1 0 1 0 2]                        the top has one segment
//! ```

use std::ops::Range;

use hashbrown::HashTable;
use twox_hash::XxHash3_64;

use super::classes::classes;
use super::{GONE, Id, Workers, table_hash};

/// What a pass spends on a segment beyond its entries, in units of one entry: its step, weight and hash.
const WORK_PER_SEGMENT: usize = 6;

/// Segments end to end. Their entries are pieces, or else segments of the level below.
#[derive(Default)]
pub struct Level {
    pub entries: Vec<Id>,
    /// Where each segment starts, and then where the last one ends.
    pub starts: Vec<usize>,
    /// How often each segment occurs in the text.
    pub weights: Vec<u64>,
}

impl Level {
    pub fn len(&self) -> usize {
        self.weights.len()
    }

    #[inline(always)]
    pub fn range(&self, segment: usize) -> Range<usize> {
        self.starts[segment]..self.starts[segment + 1]
    }

    #[inline(always)]
    fn segment(&self, segment: Id) -> &[Id] {
        &self.entries[self.range(segment as usize)]
    }

    /// Cuts a sequence into segments of about `mean_len` entries, and keeps each distinct one once, in place.
    /// Also returns their numbers in order. Each thread first does that within a part, with a table that fits its cache.
    fn deduplicate(mut entries: Vec<Id>, mean_len: usize, workers: Workers) -> (Self, Vec<Id>) {
        let part_len = 16 * workers.part;
        let parts = workers
            .map(entries.chunks_mut(part_len), |part| distinct_segments(part, mean_len, workers.hash_mask));
        let mut starts = Vec::new();
        let mut lens = Vec::new();
        for ((own, _), first) in parts.iter().zip((0..).step_by(part_len)) {
            starts.extend(own.windows(2).map(|ends| first + ends[0]));
            lens.extend(own.windows(2).map(|ends| (ends[1] - ends[0]) as Id));
        }
        starts.push(entries.len());
        let mut level = Self { entries, starts, weights: vec![1; lens.len()] };
        let classes = level.classes(&lens, workers);
        let numbers = level.keep_distinct(lens, &classes);
        let mut sequence = Vec::with_capacity(parts.iter().map(|part| part.1.len()).sum());
        let mut first = 0;
        for (starts, own) in parts {
            sequence.extend(own.iter().map(|&segment| numbers[first + segment as usize]));
            first += starts.len() - 1;
        }
        (level, sequence)
    }

    /// Cuts a sequence into segments of `len` entries, which serve only to share the work between threads.
    fn in_equal_parts(entries: Vec<Id>, len: usize) -> (Self, Vec<Id>) {
        let starts: Vec<_> = (0..entries.len()).step_by(len).chain([entries.len()]).collect();
        let sequence = (0..starts.len() as Id - 1).collect();
        (Self { entries, weights: vec![1; starts.len() - 1], starts }, sequence)
    }

    /// What a pass over it costs, counted in entries.
    fn work(&self) -> usize {
        self.entries.len() + WORK_PER_SEGMENT * self.len()
    }

    /// Runs `work` in parallel on ranges of segments, with their starts and entries, and returns the results
    /// in order.
    pub fn map_parts<R: Send>(
        &mut self,
        workers: Workers,
        work: impl Fn(Range<usize>, &[usize], &mut [Id]) -> R + Sync,
    ) -> Vec<R> {
        let starts = &self.starts;
        let mut rest = &mut self.entries[..];
        let parts = parts(starts, workers).map(|part| {
            let entries = rest.split_off_mut(..starts[part.end] - starts[part.start]).unwrap_or_default();
            (part, entries)
        });
        workers.map(parts, |(part, entries)| work(part.clone(), &starts[part.start..=part.end], entries))
    }

    /// Which segments are equal, when each has only its first `lens` entries.
    fn classes(&self, lens: &[Id], workers: Workers) -> Vec<Id> {
        let content = |segment: usize| &self.entries[self.starts[segment]..][..lens[segment] as usize];
        let hash = |segment| XxHash3_64::oneshot(bytemuck::cast_slice(content(segment)));
        let hash = |segment: usize| (lens[segment] > 0).then(|| hash(segment));
        classes(self.len(), workers, hash, |one, other| content(one) == content(other))
    }

    /// Keeps one segment of each class, unless it is empty, and returns the new number of each old one.
    fn keep_distinct(&mut self, lens: Vec<Id>, classes: &[Id]) -> Vec<Id> {
        let copies = || (0..classes.len()).filter(|&segment| classes[segment] as usize != segment);
        copies().for_each(|copy| self.weights[classes[copy] as usize] += self.weights[copy]);
        let mut numbers = lens;
        let mut kept = 0;
        let mut end = 0;
        for (segment, number) in numbers.iter_mut().enumerate() {
            let start = self.starts[segment];
            let len = std::mem::replace(number, GONE) as usize;
            if len > 0 && classes[segment] as usize == segment {
                self.entries.copy_within(start..start + len, end);
                self.starts[kept] = end;
                self.weights[kept] = self.weights[segment];
                *number = kept as Id;
                kept += 1;
                end += len;
            }
        }
        copies().for_each(|copy| numbers[copy] = numbers[classes[copy] as usize]);
        self.starts[kept] = end;
        shorten(&mut self.entries, end);
        shorten(&mut self.starts, kept + 1);
        shorten(&mut self.weights, kept);
        numbers
    }

    /// Gives the entries their new `numbers`, drops those that are [`GONE`], and merges equal segments.
    /// Returns the segments' new numbers.
    fn renumber(&mut self, numbers: &[Id], workers: Workers) -> Vec<Id> {
        let lens = self.map_parts(workers, |_, starts, entries| {
            entries.iter_mut().for_each(|entry| *entry = numbers[*entry as usize]);
            let len =
                |ends: &[usize]| close_gaps(&mut entries[ends[0] - starts[0]..ends[1] - starts[0]]) as Id;
            starts.windows(2).map(len).collect::<Vec<_>>()
        });
        let lens = lens.concat();
        let classes = self.classes(&lens, workers);
        self.keep_distinct(lens, &classes)
    }
}

/// Moves the distinct segments of `entries` to the front. Returns where they start, and the numbers of all in order.
/// The entries decide where a segment ends, as bytes do for a piece.
fn distinct_segments(entries: &mut [Id], mean_len: usize, hash_mask: u64) -> (Vec<usize>, Vec<Id>) {
    let min_len = mean_len.div_ceil(2).max(2);
    let threshold = u32::MAX / (mean_len - min_len + 1) as u32;
    let mut starts = vec![0];
    let mut sequence = Vec::with_capacity(entries.len().div_ceil(min_len));
    let mut start = 0;
    let mut by_content = HashTable::<(Id, u32)>::with_capacity(entries.len() / (2 * mean_len));
    while start < entries.len() {
        let rest = &entries[start..entries.len().min(start + 8 * mean_len)];
        let is_end = |&entry: &Id| table_hash(entry.into()) as u32 <= threshold;
        let len = rest.iter().skip(min_len - 1).position(is_end).map_or(rest.len(), |at| at + min_len);
        let segment = &rest[..len];
        let new = starts.len() as Id - 1;
        let hash = (XxHash3_64::oneshot(bytemuck::cast_slice(segment)) & hash_mask) as u32;
        let is_same = |&(number, known): &(Id, u32)| {
            known == hash && entries[starts[number as usize]..starts[number as usize + 1]] == *segment
        };
        let entry = by_content.entry(table_hash(hash.into()), is_same, |&(_, hash)| table_hash(hash.into()));
        sequence.push(entry.or_insert((new, hash)).get().0);
        if sequence.last() == Some(&new) {
            entries.copy_within(start..start + len, starts[new as usize]);
            starts.push(starts[new as usize] + len);
        }
        start += len;
    }
    (starts, sequence)
}

/// Moves the entries that are not gone to the front, and returns their number.
#[inline(always)]
pub fn close_gaps(entries: &mut [Id]) -> usize {
    let mut len = 0;
    for at in 0..entries.len() {
        let entry = entries[at];
        entries[len] = entry;
        len += usize::from(entry != GONE);
    }
    len
}

fn shorten<T>(vector: &mut Vec<T>, len: usize) {
    vector.truncate(len);
    vector.shrink_to_fit();
}

/// Ranges of segments that each have enough entries to be a thread's task.
fn parts(starts: &[usize], workers: Workers) -> impl Iterator<Item = Range<usize>> {
    let mut first = 0;
    let segments = starts.len() - 1;
    std::iter::from_fn(move || {
        let len = starts[first..segments].partition_point(|&start| start < starts[first] + workers.part);
        first += len;
        (len > 0).then(|| first - len..first)
    })
}

/// The levels, lowest first.
pub struct Spine(pub Vec<Level>);

impl Spine {
    /// From the pieces in text order. Segments have about `mean_len` entries, which is at least 2.
    pub fn new(mut sequence: Vec<Id>, mean_len: usize, workers: Workers) -> Self {
        let mut levels = Vec::new();
        while levels.is_empty() || sequence.len() > 1 {
            let len = sequence.len();
            let mut level;
            (level, sequence) = Level::deduplicate(sequence, mean_len, workers);
            if (level.work() + sequence.len()) as f64 > workers.max_work.max(0.9) * len as f64 {
                // Too little repeats for deduplication to pay, so undo it.
                let mut entries = Vec::with_capacity(len);
                sequence.iter().for_each(|&segment| entries.extend(level.segment(segment)));
                (level, sequence) = Level::in_equal_parts(entries, 8 * mean_len * mean_len);
            }
            levels.push(level);
        }
        let mut spine = Self(levels);
        spine.weigh_segments();
        spine
    }

    /// Adds a level below, in which each piece becomes a segment of shorter pieces. `starts` says where each
    /// begins among the `entries`.
    pub fn refined(mut self, mut entries: Vec<Id>, starts: Vec<usize>) -> Self {
        entries.shrink_to_fit();
        let weights = self.weights_below(0, starts.len() - 1);
        self.0.insert(0, Level { entries, starts, weights });
        self
    }

    /// Works out each segment's weight from the top down.
    fn weigh_segments(&mut self) {
        for level in (1..self.0.len()).rev() {
            self.0[level - 1].weights = self.weights_below(level, self.0[level - 1].len());
        }
    }

    /// How often each of the `len` pieces or segments that a level's entries refer to occurs in the text.
    pub fn weights_below(&self, level: usize, len: usize) -> Vec<u64> {
        let level = &self.0[level];
        let mut weights = vec![0; len];
        for (segment, weight) in level.weights.iter().enumerate() {
            level.entries[level.range(segment)].iter().for_each(|&entry| weights[entry as usize] += weight);
        }
        weights
    }

    pub fn heap_bytes(&self) -> usize {
        let bytes = |level: &Level| {
            size_of::<Id>() * level.entries.capacity()
                + size_of::<u64>() * (level.starts.capacity() + level.weights.capacity())
        };
        self.0.iter().map(bytes).sum()
    }

    /// What one pass over all levels costs, counted in entries.
    pub fn work(&self) -> usize {
        self.0.iter().map(Level::work).sum()
    }

    /// Gives the pieces their new `numbers`, and drops those that are gone. Segments that become equal merge.
    pub fn renumber(&mut self, mut numbers: Vec<Id>, workers: Workers) {
        for level in &mut self.0 {
            numbers = level.renumber(&numbers, workers);
        }
    }

    /// The pieces in text order, starting at about the fraction `from` of the text.
    pub fn pieces(&self, mut from: f64) -> impl Iterator<Item = Id> {
        // What is left of the segment that each level is in, the top first.
        let mut open = Vec::new();
        let mut segment = 0;
        for level in self.0.iter().rev() {
            let entries = &level.entries[level.range(segment)];
            from = from.fract() * entries.len() as f64;
            let at = (from as usize).min(entries.len() - 1);
            segment = entries[at] as usize;
            open.push(entries[at + 1..].iter());
        }
        std::iter::once(segment as Id).chain(pieces_below(&self.0, open))
    }

    /// The text in a few parts for each thread: the length of each, and its pieces in order.
    pub fn parts(
        &self,
        len_of: impl Fn(Id) -> usize + Sync,
        workers: Workers,
    ) -> Vec<(usize, impl Iterator<Item = Id> + Send)> {
        // Go down until a level has enough segments.
        let mut levels = &self.0[..];
        let mut segments = vec![0];
        while let [lower @ .., top] = levels
            && !lower.is_empty()
            && segments.len() < 8 * workers.threads
        {
            segments = segments.iter().flat_map(|&segment| top.segment(segment)).copied().collect();
            levels = lower;
        }
        let mut lens: Vec<usize> = Vec::new();
        for (height, level) in levels.iter().enumerate() {
            let len = |&entry: &Id| if height == 0 { len_of(entry) } else { lens[entry as usize] };
            lens =
                workers.tabulate(level.len(), |segment| level.segment(segment as Id).iter().map(len).sum());
        }
        let top = &levels[levels.len() - 1];
        let part =
            |segment: Id| (lens[segment as usize], pieces_below(levels, vec![top.segment(segment).iter()]));
        segments.into_iter().map(part).collect()
    }
}

/// Walks down to the pieces. `open` is the walk's stack: the unvisited entries of a segment of the last of
/// `levels`, and of one in each of some levels below.
fn pieces_below<'s>(
    levels: &'s [Level],
    mut open: Vec<std::slice::Iter<'s, Id>>,
) -> impl Iterator<Item = Id> {
    std::iter::from_fn(move || {
        loop {
            let Some(&entry) = open.last_mut()?.next() else {
                open.pop();
                continue;
            };
            let Some(below) = levels.iter().rev().nth(open.len()) else { return Some(entry) };
            open.push(below.segment(entry).iter());
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::pieces::Tuning;

    #[test]
    fn more_copies_add_next_to_no_work() {
        let workers = Workers::new(Tuning::default(), 2);
        let mut random = fastrand::Rng::with_seed(6);
        let copy: Vec<Id> = (0..3000).map(|_| random.u32(..2000)).collect();
        let [few, many] = [4, 400].map(|copies| {
            let spine = Spine::new(copy.repeat(copies), 8, workers);
            assert!(spine.pieces(0.0).eq(copy.repeat(copies)));
            assert_eq!(spine.weights_below(0, 2000).iter().sum::<u64>(), 3000 * copies as u64);
            spine.work()
        });
        assert!(many < 2 * few, "{many} against {few}");
    }
}
