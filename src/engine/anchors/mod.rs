//! MR-Re-Pair when the bigrams of the top frequency do not all fit as stretches.
//!
//! A repeat may then run over cold bigrams, so it is grown in the text itself, from the positions
//! of its best bigram. Only the top frequency is played. A repeat of that frequency can never take
//! in another of the same frequency, or the first would not have been maximal, so edits only block.

mod edits;
mod grow;

use std::io;

use super::count::{HotBigrams, hot_set};
use super::rank::{Bigram, Rank};
use super::state::State;
use super::streamer::Streamer;
use super::workspace::{Space, footprint};
use super::{Error, Played, Replacing, scan};
use crate::text::{Cursor, Symbol, Text, mask};
use edits::{Anchor, apply, cover, occurrences};
use grow::{Extender, Site};

pub fn play(state: &mut State, mut hot: HotBigrams) -> Result<Played, Error> {
    let (streamer, first_symbol) = (state.streamer, state.symbols() as Symbol);
    let mut space = state.workspace.space();
    let table = hot.ranks(&mut space.reborrow());
    let (best, frequency) = (table[0], table[0].count() as usize);
    let ties = table.partition_point(|rank| rank.count() == best.count());
    let free = space.bytes() - streamer.rewrite_bytes(32) - footprint::<Rank>(hot.len);
    // A run has up to twice as many anchors as it counts.
    let anchors_of = |rank: &Rank| frequency << usize::from(rank.bigram().is_run());
    let mut needed = 128;
    let table = &hot.ranks(&mut space.reborrow())[..ties];
    let fitting = table.iter().take_while(|rank| {
        needed += anchors_of(rank) * size_of::<Anchor>() + 12;
        needed <= free.min(1 << 30)
    });
    let (bigrams, most_anchors) =
        fitting.fold((0, 0), |(bigrams, anchors), rank| (bigrams + 1, anchors + anchors_of(rank)));
    if bigrams == 0 {
        return play_one(state, best);
    }

    // A new symbol may form a bigram of the same frequency, which waits behind all older ones.
    let threshold = hot.keep(&mut space.reborrow(), bigrams).threshold;
    let mut ceiling = threshold.max(Rank::new(best.count(), Bigram::new(0, first_symbol)));
    let table = hot.ranks(&mut space);
    let anchors = space.take::<Anchor>(most_anchors);
    let heads = space.take::<u32>(bigrams);
    let len = find_anchors(&streamer, &state.text, table, anchors, space)?;
    let anchors = &mut anchors[..len];
    heads.fill(Anchor::NONE);
    for (index, anchor) in anchors.iter_mut().enumerate().rev() {
        anchor.next = std::mem::replace(&mut heads[anchor.label as usize], index as u32);
    }

    let mut extender = Extender::new(&state.text, &state.separators);
    let (mut symbol, mut saved) = (first_symbol, 0);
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
        let (before, after) = extender.grow(first, sites).map_err(Error::of_text)?;
        if !state.allowance.admits(&state.rules, before + after) {
            if symbol == first_symbol {
                return play_one(state, rank);
            }
            ceiling = rank;
            break;
        }
        extender.add_rule(first - before..first + after, &mut state.rules).map_err(Error::of_text)?;
        cover(anchors, head, before, after, symbol);
        (symbol, saved) = (symbol + 1, saved + frequency * (before + after - 1));
    }
    apply(state, len, saved)?;
    Ok(Played { ceiling, table_size: bigrams, replacing: Replacing::Anchors })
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

/// Plays a bigram whose anchors or whose rule have no room, by finding its occurrences again and again.
fn play_one(state: &mut State, best: Rank) -> Result<Played, Error> {
    let played = Played { ceiling: best, table_size: 1, replacing: Replacing::Scan };
    let (bigram, symbol) = (best.bigram(), state.symbols() as Symbol);
    let text = &state.text;
    let first = positions(text, bigram, 0).next().ok_or(Error::InputChanged)?.map_err(Error::of_text)?;
    let sites = || {
        positions(text, bigram, first)
            .map(|position| Ok(Site { position: position?, before: &[], after: &[] }))
    };
    let (before, after) =
        Extender::new(text, &state.separators).grow(first, sites).map_err(Error::of_text)?;
    state.make_room_for_rule(before + after)?;
    Extender::new(&state.text, &[])
        .add_rule(first - before..first + after, &mut state.rules)
        .map_err(Error::of_text)?;
    if (before, after) == (0, 2) {
        state.refit_workspace()?;
        return scan::replace(state, &[best], symbol).map(|()| played);
    }
    let (mut from, mut left) = (first, best.count() as usize);
    while left > 0 {
        state.refit_workspace()?;
        let len =
            left.min((state.workspace.bytes() - state.streamer.rewrite_bytes(32)) / size_of::<Anchor>() - 1);
        let mut found = positions(&state.text, bigram, from);
        for anchor in state.workspace.space().take::<Anchor>(len) {
            let position = found.next().ok_or(Error::InputChanged)?.map_err(Error::of_text)?;
            *anchor = Anchor { before: before as u32, after: after as u32, ..Anchor::new(position, symbol) };
            from = position + after.max(2);
        }
        drop(found);
        let saved = len * (before + after - 1);
        apply(state, len, saved)?;
        (from, left) = (from - saved, left - len);
    }
    Ok(played)
}

/// Where `bigram` occurs from `from` on, without overlap and leftmost first.
fn positions(text: &Text, bigram: Bigram, mut from: usize) -> impl Iterator<Item = io::Result<usize>> {
    let (mut cursor, (left, right)) = (Cursor::new(text), bigram.symbols());
    let mut next = move || {
        while from + 1 < text.len() {
            from += 1;
            if cursor.get(from - 1)? == left && cursor.get(from)? == right {
                from += 1;
                return Ok(Some(from - 2));
            }
        }
        Ok(None)
    };
    std::iter::from_fn(move || next().transpose())
}
