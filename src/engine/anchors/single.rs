//! One turn of MR-Re-Pair in almost no space, by finding the bigram's occurrences again and again.
//!
//! The rule may be longer than the workspace, so this alone among the strategies asks the state for room.

use super::edits::{Anchor, apply};
use super::grow::{Extender, Site};
use crate::engine::rank::{Bigram, Rank};
use crate::engine::state::State;
use crate::engine::strategy::Played;
use crate::engine::{Error, Replacing, scan};
use crate::text::{self, Cursor, Text};

/// Grows `best` to its maximal repeat, and replaces that in as many rewrites as its anchors need.
pub fn play_one(state: &mut State, best: Rank) -> Result<Played, Error> {
    let played = Played { ceiling: best, table_size: 1, replacing: Replacing::Scan, rewrite: None };
    let (view, ..) = state.lend();
    let bigram = best.bigram();
    let symbol = view.symbols;
    let text = view.text;
    let first = positions(text, bigram, 0).next().ok_or(Error::InputChanged)??;
    let site =
        |position: Result<usize, text::Error>| Ok(Site { position: position?, before: &[], after: &[] });
    let sites = || positions(text, bigram, first).map(site);
    let (before, after) = Extender::new(text, view.separators).grow(first, sites)?;
    state.make_room_for_rule(before + after)?;
    let (view, new, _) = state.lend();
    Extender::new(view.text, &[]).add_rule(first - before..first + after, &mut new.rules)?;
    if (before, after) == (0, 2) {
        state.refit_workspace()?;
        return Ok(Played { rewrite: Some(scan::replace(vec![best], symbol)), ..played });
    }
    let mut from = first;
    let mut remaining = best.count() as usize;
    while remaining > 0 {
        state.refit_workspace()?;
        let (view, _, mut space) = state.lend();
        let len = remaining.min((space.bytes() - view.streamer.rewrite_bytes(32)) / size_of::<Anchor>() - 1);
        let mut found = positions(view.text, bigram, from);
        for anchor in space.take::<Anchor>(len) {
            let position = found.next().ok_or(Error::InputChanged)??;
            *anchor = Anchor { before: before as u32, after: after as u32, ..Anchor::new(position, symbol) };
            from = position + after.max(2);
        }
        drop(found);
        let saved = len * (before + after - 1);
        state.rewrite(apply(len, saved))?;
        from -= saved;
        remaining -= len;
    }
    Ok(played)
}

/// Where `bigram` occurs from `from` on, without overlap and leftmost first.
fn positions(
    text: &Text,
    bigram: Bigram,
    mut from: usize,
) -> impl Iterator<Item = Result<usize, text::Error>> {
    let mut cursor = Cursor::new(text);
    let (left, right) = bigram.symbols();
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
