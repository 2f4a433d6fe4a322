//! Sorting a long occurrence list into classes, on all threads.
//!
//! Each thread copies a chunk out and classifies it, which is where the time goes. The chunks are then put back
//! in order, each class at the end of its part of the list.

use std::sync::Mutex;

use bytemuck::Zeroable;

use super::entries::Occurrence;
use super::scout::LOOKAHEAD;
use crate::parallel::{self, Sequencer, into_inner, lock};

/// The occurrences that a thread takes at a time: 4 KiB, so that all classes stay in its first-level cache.
pub const CHUNK: usize = if cfg!(test) { 8 } else { 512 };
/// Lists from this length on are shared. A shorter one is done before another thread could join in.
pub const LONG_LIST: usize = 4 * CHUNK;

/// Classes that lie side by side in a list, and the weight of each.
#[derive(Clone, Copy)]
pub struct Classes<const N: usize> {
    pub ends: [usize; N],
    pub weights: [u64; N],
}

impl<const N: usize> Classes<N> {
    /// Adds `new` occurrences to each class. The first class keeps its order. Each later one makes way by
    /// moving its first occurrences to its end.
    fn append(&mut self, list: &mut [Occurrence], new: [&[Occurrence]; N], weights: [u64; N]) {
        for class in (0..N).rev() {
            let end = self.ends[class];
            let shift = new[..class].iter().map(|new| new.len()).sum::<usize>();
            let start = self.ends[class.saturating_sub(1)];
            let moved = shift.min(end - start);
            list.copy_within(start..start + moved, end + shift - moved);
            list[end + shift..][..new[class].len()].copy_from_slice(new[class]);
            self.ends[class] += shift + new[class].len();
            self.weights[class] += weights[class];
        }
    }
}

/// Adds the occurrences of `list` from `next` on to `classes`, which must end at or before `next`. It stops
/// after one that is marked as the last, or at the end of `list`. An occurrence of class `N` is dropped.
/// `array` is only prefetched, for `class_of`.
pub fn classify<const N: usize>(
    list: &mut [Occurrence],
    next: usize,
    classes: Classes<N>,
    array: &[u32],
    threads: usize,
    class_of: impl Fn(Occurrence) -> usize + Sync,
) -> Classes<N> {
    let shared = Mutex::new((next..list.len(), list, classes));
    let order = Sequencer::default();
    let take = |chunk: &mut [Occurrence; CHUNK]| {
        let (unread, list, _) = &mut *lock(&shared);
        let mut len = CHUNK.min(unread.len());
        chunk[..len].copy_from_slice(&list[unread.start..][..len]);
        // Unlike `any`, a fold has no early exit, and so is vectorised.
        if chunk[..len].iter().fold(false, |any, own| any | own.is_last()) {
            len = 1 + chunk.iter().take_while(|own| !own.is_last()).count();
            unread.end = unread.start + len;
        }
        unread.start += len;
        (len > 0).then(|| (len, order.ticket()))
    };
    parallel::map(0..threads, |_| {
        let mut chunk = [Occurrence::zeroed(); CHUNK];
        let mut sorted = [[Occurrence::zeroed(); CHUNK]; N];
        while let Some((len, ticket)) = take(&mut chunk) {
            let chunk = &chunk[..len];
            let mut lens = [0; N];
            let mut weights = [0; N];
            chunk.iter().take(LOOKAHEAD).for_each(|first| first.prefetch(array));
            for (at, &occurrence) in chunk.iter().enumerate() {
                if let Some(ahead) = chunk.get(at + LOOKAHEAD) {
                    ahead.prefetch(array);
                }
                let own = class_of(occurrence);
                // Written to every class and kept in one, which needs no branch.
                for class in 0..N {
                    sorted[class][lens[class] % CHUNK] = occurrence.with_last(false);
                    lens[class] += usize::from(own == class);
                    weights[class] += occurrence.weight() * u64::from(own == class);
                }
            }
            ticket.in_turn(|| {
                let (_, list, classes) = &mut *lock(&shared);
                classes.append(list, std::array::from_fn(|class| &sorted[class][..lens[class]]), weights);
            });
        }
    });
    into_inner(shared).2
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn classes_are_those_of_a_filter_and_the_next_list_is_left_alone() {
        parallel::want_threads(4);
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let len = random.usize(1..200);
            let kinds = random.u32(1..5);
            let array: Vec<u32> =
                (0..len + 9).map(|_| 3 - random.u32(..kinds).min(random.u32(..9))).collect();
            let old: Vec<_> = (0..len + 9).map(|at| Occurrence::new(at, random.u64(1..99))).collect();
            let mut list = old.clone();
            list[len - 1] = list[len - 1].with_last(true);
            let class_of = |occurrence: Occurrence| array[occurrence.position()] as usize;
            let empty = Classes { ends: [0; 3], weights: [0; 3] };
            let Classes { ends, weights } =
                classify(&mut list, 0, empty, &array, random.usize(1..5), class_of);
            list[ends[0]..ends[1]].sort();
            list[ends[1]..ends[2]].sort();
            let class = |class| old[..len].iter().copied().filter(move |&own| class_of(own) == class);
            assert!(list[..ends[2]].iter().copied().eq((0..3).flat_map(class)) && list[len..] == old[len..]);
            assert_eq!(weights, [0, 1, 2].map(|nth| class(nth).map(Occurrence::weight).sum::<u64>()));
        }
    }
}
