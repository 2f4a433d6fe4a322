//! MR-Re-Pair when the bigrams of the top frequency do not all fit as stretches.
//!
//! A repeat may then run over cold bigrams, so it is grown in the text itself, from the positions
//! of its best bigram. Only the top frequency is played. A repeat of that frequency can never take
//! in another of the same frequency, or the first would not have been maximal, so edits only block.

use std::io;

use bytemuck::{Pod, Zeroable};

use super::count::HotBigrams;
use super::rank::{Bigram, Rank};
use super::state::State;
use super::workspace::footprint;
use super::{Error, Played, Replacing, scan};
use crate::grammar::Rules;
use crate::text::kernels::Filter;
use crate::text::{Cursor, Symbol, Text, mask};

/// An occurrence of a bigram, and the edit that covers it once there is one.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Anchor {
    position: u64,
    /// The edit's symbols before `position`.
    before: u32,
    /// The edit's symbols from `position` on, or zero.
    after: u32,
    /// The bigram's place in the table, and then the edit's symbol.
    label: u32,
    /// The next anchor of the same bigram.
    next: u32,
}

impl Anchor {
    const NONE: u32 = u32::MAX;

    fn new(position: usize, label: u32) -> Self {
        Self { position: position as u64, before: 0, after: 0, label, next: Self::NONE }
    }

    fn position(self) -> usize {
        self.position as usize
    }

    fn edit(self) -> Option<std::ops::Range<usize>> {
        (self.after > 0)
            .then(|| self.position() - self.before as usize..self.position() + self.after as usize)
    }
}

pub fn play(state: &mut State, mut hot: HotBigrams) -> Result<Played, Error> {
    let (crew, first_symbol) = (state.crew, state.symbols() as Symbol);
    let mut space = state.workspace.space();
    let table = hot.ranks(&mut space.reborrow());
    let (best, frequency) = (table[0], table[0].count() as usize);
    let ties = table.partition_point(|rank| rank.count() == best.count());
    let free = space.bytes() - crew.rewrite_bytes(32) - footprint::<Rank>(hot.len);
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
        play_one_in_batches(state, best, free / size_of::<Anchor>())?;
        return Ok(Played { ceiling: best, table_size: 1, replacing: Replacing::Scan });
    }

    // A new symbol may form a bigram of the same frequency, which waits behind all older ones.
    let threshold = hot.keep(&mut space.reborrow(), bigrams).threshold;
    let mut ceiling = threshold.max(Rank::new(best.count(), Bigram::new(0, first_symbol)));
    let table = hot.ranks(&mut space);
    let anchors = space.take::<Anchor>(most_anchors);
    let (heads, filter) = (space.take::<u32>(bigrams), space.take::<u32>(2 * bigrams));
    filter.fill(0);
    table
        .iter()
        .map(|rank| rank.bigram().symbols())
        .for_each(|(left, right)| Filter::<4>::insert(filter, left, right));
    let workers = &mut crew.alone().hire(&mut space, state.text.width())[..];
    let (found, _) = crew.read(
        &state.text,
        workers,
        [(&mut *anchors, 0)],
        |packed| packed.len() - 1,
        |(anchors, len), lane, chunk| {
            let symbols = crew.cpu.unpack(&chunk.with_next_symbol(), lane.symbols);
            mask::for_each_set(crew.cpu.probe(symbols, Filter::<4>(filter), lane.mask), |at| {
                let bigram = Bigram::new(symbols.padded[at], symbols.padded[at + 1]);
                let label = table.binary_search_by_key(&bigram, |rank| rank.bigram());
                if let (Ok(label), Some(anchor)) = (label, anchors.get_mut(*len)) {
                    *anchor = Anchor::new(chunk.start + at, label as u32);
                    *len += 1;
                }
            });
        },
    )?;
    let len = found[0].1;
    let anchors = &mut anchors[..len];
    heads.fill(Anchor::NONE);
    for (index, anchor) in anchors.iter_mut().enumerate().rev() {
        anchor.next = std::mem::replace(&mut heads[anchor.label as usize], index as u32);
    }

    let mut grower = Grower::new(&state.text, &state.separators);
    let (mut symbol, mut saved) = (first_symbol, 0);
    for (&rank, &head) in table.iter().zip(heads.iter()) {
        if occurrences(anchors, head).count() < frequency {
            continue;
        }
        if !state.allowance.admits_another(&state.rules) {
            ceiling = rank;
            break;
        }
        let first = occurrences(anchors, head).next().map_or(0, |index| anchors[index].position());
        let spots = || {
            let spot = |index: usize| {
                Ok(Spot {
                    position: anchors[index].position(),
                    before: &anchors[..index],
                    after: &anchors[index + 1..],
                })
            };
            occurrences(anchors, head).map(spot)
        };
        let (before, after) = grower.grow(first, spots, &mut state.rules).map_err(Error::of_text)?;
        cover(anchors, head, before, after, symbol);
        (symbol, saved) = (symbol + 1, saved + frequency * (before + after - 1));
    }
    apply(state, len, saved)?;
    Ok(Played { ceiling, table_size: bigrams, replacing: Replacing::Anchors })
}

/// The anchors from `head` on that no edit touches and that do not overlap, leftmost first.
fn occurrences(anchors: &[Anchor], head: u32) -> impl Iterator<Item = usize> {
    let listed = |index: u32| (index != Anchor::NONE).then_some(index as usize);
    let mut free_from = 0;
    std::iter::successors(listed(head), move |&index| listed(anchors[index].next)).filter(move |&index| {
        let counts = is_intact(anchors, index) && anchors[index].position >= free_from;
        if counts {
            free_from = anchors[index].position + 2;
        }
        counts
    })
}

fn is_intact(anchors: &[Anchor], index: usize) -> bool {
    let is_second_taken =
        |next: &Anchor| next.edit().is_some_and(|edit| edit.start <= anchors[index].position() + 1);
    anchors[index].after == 0 && !anchors.get(index + 1).is_some_and(is_second_taken)
}

/// Makes an edit at every occurrence, and notes it in each anchor that lies within.
fn cover(anchors: &mut [Anchor], head: u32, before: usize, after: usize, symbol: Symbol) {
    // Chosen first, because the marks below would make later occurrences look touched.
    let mut next = occurrences(anchors, head).next();
    while let Some(index) = next {
        let position = anchors[index].position();
        next = occurrences(anchors, index as u32).nth(1);
        let (start, end) = (position - before, position + after);
        let first =
            index - anchors[..index].iter().rev().take_while(|anchor| anchor.position() >= start).count();
        for anchor in anchors[first..].iter_mut().take_while(|anchor| anchor.position() < end) {
            let position = anchor.position();
            *anchor = Anchor {
                before: (position - start) as u32,
                after: (end - position) as u32,
                label: symbol,
                ..*anchor
            };
        }
    }
}

/// Rewrites the text by the edits in the first `len` anchors of the workspace.
fn apply(state: &mut State, len: usize, saved: usize) -> Result<(), Error> {
    state.rewrite(state.text.len() - saved, footprint::<Anchor>(len), |crew, rewriter, mut space| {
        let anchors = &*space.take::<Anchor>(len);
        crew.rewrite(
            rewriter,
            space,
            |packed| packed.len(),
            |lane, chunk, output| {
                let symbols = crew.cpu.unpack(&chunk.packed, lane.symbols).padded;
                let (mut read, mut written, end) = (chunk.start, 0, chunk.start + chunk.owned);
                // An edit that reaches into the chunk is noted in an anchor inside it or right beside it.
                let first =
                    anchors.partition_point(|anchor| anchor.position() < chunk.start).saturating_sub(1);
                let last = anchors.len().min(anchors.partition_point(|anchor| anchor.position() < end) + 1);
                for anchor in &anchors[first..last] {
                    let Some(edit) =
                        anchor.edit().filter(|edit| edit.end > read && edit.start < end && read < end)
                    else {
                        continue;
                    };
                    if edit.start >= read {
                        output[written..][..edit.start - read]
                            .copy_from_slice(&symbols[read - chunk.start..edit.start - chunk.start]);
                        written += edit.start - read + 1;
                        output[written - 1] = anchor.label;
                    }
                    read = edit.end.min(end);
                }
                output[written..][..end - read].copy_from_slice(&symbols[read - chunk.start..chunk.owned]);
                Ok(written + end - read)
            },
        )
    })
}

/// Plays a bigram with more occurrences than there is room for anchors, by finding them again and again.
fn play_one_in_batches(state: &mut State, best: Rank, batch: usize) -> Result<(), Error> {
    let (bigram, symbol) = (best.bigram(), state.symbols() as Symbol);
    let text = &state.text;
    let first = positions(text, bigram, 0).next().ok_or(Error::InputChanged)?.map_err(Error::of_text)?;
    let spots = || {
        positions(text, bigram, first)
            .map(|position| Ok(Spot { position: position?, before: &[], after: &[] }))
    };
    let grown = Grower::new(text, &state.separators).grow(first, spots, &mut state.rules);
    let (before, after) = grown.map_err(Error::of_text)?;
    if (before, after) == (0, 2) {
        return scan::replace(state, &[best], symbol);
    }
    let (mut from, mut left) = (first, best.count() as usize);
    while left > 0 {
        let len = left
            .min(batch)
            .min(state.workspace.bytes().saturating_sub(state.crew.rewrite_bytes(32)) / size_of::<Anchor>())
            .max(1);
        let mut found = positions(&state.text, bigram, from);
        for anchor in state.workspace.space().take::<Anchor>(len) {
            let position = found.next().ok_or(Error::InputChanged)?.map_err(Error::of_text)?;
            *anchor = Anchor { before: before as u32, after: after as u32, ..Anchor::new(position, symbol) };
            from = position + after.max(2);
        }
        drop(found);
        let (saved, bytes) = (len * (before + after - 1), state.workspace.bytes());
        apply(state, len, saved)?;
        state.resize_workspace(bytes.min(state.budget.for_tables(state.held())))?;
        (from, left) = (from - saved, left - len);
    }
    Ok(())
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

/// An occurrence, with the anchors on either side of it.
struct Spot<'a> {
    position: usize,
    before: &'a [Anchor],
    after: &'a [Anchor],
}

/// Compares the surroundings of each occurrence with those of the first.
struct Grower<'a> {
    text_len: usize,
    model: Cursor<'a>,
    other: Cursor<'a>,
    separators: &'a [Symbol],
}

impl<'a> Grower<'a> {
    fn new(text: &'a Text, separators: &'a [Symbol]) -> Self {
        Self { text_len: text.len(), model: Cursor::new(text), other: Cursor::new(text), separators }
    }

    /// Adds the rule of the maximal repeat. Returns its symbols before each position, and from there on.
    fn grow<'s, I: Iterator<Item = io::Result<Spot<'s>>>>(
        &mut self,
        first: usize,
        spots: impl Fn() -> I,
        rules: &mut Rules,
    ) -> io::Result<(usize, usize)> {
        let (mut before, mut after, mut room) = (first, self.text_len, usize::MAX);
        let (mut previous, mut model) = (first, None);
        // The first is compared with itself last, when the others have shown how far it need go.
        for spot in spots() {
            let spot = spot?;
            if spot.position == first {
                model = Some(spot);
                continue;
            }
            room = room.min(spot.position - previous);
            previous = spot.position;
            (before, after) = self.agreement(first, &spot, before.min(room - 2), after.min(room))?;
            if (before, after) == (0, 2) {
                break;
            }
        }
        let model = model.filter(|_| previous > first).ok_or(io::ErrorKind::UnexpectedEof)?;
        (before, after) = self.agreement(first, &model, before, after)?;
        after = after.min(room - before);
        if before + after > 2 && self.model.get(first - before)? == self.model.get(first + after - 1)? {
            after -= 1;
        }
        for position in first - before..first + after {
            rules.push_symbol(self.model.get(position)?);
        }
        rules.close();
        Ok((before, after))
    }

    /// How far, within the given bounds, `spot` agrees with `first` and is clear of edits and separators.
    fn agreement(
        &mut self,
        first: usize,
        spot: &Spot,
        most_before: usize,
        most_after: usize,
    ) -> io::Result<(usize, usize)> {
        let mut agrees = |offset: isize| -> io::Result<bool> {
            let symbol = self.other.get(spot.position.wrapping_add_signed(offset))?;
            Ok(symbol == self.model.get(first.wrapping_add_signed(offset))?
                && self.separators.binary_search(&symbol).is_err())
        };
        let is_edited = |nearest: Option<&Anchor>, at| {
            nearest.and_then(|anchor| anchor.edit()).is_some_and(|edit| edit.contains(&at))
        };
        let (mut before, mut anchors) = (0, spot.before);
        while before < most_before
            && !is_edited(anchors.last(), spot.position - before - 1)
            && agrees(-1 - before as isize)?
        {
            before += 1;
            anchors = &anchors[..anchors.len()
                - usize::from(
                    anchors.last().is_some_and(|anchor| anchor.position() == spot.position - before),
                )];
        }
        let (mut after, mut anchors) = (2, spot.after);
        while after < most_after.min(self.text_len - spot.position) {
            anchors = &anchors[usize::from(
                anchors.first().is_some_and(|anchor| anchor.position() < spot.position + after),
            )..];
            if is_edited(anchors.first(), spot.position + after) || !agrees(after as isize)? {
                break;
            }
            after += 1;
        }
        Ok((before, after))
    }
}
