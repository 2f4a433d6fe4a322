//! A search through one file, and the compiled patterns that all files share.

use std::io::{self, BufRead, Read, Write};
use std::path::PathBuf;

use super::compressed;
use super::effort::Effort;
use super::error::PatternError;
use super::frame::{FrameSearch, Indexer};
use super::matcher::Matcher;
use super::original::{Expanded, Restored};
use super::pattern::Patterns;
use super::room::MemoryPlan;
use super::scanner::{Flow, Scanner, Selection, Sink};
use super::table::Case;
use crate::format::{Contents, Error, Reader};
use crate::memory::Budget;

/// Compiled patterns, to search any number of files with.
pub struct Searcher {
    matcher: Matcher,
    indexers: [Indexer; 2],
    selection: Selection,
    room: MemoryPlan,
    temp_dir: PathBuf,
}

impl Searcher {
    /// Lines that must wait to be listed, and do not fit the room, go to `temp_dir`.
    pub fn new(
        patterns: &Patterns,
        selection: Selection,
        room: MemoryPlan,
        temp_dir: PathBuf,
    ) -> Result<Self, PatternError> {
        let matcher = Matcher::new(patterns, room.max_nfa_bytes, room.cache_bytes())?;
        let indexers = [Case::Same, Case::Flipped].map(|case| Indexer::new(case, Effort::FIRST));
        Ok(Self { matcher, indexers, selection, room, temp_dir })
    }

    /// The most memory that a search takes, beside the summaries of a grammar.
    pub fn heap_bytes(&self) -> usize {
        self.room.total(self.matcher.nfa_bytes())
    }

    pub fn start<'a>(&'a mut self, sink: &'a mut dyn Sink) -> Search<'a> {
        let max_in_memory = self.room.text_bytes();
        let scanner = Scanner::new(&mut self.matcher, self.selection, sink, max_in_memory, &self.temp_dir);
        Search { scanner, indexers: &mut self.indexers }
    }
}

/// A search through one file. [`Error::Write`] is a failure of the sink.
pub struct Search<'a> {
    pub(super) scanner: Scanner<'a>,
    /// One for each [`Case`].
    pub(super) indexers: &'a mut [Indexer; 2],
}

impl Search<'_> {
    /// Searches a file, or this member of it, from its start.
    pub fn scan_text(&mut self, member: Option<&[u8]>, text: &mut dyn BufRead) -> Result<(), Error> {
        let mut head = Vec::new();
        // A line at most, so that a slow pipe is not waited for.
        let read = text.take(compressed::HEAD_BYTES as u64).read_until(b'\n', &mut head);
        self.check_head(member, &head);
        self.scan(&mut &head[..])?;
        read.map_err(Error::of_stream)?;
        self.scan(text)
    }

    /// Goes on with these bytes of the text, and reads no more of them than the selection needs.
    pub(super) fn scan(&mut self, text: &mut dyn BufRead) -> Result<(), Error> {
        while !self.scanner.is_done() {
            let bytes = match text.fill_buf() {
                Ok([]) => break,
                Ok(bytes) => bytes,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(Error::of_stream(error)),
            };
            let len = bytes.len();
            self.scanner.feed(bytes)?;
            self.scanner.flush().map_err(Error::Write)?;
            text.consume(len);
        }
        Ok(())
    }

    /// Goes on with the original of a `.rp` file.
    pub fn read_frames(&mut self, reader: &mut Reader) -> Result<(), Error> {
        let mut spans = reader.file.spans();
        while !self.scanner.is_done()
            && let Some(span) = spans.next().transpose()?
        {
            let loaded = reader.load(&span)?;
            let is_first = span.range.start == 0;
            if is_first && let Some((contents, _)) = &loaded {
                self.check_head(None, &compressed::head_of(&contents.grammar));
            }
            match loaded {
                Some((contents, budget)) if contents.formatting.is_none() => {
                    self.read_grammar(&contents, &budget)?
                }
                Some((contents, budget)) => self.read_filtered(&contents, &budget)?,
                None if is_first => self.scan_text(None, &mut reader.part(span.range))?,
                None => self.scan(&mut reader.part(span.range))?,
            }
            self.scanner.flush().map_err(Error::Write)?;
        }
        Ok(())
    }

    pub(super) fn read_grammar(&mut self, contents: &Contents, budget: &Budget) -> Result<(), Error> {
        let room = MemoryPlan::for_index(contents, budget);
        FrameSearch::new(contents, room, &mut self.indexers[Case::Same as usize], &mut self.scanner).search(
            0..contents.text_bytes(),
            &mut Expanded::new(contents, budget, room),
            &mut self.scanner,
        )
    }

    /// Searches a filtered frame. Lines in which the filter has changed nothing, or only the case, are
    /// searched in the grammar. The others are restored and scanned.
    pub(super) fn read_filtered(&mut self, contents: &Contents, budget: &Budget) -> Result<(), Error> {
        let room = MemoryPlan::for_index(contents, budget);
        let scanner = &mut self.scanner;
        let mut original = Restored::new(contents, budget, room)?;
        // The search for each case is made when its first lines come, and takes over that case's indexer.
        let mut searches = self.indexers.each_mut().map(|indexer| (Some(indexer), None));
        while let Some((lines, case)) = original.next_uniform_lines(scanner)? {
            let (indexer, search) = &mut searches[case as usize];
            if let Some(indexer) = indexer.take() {
                *search = Some(FrameSearch::new(contents, room / 2, indexer, scanner));
            }
            if let Some(search) = search {
                search.search(lines.clone(), &mut original, scanner)?;
            }
            original.skip_to(lines.end);
        }
        Ok(())
    }

    /// Ends the text, whose last line needs no newline.
    pub fn finish(&mut self) -> Result<Flow, Error> {
        self.scanner.finish()
    }

    /// Ends a text that could not be read to its end.
    pub fn break_off(&mut self) -> Result<Flow, Error> {
        self.scanner.break_off()
    }

    /// Whether a line has matched. See [`Selection::watches_for_match`].
    pub fn has_matched(&self) -> bool {
        self.scanner.has_matched
    }

    /// Tells the sink if the file, or this member of it, begins as compressed data does.
    pub(super) fn check_head(&mut self, member: Option<&[u8]>, head: &[u8]) {
        if let Some(format) = compressed::format_of(head) {
            self.scanner.sink.note_compressed(member, format);
        }
    }
}
