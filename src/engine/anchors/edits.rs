//! Anchors in text order, the edits that cover them, and the pass that applies those.

use bytemuck::{Pod, Zeroable};

use crate::engine::strategy::Rewrite;
use crate::engine::workspace::footprint;
use crate::text::Symbol;

/// An occurrence of a bigram in the text, from which a repeat is grown. Its *edit* is the repeat that covers it.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Anchor {
    pub position: u64,
    /// How many of the edit's symbols lie before `position`.
    pub before: u32,
    /// How many lie from `position` on. Zero while no edit covers the anchor.
    pub after: u32,
    /// The bigram's index in the table. Once an edit covers the anchor, it is the edit's new symbol.
    pub label: u32,
    /// The next anchor of the same bigram.
    pub next: u32,
}

impl Anchor {
    pub const NONE: u32 = u32::MAX;

    pub fn new(position: usize, label: u32) -> Self {
        Self { position: position as u64, before: 0, after: 0, label, next: Self::NONE }
    }

    pub fn position(self) -> usize {
        self.position as usize
    }

    /// The range of the text that the covering edit replaces.
    pub fn edit(self) -> Option<std::ops::Range<usize>> {
        (self.after > 0)
            .then(|| self.position() - self.before as usize..self.position() + self.after as usize)
    }
}

/// The anchors from `head` on that no edit touches and that do not overlap, leftmost first.
pub fn occurrences(anchors: &[Anchor], head: u32) -> impl Iterator<Item = usize> {
    let listed = |index: u32| (index != Anchor::NONE).then_some(index as usize);
    let mut free_from = 0;
    std::iter::successors(listed(head), move |&index| listed(anchors[index].next)).filter(move |&index| {
        let counts = is_intact(anchors, index) && anchors[index].position >= free_from;
        if counts {
            free_from = anchors[index].position + 2;
        }
        counts
    })
}

/// Whether no edit covers either symbol of this anchor's bigram.
fn is_intact(anchors: &[Anchor], index: usize) -> bool {
    let is_second_taken =
        |next: &Anchor| next.edit().is_some_and(|edit| edit.start <= anchors[index].position() + 1);
    anchors[index].after == 0 && !anchors.get(index + 1).is_some_and(is_second_taken)
}

/// Makes an edit at every occurrence of the bigram whose list begins at `head`, and notes it in each anchor
/// that it covers.
pub fn cover(anchors: &mut [Anchor], head: u32, before: usize, after: usize, symbol: Symbol) {
    // The next occurrence is always found before this one is marked, which would make it look touched.
    let mut next = occurrences(anchors, head).next();
    while let Some(index) = next {
        let position = anchors[index].position();
        next = occurrences(anchors, index as u32).nth(1);
        let start = position - before;
        let end = position + after;
        let first =
            index - anchors[..index].iter().rev().take_while(|anchor| anchor.position() >= start).count();
        for anchor in anchors[first..].iter_mut().take_while(|anchor| anchor.position() < end) {
            let position = anchor.position();
            *anchor = Anchor {
                before: (position - start) as u32,
                after: (end - position) as u32,
                label: symbol,
                ..*anchor
            };
        }
    }
}

/// The pass that applies the edits of the first `len` anchors in the workspace.
pub fn apply(len: usize, saved: usize) -> Rewrite {
    Rewrite::new(saved, footprint::<Anchor>(len), move |streamer, rewriter, mut space| {
        let anchors = &*space.take::<Anchor>(len);
        streamer.rewrite(
            rewriter,
            space,
            |packed| packed.len(),
            |scratch, chunk, output| {
                let symbols = streamer.cpu.unpack(&chunk.packed, scratch.symbols).padded;
                let mut read = chunk.start;
                let mut written = 0;
                let end = chunk.start + chunk.owned;
                // An edit that reaches into the chunk is noted in an anchor inside it or right beside it.
                let first =
                    anchors.partition_point(|anchor| anchor.position() < chunk.start).saturating_sub(1);
                let last = anchors.len().min(anchors.partition_point(|anchor| anchor.position() < end) + 1);
                for anchor in &anchors[first..last] {
                    let Some(edit) =
                        anchor.edit().filter(|edit| edit.end > read && edit.start < end && read < end)
                    else {
                        continue;
                    };
                    if edit.start >= read {
                        output[written..][..edit.start - read]
                            .copy_from_slice(&symbols[read - chunk.start..edit.start - chunk.start]);
                        written += edit.start - read + 1;
                        output[written - 1] = anchor.label;
                    }
                    read = edit.end.min(end);
                }
                output[written..][..end - read].copy_from_slice(&symbols[read - chunk.start..chunk.owned]);
                Ok(written + end - read)
            },
        )
    })
}
