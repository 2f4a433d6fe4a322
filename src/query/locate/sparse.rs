//! Restoring a frame's original only around its marks.

use std::iter::{Peekable, from_fn, once, successors};
use std::ops::Range;

use super::marks::Marks;
use super::query::Query;
use super::samples::Samples;
use crate::filter::{Change, Event, RESTORER_BYTES, is_residue};
use crate::format::{Contents, Cursor};
use crate::grammar::{Expander, SymbolWidth};
use crate::memory::Budget;
use crate::parallel::{self, HandOver};
use crate::query::Error;

/// Reading so few bytes is quicker than skipping them.
const MIN_SKIP: u64 = 32;
/// A search cannot skip before it has read a header and the first bases. It is fed this much, which is
/// usually enough, and then twice as much each time.
const FIRST_STEP_BYTES: u64 = 128;
/// Ranges go to the reading thread in batches of this many, which makes the hand-over cheap.
const BATCH_RANGES: usize = if cfg!(test) { 3 } else { 256 };
/// A batch also goes when its last range is this long, so that the reading thread does not idle.
const MAX_WAITING_BYTES: u64 = if cfg!(test) { 500 } else { 256 << 10 };

/// The memory that the search takes beside the expander.
fn heap_bytes(contents: &Contents) -> usize {
    Marks::heap_bytes(&contents.grammar) + 2 * RESTORER_BYTES
}

fn events_in(mut bytes: &[u8]) -> impl Iterator<Item = Event> {
    // The restorer refuses malformed events when it comes to them.
    successors(Event::take(&mut bytes, 0), move |event| Event::take(&mut bytes, event.position))
}

/// Whether the frame can be searched by its marks, within the budget.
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
        && !events_in(contents.events()).any(has_blanks)
}

/// Feeds `samples` those parts of the original that may hold a hit or are no sequence, and has it skip the
/// rest.
pub fn search(
    contents: &Contents,
    query: &Query,
    budget: &Budget,
    threads: usize,
    samples: &mut Samples,
) -> Result<(), Error> {
    let events = contents.events();
    // A U in inverted DNA, or a T in inverted RNA, is not complemented. The sieve would misjudge it, so it is a mark.
    let mut inverts_dna = false;
    let mut inverts_rna = false;
    for event in events_in(events) {
        if let Change::Invert { is_rna, .. } = event.change {
            inverts_dna |= !is_rna;
            inverts_rna |= is_rna;
        }
    }
    let is_mark = |byte: u8| match byte.to_ascii_uppercase() {
        b'U' => inverts_dna,
        b'T' => inverts_rna,
        _ => !is_residue(byte),
    };
    let (text, marks) = parallel::join(
        threads > 1,
        || contents.expander(budget, heap_bytes(contents)),
        || Marks::new(&contents.grammar, query, is_mark, threads),
    );
    let (text, _) = text?;
    let total = text.total();
    let lexicon = text.lexicon();
    let mut reading = Reading { text, cursor: Cursor::new(events, total) };

    parallel::pipeline(
        threads,
        |hand_over| {
            let mut batch = Batch { ranges: Vec::new(), context: query.longest as u64, total, hand_over };
            list_in_original(marks.list(&lexicon), events, total, &mut |mark| batch.push(mark))
                .and_then(|()| (batch.hand_over)(&mut batch.ranges));
        },
        [&mut |ranges: &mut Vec<Range<u64>>| {
            ranges.drain(..).try_for_each(|range| reading.read(range, samples))
        }],
    )
}

/// Visits the marks in order, each where it lies once the inversions are undone, until `visit` gives `None`.
fn list_in_original(
    marks: impl Iterator<Item = Range<u64>>,
    events: &[u8],
    total: u64,
    visit: &mut impl FnMut(Range<u64>) -> Option<()>,
) -> Option<()> {
    // A hit may also run on from the frame before, or into the next.
    visit(0..0)?;
    let mut marks = marks.peekable();
    let mut within = Vec::new();
    for Event { position, change } in events_in(events) {
        let Change::Invert { len, .. } = change else { continue };
        let start = position.min(total);
        let end = total.min(position + len);
        from_fn(|| next_before(&mut marks, start)).try_for_each(&mut *visit)?;
        // The text has this range on the other strand. So its marks are mirrored, and its two ends are marks too,
        // because the sieve has seen other bases across them.
        while let Some(mark) = next_before(&mut marks, end) {
            join_or_push(&mut within, mark);
        }
        let mirrored =
            within.drain(..).rev().map(|mark| start + end - mark.end..start + end - mark.start.max(start));
        once(start..start).chain(mirrored).chain(once(end..end)).try_for_each(&mut *visit)?;
    }
    marks.chain(once(total..total)).try_for_each(visit)
}

/// Appends a range that starts no earlier than the last, or extends the last if the gap is too short to skip.
fn join_or_push(ranges: &mut Vec<Range<u64>>, range: Range<u64>) {
    match ranges.last_mut() {
        Some(last) if range.start <= last.end + MIN_SKIP => last.end = last.end.max(range.end),
        _ => ranges.push(range),
    }
}

/// The ranges to read, on their way from the thread that lists them.
struct Batch<'a> {
    ranges: Vec<Range<u64>>,
    /// A hit may reach this far from its mark.
    context: u64,
    total: u64,
    hand_over: HandOver<'a, Vec<Range<u64>>>,
}

impl Batch<'_> {
    fn push(&mut self, mark: Range<u64>) -> Option<()> {
        let Self { ranges, context, total, hand_over } = self;
        join_or_push(ranges, mark.start.saturating_sub(*context)..(mark.end + *context).min(*total));
        let bytes = ranges[ranges.len() - 1].end - ranges[ranges.len() - 1].start;
        if ranges.len() < BATCH_RANGES && bytes < MAX_WAITING_BYTES { Some(()) } else { hand_over(ranges) }
    }
}

/// The next mark, or as much of it as lies before `end`.
fn next_before(marks: &mut Peekable<impl Iterator<Item = Range<u64>>>, end: u64) -> Option<Range<u64>> {
    let mark = marks.peek_mut().filter(|mark| mark.start < end)?;
    if mark.end <= end { marks.next() } else { Some(std::mem::replace(&mut mark.start, end)..end) }
}

/// Restores the original of the ranges, in order.
struct Reading<'a> {
    text: Expander<'a>,
    cursor: Cursor<&'a [u8]>,
}

impl Reading<'_> {
    /// Skips to a range, and reads what is new of it.
    fn read(&mut self, range: Range<u64>, samples: &mut Samples) -> Result<(), Error> {
        let mut step_bytes = FIRST_STEP_BYTES;
        while self.position() < range.start && !samples.can_skip() {
            self.read_to(range.start.min(self.position() + step_bytes), samples)?;
            step_bytes *= 2;
        }
        let original = self.cursor.original_position();
        let text = self.position();
        if text < range.start {
            self.cursor.skip_residues(range.start, u64::MAX)?;
            samples.skip(range.start - text, self.cursor.original_position() - original)?;
        }
        self.read_to(range.end, samples)
    }

    fn position(&self) -> u64 {
        self.cursor.text_position()
    }

    fn read_to(&mut self, end: u64, samples: &mut Samples) -> Result<(), Error> {
        while self.position() < end {
            samples.feed(self.cursor.read(&mut self.text, end)?)?;
        }
        Ok(())
    }
}
