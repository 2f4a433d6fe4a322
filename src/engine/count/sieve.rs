//! A pass of small saturating counters that sheds rare bigrams before they can fill a hash table.
//!
//! Bigrams share counters, so a counter bounds their frequencies from above.
//! A block of 32 counters of `bits` bits takes `bits` words, and shrinks to one word of the Bloom filter.

use std::ops::Range;

use super::Request;
use super::hashed::window_bigrams;
use super::top::TopList;
use crate::engine::Error;
use crate::engine::channel::{ChannelBuffers, Channels, Shard};
use crate::engine::rank::{Bigram, Rank};
use crate::engine::streamer::{Buffers, cut_between_pairs};
use crate::engine::workspace::Space;
use crate::parallel;
use crate::text::kernels::{BigramHash, BloomFilter, Cpu, compile_for, prefetch};

/// What is left of the counters after their pass.
pub struct Sieve<'a> {
    /// Holds every bigram of the window that can still enter the top list.
    pub bloom: BloomFilter<'a, 1>,
    /// Every bigram that is at least this frequent passes.
    pub floor: u64,
    /// Estimates of the distinct bigrams in the window, and of those that pass the Bloom filter.
    pub distinct: usize,
    pub passing: usize,
}

/// The hash of a bigram has 32 bits, so it could not tell more counters apart.
const MAX_BLOCKS: usize = 1 << 26;

/// The bits of a counter, which can just count to the ceiling, and the bits of counters to spend on each
/// occurrence. Those keep the sum of the bigrams that share a counter well below the ceiling.
fn counter_bits(request: &Request) -> (usize, usize) {
    match request.ceiling.count() {
        ..=3 => (2, 16),
        4..=15 => (4, 16),
        16..=255 => (8, 8),
        _ => (16, 4),
    }
}

/// How many occurrences one sieve can take before it lets too much through.
pub fn capacity(request: &Request, space: &Space) -> usize {
    let (bits, bits_per_occurrence) = counter_bits(request);
    (space.bytes() * 8).min(MAX_BLOCKS * 32 * bits) * 2 / bits_per_occurrence
}

impl<'a> Sieve<'a> {
    /// Counts the `occurrences` of `window`. With a `top` list, the sieve may shed more bigrams and raise the
    /// list's threshold to match. Without one, every bigram above the request's floor passes.
    pub fn build(
        request: &Request,
        buffers: &mut [Buffers],
        space: &mut Space<'a>,
        window: Range<Bigram>,
        occurrences: usize,
        top: Option<&mut TopList>,
    ) -> Result<Self, Error> {
        let Request { streamer, text, .. } = request;
        let (bits, bits_per_occurrence) = counter_bits(request);
        // The Bloom filter outlives the counters, and must leave the hash table four fifths of the space.
        let max_blocks = (space.bytes() - ChannelBuffers::<BigramHash>::bytes(streamer) - 32)
            / (4 * streamer.threads * (bits + 1).max(5));
        // An occurrence in a piece adds its weight, so two that share a counter already look frequent.
        let spread = (text.weighted_len() / text.len()).clamp(1, 3);
        let shard_blocks = (occurrences * bits_per_occurrence * spread / (32 * bits * streamer.threads))
            .min(max_blocks)
            .clamp(1, MAX_BLOCKS / streamer.threads);
        let blocks = shard_blocks * streamer.threads;
        let bloom = space.take::<u32>(blocks);

        let mut space = space.reborrow();
        let channel_buffers = ChannelBuffers::new(streamer, &mut space);
        let counters = space.take::<u32>(blocks * bits).chunks_mut(shard_blocks * bits).enumerate();
        let shards = parallel::map(counters, |(shard, words)| {
            words.fill(0);
            Counters { words, bits, blocks, first_block: shard * shard_blocks }
        });
        let (shards, _) = Channels::run(streamer, channel_buffers, shards, |senders| {
            streamer.read(text, buffers, senders, cut_between_pairs, |sender, scratch, chunk| {
                compile_for!(streamer.cpu, {
                    let (symbols, selected) = window_bigrams(request, scratch, chunk, &window, None);
                    sender.set_weight(chunk.weight);
                    sender.send_marked(
                        selected,
                        |at| BigramHash::new(symbols[at], symbols[at + 1]),
                        |hash| hash.index(streamer.threads),
                    );
                })
            })
        })?;

        let (threshold, capacity) = top.as_ref().map_or((request.floor, usize::MAX), |top| {
            (top.threshold(), (top.capacity() as f64 / request.sieve_yield) as usize)
        });
        let choice = shards[0].choose_floor(request, occurrences, threshold, capacity);
        if let Some(top) = top {
            top.leave_out(Rank::new(u64::from(choice.floor) - 1, window.start));
        }
        parallel::map(shards.iter().zip(bloom.chunks_mut(shard_blocks)), |(shard, bloom)| {
            shard.mark_at_least(choice.floor, bloom);
        });
        Ok(Self {
            bloom: BloomFilter(bloom),
            floor: choice.floor.into(),
            distinct: choice.distinct,
            passing: choice.passing,
        })
    }
}

/// One shard of the counters.
struct Counters<'a> {
    words: &'a mut [u32],
    bits: usize,
    /// The blocks of all shards together.
    blocks: usize,
    first_block: usize,
}

impl Shard for Counters<'_> {
    type Item = BigramHash;

    fn receive(&mut self, cpu: Cpu, hashes: &[BigramHash], weight: u64) {
        compile_for!(cpu, self.add(hashes, weight));
    }
}

impl Counters<'_> {
    #[inline(always)]
    fn add(&mut self, hashes: &[BigramHash], weight: u64) {
        let Self { bits, blocks, first_block, .. } = *self;
        let words = &mut *self.words;
        let max_value = (1u32 << bits) - 1;
        let weight = weight.min(max_value.into()) as u32;
        for batch in hashes.chunks(64) {
            let mut places = [0; 64];
            let mut shifts = [0; 64];
            for ((hash, place), shift) in batch.iter().zip(&mut places).zip(&mut shifts) {
                let counter = hash.bit();
                *place =
                    (hash.index(blocks) - first_block) as u32 * bits as u32 + (counter & (bits as u32 - 1));
                *shift = counter & !(bits as u32 - 1);
            }
            places[..batch.len()].iter().for_each(|&place| prefetch(words, place as usize));
            for (&place, &shift) in places.iter().zip(&shifts).take(batch.len()) {
                let word = &mut words[place as usize];
                // A saturating add within the counter's bits.
                *word += (!*word >> shift & max_value).min(weight) << shift;
            }
        }
    }
}

/// See the fields of [`Sieve`].
struct ChosenFloor {
    floor: u32,
    distinct: usize,
    passing: usize,
}

impl Counters<'_> {
    /// Picks the highest frequency above which the round can expect enough to do, from a sample of the
    /// counters.
    fn choose_floor(
        &self,
        request: &Request,
        occurrences: usize,
        threshold: Rank,
        capacity: usize,
    ) -> ChosenFloor {
        let max_value = (1u32 << self.bits) - 1;
        let sample = &self.words[..self.words.len().min(1 << 13)];
        let values = || {
            sample
                .iter()
                .flat_map(|word| (0..32).step_by(self.bits).map(move |shift| word >> shift & max_value))
        };
        let sampled = (sample.len() * 32 / self.bits) as f64;
        let scale = (self.blocks * 32) as f64 / sampled;

        // A histogram of the counters' values, with each class's number of counters and their sum. From 8 on
        // there are four classes to a doubling.
        let class_of = |value: u32| {
            if value < 8 { value } else { 4 * value.ilog2() - 8 + (value >> (value.ilog2() - 2)) }
        };
        let min_of_class = |class: u32| if class < 8 { class } else { (4 + class % 4) << (class / 4 - 1) };
        let mut classes = [(0u32, 0u32); 60];
        for value in values() {
            let class = &mut classes[class_of(value) as usize];
            *class = (class.0 + 1, class.1 + value);
        }
        // Bigrams per counter, from the share of empty counters under a Poisson distribution.
        let load = -(f64::from(classes[0].0).max(0.5) / sampled).ln();

        let lowest = (threshold.count() + 1).min(u64::from(max_value)) as u32;
        let highest = request.ceiling.count().min(u64::from(max_value)) as u32;
        let mut floor = lowest;
        let mut hot_at_floor = sampled;
        let mut cold = 0.0;
        let mut cold_total = 0.0;
        for (class, &(counters, sum)) in classes.iter().enumerate() {
            let class_min = min_of_class(class as u32);
            let hot = sampled - cold;
            // Heavy bigrams are too few to sample, so the hot sum is what the cold counters leave.
            let hot_total = occurrences as f64 - scale * (cold_total + hot * cold_total / cold.max(1.0));
            // Enough occurrences for the round, or enough bigrams to fill the list, with a margin for the
            // estimate.
            let is_plenty =
                hot_total >= 1.1 * request.hot_occurrences as f64 || hot * scale >= 1.2 * capacity as f64;
            // A floor is useful only if it also sheds half of the counters.
            let is_useful = is_plenty && hot <= sampled / 2.0;
            if class_min > highest || (class_min > lowest && !is_useful && cold > sampled / 2.0) {
                break;
            }
            if class_min <= lowest || is_useful {
                floor = class_min.max(lowest);
                hot_at_floor = hot;
            }
            cold += f64::from(counters);
            cold_total += f64::from(sum);
        }
        let distinct = (load * sampled * scale) as usize;
        ChosenFloor { floor, distinct, passing: (hot_at_floor * scale * (1.5 + load)) as usize }
    }

    /// Sets a bit of `bloom` for each counter that has reached `floor`.
    fn mark_at_least(&self, floor: u32, bloom: &mut [u32]) {
        let bits = self.bits as u32;
        let ones = u32::MAX / ((1 << bits) - 1);
        let high = ones << (bits - 1);
        let low = (ones << (bits - 1)) - ones;
        // A counter reaches the floor exactly when adding the floor's complement carries out of it.
        let complement = ones * ((1 << bits) - floor);
        for (marks, block) in bloom.iter_mut().zip(self.words.chunks_exact(self.bits)) {
            *marks = block.iter().zip(0..).fold(0, |marks, (&word, lane_bit)| {
                let carry_in = (word & low) + (complement & low);
                let carry_out = (word & complement | (word | complement) & carry_in) & high;
                marks | carry_out >> (bits - 1) << lane_bit
            });
        }
    }
}
