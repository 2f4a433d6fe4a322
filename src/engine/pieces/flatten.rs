//! Writing out the plain text that the pieces stand for.

use std::ops::Range;

use super::spine::Spine;
use super::{Id, Pieces, STEP};
use crate::text::{Error, Packed, Place, Text, buffer_bytes};

impl Pieces {
    /// The whole text, from the `held` symbols of the pieces.
    pub fn flatten(self, held: Text, place: Place) -> Result<Text, Error> {
        match (&self.spine, place) {
            (Some(spine), Place::Memory) if !held.is_temporary() => {
                Ok(Text::from_packed(self.flatten_in_parts(spine, &held.into_packed()?), Vec::new()))
            }
            _ => self.flatten_in_order(&held, place),
        }
    }

    /// On all threads, from memory to memory.
    fn flatten_in_parts(&self, spine: &Spine, held: &Packed) -> Packed {
        let mut text = Packed::with_capacity(self.text_len(), held.width());
        text.prefer_huge_pages();
        let parts = spine.parts(|piece| self.range(piece).len(), self.workers);
        text.extend_in_parts(parts, self.workers.threads, |mut pieces, writer| {
            let mut ranges = Vec::new();
            while self.next_ranges(&mut pieces, &mut ranges) {
                ranges.iter().for_each(|range| held.prefetch_range(range.clone()));
                ranges.drain(..).for_each(|range| writer.extend(held.slice(range)));
            }
        });
        text
    }

    /// On one thread, through a small buffer, so that either side may be a file.
    fn flatten_in_order(&self, held: &Text, place: Place) -> Result<Text, Error> {
        let width = held.width();
        let mut pieces = self.spine.iter().flat_map(|spine| spine.pieces(0.0));
        let mut text = Text::with_capacity(place, self.text_len(), width)?;
        let mut block = Packed::with_capacity(8 * STEP, width);
        let mut buffer = vec![0; buffer_bytes(STEP, width)];
        let mut write = |block: &mut Packed| {
            let len = block.len();
            block.truncate(0);
            text.append(block.bytes_mut(), len)
        };
        let mut ranges = Vec::new();
        while self.next_ranges(&mut pieces, &mut ranges) {
            ranges.iter().for_each(|range| held.prefetch(range.start));
            for range in ranges.drain(..) {
                for start in range.clone().step_by(STEP) {
                    block.extend(held.read(start, STEP.min(range.end - start), &mut buffer)?);
                    if block.len() > 6 * STEP {
                        write(&mut block)?;
                    }
                }
            }
        }
        write(&mut block).map(|()| text)
    }

    /// Looks up the next 64 pieces, so that their symbols can be prefetched together. Says whether there were
    /// any.
    #[inline(always)]
    fn next_ranges(&self, pieces: impl Iterator<Item = Id>, ranges: &mut Vec<Range<usize>>) -> bool {
        ranges.extend(pieces.take(64).map(|piece| self.range(piece)));
        !ranges.is_empty()
    }
}
