//! Growing a bigram to its maximal repeat, by reading the text around its occurrences.

use std::ops::Range;

use super::edits::Anchor;
use crate::grammar::Rules;
use crate::text::{Cursor, Error, Symbol, Text};

/// An occurrence, with the anchors on either side of it.
pub struct Site<'a> {
    pub position: usize,
    pub before: &'a [Anchor],
    pub after: &'a [Anchor],
}

/// Extends a bigram by comparing the surroundings of each occurrence with those of the first.
pub struct Extender<'a> {
    text_len: usize,
    /// One cursor stays near the first occurrence, and the other follows the rest.
    at_first: Cursor<'a>,
    at_other: Cursor<'a>,
    separators: &'a [Symbol],
}

impl<'a> Extender<'a> {
    pub fn new(text: &'a Text, separators: &'a [Symbol]) -> Self {
        Self { text_len: text.len(), at_first: Cursor::new(text), at_other: Cursor::new(text), separators }
    }

    /// Returns how far the maximal repeat reaches before each occurrence's position, and from there on.
    /// `first` is the position of the first of `sites`.
    pub fn grow<'s, I: Iterator<Item = Result<Site<'s>, Error>>>(
        &mut self,
        first: usize,
        sites: impl Fn() -> I,
    ) -> Result<(usize, usize), Error> {
        let mut before = first;
        let mut after = self.text_len;
        // The repeats must not overlap, so none is longer than the distance between two occurrences.
        let mut min_distance = usize::MAX;
        let mut previous = first;
        let mut first_site = None;
        // The first is compared with itself last, when the others have shown how far it need go.
        for site in sites() {
            let site = site?;
            if site.position == first {
                first_site = Some(site);
                continue;
            }
            min_distance = min_distance.min(site.position - previous);
            previous = site.position;
            (before, after) =
                self.agreement(first, &site, before.min(min_distance - 2), after.min(min_distance))?;
            if (before, after) == (0, 2) {
                break;
            }
        }
        let first_site = first_site.filter(|_| previous > first).ok_or(Error::SourceChanged)?;
        (before, after) = self.agreement(first, &first_site, before, after)?;
        after = after.min(min_distance - before);
        // By MR-Re-Pair's definition, a repeat that ends as it begins loses its last symbol.
        if before + after > 2 && self.at_first.get(first - before)? == self.at_first.get(first + after - 1)? {
            after -= 1;
        }
        Ok((before, after))
    }

    /// Adds this range of the text as a rule.
    pub fn add_rule(&mut self, repeat: Range<usize>, rules: &mut Rules) -> Result<(), Error> {
        for position in repeat {
            rules.push_symbol(self.at_first.get(position)?);
        }
        rules.close();
        Ok(())
    }

    /// How far, within the given bounds, `site` agrees with `first` and is clear of edits and separators.
    fn agreement(
        &mut self,
        first: usize,
        site: &Site,
        max_before: usize,
        max_after: usize,
    ) -> Result<(usize, usize), Error> {
        let mut agrees = |offset: isize| -> Result<bool, Error> {
            let symbol = self.at_other.get(site.position.wrapping_add_signed(offset))?;
            Ok(symbol == self.at_first.get(first.wrapping_add_signed(offset))?
                && self.separators.binary_search(&symbol).is_err())
        };
        let is_edited = |nearest: Option<&Anchor>, at| {
            nearest.and_then(|anchor| anchor.edit()).is_some_and(|edit| edit.contains(&at))
        };
        let mut before = 0;
        let mut anchors = site.before;
        while before < max_before
            && !is_edited(anchors.last(), site.position - before - 1)
            && agrees(-1 - before as isize)?
        {
            before += 1;
            anchors = match anchors {
                [earlier @ .., nearest] if nearest.position() == site.position - before => earlier,
                _ => anchors,
            };
        }
        let mut after = 2;
        let mut anchors = site.after;
        while after < max_after.min(self.text_len - site.position) {
            anchors = match anchors {
                [nearest, later @ ..] if nearest.position() < site.position + after => later,
                _ => anchors,
            };
            if is_edited(anchors.first(), site.position + after) || !agrees(after as isize)? {
                break;
            }
            after += 1;
        }
        Ok((before, after))
    }
}
