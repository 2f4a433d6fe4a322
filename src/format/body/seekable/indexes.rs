//! Making a seekable body's indexes of its original, in one expansion: checkpoints, records and lines.

use std::io::{self, Write};
use std::ops::Range;

use crate::fasta::RecordIndexer;
use crate::filter::{Checkpoint, Restorer};
use crate::format::Contents;
use crate::format::body::Indexes;
use crate::grammar::Expander;

/// The expander's window: a ring of 512 KiB, and an eighth more for its table of rules. It counts toward every
/// seekable frame's memory, so it is smaller than a reader's.
pub const WINDOW_BYTES: usize = 9 << 16;
/// There is a checkpoint and a count of lines for this many bytes of tokens at most.
/// They then take about a twentieth and a hundredth of the body.
const TOKEN_BYTES_PER_SAMPLE: u64 = 256;
/// The least distance between checkpoints, in bytes of text. Closer ones would save a reader less than finding
/// them costs.
const MIN_CHECKPOINT_DISTANCE: u64 = 4 << 10;
/// The same for the counts of newlines, in bytes of the original.
const MIN_LINE_STRIDE: u64 = 16 << 10;
/// Where a reader can skip the text, a checkpoint is only worth it after this many bytes of events.
const EVENT_BYTES_PER_CHECKPOINT: u64 = 256;
/// An index of records may be this large however small the body is, since it then adds only one page to it.
const SMALL_RECORD_INDEX_BYTES: usize = 4096;

/// The fields of a [`Directory`](super::directory::Directory) with the same names.
#[derive(Default)]
pub struct OriginalIndex {
    pub checkpoints: Vec<[u64; Checkpoint::NUMBERS]>,
    pub irregular: Vec<[u64; 1]>,
    pub records: Vec<u8>,
    pub line_stride: u64,
    pub newlines: Vec<[u64; 1]>,
}

impl OriginalIndex {
    pub fn of(contents: &Contents, token_bytes: u64, indexes: Indexes) -> io::Result<Self> {
        let mut index = Self::default();
        if indexes == Indexes::None {
            return Ok(index);
        }
        let mut whole = match &contents.whole_text {
            Some(text) => WholeText::AtHand(text),
            None => WholeText::Expanded(Box::new(
                Expander::new(&contents.grammar, WINDOW_BYTES).ok_or(io::ErrorKind::FileTooLarge)?,
            )),
        };
        let distance = whole.total() / token_bytes.div_ceil(TOKEN_BYTES_PER_SAMPLE).max(1);
        let stride = if indexes == Indexes::All { distance.max(MIN_LINE_STRIDE) } else { 0 };
        // Very many tiny records would make an index larger than all the rest.
        let records = RecordIndexer::new((token_bytes as usize / 2).max(SMALL_RECORD_INDEX_BYTES));
        let mut original = Indexers { records, stride, position: 0, newlines: Vec::new() };
        if contents.formatting.is_some() {
            let restorer = Restorer::new(contents.events());
            let distance = distance.max(MIN_CHECKPOINT_DISTANCE);
            index.add_checkpoints(&mut whole, restorer, distance, indexes, &mut original)?;
        } else {
            while (stride > 0 || !original.records.has_given_up())
                && let text @ [_, ..] = whole.text(original.position..u64::MAX)
            {
                original.write_all(text)?;
            }
        }
        Ok(Self {
            records: original.records.finish(),
            line_stride: stride,
            newlines: original.newlines,
            ..index
        })
    }

    fn add_checkpoints(
        &mut self,
        whole: &mut WholeText,
        mut restorer: Restorer<&[u8]>,
        distance: u64,
        indexes: Indexes,
        original: &mut Indexers,
    ) -> io::Result<()> {
        let total = whole.total();
        let mut last_events = None;
        while let Some(here) = restorer.checkpoint().filter(|here| here.text < total) {
            let mut done = here.text;
            let mut end = here.text + distance;
            let mut irregular = 0;
            while let text @ [_, ..] = whole.text(done..end) {
                if let len @ 1.. = Checkpoint::irregular_bytes(text) {
                    irregular = done + len as u64 - here.text;
                }
                restorer.push(text, original)?;
                done += text.len() as u64;
                // A checkpoint cannot lie within an inversion.
                end = end.max(done + restorer.missing_bytes());
            }
            if restorer.missing_bytes() > 0 {
                return Err(crate::filter::Malformed.into());
            }
            let is_near =
                last_events.is_some_and(|last| here.event_bytes < last + EVENT_BYTES_PER_CHECKPOINT);
            if indexes != Indexes::All || irregular > 0 || !is_near {
                self.checkpoints.push(here.to_numbers());
                self.irregular.extend((indexes == Indexes::All).then_some([irregular]));
                last_events = Some(here.event_bytes);
            }
        }
        Ok(())
    }
}

/// The text that is indexed. With copies, the grammar spells only a part of it.
enum WholeText<'a> {
    AtHand(&'a [u8]),
    Expanded(Box<Expander<'a>>),
}

impl WholeText<'_> {
    fn total(&self) -> u64 {
        match self {
            Self::AtHand(text) => text.len() as u64,
            Self::Expanded(expander) => expander.total(),
        }
    }

    /// The start of a range, which is empty only at the end of the range or of the text.
    fn text(&mut self, range: Range<u64>) -> &[u8] {
        match self {
            Self::AtHand(text) => {
                let end = range.end.min(text.len() as u64).min(range.start + WINDOW_BYTES as u64);
                text.get(range.start as usize..end as usize).unwrap_or_default()
            }
            Self::Expanded(expander) => expander.text(range),
        }
    }
}

/// Takes an original, and finds its records and counts its lines.
struct Indexers {
    records: RecordIndexer,
    /// 0 if lines are not counted.
    stride: u64,
    position: u64,
    newlines: Vec<[u64; 1]>,
}

impl Write for Indexers {
    fn write(&mut self, mut bytes: &[u8]) -> io::Result<usize> {
        if let Some(within) = self.position.checked_rem(self.stride) {
            bytes = &bytes[..(self.stride - within).min(bytes.len() as u64) as usize];
            let before = if within == 0 { self.newlines.last().copied() } else { self.newlines.pop() };
            self.newlines
                .push([before.map_or(0, |[count]| count) + memchr::memchr_iter(b'\n', bytes).count() as u64]);
        }
        self.position += bytes.len() as u64;
        self.records.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
