//! The last rules, made without a frequency table, a heap or weights.
//!
//! Once no bigram occurs more than twice, rank is tie order alone, and a new symbol waits behind all
//! older ones. So a sweep can take a window of bigrams in that order, and replace each whose two
//! occurrences are still there. A long repeat halves with each sweep, which keeps the grammar shallow.

use bitvec::prelude::*;

use super::count::{Counter, Occurrence, Repeats};
use super::forecast::Forecast;
use super::rank::{Bigram, POSITION_BITS, POSITION_MASK, Rank};
use super::strategy::{NewRules, Played, Rewrite, TextView};
use super::workspace::{Space, footprint};
use super::{Error, Replacing, Variant};
use crate::parallel;
use crate::text::kernels::copy;
use crate::text::{Symbol, mask};

pub fn can_play(
    view: &TextView,
    new: &NewRules,
    space: &Space,
    counter: &Counter,
    forecast: &Forecast,
) -> bool {
    // One bit per symbol marks those that have been replaced, and must leave the occurrences most of the space.
    let marks_fit = footprint::<u64>(mask::words(view.text.len())) <= space.bytes() / 3;
    counter.ceiling().count() == 2 && new.variant == Variant::RePair && marks_fit && !forecast.is_past_sweeps
}

pub fn play(
    view: &TextView,
    new: &mut NewRules,
    mut space: Space,
    counter: &mut Counter,
    forecast: &mut Forecast,
) -> Result<Played, Error> {
    let (words, first_symbol, threads) = (mask::words(view.text.len()), view.symbols, view.streamer.threads);
    let Repeats { place, window_end } =
        counter.find_repeats(view, space.reborrow(), footprint::<u64>(words))?;
    let workspace_bytes = space.bytes();
    let replaced = space.take_back::<u64>(words).view_bits_mut::<Lsb0>();
    replaced.fill(false);
    let occurrences = space.take::<Occurrence>(place.end);
    parallel::sort(&mut occurrences[place.clone()], threads, Ord::cmp);

    // An edit has a position in its high bits, and the number of its rule in the low ones.
    // They overwrite occurrences that are done with.
    let (mut next, mut turns, mut end) = (place.start, 0, window_end);
    while next < place.end {
        let bigram = occurrences[next].bigram();
        let group = occurrences[next..].iter().take_while(|occurrence| occurrence.bigram() == bigram);
        next += group.clone().count();
        let mut intact =
            group.map(|occurrence| occurrence.position()).filter(|&at| !replaced[at] && !replaced[at + 1]);
        let Some(first) = intact.next() else { continue };
        let Some(second) = intact.find(|&at| at > first + 1) else { continue };
        if !new.admit(2) || turns >> POSITION_BITS != 0 {
            end = bigram;
            break;
        }
        new.rules.push(<[Symbol; 2]>::from(bigram.symbols()));
        [first, first + 1, second, second + 1].into_iter().for_each(|at| replaced.set(at, true));
        occurrences[turns] =
            bytemuck::cast([first, second].map(|at| (at as u64) << POSITION_BITS | turns as u64));
        turns += 1;
    }
    if end == Bigram::END {
        forecast.swept(turns, workspace_bytes);
    }
    if turns > 0 {
        parallel::sort::<u64>(bytemuck::cast_slice_mut(&mut occurrences[..turns]), threads, Ord::cmp);
        end = end.min(Bigram::new(0, first_symbol));
    }
    let ceiling = if end == Bigram::END { Rank::best_of(1) } else { Rank::new(2, end) };
    let rewrite = (turns > 0).then(|| rewrite(2 * turns, first_symbol));
    Ok(Played { ceiling, table_size: 0, replacing: Replacing::Sweep, rewrite })
}

/// Applies the first `len` edits in the workspace.
fn rewrite(len: usize, first_symbol: Symbol) -> Rewrite {
    Rewrite::new(len, footprint::<u64>(len), move |streamer, rewriter, mut space| {
        let edits = &*space.take::<u64>(len);
        let from = |position: usize| edits.partition_point(|edit| edit >> POSITION_BITS < position as u64);
        streamer.rewrite(
            rewriter,
            space,
            |packed| packed.len(),
            #[inline(always)]
            |scratch, chunk, output| {
                let symbols = streamer.cpu.unpack(&chunk.packed, scratch.symbols).padded;
                let own = from(chunk.start)..from(chunk.start + chunk.owned);
                // The chunk may begin with the second half of a pair.
                let (mut read, mut written) = (own.start - from(chunk.start.saturating_sub(1)), 0);
                for edit in &edits[own] {
                    let at = (edit >> POSITION_BITS) as usize - chunk.start;
                    written += copy(&symbols[read..], &mut output[written..], at - read) + 1;
                    output[written - 1] = first_symbol + (edit & POSITION_MASK) as Symbol;
                    read = at + 2;
                }
                Ok(written + copy(&symbols[read..], &mut output[written..], chunk.owned.saturating_sub(read)))
            },
        )
    })
}
