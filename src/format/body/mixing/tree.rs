//! The binary tree that turns a byte into decisions. Common bytes lie near its root, so that they take few.
//! It keeps the bytes in order, so similar ones, such as digits or nearby samples, share their first decisions.
//!
//! The tree is cut into *subtrees* of four levels, whose 15 decisions fit the lanes of one vector.
//! The nodes of a subtree are numbered as in a heap: the root is 1, and `n` has the children `2n` and `2n + 1`.

use super::coder::Coder;
use super::flag::Counter;
use super::lanes::{LANES, Row};

pub const ROOT: usize = 1;
/// The nodes of a subtree, with the children of its lowest level.
const NODES: usize = 2 * LANES;

static PATHS: [Row; NODES] = {
    let mut paths = [Row([0; LANES]); NODES];
    let mut node = 2;
    while node < NODES {
        paths[node] = paths[node / 2];
        paths[node].0[node / 2] = if node % 2 == 1 { 1 } else { -1 };
        node += 1;
    }
    paths
};

/// 1 in the lanes of the ancestors that a node lies to the right of, -1 in those of the others, and 0 elsewhere.
/// Node 0 stands for none.
#[inline(always)]
pub fn path_to(node: usize) -> &'static Row {
    &PATHS[node % NODES]
}

/// Where a walk through a subtree ends.
#[derive(Clone, Copy)]
pub enum Exit {
    Byte(u8),
    Subtree(u8),
}

#[derive(Clone)]
pub struct Subtree {
    /// A bit for each node that is a decision. The others are exits.
    decisions: u32,
    exits: [Exit; NODES],
    /// For each decision, the lowest byte on its right.
    pub splits: [u8; LANES],
    exit_nodes: [u8; 256],
}

impl Subtree {
    const EMPTY: Self =
        Self { decisions: 0, exits: [Exit::Byte(0); NODES], splits: [0; LANES], exit_nodes: [0; 256] };

    #[inline(always)]
    pub fn is_decision(&self, node: usize) -> bool {
        self.decisions >> node & 1 != 0
    }

    /// The node by which a byte leaves, or 0 if it does not come here.
    #[inline(always)]
    pub fn exit_node(&self, byte: u8) -> usize {
        self.exit_nodes[usize::from(byte)].into()
    }

    #[inline(always)]
    pub fn exit(&self, node: usize) -> Exit {
        self.exits[node % NODES]
    }
}

/// Codes the tree for bytes that are about as frequent as `known_counts`, and returns its subtrees, the top one first.
pub fn code_tree(coder: &mut impl Coder, known_counts: &[u64; 256]) -> Vec<Subtree> {
    let mut bytes = Vec::new();
    let mut counters = [Counter::UNUSED; 2];
    let mut is_present = false;
    for byte in 0..=u8::MAX {
        // Two bytes are always there, so that the root is a decision.
        is_present = matches!(byte, b'\n' | b' ')
            || counters[usize::from(is_present)].code(coder, known_counts[usize::from(byte)] > 0);
        if is_present {
            bytes.push(byte);
        }
    }
    let mut builder = Builder { coder, known_counts, subtrees: vec![Subtree::EMPTY] };
    builder.add_decision(0, ROOT, &bytes);
    builder.subtrees
}

struct Builder<'a, C> {
    coder: &'a mut C,
    known_counts: &'a [u64; 256],
    subtrees: Vec<Subtree>,
}

impl<C: Coder> Builder<'_, C> {
    /// Splits two or more bytes where the halves are most nearly equal in frequency.
    fn add_decision(&mut self, subtree: usize, node: usize, bytes: &[u8]) {
        let count =
            |bytes: &[u8]| bytes.iter().map(|&byte| self.known_counts[usize::from(byte)]).sum::<u64>();
        let total = count(bytes);
        let best =
            (1..bytes.len()).min_by_key(|&left| total.abs_diff(2 * count(&bytes[..left]))).unwrap_or(1);
        let left = 1 + self.coder.uniform(bytes.len() as u32 - 1, best as u32 - 1) as usize;
        self.subtrees[subtree].decisions |= 1 << node;
        self.subtrees[subtree].splits[node] = bytes[left];
        self.add_child(subtree, 2 * node, &bytes[..left]);
        self.add_child(subtree, 2 * node + 1, &bytes[left..]);
    }

    fn add_child(&mut self, subtree: usize, node: usize, bytes: &[u8]) {
        if bytes.len() > 1 && node < LANES {
            return self.add_decision(subtree, node, bytes);
        }
        for &byte in bytes {
            self.subtrees[subtree].exit_nodes[usize::from(byte)] = node as u8;
        }
        self.subtrees[subtree].exits[node] = if let &[byte] = bytes {
            Exit::Byte(byte)
        } else {
            // There are at most 255 decisions, so the number fits.
            let below = self.subtrees.len();
            self.subtrees.push(Subtree::EMPTY);
            self.add_decision(below, ROOT, bytes);
            Exit::Subtree(below as u8)
        };
    }
}
