//! Cutting a text into copies from the base, and new bytes.
//!
//! After each mismatch, the next copy is looked for in three places, from the cheapest to code to the most
//! costly: within a few bytes of the last copy's end, within a few thousand, and wherever an anchor leads.

use memchr::memmem;

use super::anchors::Anchors;
use super::source::Source;
use super::{OpenBase, WINDOW_BYTES};
use crate::grammar::TextCopy;
use crate::parallel;

/// Parts of this size are parsed side by side. Each has to find its place in the base, which costs a few copies.
const PART_BYTES: usize = if cfg!(test) { 700 } else { 1 << 20 };
/// A copy resumes after at most this many bytes of the text and of the base. Most indels in genomes are shorter.
const MAX_EDIT_BYTES: usize = 24;
/// A copy may resume where this many bytes are equal. Twelve bases match by chance once in 4^12 tries, and an
/// edit has only 625 candidates.
const PROBE_BYTES: usize = 12;
/// Among gigabases, a shorter match may be chance, and saves less than its source takes to code.
const MIN_DISTANT_BYTES: usize = 32;
/// After a longer edit, such as a changed row of a table, this many bytes of the text are searched for in as
/// many bytes of the base after the last copy. Each search scans them all, so the range is kept short.
const NEARBY_BYTES: usize = 2 << 10;
/// The most occurrences of one string that are tried there, which bounds the time on periodic text.
const MAX_NEARBY_TRIES: usize = 4;

/// The shortest copies that pay. A shorter one costs more than the engine would spend on its bytes.
#[derive(Clone, Copy, Debug)]
pub struct MinLengths {
    /// For a copy that resumes the last one after a short edit.
    pub resumed: usize,
    /// For any other copy, whose source takes more bits to code.
    pub distant: usize,
}

impl MinLengths {
    /// For data on which the engine spends so many bits for each byte.
    pub fn for_cost(bits_per_byte: f64) -> Self {
        /// DNA costs two bits a base, and there a copy pays as soon as it cannot be chance. In text, what repeats is
        /// cheaper than the average byte, so the lengths grow faster than the cost falls.
        const COST_OF_DNA: f64 = 2.0;
        /// The limit for very cheap data. It is the best value for a document's revisions, whose bytes cost
        /// the engine next to nothing.
        const MAX_SCALE: f64 = 12.0;
        let ratio = COST_OF_DNA / bits_per_byte.max(f64::EPSILON);
        let scale = (ratio * ratio).clamp(1.0, MAX_SCALE);
        Self {
            resumed: (PROBE_BYTES as f64 * scale) as usize,
            distant: (MIN_DISTANT_BYTES as f64 * scale) as usize,
        }
    }
}

/// The copies in `text`, in order. They do not depend on the number of threads.
///
/// `likely_source` is where the base may have an earlier version of the text, such as the start of its last one.
pub fn find_copies(
    text: &[u8],
    likely_source: u64,
    anchors: &Anchors,
    min: MinLengths,
    base: OpenBase,
    threads: usize,
) -> Vec<TextCopy> {
    let parts = parallel::map_on(threads, parallel::parts(text.len(), PART_BYTES), |part| {
        let mut parser =
            Parser { text: &text[..part.end], anchors, min, source: Source::new(base(WINDOW_BYTES)) };
        let mut copies = Vec::new();
        let mut last =
            TextCopy { start: part.start as u64, len: 0, source: likely_source + part.start as u64 };
        while let Some(copy) = parser.copy_after(last) {
            copies.push(copy);
            last = copy;
        }
        copies
    });
    let mut copies: Vec<TextCopy> = Vec::with_capacity(parts.iter().map(Vec::len).sum());
    for copy in parts.into_iter().flatten() {
        match copies.last_mut() {
            Some(last) if (last.end(), last.source_end()) == (copy.start, copy.source) => {
                last.len += copy.len
            }
            _ => copies.push(copy),
        }
    }
    copies
}

struct Parser<'a, 'g> {
    /// Up to the end of the part.
    text: &'a [u8],
    anchors: &'a Anchors,
    min: MinLengths,
    source: Source<'g>,
}

impl Parser<'_, '_> {
    fn copy_after(&mut self, last: TextCopy) -> Option<TextCopy> {
        match self.resumed_copy(last) {
            Some(resumed) => Some(self.longer_copy(last, resumed).unwrap_or(resumed)),
            None => self.distant_copy(last),
        }
    }

    /// The copy that goes on after the shortest edit.
    fn resumed_copy(&mut self, last: TextCopy) -> Option<TextCopy> {
        let from = last.end() as usize;
        let source_from = last.source_end();
        let mut base = [0; MAX_EDIT_BYTES + PROBE_BYTES];
        let known = self.source.bytes(source_from..source_from + base.len() as u64);
        let known_len = known.len();
        base[..known_len].copy_from_slice(known);
        let probe = |bytes: &[u8], start: usize| bytes.get(start..)?.first_chunk::<PROBE_BYTES>().copied();
        for longer in 0..=MAX_EDIT_BYTES {
            // A substitution comes first, since it keeps the copy in step.
            let indels = (0..longer).flat_map(|shorter| [(longer, shorter), (shorter, longer)]);
            for (inserted, deleted) in std::iter::once((longer, longer)).chain(indels) {
                let own = probe(self.text, from + inserted);
                if own.is_some() && own == probe(&base[..known_len], deleted) {
                    let start = from + inserted;
                    let source = source_from + deleted as u64;
                    let len = self.source.match_forward(&self.text[start..], source);
                    if len >= self.min.resumed {
                        return Some(TextCopy { start: start as u64, len: len as u64, source });
                    }
                }
            }
        }
        None
    }

    /// Looks for a better copy than `resumed`: one from an earlier text that already has this edit, and that
    /// reaches well beyond the end of `resumed`.
    fn longer_copy(&mut self, last: TextCopy, resumed: TextCopy) -> Option<TextCopy> {
        let from = last.end() as usize;
        let window = self.anchors.sampling.window;
        let start = (from + 1).saturating_sub(window);
        let across = &self.text[start..self.text.len().min(from + window)];
        let mut best: Option<TextCopy> = None;
        for (end, key) in self.anchors.sampling.strings(across) {
            let Some(source) = self.anchors.get(key) else { continue };
            let end = start + end;
            let is_in_step = |copy: &TextCopy| copy.source + end as u64 == source + copy.start;
            if is_in_step(&resumed) || best.as_ref().is_some_and(is_in_step) {
                continue;
            }
            let copy = self.grow(from, end, source);
            let reaches_further = copy.end() > best.unwrap_or(resumed).end() + window as u64;
            if reaches_further && copy.start <= resumed.start && copy.len >= self.min.distant as u64 {
                best = Some(copy);
            }
        }
        best
    }

    /// The first copy that a sampled string leads to: near the last copy's source, or else at its anchor.
    fn distant_copy(&mut self, last: TextCopy) -> Option<TextCopy> {
        let from = last.end() as usize;
        let window = self.anchors.sampling.window;
        let start = (from + 1).saturating_sub(window);
        let nearby = self.source.bytes(last.source_end()..last.source_end() + NEARBY_BYTES as u64).to_vec();
        // Within a match that was too short, other strings would mostly lead to the same place.
        let mut passed = 0;
        for (end, key) in self.anchors.sampling.strings(&self.text[start..]) {
            let end = start + end;
            if (from + window..from + NEARBY_BYTES).contains(&end) {
                for at in memmem::find_iter(&nearby, &self.text[end - window..end]).take(MAX_NEARBY_TRIES) {
                    let copy = self.grow(from, end, last.source_end() + (at + window) as u64);
                    if copy.len >= self.min.distant as u64 {
                        return Some(copy);
                    }
                }
            }
            if end as u64 > passed
                && let Some(source) = self.anchors.get(key)
            {
                let copy = self.grow(from, end, source);
                if copy.len >= self.min.distant as u64 {
                    return Some(copy);
                }
                passed = copy.end();
            }
        }
        None
    }

    /// Extends a match in both directions from `position` in the text and `source` in the base. It starts no
    /// earlier than `from`.
    fn grow(&mut self, from: usize, position: usize, source: u64) -> TextCopy {
        let before = self.source.match_backward(&self.text[from..position], source);
        let after = self.source.match_forward(&self.text[position..], source);
        TextCopy {
            start: (position - before) as u64,
            len: (before + after) as u64,
            source: source - before as u64,
        }
    }
}
