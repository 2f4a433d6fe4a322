//! The match model: two cursors in earlier text that resembles the latest, each of which guesses what comes next.
//! A cursor goes on after a wrong guess, since near-copies mostly differ in a few bytes and then agree again.

use super::cursor::Cursor;
use super::history::History;
use crate::format::body::mixing::hash::{hash, index_of, magnitude};
use crate::format::body::mixing::tape::{Place, Tape};
use crate::system::filled_in_huge_pages;
use crate::text::kernels::prefetch;

pub const CURSORS: usize = 2;
/// The entries of the index in a cache line.
const LINE_ENTRIES: usize = 16;
/// A longer run says no more of the next byte.
const MAX_RUN: u32 = 32;
/// The run that a match is credited with when it starts after a rule, which is at least about that long.
const RUN_AFTER_RULE: u32 = 16;

/// What a wrong guess adds to a match's misses. They lose a sixteenth with each byte, so they stay below 16 times this.
const MISS: u32 = 256;
/// The misses above which each class begins: one wrong guess long ago, more than one lately, and about one in five.
const MISS_CLASSES: [u32; 3] = [40, 450, 900];
/// A match is given up when nearly half of its guesses are wrong.
const MAX_MISSES: u32 = 1900;
/// The second match becomes the first when it has this many fewer misses, which is about three wrong guesses.
const LEAD_IN_MISSES: u32 = 700;

/// How well a match has done lately: a class of its misses times 16, plus a class of its run. 0 is no match.
#[derive(Clone, Copy, Default)]
pub struct MatchState(pub u32);

impl MatchState {
    pub const COUNT: usize = 64;

    #[inline(always)]
    pub fn is_live(self) -> bool {
        self.0 != 0
    }

    /// 1 after a wrong guess, and up to 11 for the longest runs.
    #[inline(always)]
    pub fn run_class(self) -> u32 {
        self.0 % 16
    }

    pub fn miss_class(self) -> u32 {
        self.0 / 16
    }

    /// A coarser class of the run: 0 for no match, and then 1 to 4 for runs from 0, 2, 9 and 24 on.
    #[inline(always)]
    pub fn strength(self) -> usize {
        const STRENGTHS: [u8; 16] = [0, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 4, 4, 4, 4];
        STRENGTHS[self.run_class() as usize].into()
    }
}

#[derive(Default)]
pub struct Match {
    pub cursor: Cursor,
    /// The right guesses since the last wrong one, up to [`MAX_RUN`].
    run: u32,
    /// Rises with each wrong guess, and decays with each byte.
    misses: u32,
}

impl Match {
    #[inline(always)]
    pub fn state(&self) -> MatchState {
        const RUN_CLASSES: [u8; MAX_RUN as usize + 1] = [
            1, 2, 3, 4, 4, 5, 5, 6, 6, 7, 7, 7, 8, 8, 8, 8, 9, 9, 9, 9, 9, 9, 9, 9, 10, 10, 10, 10, 10, 10,
            10, 10, 11,
        ];
        let miss_class: u32 = MISS_CLASSES.iter().map(|&limit| u32::from(self.misses > limit)).sum();
        let state = 16 * miss_class + u32::from(RUN_CLASSES[self.run as usize]);
        MatchState(u32::from(self.cursor.place().is_some()) * state)
    }

    #[inline(always)]
    fn restart(&mut self, place: Place, run: u32, tape: &Tape) {
        self.cursor.point_at(place, tape);
        self.run = run;
        self.misses = 0;
    }

    #[inline(always)]
    fn follow(&mut self, byte: u8, tape: &Tape) {
        let is_right = self.cursor.byte == byte;
        self.run = u32::from(is_right) * (self.run + 1).min(MAX_RUN);
        self.misses = self.misses - self.misses / 16 + u32::from(!is_right) * MISS;
        if self.misses > MAX_MISSES {
            self.cursor.clear();
        }
        self.cursor.advance(1, tape);
    }
}

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub struct IndexLine([u32; LINE_ENTRIES]);

pub struct Matches {
    /// The more trusted one is the first.
    pub matches: [Match; CURSORS],
    /// The bytes that must agree for each of them to be pointed at a place.
    orders: [u32; CURSORS],
    /// The latest place after each context. An entry has the place in its low bits, and a check in the others.
    index: Vec<IndexLine>,
    place_mask: u32,
    /// For each order, all but the last byte of the next context: as a mask of the history, and hashed.
    line_masks: [u128; CURSORS],
    line_hashes: [u32; CURSORS],
}

impl Matches {
    pub fn new(orders: [u32; CURSORS], index_lines: usize, places: usize) -> Self {
        Self {
            matches: Default::default(),
            orders,
            index: filled_in_huge_pages(IndexLine::default(), index_lines),
            place_mask: ((1u64 << magnitude(places as u64)) - 1) as u32,
            line_masks: orders.map(|order| (1 << (8 * (order - 1))) - 1),
            line_hashes: [0; CURSORS],
        }
    }

    /// Starts to fetch the index's lines. They do not depend on the next byte, so they arrive while it is coded.
    #[inline(always)]
    pub fn prepare(&mut self, history: &History) {
        for (line_hash, mask) in self.line_hashes.iter_mut().zip(self.line_masks) {
            *line_hash = history.hash_of(mask);
            prefetch(&self.index, index_of(*line_hash, self.index.len()));
        }
    }

    /// Follows the byte that has just gone onto the tape, and looks for better matches.
    #[inline(always)]
    pub fn after_byte(&mut self, byte: u8, tape: &Tape) {
        for each in &mut self.matches {
            each.follow(byte, tape);
        }
        // A long match is found a few bytes later if only half of the places are indexed for it, and those last longer.
        if self.line_hashes[0].is_multiple_of(2)
            && let Some(place) = self.exchange(0, byte, tape)
            && self.is_weak(0)
        {
            self.matches.swap(0, 1);
            self.matches[0].restart(place, self.orders[0], tape);
        }
        if let Some(place) = self.exchange(1, byte, tape)
            && (self.is_weak(1) || self.matches[0].cursor.place() == self.matches[1].cursor.place())
        {
            self.matches[1].restart(place, self.orders[1], tape);
        }
        let [first, second] = &self.matches;
        if second.cursor.place().is_some()
            && (first.cursor.place().is_none()
                || second.run > first.run && first.misses > second.misses + LEAD_IN_MISSES)
        {
            self.matches.swap(0, 1);
        }
    }

    /// Whether a match has agreed in fewer bytes than a new one would have.
    #[inline(always)]
    fn is_weak(&self, which: usize) -> bool {
        self.matches[which].cursor.place().is_none() || self.matches[which].run < self.orders[which]
    }

    /// Enters the tape's end in the index. Returns the place that had the same context, unless the first cursor is there.
    #[inline(always)]
    fn exchange(&mut self, which: usize, byte: u8, tape: &Tape) -> Option<Place> {
        let line = index_of(self.line_hashes[which], self.index.len());
        let hash = hash(byte.into(), self.line_hashes[which]);
        let check = hash << 4 & !self.place_mask;
        let entry = &mut self.index[line].0[index_of(hash, LINE_ENTRIES)];
        let place = std::mem::replace(entry, check | tape.end()) ^ check;
        // With another check, high bits are left and the number is past the tape's end.
        ((1..tape.end()).contains(&place) && self.matches[0].cursor.place() != Some(place)).then_some(place)
    }

    /// The match that offered a rule of `len` bytes goes on after it, as the first.
    pub fn skip_offered(&mut self, which: usize, len: u64, tape: &Tape) {
        self.matches.swap(0, which);
        let first = &mut self.matches[0];
        first.cursor.advance(len, tape);
        first.run = MAX_RUN;
        first.misses /= 2;
    }

    /// Points a match at what followed a rule at another time.
    pub fn resume(&mut self, which: usize, place: Place, tape: &Tape) {
        self.matches[which].restart(place, RUN_AFTER_RULE, tape);
    }
}
