//! Growing a bigram to its maximal repeat, by reading the text around its occurrences.

use std::io;
use std::ops::Range;

use super::edits::Anchor;
use crate::grammar::Rules;
use crate::text::{Cursor, Symbol, Text};

/// An occurrence, with the anchors on either side of it.
pub struct Site<'a> {
    pub position: usize,
    pub before: &'a [Anchor],
    pub after: &'a [Anchor],
}

/// Extends a bigram by comparing the surroundings of each occurrence with those of the first.
pub struct Extender<'a> {
    text_len: usize,
    model: Cursor<'a>,
    other: Cursor<'a>,
    separators: &'a [Symbol],
}

impl<'a> Extender<'a> {
    pub fn new(text: &'a Text, separators: &'a [Symbol]) -> Self {
        Self { text_len: text.len(), model: Cursor::new(text), other: Cursor::new(text), separators }
    }

    /// Returns the maximal repeat's symbols before each position, and from there on.
    pub fn grow<'s, I: Iterator<Item = io::Result<Site<'s>>>>(
        &mut self,
        first: usize,
        sites: impl Fn() -> I,
    ) -> io::Result<(usize, usize)> {
        let mut before = first;
        let mut after = self.text_len;
        let mut room = usize::MAX;
        let mut previous = first;
        let mut model = None;
        // The first is compared with itself last, when the others have shown how far it need go.
        for site in sites() {
            let site = site?;
            if site.position == first {
                model = Some(site);
                continue;
            }
            room = room.min(site.position - previous);
            previous = site.position;
            (before, after) = self.agreement(first, &site, before.min(room - 2), after.min(room))?;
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
        Ok((before, after))
    }

    pub fn add_rule(&mut self, repeat: Range<usize>, rules: &mut Rules) -> io::Result<()> {
        for position in repeat {
            rules.push_symbol(self.model.get(position)?);
        }
        rules.close();
        Ok(())
    }

    /// How far, within the given bounds, `site` agrees with `first` and is clear of edits and separators.
    fn agreement(
        &mut self,
        first: usize,
        site: &Site,
        most_before: usize,
        most_after: usize,
    ) -> io::Result<(usize, usize)> {
        let mut agrees = |offset: isize| -> io::Result<bool> {
            let symbol = self.other.get(site.position.wrapping_add_signed(offset))?;
            Ok(symbol == self.model.get(first.wrapping_add_signed(offset))?
                && self.separators.binary_search(&symbol).is_err())
        };
        let is_edited = |nearest: Option<&Anchor>, at| {
            nearest.and_then(|anchor| anchor.edit()).is_some_and(|edit| edit.contains(&at))
        };
        let mut before = 0;
        let mut anchors = site.before;
        while before < most_before
            && !is_edited(anchors.last(), site.position - before - 1)
            && agrees(-1 - before as isize)?
        {
            before += 1;
            anchors = &anchors[..anchors.len()
                - usize::from(
                    anchors.last().is_some_and(|anchor| anchor.position() == site.position - before),
                )];
        }
        let mut after = 2;
        let mut anchors = site.after;
        while after < most_after.min(self.text_len - site.position) {
            anchors = &anchors[usize::from(
                anchors.first().is_some_and(|anchor| anchor.position() < site.position + after),
            )..];
            if is_edited(anchors.first(), site.position + after) || !agrees(after as isize)? {
                break;
            }
            after += 1;
        }
        Ok((before, after))
    }
}
