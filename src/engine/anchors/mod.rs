//! MR-Re-Pair when the bigrams of the top frequency do not all fit as stretches.
//!
//! A repeat may then run over cold bigrams, so it is grown in the text itself, from the positions of its best
//! bigram. Only the top frequency is played. A maximal repeat never contains another one of the same
//! frequency, so a repeat that has been replaced only ends the growth of later ones.

mod edits;
mod grow;
mod single;

use super::count::{HotBigrams, hot_set};
use super::rank::{Bigram, Rank};
use super::strategy::{NewRules, Played, TextView};
use super::streamer::Streamer;
use super::workspace::{Space, footprint};
use super::{Error, Replacing};
use crate::text::{Text, mask};
use edits::{Anchor, apply, cover, occurrences};
use grow::{Extender, Site};
pub use single::play_one;

/// What rounding the few slices of this round may waste.
const ALIGNMENT_BYTES: usize = 128;
/// The head of a bigram's list, and two words of the Bloom filter.
const BYTES_PER_BIGRAM: usize = 12;
/// Keeps the anchors' 32-bit links far from overflow.
const MAX_ANCHOR_BYTES: usize = 1 << 30;

/// Plays the bigrams of the top frequency whose anchors fit. The inner error is the best bigram, if there is
/// no room for even its anchors or its rule: [`play_one`] must then play it.
pub fn play(
    view: &TextView,
    new: &mut NewRules,
    mut space: Space,
    mut hot: HotBigrams,
) -> Result<Result<Played, Rank>, Error> {
    let streamer = view.streamer;
    let first_symbol = view.symbols;
    let table = hot.ranks(&mut space.reborrow());
    let best = table[0];
    let frequency = table[0].count() as usize;
    let ties = table.partition_point(|rank| rank.count() == best.count());
    let free = space.bytes() - streamer.rewrite_bytes(32) - footprint::<Rank>(hot.len);
    // A run has up to twice as many anchors as it counts.
    let anchors_of = |rank: &Rank| frequency << usize::from(rank.bigram().is_run());
    let table = &hot.ranks(&mut space.reborrow())[..ties];
    let mut needed = ALIGNMENT_BYTES;
    let mut bigrams = 0;
    let mut max_anchors = 0;
    for rank in table {
        needed += anchors_of(rank) * size_of::<Anchor>() + BYTES_PER_BIGRAM;
        if needed > free.min(MAX_ANCHOR_BYTES) {
            break;
        }
        bigrams += 1;
        max_anchors += anchors_of(rank);
    }
    if bigrams == 0 {
        return Ok(Err(best));
    }

    // A new symbol may form a bigram of the same frequency, which waits behind all older ones.
    hot.keep(&mut space.reborrow(), bigrams);
    let mut ceiling = hot.threshold.max(Rank::new(best.count(), Bigram::new(0, first_symbol)));
    let table = hot.ranks(&mut space);
    let anchors = space.take::<Anchor>(max_anchors);
    let heads = space.take::<u32>(bigrams);
    let len = find_anchors(&streamer, view.text, table, anchors, space)?;
    let anchors = &mut anchors[..len];
    // Link the anchors of each bigram, in text order.
    heads.fill(Anchor::NONE);
    for (index, anchor) in anchors.iter_mut().enumerate().rev() {
        anchor.next = std::mem::replace(&mut heads[anchor.label as usize], index as u32);
    }

    let mut extender = Extender::new(view.text, view.separators);
    let mut symbol = first_symbol;
    let mut saved = 0;
    for (&rank, &head) in table.iter().zip(heads.iter()) {
        if occurrences(anchors, head).count() < frequency {
            continue;
        }
        let first = occurrences(anchors, head).next().map_or(0, |index| anchors[index].position());
        let sites = || {
            let site = |index: usize| {
                Ok(Site {
                    position: anchors[index].position(),
                    before: &anchors[..index],
                    after: &anchors[index + 1..],
                })
            };
            occurrences(anchors, head).map(site)
        };
        let (before, after) = extender.grow(first, sites)?;
        if !new.admit(before + after) {
            if symbol == first_symbol {
                return Ok(Err(rank));
            }
            ceiling = rank;
            break;
        }
        extender.add_rule(first - before..first + after, &mut new.rules)?;
        cover(anchors, head, before, after, symbol);
        symbol += 1;
        saved += frequency * (before + after - 1);
    }
    Ok(Ok(Played {
        ceiling,
        table_size: bigrams,
        replacing: Replacing::Anchors,
        rewrite: Some(apply(len, saved)),
    }))
}

/// Fills `anchors` with the occurrences of the table's bigrams, in text order, and returns their number.
fn find_anchors(
    streamer: &Streamer,
    text: &Text,
    table: &[Rank],
    anchors: &mut [Anchor],
    mut space: Space,
) -> Result<usize, Error> {
    let bloom = hot_set(table, space.take(2 * table.len()));
    let buffers = &mut streamer.on_one_thread().take_buffers(&mut space, text.width())[..];
    let (found, _) = streamer.read(
        text,
        buffers,
        [(anchors, 0)],
        |packed| packed.len() - 1,
        |(anchors, len), scratch, chunk| {
            let symbols = streamer.cpu.unpack(&chunk.with_next_symbol(), scratch.symbols);
            mask::for_each_set(streamer.cpu.probe(symbols, bloom, scratch.mask), |at| {
                let bigram = Bigram::new(symbols.padded[at], symbols.padded[at + 1]);
                let label = table.binary_search_by_key(&bigram, |rank| rank.bigram());
                if let (Ok(label), Some(anchor)) = (label, anchors.get_mut(*len)) {
                    *anchor = Anchor::new(chunk.start + at, label as u32);
                    *len += 1;
                }
            });
        },
    )?;
    Ok(found[0].1)
}
