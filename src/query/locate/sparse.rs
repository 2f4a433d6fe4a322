//! Restoring a frame's original only around its marks.

use std::iter::{Peekable, from_fn, once, successors};
use std::ops::Range;

use super::Query;
use super::marks::Marks;
use super::samples::Samples;
use crate::filter::{Change, Event, RESTORER_BYTES, Restorer, is_residue};
use crate::format::{Contents, Error};
use crate::grammar::{Expander, SymbolWidth};
use crate::memory::Budget;
use crate::parallel;

/// Reading so few bytes is quicker than skipping them.
const LEAST_SKIP: u64 = 32;
/// While the search cannot skip, it is given this many bytes at a time.
const NIBBLE: u64 = 64;

const MALFORMED: Error = Error::Invalid("its formatting is malformed");

/// Beside what expanding takes.
fn heap_bytes(contents: &Contents) -> usize {
    Marks::heap_bytes(&contents.grammar) + 2 * RESTORER_BYTES
}

fn coded_events(contents: &Contents) -> &[u8] {
    contents.formatting.as_ref().map_or(&[], |formatting| &formatting.events)
}

fn events_in(mut bytes: &[u8]) -> impl Iterator<Item = Event> {
    // The restorer refuses malformed events when it comes to them.
    successors(Event::take(&mut bytes, 0), move |event| Event::take(&mut bytes, event.position))
}

pub fn is_possible(contents: &Contents, budget: &Budget) -> bool {
    // Blanks at the ends of lines count as bases, but the filter has taken them out.
    let has_blanks = |event: Event| {
        let Change::Wrap { wrap, .. } = event.change else { return false };
        let mut line_break = Vec::new();
        wrap.line_break.push_to(&mut line_break);
        line_break.iter().any(|byte| b" \t".contains(byte))
    };
    contents.grammar.symbol_width == SymbolWidth::One
        && contents.expanding_bytes() + heap_bytes(contents) <= budget.free()
        && !events_in(coded_events(contents)).any(has_blanks)
}

/// Hands `samples` all of the original that may hold a hit or is no sequence, and tells it of the rest.
pub fn search(
    contents: &Contents,
    query: &Query,
    budget: &Budget,
    threads: usize,
    samples: &mut Samples,
) -> Result<(), Error> {
    let events = coded_events(contents);
    // Inverting keeps a U in DNA and a T in RNA, where the sieve expects an A.
    let mut is_kept = [false; 2];
    for event in events_in(events) {
        if let Change::Invert { is_rna, .. } = event.change {
            is_kept[usize::from(is_rna)] = true;
        }
    }
    let is_mark = |byte: u8| match byte.to_ascii_uppercase() {
        b'U' => is_kept[0],
        b'T' => is_kept[1],
        _ => !is_residue(byte),
    };
    let (text, marks) = parallel::join(
        threads > 1,
        || contents.expander(budget, heap_bytes(contents)),
        || Marks::new(&contents.grammar, &query.sieve, is_mark, threads),
    );
    let (text, _) = text?;
    let (total, lexicon) = (text.total(), text.lexicon());
    let mut reading = Reading { text, restorer: Restorer::new(events), bytes: Vec::new(), end: 0 };

    // A hit may also run on from the frame before, or into the next.
    let context = query.longest as u64;
    let mut near = |mark: Range<u64>| {
        reading.want(mark.start.saturating_sub(context)..total.min(mark.end + context), samples)
    };
    near(0..0)?;
    let (mut marks, mut within) = (marks.list(&lexicon).peekable(), Vec::new());
    for Event { position, change } in events_in(events) {
        let Change::Invert { len, .. } = change else { continue };
        let (start, end) = (position.min(total), total.min(position + len));
        from_fn(|| next_before(&mut marks, start)).try_for_each(&mut near)?;
        // The sieve has seen the marks of this range on the other strand, and other bases across its ends.
        within.extend(from_fn(|| next_before(&mut marks, end)));
        let mirrored =
            within.drain(..).rev().map(|mark| start + end - mark.end..start + end - mark.start.max(start));
        once(start..start).chain(mirrored).chain(once(end..end)).try_for_each(&mut near)?;
    }
    marks.chain(once(total..total)).try_for_each(near)?;
    reading.catch_up(samples)
}

/// The next mark, or as much of it as lies before `end`.
fn next_before(marks: &mut Peekable<impl Iterator<Item = Range<u64>>>, end: u64) -> Option<Range<u64>> {
    let mark = marks.peek_mut().filter(|mark| mark.start < end)?;
    if mark.end <= end { marks.next() } else { Some(std::mem::replace(&mut mark.start, end)..end) }
}

struct Reading<'a> {
    text: Expander<'a>,
    restorer: Restorer<&'a [u8]>,
    bytes: Vec<u8>,
    /// The text up to here is wanted. It is read when the next range does not join it.
    end: u64,
}

impl Reading<'_> {
    /// Each range starts no sooner than the one before. Inversions are undone in their positions.
    fn want(&mut self, range: Range<u64>, samples: &mut Samples) -> Result<(), Error> {
        if range.start > self.end + LEAST_SKIP {
            self.catch_up(samples)?;
            while self.end < range.start && !samples.can_skip() {
                self.end = range.start.min(self.end + NIBBLE);
                self.catch_up(samples)?;
            }
            if self.end < range.start {
                let before = self.restorer.position().0;
                self.restorer.skip_residues(range.start, u64::MAX).or(Err(MALFORMED))?;
                samples.skip(range.start - self.end, self.restorer.position().0 - before)?;
            }
        }
        self.end = self.end.max(range.end);
        Ok(())
    }

    fn catch_up(&mut self, samples: &mut Samples) -> Result<(), Error> {
        while let left @ 1.. = self.end - self.restorer.position().1 {
            let wanted = self.restorer.wanted(left).ok().filter(|wanted| wanted.end <= self.text.total());
            self.bytes.clear();
            self.text.write(wanted.ok_or(MALFORMED)?, &mut self.bytes).map_err(Error::Write)?;
            self.restorer.restore(&self.bytes);
            samples.feed(&self.restorer.output)?;
            self.restorer.output.clear();
        }
        Ok(())
    }
}
