//! The pass that puts each stretch's result in its place.

use std::io;

use super::gather::Slot;
use super::key::{self, Stretch};
use super::{HotFilter, Layout, cut_between_stretches};
use crate::engine::Error;
use crate::engine::rank::{shard_of, slot_of};
use crate::engine::state::State;
use crate::engine::workspace::footprint;
use crate::text::kernels::{Filter, copy, prefetch};
use crate::text::{PackedSlice, Symbol};

pub fn rewrite(state: &mut State, layout: &Layout, cells: usize, saved: u64) -> Result<(), Error> {
    let kept = footprint::<u32>(layout.filter_words)
        + footprint::<Slot>(layout.shards * layout.shard_slots)
        + footprint::<Symbol>(cells);
    state.rewrite(state.text.len() - saved as usize, kept, |crew, rewriter, mut space| {
        let (filter, slots) = layout.take_dictionary(&mut space);
        let filter: HotFilter = Filter(filter);
        let results = Results { layout, slots, cells: space.take(cells) };
        crew.rewrite(
            rewriter,
            space,
            |packed| cut_between_stretches(filter, packed),
            #[inline(always)]
            |lane, chunk, output| {
                let packed = chunk.own_symbols();
                let symbols = crew.cpu.unpack(&packed, lane.symbols);
                let (mut read, mut written, mut all_found) = (0, 0, true);
                key::for_each_batch(
                    crew.cpu.probe(symbols, filter, lane.mask),
                    #[inline(always)]
                    |batch| {
                        for (&[first, last], slot) in batch.iter().zip(results.look_up(&packed, batch)) {
                            written +=
                                copy(&symbols.padded[read..], &mut output[written..], first as usize - read);
                            let len = (slot.number() as usize).min((last - first + 1) as usize);
                            written += copy(&results.cells[slot.position()..], &mut output[written..], len);
                            read = last as usize + 1;
                            all_found &= len > 0;
                        }
                    },
                );
                written += copy(&symbols.padded[read..], &mut output[written..], symbols.len - read);
                // A stretch is unknown only if the input file changed after it was gathered.
                if all_found { Ok(written) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
            },
        )
    })
}

struct Results<'a> {
    layout: &'a Layout,
    slots: &'a [Slot],
    cells: &'a [Symbol],
}

impl Results<'_> {
    /// Works in stages, so that each stage's memory is on its way before it is needed.
    #[inline(always)]
    fn look_up(&self, packed: &PackedSlice, batch: &[key::Ends]) -> [Slot; key::BATCH] {
        let Layout { shards, shard_slots, seed, .. } = *self.layout;
        let mut found = [Slot { key: 0, value: 0 }; key::BATCH];
        let (mut long, mut longs) = ([0; key::BATCH], 0);
        for (index, (slot, &ends)) in found.iter_mut().zip(batch).enumerate() {
            let stretch = Stretch::new(packed, ends);
            (slot.key, long[longs]) = (stretch.short_key(), index as u8);
            longs += usize::from(!stretch.is_short());
        }
        for index in long[..longs].iter().map(|&index| usize::from(index)) {
            found[index].key = Stretch::new(packed, batch[index]).long_key(seed);
        }
        let place = |key: u64| (shard_of(key, shards) * shard_slots, slot_of(key, shards, shard_slots));
        for slot in &found[..batch.len()] {
            let (shard_start, home) = place(slot.key);
            prefetch(self.slots, shard_start + home);
        }
        for slot in &mut found[..batch.len()] {
            let (shard_start, home) = place(slot.key);
            let slots = &self.slots[shard_start..][..shard_slots];
            *slot = slots[Slot::find(slots, slot.key, home)];
            prefetch(self.cells, slot.position());
        }
        found
    }
}
