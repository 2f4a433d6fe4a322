//! Moving each joint to the left, to a bigram that the round's turns cannot touch.
//!
//! ```text
//! before   [ body | tail ] [ body | tail ] [ tail ] [ body | tail ]      | is a piece's last such bigram
//! after    [ body ] [ tail   body ] [ tail   tail     body ] [ tail ...
//! ```
//! A new piece is a setting of an old one: what is carried into it, and itself without what is carried on.
//! Only the distinct ones are ever copied.

use std::ops::Range;

use super::arrange::Batch;
use super::carries::{Carries, Tails, Unpaired};
use super::classes::classes;
use super::contexts::{NOTHING, SETTING_BYTES, Search, Setting, Step};
use super::spine::Spine;
use super::{GONE, Id, LOOKAHEAD, MAX_PIECES, Pieces, content_hash};
use crate::engine::count::HotSet;
use crate::engine::rank::Bigram;
use crate::text::kernels::{Cpu, SLACK};
use crate::text::{Packed, PackedSlice, Symbol, Writer, packed_bytes};

/// The bigrams that the round's turns will leave alone, and at which a joint may therefore lie.
#[derive(Clone, Copy)]
pub enum Untouched<'a> {
    /// The cold ones. More than about `max_stretch` symbols without one are refused.
    Cold { hot: HotSet<'a>, max_stretch: usize, cpu: Cpu },
    /// Those outside the window of a sweep.
    Outside(&'a Range<Bigram>),
    /// All but the occurrences of `bigrams`, which cannot overlap each other. A run whose bigram is among
    /// them is replaced in units of `unit` symbols, from its start.
    NotReplaced { bigrams: &'a [Bigram], unit: usize },
}

/// Why the joints were not moved.
pub enum Refusal {
    /// The tables need more room than they were given, or more time than the plain text would.
    TooLarge,
    /// Some stretches are too long, and these are some bigrams of each.
    LongStretches(Vec<Vec<Bigram>>),
}

/// A sweep is refused if more symbols than this lie between two places for a joint. It is the limit on a
/// stretch too.
const MAX_CARRIED: usize = 1 << 20;

/// How many of the last bigrams of a piece are hot, up to `limit`.
#[inline(always)]
fn count_from_end(piece: PackedSlice, limit: usize, is_hot: impl Fn(Symbol, Symbol) -> bool) -> usize {
    (1..piece.len()).rev().take(limit).take_while(|&at| is_hot(piece.get(at - 1), piece.get(at))).count()
}

/// How many of the last bigrams of a piece are in `hot`. Mostly they are too few to repay the vector kernels,
/// so the first few are tested one by one.
#[inline(always)]
fn hot_bigrams_at_end(piece: PackedSlice, hot: HotSet, cpu: Cpu) -> usize {
    const FEW: usize = 8;
    let mut count = count_from_end(piece, FEW, |left, right| hot.contains(left, right));
    if count < FEW {
        return count;
    }
    let mut symbols = [0; 64 + SLACK];
    let mut mask = [0];
    while count + 1 < piece.len() {
        let block = piece.prefix(piece.len() - count).suffix(64);
        let marks = cpu.probe(cpu.unpack(&block, &mut symbols), hot, &mut mask)[0];
        let more = (marks << (65 - block.len())).leading_ones() as usize;
        count += more;
        if more + 1 < block.len() {
            break;
        }
    }
    count
}

impl Pieces {
    /// Moves the joints. After a refusal nothing has changed.
    /// The tables may take `room` bytes, and so may the new pieces.
    pub fn recut(&mut self, held: &mut Packed, untouched: Untouched, room: usize) -> Result<(), Refusal> {
        let Some(spine) = &self.spine else { return Ok(()) };
        let max_settings = (room.saturating_sub(2 * spine.heap_bytes()) / SETTING_BYTES).min(MAX_PIECES);
        if self.count() > max_settings {
            return Err(Refusal::TooLarge);
        }
        let (mut tails, mut steps, all_hot) = match untouched {
            Untouched::NotReplaced { bigrams, unit } => {
                let carries = Unpaired { bigrams, unit };
                let step = |piece| carries.step(self.next_in_order(held, piece));
                let mut steps = self.workers.tabulate(self.count(), step);
                steps[self.last as usize] = Step::new(NOTHING, false);
                let found = self.settings(spine, &carries, &steps, max_settings)?;
                return self.rebuild(held, &carries, steps, found, room);
            }
            Untouched::Cold { hot, max_stretch, cpu } => {
                Tails::new(self, held, |piece| hot_bigrams_at_end(piece, hot, cpu), max_stretch)
            }
            Untouched::Outside(window) => {
                let is_hot = |left, right| window.contains(&Bigram::new(left, right));
                Tails::new(self, held, |piece| count_from_end(piece, usize::MAX, is_hot), MAX_CARRIED)
            }
        };
        // The count has been made, so the pieces are given up only if they cost far more.
        if matches!(untouched, Untouched::Cold { .. }) && !self.pay(all_hot.pieces, 2.5) {
            return Err(Refusal::TooLarge);
        }
        // The table of joined carries starts from a guess, and is made four times as large whenever it
        // overflows.
        let mut joined = 2 * all_hot.joins + 2 * self.workers.part;
        loop {
            tails.reset(joined.min(max_settings), self.workers);
            let found = self.settings(spine, &tails, &steps, max_settings);
            let overlong = tails.overlong_bigrams();
            if !overlong.is_empty() {
                return Err(Refusal::LongStretches(overlong));
            }
            if !tails.is_full() {
                return self.rebuild(held, &tails, steps, found?, room);
            }
            if joined >= max_settings {
                return Err(Refusal::TooLarge);
            }
            joined *= 4;
            steps.iter_mut().for_each(Step::forget_usual);
        }
    }

    /// Each piece with each carry that comes into it, and the spine of these settings.
    fn settings(
        &self,
        spine: &Spine,
        carries: &impl Carries,
        steps: &[Step],
        max_settings: usize,
    ) -> Result<(Vec<Setting>, Spine), Refusal> {
        let search = Search { join: carries, workers: self.workers, max_settings, wants_spine: true };
        search.run(spine, steps, &|first, part| self.weigh_settings(first, part)).ok_or(Refusal::TooLarge)
    }

    /// Makes a piece of each distinct setting that is not empty.
    fn rebuild(
        &mut self,
        held: &mut Packed,
        carries: &impl Carries,
        steps: Vec<Step>,
        (mut settings, spine): (Vec<Setting>, Spine),
        room: usize,
    ) -> Result<(), Refusal> {
        let workers = self.workers;
        // A setting's index is the key of its new piece.
        let lens: Vec<Id> = workers.tabulate(settings.len(), |key| {
            if let Some(ahead) = settings.get(key + LOOKAHEAD) {
                carries.prefetch(ahead.context);
            }
            let Setting { of, context, .. } = settings[key];
            let carried_on = steps[of as usize].after(context, carries);
            (carries.len(context) + self.range(of).len() - carries.len(carried_on)) as Id
        });
        drop(steps);
        let body = |pieces: &Self, key: usize, setting: Setting| -> Range<usize> {
            let start = pieces.starts[setting.of as usize];
            start..start + lens[key] as usize - carries.len(setting.context)
        };
        let content = |key: usize| (settings[key].context, held.slice(body(self, key, settings[key])));
        let hash = |key: usize| {
            if let Some(ahead) = settings.get(key + LOOKAHEAD) {
                held.prefetch_range(self.range(ahead.of));
            }
            // Empty pieces vanish, and the last one must stay the only one of its kind.
            if lens[key] == 0 || key == self.last as usize {
                return None;
            }
            let (carry, body) = content(key);
            Some(content_hash(carry, body))
        };
        // Equal new pieces merge, and add up their weights.
        let classes = classes(settings.len(), workers, hash, |one, other| content(one) == content(other));
        let copies = workers.map(workers.parts(classes.len()), |part| {
            part.filter(|&key| classes[key] as usize != key)
                .map(|key| (key as Id, classes[key]))
                .collect::<Vec<_>>()
        });
        drop(classes);
        for &(copy, original) in copies.iter().flatten() {
            settings[original as usize].weight += std::mem::take(&mut settings[copy as usize].weight);
        }

        // Each new piece goes into the batch of the old piece that it comes from.
        let mut unusual = vec![Vec::new(); self.batch_ends.len()];
        for (setting, key) in settings.iter().zip(0..).skip(self.count()) {
            unusual[self.batch_ends.partition_point(|&end| end <= setting.of as usize)].push(key);
        }
        let batches = workers.map(unusual.into_iter().enumerate(), |(batch, unusual)| {
            let first = batch.checked_sub(1).map_or(0, |before| self.batch_ends[before]);
            let keys = (first as Id..self.batch_ends[batch] as Id).chain(unusual);
            let pieces = keys.map(|key| (key, settings[key as usize].weight, lens[key as usize] as usize));
            Batch::new(pieces.filter(|&(_, weight, len)| weight > 0 && len > 0), self.starts[first])
        });
        if packed_bytes(batches.iter().map(|batch| batch.len).sum(), held.width()) > room {
            return Err(Refusal::TooLarge);
        }
        self.spine = Some(spine);
        let width = held.width();
        let prefetch = |key: Id, old: &Packed| {
            let setting = settings[key as usize];
            carries.prefetch(setting.context);
            old.prefetch_range(self.range(setting.of));
        };
        let write = |key: Id, old: &Packed, writer: &mut Writer| {
            let setting = settings[key as usize];
            carries.write(setting.context, writer);
            writer.extend(old.slice(body(self, key as usize, setting)));
        };
        let (mut layout, new) =
            self.lay_out(std::mem::take(held), width, batches, settings.len(), prefetch, write);
        *held = new;
        drop(settings);
        workers.fill(&mut layout.numbers, |first, part| {
            for (number, &len) in part.iter_mut().zip(&lens[first..]) {
                *number = if len == 0 { GONE } else { *number };
            }
        });
        for &(copy, original) in copies.iter().flatten() {
            layout.numbers[copy as usize] = layout.numbers[original as usize];
        }
        self.adopt(layout, self.last);
        Ok(())
    }
}
