//! Many turns per pass: all of a round's turns are played on one copy of each distinct stretch.
//!
//! A stretch is a maximal part of the text whose bigrams are all hot. A new bigram is never more
//! frequent than the one whose place it takes, so whatever ranks above the threshold lies in a stretch.

mod array;
mod classify;
mod entries;
mod gather;
mod key;
mod lists;
mod queue;
mod refresh;
mod rewrite;
mod runs;
mod scout;
mod sizes;
mod turns;

use super::count::HotBigrams;
use super::forecast::Forecast;
use super::rank::{Bigram, Rank};
use super::strategy::{NewRules, Played, Rewrite, TextView};
use super::workspace::Space;
use super::{Error, Replacing, Variant, scan};
use crate::text::kernels::compile_for;
use crate::text::{Cursor, Text};
use gather::Stop;
use sizes::{Gathered, TableSizes};

/// Plays the round. `None` if the stretches of even the best bigram do not fit.
pub fn play(
    view: &TextView,
    new: &mut NewRules,
    mut space: Space,
    hot: &mut HotBigrams,
    forecast: &mut Forecast,
) -> Result<Option<Played>, Error> {
    let mut max_bigrams = hot.len;
    while let Some(found) = gather_what_fits(view, new.variant, space.reborrow(), hot, max_bigrams, forecast)?
    {
        // If not even the best list has room, it may once fewer bigrams make shorter stretches.
        max_bigrams = found.bigrams / 4;
        if let Some(played) = play_gathered(view, new, space.reborrow(), hot, found) {
            return Ok(Some(played));
        }
    }
    Ok(None)
}

/// The stretches of the best `bigrams`, which now lie in the workspace.
struct Found {
    sizes: TableSizes,
    gathered: Gathered,
    bigrams: usize,
}

/// Builds the occurrence lists, and plays the turns. `None` if not even the best list has room.
fn play_gathered(
    view: &TextView,
    new: &mut NewRules,
    mut space: Space,
    hot: &HotBigrams,
    Found { sizes, gathered, bigrams }: Found,
) -> Option<Played> {
    let streamer = view.streamer;
    let width = view.text.width();
    let table = hot.ranks(&mut space);
    let arena = space.take_back::<u64>(sizes.shards * sizes.shard_arena);
    let (_, slots) = sizes.take_dictionary(&mut space);

    let mut stretches =
        array::Stretches::new(&sizes, &gathered, slots, space.take(gathered.array_len()), width);
    let threshold_after = |table: &[Rank], bigrams| table.get(bigrams).copied().unwrap_or(hot.threshold);
    let best = table[0];
    let first_cold = threshold_after(table, bigrams);
    let playable =
        |table: &[Rank], max_bigrams| playable_prefix(table, first_cold, u64::MAX, max_bigrams, new.variant);
    let (occurrences, bigrams) = lists::build(
        &streamer,
        &mut stretches,
        arena,
        &mut table[..bigrams],
        sizes.index_slots,
        playable,
        &mut space,
    );
    if bigrams == 0 {
        return None;
    }
    let mut threshold = threshold_after(table, bigrams);
    if new.variant == Variant::MaximalRepeats {
        // A repeat grows over bigrams of its own frequency, so those must all be hot.
        threshold = Rank::best_of(threshold.count());
    }
    if let Some(blocks) = sizes.run_blocks.filter(|_| gathered.has_cut_runs) {
        threshold = threshold.max(blocks.min_threshold(best));
    }
    // Building the lists has used the array as scratch space. After this, the arena is free for the spans and
    // the heap.
    stretches.unpack(arena);
    let new_rules = (new.max_rules - new.rules.len()).min(arena.len() / 2);
    let (spans, heap) = arena.split_at_mut(new_rules.div_ceil(4) * 2);
    let mut turns = turns::Turns {
        array: stretches.array,
        occurrences,
        queue: queue::Queue::new(&table[..bigrams], bytemuck::cast_slice_mut(heap), threshold),
        first_symbol: view.symbols,
        spans: &mut bytemuck::cast_slice_mut(spans)[..new_rules],
        separators: view.separators,
        variant: new.variant,
        threads: streamer.threads,
    };
    let (ceiling, saved) = compile_for!(streamer.cpu, turns.play(new));
    stretches.keep_results();

    let rewrite = Some(Rewrite {
        chunk_len: Some(sizes.chunk_len),
        ..rewrite::rewrite(sizes, gathered.array_len(), saved)
    });
    Some(Played { ceiling, table_size: bigrams, replacing: Replacing::Stretches, rewrite })
}

/// Gathers the stretches of at most `max_bigrams` of the best bigrams, and tries again with fewer until they
/// fit.
fn gather_what_fits(
    view: &TextView,
    variant: Variant,
    mut space: Space,
    hot: &mut HotBigrams,
    mut max_bigrams: usize,
    forecast: &mut Forecast,
) -> Result<Option<Found>, Error> {
    let streamer = view.streamer.with_long_chunks(space.bytes());
    let text = view.text;
    for seed in 0.. {
        let mut space = space.reborrow();
        // With 48 bytes for each symbol, even a text that is all distinct stretches fits.
        let is_roomy = space.bytes() / 48 > text.len() && seed == 0;
        let wanted = if is_roomy { u64::MAX } else { forecast.hot_occurrences(view.length) };
        let bigrams =
            playable_prefix(hot.ranks(&mut space.reborrow()), hot.threshold, wanted, max_bigrams, variant);
        if bigrams == 0 {
            break;
        }
        // If this fails, `scan` takes over, and wants a few bigrams to choose from.
        hot.keep(&mut space.reborrow(), bigrams.max(scan::MAX_BIGRAMS));
        let table = &hot.ranks(&mut space)[..bigrams];
        let occurrences: u64 = table.iter().map(|rank| rank.count()).sum();
        let sizes = TableSizes::new(
            &streamer,
            space.bytes(),
            bigrams,
            text.len().min(2 * occurrences as usize) / 2,
            forecast,
            variant,
            seed,
        );
        let (gathered, stop) = gather::gather(&streamer, text, table, &sizes, space)?;
        if gathered.stretches() > 0 {
            // Stretches shorten from round to round, and more so after a failure. Guessing too short is the
            // safer error, because it only makes more slots.
            let shortening = if stop.is_some() { 0.75 } else { 0.85 };
            forecast.stretch_len =
                (shortening * gathered.symbols() as f64 / gathered.stretches() as f64).max(2.0);
        }
        max_bigrams = bigrams - 1;
        match stop {
            None => {
                forecast.fitted(occurrences, view.length, gathered.usage);
                return Ok(Some(Found { sizes, gathered, bigrams }));
            }
            Some(Stop::Full(at)) => {
                forecast.overflowed(occurrences, view.length, at as f64 / text.len() as f64)
            }
            Some(Stop::LongStretch(at)) => {
                max_bigrams = breaking_prefix(table, bigrams_in_chunk(text, at, streamer.chunk_len.max)?)
            }
            Some(Stop::Collision) => max_bigrams = bigrams,
        }
    }
    Ok(None)
}

/// How many of the best bigrams to make hot: at most `max_bigrams`, with about `wanted` occurrences among them.
pub fn playable_prefix(
    table: &[Rank],
    threshold: Rank,
    wanted: u64,
    max_bigrams: usize,
    variant: Variant,
) -> usize {
    let mut total = 0;
    let within_wanted = table.iter().take_while(|rank| {
        total += rank.count();
        total <= wanted
    });
    let len = within_wanted.count().clamp(1, table.len()).min(max_bigrams);
    // A repeat grows over bigrams of its own frequency, so none of those may be left out.
    let left_out = table.get(len).unwrap_or(&threshold).count();
    if variant == Variant::RePair { len } else { table.partition_point(|rank| rank.count() > left_out) }
}

/// The length of a prefix of `table` that leaves one of these bigrams cold, so that their overlong stretch
/// falls apart. It is at least an eighth shorter than the table, which bounds the retries.
pub fn breaking_prefix(table: &[Rank], mut bigrams: Vec<Bigram>) -> usize {
    bigrams.sort_unstable();
    let rarest = table.iter().rposition(|rank| bigrams.binary_search(&rank.bigram()).is_ok());
    rarest.unwrap_or(table.len()).min(table.len() * 7 / 8)
}

/// Some bigrams from the middle of the chunk at `start`.
fn bigrams_in_chunk(text: &Text, start: usize, chunk_len: usize) -> Result<Vec<Bigram>, Error> {
    let mut cursor = Cursor::new(text);
    let len = (chunk_len / 4).min(128);
    let bigram = |at| Ok(Bigram::new(cursor.get(at)?, cursor.get(at + 1)?));
    (start + chunk_len / 2..text.len() - 1).take(len).map(bigram).collect()
}
