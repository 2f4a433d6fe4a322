//! Moving each joint to the right, to a bigram that the round's turns cannot touch.
//!
//! ```text
//! before   [ head | tail ] [ head | tail ] [ head ] [ head | tail ]      | is a piece's first such bigram
//! after           [ tail     head ] [ tail    head     head ] [ tail ...
//! ```
//! A new piece is a tail and one or more heads. Equal heads and equal tails get one number, so the new pieces
//! are told apart by numbers alone, in a trie, and only the distinct ones are ever copied.

use std::ops::Range;

use hashbrown::HashTable;

use super::arrange::Arranger;
use super::joints::Run;
use super::split::{Split, Splits, Untouched};
use super::{Id, LOOKAHEAD, MOST_SYMBOLS, Pieces, table_hash};
use crate::engine::rank::Bigram;
use crate::text::Packed;
use crate::text::kernels::prefetch;

pub enum Refusal {
    /// The tables need more room than they were given.
    TooLarge,
    /// A stretch is too long, and these are some of its bigrams.
    LongStretch(Vec<Bigram>),
}

/// A tail, or its parent with a head added. A node is a new piece or a prefix of one.
#[derive(Clone, Copy, Default, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Node {
    parent: Id,
    head: Id,
}

/// Its first nodes are the tails. Node 0 is the empty tail, with which the text begins.
struct Trie {
    nodes: Vec<Node>,
    children: HashTable<Id>,
}

impl Trie {
    #[inline(never)]
    fn child(&mut self, node: Node) -> Id {
        let (new, hash) = (self.nodes.len() as Id, |node: Node| table_hash(bytemuck::cast(node)));
        let known = |&child: &Id| self.nodes[child as usize];
        let child = *self
            .children
            .entry(hash(node), |child| known(child) == node, |child| hash(known(child)))
            .or_insert(new)
            .get();
        if child == new {
            self.nodes.push(node);
        }
        child
    }

    /// Visits a node's heads, the last first, and returns its tail.
    fn climb(&self, mut node: Id, mut visit: impl FnMut(Id)) -> Id {
        while let Node { parent, head: head @ 1.. } = self.nodes[node as usize] {
            visit(head);
            node = parent;
        }
        node
    }

    /// A node's tail, and its length with an end mark.
    fn measure(&self, node: Id, splits: &Splits) -> (Id, usize) {
        let mut len = 1;
        let tail = self.climb(node, |head| len += splits.heads.range(head).len());
        (tail, len + splits.tails.range(tail).len())
    }

    /// Follows the old spine, and hands each new piece to `visit`, with the spine.
    #[inline(always)]
    fn walk(
        &mut self,
        spine: &mut [Id],
        Splits { splits, runs, .. }: &Splits,
        (unit, most_nodes): (usize, usize),
        mut visit: impl FnMut(&mut [Id], Id),
    ) -> Result<(), Refusal> {
        /// A split, and what adding its head gave last time. That spares most look-ups.
        #[derive(Clone, Copy)]
        struct Step {
            split: Split,
            parent: Id,
            child: Id,
        }
        let mut steps: Vec<_> =
            splits.iter().map(|&split| Step { split, parent: Id::MAX, child: 0 }).collect();
        let (mut node, mut run) = (0, Run::default());
        for index in 0..spine.len() {
            spine.get(index + LOOKAHEAD).inspect(|&&ahead| prefetch(&steps, ahead as usize));
            let piece = spine[index] as usize;
            // The split of a replaced run depends on how far into a unit it begins. Other pieces have only one.
            let split = match runs.get(piece).map(|&(edges, first)| (run.pass(edges), first)) {
                Some((run_before, first @ 1..)) => first as usize + (usize::from(run_before) & (unit - 1)),
                _ => piece,
            };
            let step = &mut steps[split];
            if step.parent != node {
                (step.parent, step.child) = (node, self.child(Node { parent: node, head: step.split.head }));
                if self.nodes.len() > most_nodes {
                    return Err(Refusal::TooLarge);
                }
            }
            node = step.child;
            // A tail that is not empty begins the next piece.
            if step.split.tail != 0 {
                visit(spine, std::mem::replace(&mut node, step.split.tail));
            }
        }
        visit(spine, node);
        Ok(())
    }
}

impl Pieces {
    /// What a split takes with its fragments, and a node with the tables that are made from it.
    const RECUT_BYTES: (usize, usize) = (72, 40);

    /// Moves the joints. After a refusal nothing has changed.
    /// The tables may take `room` bytes, and the new pieces `most_held` symbols.
    pub fn recut(
        &mut self,
        held: &mut Packed,
        untouched: Untouched,
        room: usize,
        most_held: usize,
        threads: usize,
    ) -> Result<(), Refusal> {
        let most_splits = Some(room / 2 / Self::RECUT_BYTES.0)
            .filter(|&most| most >= self.count())
            .ok_or(Refusal::TooLarge)?;
        let head_lens = self.head_lens(held, untouched, threads);
        let unit = match untouched {
            Untouched::Cold { most_stretch, .. } => {
                self.check_stretches(held, &head_lens, most_stretch).map(|()| 1)?
            }
            Untouched::NotReplaced { unit, .. } => unit,
        };
        let mut splits =
            self.split(held, untouched, head_lens, most_splits, threads).ok_or(Refusal::TooLarge)?;
        let (tails, most_nodes) = (splits.tails.ranges.len(), room / 2 / Self::RECUT_BYTES.1);
        let mut trie =
            Trie { nodes: vec![Node::default(); tails], children: HashTable::with_capacity(tails) };
        let most_held = most_held.min(MOST_SYMBOLS);
        if tails + self.spine.len() > most_nodes || self.text_len() + self.spine.len() >= most_held {
            // The spine is about to be overwritten, so a trial must show that the worst case does not come.
            let mut is_piece = Vec::new();
            trie.walk(&mut self.spine, &splits, (unit, most_nodes), |_, node| {
                is_piece.resize(is_piece.len().max(node as usize + 1), false);
                is_piece[node as usize] = true;
            })?;
            let pieces = (0..is_piece.len() as Id).filter(|&node| is_piece[node as usize]);
            if pieces.map(|node| trie.measure(node, &splits).1).sum::<usize>() > most_held {
                return Err(Refusal::TooLarge);
            }
        }
        // The new spine may be one longer, so each entry waits until the next is known.
        let (mut len, mut waiting) = (0, None);
        trie.walk(&mut self.spine, &splits, (unit, usize::MAX), |spine, node| {
            if let Some(earlier) = waiting.replace(node) {
                spine[len] = earlier;
                len += 1;
            }
        })?;
        let mut spine = std::mem::take(&mut self.spine);
        spine.truncate(len);
        spine.reserve_exact(1);
        spine.extend(waiting);
        (trie.children, splits.splits, splits.runs) = Default::default();
        (*self, *held) = self.arrange(held, spine, &trie, &mut splits);
        Ok(())
    }

    /// Refuses if pieces without a cold bigram follow each other for more than `most` symbols.
    fn check_stretches(&self, held: &Packed, head_lens: &[Id], most: usize) -> Result<(), Refusal> {
        let whole = |(piece, &len): (Id, &Id)| if len as usize == self.range(piece).len() { len } else { 0 };
        let (lens, mut stretch): (Vec<Id>, _) = ((0..).zip(head_lens).map(whole).collect(), 0);
        let end = self.spine.iter().position(|&piece| {
            let len = lens[piece as usize] as usize;
            stretch = (stretch + len) * usize::from(len > 0);
            stretch > most
        });
        let Some(end) = end else { return Ok(()) };
        let symbols = || {
            self.spine[..=end].iter().rev().flat_map(|&piece| self.range(piece).rev()).map(|at| held.get(at))
        };
        let bigrams = symbols().skip(1).zip(symbols()).map(|(left, right)| Bigram::new(left, right));
        Err(Refusal::LongStretch(bigrams.take(most.min(128)).collect()))
    }

    /// Makes the new pieces, whose nodes `spine` names. The old symbols are used up.
    fn arrange(&self, held: &mut Packed, spine: Vec<Id>, trie: &Trie, splits: &mut Splits) -> (Self, Packed) {
        let (arranger, mut len) = (Arranger::new(spine, trie.nodes.len(), self.end_mark, self.tuning), 0);
        let place_of = |node| {
            let (tail, symbols) = trie.measure(node, splits);
            len += symbols;
            (splits.tails.ranges[tail as usize].start, node)
        };
        let mut by_tail: Vec<_> = arranger.keys().map(place_of).collect();
        let Splits { heads, tails, .. } = splits;
        by_tail.sort_unstable();
        let mut keys: Vec<Id> = by_tail.into_iter().map(|(_, node)| node).collect();
        keys.shrink_to_fit();

        // Heads are read in any order, so they are set aside before the old symbols are freed.
        let mut head_symbols = Packed::with_capacity(heads.ranges.iter().map(Range::len).sum(), held.width());
        for range in &mut heads.ranges {
            let start = head_symbols.len() as Id;
            head_symbols.extend(held.slice(range.start as usize..range.end as usize));
            *range = start..head_symbols.len() as Id;
        }
        let mut path = Vec::new();
        let add_heads = |node, symbols: &mut Packed| {
            trie.climb(node, |head| path.push(head));
            path.drain(..).rev().for_each(|head| symbols.extend(head_symbols.slice(heads.range(head))));
        };
        arranger.arrange(held, &mut keys, len, |node| tails.range(trie.climb(node, drop)), add_heads)
    }
}
