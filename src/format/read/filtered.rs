//! Any range of a filtered frame's original, restored from the nearest checkpoint before it.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::Arc;

use super::cursor::Cursor;
use super::text::{ReadText, Text};
use crate::filter::Checkpoint;
use crate::format::Error;
use crate::format::body::Contents;
use crate::format::body::seekable::{Landmark, Sections, StoredEvents};

/// From this length on, a range's text is expanded in one call, which can use several threads. A shorter one would
/// not repay starting them.
const MIN_STREAMED_BYTES: u64 = 1 << 20;
/// Residues between a checkpoint and the wanted range can be skipped without being expanded. Where other bytes
/// stop a skip, this much text, about a FASTA header, is restored before the next try. The step doubles while the
/// tries find little to skip.
const FIRST_STEP_BYTES: u64 = 128;
/// A shorter gap is quicker to restore than to search for residues to skip.
const MIN_SKIP_BYTES: u64 = 1024;

/// A frame's coded events, wherever they lie.
pub trait Events: Read + Seek + Send {}

impl<E: Read + Seek + Send> Events for E {}

struct LoadedEvents(Arc<Contents>);

impl AsRef<[u8]> for LoadedEvents {
    fn as_ref(&self) -> &[u8] {
        self.0.events()
    }
}

/// The events of a seekable body, as a stream.
struct EventsInPlace {
    text: Text,
    range: Range<u64>,
    position: u64,
}

impl Read for EventsInPlace {
    fn read(&mut self, mut into: &mut [u8]) -> io::Result<usize> {
        let start = self.range.end.min(self.range.start + self.position);
        let len = (self.range.end - start).min(into.len() as u64);
        self.text.write(start..start + len, &mut into).map_err(io::Error::other)?;
        self.position += len;
        Ok(len as usize)
    }
}

impl Seek for EventsInPlace {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let SeekFrom::Start(position) = to else { return Err(io::ErrorKind::Unsupported.into()) };
        self.position = position;
        Ok(position)
    }
}

impl From<StoredEvents> for Box<dyn Events> {
    fn from(events: StoredEvents) -> Self {
        Box::new(match events {
            StoredEvents::Plain(pages, range) => {
                EventsInPlace { text: Text::Stored(*pages), range, position: 0 }
            }
            StoredEvents::Coded(walker) => {
                EventsInPlace { range: 0..walker.text_bytes(), text: Text::Walked(walker), position: 0 }
            }
        })
    }
}

/// The points from which restoring can start.
pub enum Checkpoints {
    /// Those that a seekable body holds.
    Stated(Box<Sections>),
    /// Other bodies hold none, so they are recorded while restoring, at least `distance` apart in the original.
    Passed { distance: u64, checkpoints: Vec<Checkpoint> },
}

impl Checkpoints {
    /// The distance keeps the list to about 1,024 checkpoints, since it has no lease.
    pub fn none_yet(original_bytes: u64) -> Self {
        Self::Passed {
            distance: (original_bytes / 1024).max(32 << 10),
            checkpoints: vec![Checkpoint::default()],
        }
    }

    fn before(&mut self, offset: u64) -> Result<Landmark, Error> {
        match self {
            Self::Stated(sections) => sections.landmark_before(offset),
            Self::Passed { checkpoints, .. } => {
                let checkpoint =
                    checkpoints[checkpoints.partition_point(|passed| passed.original <= offset) - 1];
                Ok(Landmark { checkpoint, residues: 0..0 })
            }
        }
    }

    fn pass(&mut self, here: Option<Checkpoint>) {
        if let Self::Passed { distance, checkpoints } = self {
            let due = checkpoints.last().map_or(0, |last| last.original + *distance);
            checkpoints.extend(here.filter(|here| here.original >= due));
        }
    }
}

/// Random access to a filtered frame's original. A read continues from the end of the last one, unless that
/// is past its start or a checkpoint is nearer.
pub struct FilteredOriginal {
    cursor: Cursor<Box<dyn Events>>,
    checkpoints: Checkpoints,
    text_bytes: u64,
    original_bytes: u64,
}

impl FilteredOriginal {
    pub fn new(
        events: Box<dyn Events>,
        checkpoints: Checkpoints,
        text_bytes: u64,
        original_bytes: u64,
    ) -> Self {
        Self { cursor: Cursor::new(events, text_bytes), checkpoints, text_bytes, original_bytes }
    }

    pub fn events_of(contents: &Arc<Contents>) -> Box<dyn Events> {
        Box::new(io::Cursor::new(LoadedEvents(contents.clone())))
    }

    /// Takes the events from elsewhere from now on.
    pub fn set_events(&mut self, events: Box<dyn Events>) {
        self.cursor = Cursor::new(events, self.text_bytes);
    }

    /// Writes a range that lies within the original.
    pub fn write(
        &mut self,
        range: Range<u64>,
        text: &mut Text,
        sink: &mut (dyn Write + Send),
    ) -> Result<(), Error> {
        let residues = self.approach(range.start)?;
        let mut step_bytes = FIRST_STEP_BYTES;
        let mut sink = Clipped { sink, position: self.output_start(), range: range.clone() };

        loop {
            let (original, text_done) = self.cursor.restorer.position();
            sink.position = self.output_start();
            sink.write_all(&self.cursor.restorer.output).map_err(Error::of_sink)?;
            if original >= range.end {
                let is_whole = (original, text_done) == (self.original_bytes, self.text_bytes);
                return if is_whole || range.end < self.original_bytes {
                    Ok(())
                } else {
                    Err(Error::WRONG_LENGTH)
                };
            }
            self.cursor.restorer.output.clear();
            // Before the range begins, skip text that is known to be all residues, from a seekable body's index or
            // from a search of the loaded grammar. Otherwise restore only up to where the next skip may start.
            let gap = range.start.saturating_sub(original);
            let mut text_end = self.text_bytes;
            let mut skippable = text_done;
            match text {
                _ if gap == 0 => {}
                _ if residues.contains(&text_done) => skippable = residues.end,
                Text::Loaded(loaded) if gap >= MIN_SKIP_BYTES => {
                    skippable = loaded.end_of_residues(text_done..text_done + gap)?;
                    text_end = text_end.min(text_done + step_bytes);
                    step_bytes = if skippable - text_done > step_bytes {
                        FIRST_STEP_BYTES
                    } else {
                        gap.min(2 * step_bytes)
                    };
                }
                _ if text_done < residues.start => text_end = text_end.min(residues.start),
                _ => {}
            }
            // A residue or two among other bytes are not worth a step of their own.
            if skippable > text_done + FIRST_STEP_BYTES.min(gap / 2) {
                self.cursor.skip_residues(skippable, range.start)?;
                if self.cursor.text_position() > text_done {
                    continue;
                }
            }
            // No text is longer than its original, so this much is enough.
            let len @ 1.. = (range.end - original).min(text_end.saturating_sub(text_done)) else {
                return Err(Error::WRONG_LENGTH);
            };
            if len >= MIN_STREAMED_BYTES && self.cursor.restorer.checkpoint().is_some() {
                let streamed = text
                    .write(text_done..text_done + len, &mut Streaming { original: self, sink: &mut sink });
                self.cursor.restorer.drop_pushed();
                streamed?;
            } else {
                self.cursor.read(text, text_done + len)?;
                self.checkpoints.pass(self.cursor.restorer.checkpoint());
            }
        }
    }

    /// Where the restorer's output starts in the original.
    fn output_start(&self) -> u64 {
        self.cursor.original_position() - self.cursor.restorer.output.len() as u64
    }

    /// Goes to the nearest known point before `offset`. Returns text on the way that is known to be all residues.
    fn approach(&mut self, offset: u64) -> Result<Range<u64>, Error> {
        let start = self.output_start();
        let end = self.cursor.original_position();
        if (start..=end).contains(&offset) {
            return Ok(0..0);
        }
        let Landmark { checkpoint, residues } = self.checkpoints.before(offset)?;
        if offset < start || checkpoint.original > end {
            self.cursor.restorer.go_to(checkpoint).map_err(Error::of_sink)?;
        }
        Ok(residues)
    }
}

/// A sink for text, which restores it.
struct Streaming<'a, 's> {
    original: &'a mut FilteredOriginal,
    sink: &'a mut Clipped<'s>,
}

impl Write for Streaming<'_, '_> {
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        let FilteredOriginal { cursor: Cursor { restorer, .. }, checkpoints, .. } = self.original;
        restorer.push(text, self.sink)?;
        checkpoints.pass(restorer.checkpoint());
        Ok(text.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Passes on only a range of what is written to it.
struct Clipped<'a> {
    sink: &'a mut (dyn Write + Send),
    position: u64,
    range: Range<u64>,
}

impl Write for Clipped<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let within = |position: u64| position.saturating_sub(self.position).min(bytes.len() as u64) as usize;
        self.sink.write_all(&bytes[within(self.range.start)..within(self.range.end)])?;
        self.position += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
