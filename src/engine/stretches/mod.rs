//! Many turns per pass: all of a round's turns are played on one copy of each distinct stretch.
//!
//! A stretch is a maximal piece of text whose bigrams are all hot. A new bigram is never more
//! frequent than the one whose place it takes, so whatever ranks above the threshold lies in a stretch.

mod cells;
mod classes;
mod gather;
mod key;
mod queue;
mod rewrite;
mod turns;

use super::count::{HotBigrams, HotFilter};
use super::crew::Crew;
use super::pace::Pace;
use super::rank::{Bigram, CELL_BITS, Rank};
use super::state::State;
use super::workspace::{Space, footprint};
use super::{Error, Played, Replacing, Variant, scan};
use crate::text::{Cursor, PackedSlice, Symbol, Text};
use gather::{Gathered, Slot, Stop};

/// The sizes of a round's tables. The workspace's module draws where they lie.
#[derive(Clone, Copy)]
struct Layout {
    filter_words: usize,
    shards: usize,
    shard_slots: usize,
    /// Words for the contents of long stretches, and later for the queue.
    shard_arena: usize,
    /// Bytes that one shard's cells and gaps may take.
    shard_bytes: usize,
    seed: u64,
}

impl Layout {
    fn new(
        crew: &Crew,
        space_bytes: usize,
        bigrams: usize,
        most_stretches: usize,
        pace: &Pace,
        seed: u64,
    ) -> Self {
        let filter_words = (bigrams + bigrams / 2 + 1024).min(space_bytes / 64);
        let fixed = footprint::<u32>(filter_words) + classes::index_bytes(bigrams) + 64 * (crew.workers + 2);
        let free = space_bytes.saturating_sub(fixed).min(8 << CELL_BITS) / crew.workers;
        let arena = free / 7;
        let per_stretch = Slot::BYTES_IN_USE + cells::bytes(16, (16.0 * pace.stretch_len) as usize) / 16;
        // The passes put their lanes where the cells and gaps will be.
        let most = (free - arena).saturating_sub(2 * crew.rewrite_bytes(32) / crew.workers);
        let slots = ((free - arena) * Slot::BYTES_IN_USE / per_stretch).min(most) / size_of::<Slot>();
        let shard_slots = slots.min(2 * most_stretches / crew.workers + 64).max(4);
        let shard_bytes = (free - arena).saturating_sub(footprint::<Slot>(shard_slots));
        Self {
            filter_words,
            shards: crew.workers,
            shard_slots,
            shard_arena: arena / 16 * 2,
            shard_bytes,
            seed,
        }
    }

    fn take_dictionary<'s>(&self, space: &mut Space<'s>) -> (&'s mut [u32], &'s mut [Slot]) {
        (space.take(self.filter_words), space.take(self.shards * self.shard_slots))
    }
}

/// Plays the round, unless the stretches of even the best bigram do not fit.
pub fn play(state: &mut State, hot: &mut HotBigrams, pace: &mut Pace) -> Result<Option<Played>, Error> {
    let Some((layout, gathered, bigrams)) = gather_what_fits(state, hot, pace)? else { return Ok(None) };
    let (crew, width) = (state.crew, state.text.width());
    let first_symbol = state.symbols() as Symbol;
    let mut space = state.workspace.space();
    let (table, left_out) = hot.ranks(&mut space).split_at_mut(bigrams);
    let mut threshold = left_out.first().copied().unwrap_or(hot.threshold);
    if state.recipe.variant == Variant::MaximalRepeats {
        // A repeat grows over bigrams of its own frequency, so those must all be hot.
        threshold = Rank::best_of(threshold.count());
    }
    let arena = space.take_back::<u64>(layout.shards * layout.shard_arena);
    let (_, slots) = layout.take_dictionary(&mut space);

    let mut stretches = cells::Stretches::new(&layout, &gathered, slots, space.take(gathered.cells()), width);
    let gaps = classes::build(&crew, &mut stretches, arena, table, &mut space);
    stretches.unpack(arena);
    let new_rules = (state.allowance.rules - state.rules.len()).min(arena.len() / 2);
    let (spans, heap) = arena.split_at_mut(new_rules.div_ceil(4) * 2);
    let mut turns = turns::Turns {
        cells: stretches.cells,
        gaps,
        queue: queue::Queue::new(table, bytemuck::cast_slice_mut(heap), threshold),
        first_symbol,
        spans: &mut bytemuck::cast_slice_mut(spans)[..new_rules],
        separators: &state.separators,
        variant: state.recipe.variant,
    };
    let (ceiling, saved) = crew.cpu.run(
        #[inline(always)]
        || turns.play(&mut state.rules, state.allowance),
    );
    stretches.keep_results();

    rewrite::rewrite(state, &layout, gathered.cells(), saved)?;
    Ok(Some(Played { ceiling, table_size: bigrams, replacing: Replacing::Stretches }))
}

/// Gathers the stretches of ever fewer of the best bigrams until they fit, and says how many those are.
fn gather_what_fits(
    state: &mut State,
    hot: &mut HotBigrams,
    pace: &mut Pace,
) -> Result<Option<(Layout, Gathered, usize)>, Error> {
    let (crew, text) = (state.crew, &state.text);
    let mut most = hot.len;
    for seed in 0.. {
        let mut space = state.workspace.space();
        let is_roomy = space.bytes() / 48 > text.len() && seed == 0;
        let wanted = if is_roomy { u64::MAX } else { pace.mass(text.len()) };
        let mut bigrams = hot.prefix_with_mass(&mut space.reborrow(), wanted).clamp(1, hot.len).min(most);
        if state.recipe.variant == Variant::MaximalRepeats {
            bigrams = hot.whole_frequencies(&mut space.reborrow(), bigrams);
        }
        if bigrams == 0 {
            break;
        }
        // Whatever takes over after a failure wants a few bigrams to choose from.
        hot.keep(&mut space.reborrow(), bigrams.max(scan::MAX_BIGRAMS));
        let table = &hot.ranks(&mut space)[..bigrams];
        let mass: u64 = table.iter().map(|rank| rank.count()).sum();
        let layout =
            Layout::new(&crew, space.bytes(), bigrams, text.len().min(2 * mass as usize) / 2, pace, seed);
        let (gathered, stop) = gather::gather(&crew, text, table, &layout, space)?;
        if gathered.stretches() > 0 {
            // A little less, because stretches shorten from round to round, and after a failure.
            pace.stretch_len = (0.93 * gathered.symbols() as f64 / gathered.stretches() as f64).max(2.0);
        }
        most = bigrams - 1;
        match stop {
            None => {
                pace.fitted(mass, text.len(), gathered.usage);
                return Ok(Some((layout, gathered, bigrams)));
            }
            Some(Stop::Full(at)) => pace.overflowed(mass, text.len(), at as f64 / text.len() as f64),
            Some(Stop::LongStretch(at)) => most = breaking_prefix(text, at, table)?,
            Some(Stop::Collision) => most = bigrams,
        }
    }
    Ok(None)
}

/// A shorter prefix of `table`, with which the overlong stretch at `start` would fall apart.
fn breaking_prefix(text: &Text, start: usize, table: &[Rank]) -> Result<usize, Error> {
    let mut cursor = Cursor::new(text);
    let mut bigrams = [Bigram::END; 15];
    for (bigram, at) in bigrams.iter_mut().zip(start..text.len() - 1) {
        *bigram =
            Bigram::new(cursor.get(at).map_err(Error::of_text)?, cursor.get(at + 1).map_err(Error::of_text)?);
    }
    Ok(table
        .iter()
        .rposition(|rank| bigrams.contains(&rank.bigram()))
        .unwrap_or(table.len())
        .min(table.len() * 7 / 8))
}

/// Ends a chunk at its last cold gap, or at 0 when there is none.
fn cut_between_stretches(filter: HotFilter, packed: &PackedSlice) -> usize {
    (1..packed.len()).rev().find(|&at| !filter.contains(packed.get(at - 1), packed.get(at))).unwrap_or(0)
}
