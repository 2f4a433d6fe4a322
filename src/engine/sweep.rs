//! Many turns at one frequency, made without a frequency table, a heap or stretches.
//!
//! Among the bigrams of the top frequency, rank is tie order alone, and a new symbol waits behind all older
//! ones. So a sweep can take a window of bigrams in that order, and replace each whose occurrences are all
//! still there. A long repeat halves with each sweep, which keeps the grammar shallow. Every text ends with
//! sweeps at frequency two, and one of twenty copies makes most of its rules in sweeps at frequency twenty.

use std::ops::Range;
use std::sync::Mutex;

use bitvec::prelude::*;

use super::count::{Counter, Occurrence, Repeats};
use super::forecast::Forecast;
use super::rank::{Bigram, POSITION_BITS, POSITION_MASK, Rank};
use super::strategy::{NewRules, Played, Rewrite, TextView};
use super::workspace::{Space, footprint};
use super::{Error, Replacing, Variant};
use crate::parallel::{self, Sequencer, into_inner, lock};
use crate::text::kernels::{compile_for, copy, prefetch};
use crate::text::{Symbol, mask};

/// With more held occurrences for each bigram, a round over stretches makes more rules in the same space.
const MAX_OCCURRENCES: u64 = 4;

/// The bitmap is read at random, so its word is prefetched this many occurrences ahead.
const PREFETCH_DISTANCE: usize = 16;

/// Whether the next round should be a sweep.
pub fn is_due(view: &TextView, new: &NewRules, counter: &Counter, forecast: &Forecast) -> bool {
    let frequency = counter.ceiling().count();
    let held_occurrences = frequency as f64 * view.text.len() as f64 / view.length as f64;
    let is_long_tie = counter.is_in_long_tie() && held_occurrences <= MAX_OCCURRENCES as f64;
    (frequency == 2 || (is_long_tie && frequency <= Occurrence::MAX_WEIGHT))
        && new.variant == Variant::RePair
        && frequency < forecast.swept_frequency
}

/// The size of the bitmap that marks the symbols which have been replaced.
fn mark_bytes(view: &TextView) -> usize {
    footprint::<u64>(mask::words(view.text.len()))
}

/// Whether that bitmap leaves the occurrences most of the space.
pub fn fits(view: &TextView, space: &Space) -> bool {
    mark_bytes(view) <= space.bytes() / 3
}

/// The bigrams to sweep next, which have at most the share `max_share` of the occurrences.
pub fn window(
    view: &TextView,
    space: Space,
    counter: &Counter,
    max_share: f64,
) -> Result<Range<Bigram>, Error> {
    counter.window_of_repeats(view, space, mark_bytes(view), max_share)
}

/// Sweeps as much of `window` as fits. No joint may lie at a bigram of it.
pub fn play(
    view: &TextView,
    new: &mut NewRules,
    mut space: Space,
    window: Range<Bigram>,
    counter: &mut Counter,
    forecast: &mut Forecast,
) -> Result<Played, Error> {
    let frequency = counter.ceiling().count();
    let first_symbol = view.symbols;
    let threads = view.streamer.threads;
    let Repeats { place, window_end } =
        counter.find_repeats(view, space.reborrow(), mark_bytes(view), window)?;
    let workspace_bytes = space.bytes();
    let replaced = space.take_back::<u64>(mask::words(view.text.len()));
    replaced.fill(0);
    let occurrences = space.take::<Occurrence>(place.end);
    let choices = Mutex::new(Choices { new, replaced, frequency, turns: 0, seen: 0, stopped_at: None });

    // The choices are made in order, on one thread at a time. The others sort the later parts meanwhile.
    let parts = parallel::split(&mut occurrences[place.clone()], threads, |a, b| a.bigram().cmp(&b.bigram()));
    let order = Sequencer::default();
    let parts =
        parallel::map_on(threads, parts.into_iter().map(|part| (part, order.ticket())), |(part, ticket)| {
            part.sort_unstable();
            let mut edits = 0;
            ticket.in_turn(|| edits = lock(&choices).choose(part));
            (part.len(), edits)
        });
    // Each part now begins with its edits. Move them all to the front of the workspace.
    let words = bytemuck::cast_slice_mut::<_, u64>(occurrences);
    let mut start = place.start;
    let mut edits = 0;
    for (len, own_edits) in parts {
        words.copy_within(2 * start..2 * start + own_edits, edits);
        start += len;
        edits += own_edits;
    }

    let Choices { turns, seen, stopped_at, .. } = into_inner(choices);
    let mut end = stopped_at.unwrap_or(window_end);
    forecast.swept(frequency, turns, seen, (end == Bigram::END).then_some(workspace_bytes));
    if turns > 0 {
        parallel::sort(&mut words[..edits], threads, Ord::cmp);
        // The bigrams of the new symbols have not been looked at, and may have this frequency too.
        end = end.min(Bigram::new(0, first_symbol));
    }
    let ceiling = if end == Bigram::END { Rank::best_of(frequency - 1) } else { Rank::new(frequency, end) };
    let rewrite = (turns > 0).then(|| rewrite(edits, first_symbol));
    Ok(Played { ceiling, table_size: 0, replacing: Replacing::Sweep, rewrite })
}

/// Decides, in tie order, which bigrams of the window get a rule.
struct Choices<'a> {
    new: &'a mut NewRules,
    /// One bit for each symbol of the text.
    replaced: &'a mut [u64],
    frequency: u64,
    turns: usize,
    /// How many occurrences have been looked at.
    seen: usize,
    /// The bigram for whose rule there was no room.
    stopped_at: Option<Bigram>,
}

impl Choices<'_> {
    /// Goes through the next sorted occurrences, overwrites the front of them with edits, and returns the
    /// number of those. An edit is a word with a text position in its high bits, and the number of its rule
    /// in the low ones.
    fn choose(&mut self, occurrences: &mut [Occurrence]) -> usize {
        let replaced = &mut *self.replaced;
        let mut next = 0;
        let mut edits = 0;
        while next < occurrences.len() && self.stopped_at.is_none() {
            let bigram = occurrences[next].bigram();
            let first = next;
            let mut intact = first;
            let mut count = 0;
            let mut free_from = 0;
            while let Some(&occurrence) =
                occurrences.get(next).filter(|occurrence| occurrence.bigram() == bigram)
            {
                if let Some(ahead) = occurrences.get(next + PREFETCH_DISTANCE) {
                    prefetch(replaced, ahead.position() / 64);
                }
                let at = occurrence.position();
                let marks = replaced.view_bits::<Lsb0>();
                let counts = !marks[at] & !marks[at + 1] & (at >= free_from);
                occurrences[intact] = occurrence;
                intact += usize::from(counts);
                count += u64::from(counts) * occurrence.weight();
                next += 1;
                free_from = if counts { at + 2 } else { free_from };
            }
            if count < self.frequency {
                continue;
            }
            if !self.new.admit(2) || self.turns >> POSITION_BITS != 0 {
                self.stopped_at = Some(bigram);
                break;
            }
            self.new.rules.push(<[Symbol; 2]>::from(bigram.symbols()));
            for index in first..intact {
                let at = occurrences[index].position();
                for at in [at, at + 1] {
                    replaced[at / 64] |= 1 << (at % 64);
                }
                bytemuck::cast_slice_mut(occurrences)[edits] =
                    (at as u64) << POSITION_BITS | self.turns as u64;
                edits += 1;
            }
            self.turns += 1;
        }
        self.seen += next;
        edits
    }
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
            |scratch, chunk, output| {
                compile_for!(streamer.cpu, {
                    let symbols = streamer.cpu.unpack(&chunk.packed, scratch.symbols).padded;
                    let own = from(chunk.start)..from(chunk.start + chunk.owned);
                    // The chunk may begin with the second half of a pair.
                    let mut read = own.start - from(chunk.start.saturating_sub(1));
                    let mut written = 0;
                    for edit in &edits[own] {
                        let at = (edit >> POSITION_BITS) as usize - chunk.start;
                        written += copy(&symbols[read..], &mut output[written..], at - read) + 1;
                        output[written - 1] = first_symbol + (edit & POSITION_MASK) as Symbol;
                        read = at + 2;
                    }
                    Ok(written
                        + copy(&symbols[read..], &mut output[written..], chunk.owned.saturating_sub(read)))
                })
            },
        )
    })
}
