//! The pass that puts each stretch's result in its place.

use super::entries::Slot;
use super::key::{self, Stretch, cut_between_stretches, cut_in_run};
use super::sizes::TableSizes;
use crate::engine::Error;
use crate::engine::count::HotSet;
use crate::engine::hashing::{prefetch_slots, shard_of, slot_of};
use crate::engine::strategy::Rewrite;
use crate::engine::workspace::footprint;
use crate::text::kernels::{BloomFilter, COPY_STEP, compile_for, copy, prefetch_range};
use crate::text::{PackedSlice, Symbol};

/// The pass finds the stretches again, as the gathering did, and looks each one's result up by its key.
pub fn rewrite(sizes: TableSizes, array_len: usize, saved: u64) -> Rewrite {
    let kept = footprint::<u32>(sizes.bloom_words)
        + footprint::<Slot>(sizes.shards * sizes.shard_slots)
        + footprint::<Symbol>(array_len);
    Rewrite::new(saved as usize, kept, move |streamer, rewriter, mut space| {
        let (bloom, slots) = sizes.take_dictionary(&mut space);
        let bloom: HotSet = BloomFilter(bloom);
        let results = Results { sizes: &sizes, slots, array: space.take(array_len) };
        streamer.rewrite(
            rewriter,
            space,
            |packed| {
                cut_in_run(bloom, sizes.run_blocks, packed)
                    .unwrap_or_else(|| cut_between_stretches(bloom, packed))
            },
            |scratch, chunk, output| {
                compile_for!(streamer.cpu, {
                    let packed = chunk.own_symbols();
                    let symbols = streamer.cpu.unpack(&packed, scratch.symbols);
                    let mut read = 0;
                    let mut written = 0;
                    let mut all_found = true;
                    key::for_each_batch(
                        streamer.cpu.probe(symbols, bloom, scratch.mask),
                        #[inline(always)]
                        |batch| {
                            for (&[first, last], slot) in batch.iter().zip(results.look_up(&packed, batch)) {
                                written += copy(
                                    &symbols.padded[read..],
                                    &mut output[written..],
                                    first as usize - read,
                                );
                                let len = (slot.number() as usize).min((last - first + 1) as usize);
                                written +=
                                    copy(&results.array[slot.position()..], &mut output[written..], len);
                                read = last as usize + 1;
                                all_found &= len > 0;
                            }
                        },
                    );
                    written += copy(&symbols.padded[read..], &mut output[written..], symbols.len - read);
                    // A stretch is unknown only if the input file changed after it was gathered.
                    if all_found { Ok(written) } else { Err(Error::InputChanged) }
                })
            },
        )
    })
}

/// What the turns have made of each distinct stretch.
struct Results<'a> {
    sizes: &'a TableSizes,
    slots: &'a [Slot],
    array: &'a [Symbol],
}

impl Results<'_> {
    /// The slot of each stretch. It works in stages, so that each stage prefetches for the next.
    #[inline(always)]
    fn look_up(&self, packed: &PackedSlice, batch: &[key::Ends]) -> [Slot; key::BATCH] {
        let TableSizes { shards, shard_slots, seed, .. } = *self.sizes;
        let mut found = [Slot { key: 0, value: 0 }; key::BATCH];
        let mut long = [0; key::BATCH];
        let mut longs = 0;
        for (index, (slot, &ends)) in found.iter_mut().zip(batch).enumerate() {
            let stretch = Stretch::new(packed, ends);
            slot.key = stretch.short_key();
            long[longs] = index as u8;
            longs += usize::from(!stretch.is_short());
        }
        for index in long[..longs].iter().map(|&index| usize::from(index)) {
            found[index].key = Stretch::new(packed, batch[index]).long_key(seed);
        }
        let place = |key: u64| (shard_of(key, shards) * shard_slots, slot_of(key, shards, shard_slots));
        for slot in &found[..batch.len()] {
            let (shard_start, home) = place(slot.key);
            prefetch_slots(self.slots, shard_start + home);
        }
        for slot in &mut found[..batch.len()] {
            let (shard_start, home) = place(slot.key);
            let slots = &self.slots[shard_start..][..shard_slots];
            *slot = slots[Slot::find(slots, slot.key, home)];
            prefetch_range(
                self.array,
                slot.position()..slot.position() + COPY_STEP.max(slot.number() as usize),
            );
        }
        found
    }
}
