//! Counting the bigrams that lie across two pieces.

use hashbrown::HashTable;

use super::{Id, LOOKAHEAD, Pieces, table_hash};
use crate::engine::rank::Bigram;
use crate::text::kernels::prefetch;
use crate::text::{Group, Packed, Symbol, Text};

/// What a joint needs to know of the piece on either side.
#[derive(Clone, Copy)]
pub(super) struct Edges {
    pub first: Symbol,
    last: Symbol,
    /// The lengths of the runs that begin and end the piece, modulo 2^16.
    first_run: u16,
    last_run: u16,
    pub is_one_run: bool,
}

/// Follows the runs along the spine. A run is paired off from its start, whichever pieces it lies in.
#[derive(Default)]
pub(super) struct Run {
    symbol: Symbol,
    len: u16,
}

impl Run {
    /// Passes a piece, and returns how many copies of its first symbol came right before it, modulo 2^16.
    #[inline(always)]
    pub fn pass(&mut self, piece: Edges) -> u16 {
        let before = self.len * u16::from(self.symbol == piece.first);
        *self = Self {
            symbol: piece.last,
            len: piece.last_run.wrapping_add(before * u16::from(piece.is_one_run)),
        };
        before
    }
}

/// A piece's edges, and how often the same symbol has just followed it. That spares most look-ups.
struct Tally {
    edges: Edges,
    next: Symbol,
    count: Id,
}

#[derive(Default)]
struct Counts(HashTable<(u64, Bigram)>);

impl Counts {
    fn add(&mut self, tally: &mut Tally) {
        if tally.count > 0 {
            let (bigram, hash) =
                (Bigram::new(tally.edges.last, tally.next), |entry: &(u64, Bigram)| table_hash(entry.1.0));
            let entry = self.0.entry(table_hash(bigram.0), |entry| entry.1 == bigram, hash);
            entry.or_insert((0, bigram)).get_mut().0 += u64::from(std::mem::take(&mut tally.count));
        }
    }
}

impl Pieces {
    pub(super) fn edges(&self, held: &Packed) -> impl Iterator<Item = Edges> {
        (0..self.count() as Id).map(|piece| {
            let symbols = held.slice(self.range(piece));
            let (first, len, last_run) =
                (symbols.get(0), symbols.len(), symbols.len() - symbols.last_run_start());
            let first_run = if last_run == len {
                len
            } else {
                (0..len).take_while(|&at| symbols.get(at) == first).count()
            };
            let last = symbols.get(len - 1);
            Edges {
                first,
                last,
                first_run: first_run as u16,
                last_run: last_run as u16,
                is_one_run: last_run == len,
            }
        })
    }

    /// The frequencies that counting inside the pieces misses, lowest first.
    /// `None` if that takes more than `room` bytes.
    pub fn count_joints(&self, held: &Packed, room: usize) -> Option<Vec<(u64, Bigram)>> {
        /// In the table while that grows, and in the result.
        const BYTES_PER_BIGRAM: usize = 4 * size_of::<(u64, Bigram)>();
        let most = room.checked_sub(size_of::<Tally>() * self.count())? / BYTES_PER_BIGRAM;
        let mut tallies: Vec<_> = self.edges(held).map(|edges| Tally { edges, next: 0, count: 0 }).collect();
        let (mut counts, mut run) = (Counts::default(), Run::default());
        run.pass(tallies[*self.spine.first()? as usize].edges);
        for (index, joint) in self.spine.windows(2).enumerate() {
            self.spine.get(index + LOOKAHEAD).inspect(|&&ahead| prefetch(&tallies, ahead as usize));
            let right = tallies[joint[1] as usize].edges;
            let (left, run_before) = (&mut tallies[joint[0] as usize], run.pass(right));
            if left.next != right.first {
                counts.add(left);
                left.next = right.first;
                if counts.0.len() > most {
                    return None;
                }
            }
            // Two parts of a run hold one pair less than the whole only if both are odd.
            left.count +=
                Id::from(left.edges.last != right.first) | Id::from(run_before & right.first_run & 1);
        }
        for tally in &mut tallies {
            counts.add(tally);
            if counts.0.len() > most {
                return None;
            }
        }
        let mut counts: Vec<_> = counts.0.into_iter().collect();
        counts.sort_unstable_by_key(|&(count, _)| count);
        Some(counts)
    }

    /// The text to count: the held pieces, and then each joint as a piece with its frequency as its weight.
    pub fn with_joints(&self, mut held: Packed, joints: &[(u64, Bigram)]) -> Text {
        let mut groups: Vec<Group> = Vec::new();
        held.reserve(3 * joints.len(), 1);
        for &(weight, bigram) in joints {
            let (left, right) = bigram.symbols();
            [left, right, self.end_mark].into_iter().for_each(|symbol| held.push(symbol));
            groups.pop_if(|group| group.weight == weight);
            groups.push(Group { end: held.len(), weight });
        }
        let mut text = self.weigh(held);
        text.groups.extend(groups);
        text
    }

    /// Undoes [`Self::with_joints`].
    pub fn drop_joints(&self, held: &mut Packed) {
        held.truncate(self.starts[self.count()] as usize);
    }
}
