//! Searching the members of a tar, each as a text of its own, in one pass over each grammar.

use std::io::{BufReader, Read};
use std::ops::Range;
use std::sync::Mutex;

use super::compressed;
use super::frame::FrameSearch;
use super::original::Expanded;
use super::room::MemoryPlan;
use super::scanner::{Flow, Scanner};
use super::search::Search;
use super::table::Case;
use crate::archive::{Error, Index, Kind, Member, Members, StreamedTar};
use crate::format::{Reader, Span};
use crate::memory::{Budget, GrowingLease};
use crate::parallel::{self, lock};

/// Loading and indexing a byte of a frame takes about as long as scanning this many of its text.
const SCANNED_PER_INDEXED_BYTE: u64 = 4;

/// A member that is to be searched.
struct Text {
    name: Vec<u8>,
    /// Where its contents lie in the original.
    data: Range<u64>,
}

/// Whether the member of this name is to be searched.
pub type Wanted<'a> = &'a dyn Fn(&[u8]) -> bool;

impl Search<'_> {
    /// Searches the files in the tar that a `.rp` file holds.
    pub fn read_members(&mut self, reader: &mut Reader, is_wanted: Wanted) -> Result<(), Error> {
        self.scanner.sink.enter_archive();
        let mut members = Members::open(reader)?;
        let Scanner { sink, selection, matcher, .. } = &self.scanner;
        // A range of the tar joins the lines of headers and members. That can only add matches, unless the patterns
        // depend on where lines and words end.
        let can_skip = !sink.wants_every_member() && !selection.inverts && !matcher.looks_around();
        // A file that is cut short has lost its index.
        let index =
            if can_skip && reader.file.nearest_frame(u64::MAX).is_ok() { Index::of(reader)? } else { None };
        let len = reader.len()?;
        let mut left_out = None;
        let mut groups = index.iter().flat_map(|index| index.closed_ranges(len)).peekable();
        loop {
            // The headers of one span are read, and then its members are searched, while its grammar is loaded.
            let Some(span) = reader.file.span_at(members.position())? else {
                return left_out.map_or(Ok(()), Err);
            };
            let mut texts = Vec::new();
            let mut lease = GrowingLease::new(reader.budget());
            let end = span.range.end;
            let within = std::iter::from_fn(|| groups.next_if(|group| group.end <= end));
            let mut without_match =
                self.without_match(reader, &span, within, &mut lease)?.into_iter().peekable();
            let last = loop {
                while let Some(group) = without_match.next_if(|group| group.start <= members.position()) {
                    members.skip_to(group.end.max(members.position()));
                }
                let member = match members.next(reader) {
                    Ok(Some(member)) if member.segments.is_none() => member,
                    other => break other,
                };
                left_out = left_out.or_else(|| refusal_of(&member, is_wanted));
                if member.is_file() && is_wanted(&member.name) {
                    lease.add(2 * size_of::<Text>() + member.name.len())?;
                    let mut head = Vec::new();
                    // An error is left to the search, which first gives what comes before it.
                    let _ = reader
                        .part(member.data.clone())
                        .take(compressed::HEAD_BYTES as u64)
                        .read_to_end(&mut head);
                    self.check_head(Some(&member.name), &head);
                    texts.push(Text { name: member.name.clone(), data: member.data.clone() });
                }
                if member.extent.end >= end {
                    break Ok(Some(member));
                }
            };
            if self.read_texts(reader, span, &texts)? == Flow::Stop {
                return Ok(());
            }
            let Some(last) = last? else { return left_out.map_or(Ok(()), Err) };
            // A sparse file ends the batch, because its holes are not in the grammar.
            if last.is_file() && !last.is_dense_file() && is_wanted(&last.name) {
                self.scanner.sink.begin_member(&last.name);
                let contents = last.contents(reader.part(last.data.clone()));
                self.scan_text(Some(&last.name), &mut BufReader::new(contents))?;
                if self.finish()? == Flow::Stop {
                    return Ok(());
                }
            }
        }
    }

    /// Those groups of members in a span whose headers need not even be read, because the patterns match nowhere
    /// in their part of the tar, and none of them is compressed.
    fn without_match(
        &mut self,
        reader: &mut Reader,
        span: &Span,
        groups: impl Iterator<Item = Range<u64>>,
        lease: &mut GrowingLease,
    ) -> Result<Vec<Range<u64>>, Error> {
        let start = span.range.start;
        let mut groups: Vec<_> =
            groups.filter_map(|group| Some(group.start.checked_sub(start)?..group.end - start)).collect();
        lease.add(2 * size_of_val(&groups[..]))?;
        // Trouble with the frame is left to the search, which first gives what comes before it.
        let has_use = !groups.is_empty() && !span.is_filtered;
        let Some(Ok(Some((contents, budget)))) = has_use.then(|| reader.load(span)) else {
            return Ok(Vec::new());
        };
        let room = MemoryPlan::for_index(&contents, &budget);
        let _lease = budget.lease(room)?;
        let in_parallel = reader.environment.threads > 1;
        let reader = Mutex::new(reader);
        // Meanwhile the reader gets ready for the other groups, and reports any trouble when they are read.
        let prepare = || _ = lock(&reader).open(&span.last).and_then(|open| open.prepare(0));
        parallel::join(in_parallel, prepare, || {
            let indexer = &mut self.indexers[Case::Same as usize];
            let mut search = FrameSearch::new(&contents, room, indexer, &mut self.scanner);
            groups.retain(|group| search.rules_out(group, &self.scanner));
            drop(search);
            compressed::retain_plain(&mut groups, &contents, room);
        });
        Ok(groups.into_iter().map(|group| start + group.start..start + group.end).collect())
    }

    /// The same as [`Self::read_members`] for a tar that is plain or zipped.
    /// Hard links are left out, since their contents have gone by.
    pub fn scan_members(
        &mut self,
        tar: &mut dyn Read,
        is_wanted: Wanted,
        budget: &Budget,
    ) -> Result<(), Error> {
        self.scanner.sink.enter_archive();
        let mut tar = StreamedTar::new(tar, budget);
        while let Some(member) = tar.next()? {
            if member.is_file() && is_wanted(&member.name) {
                self.scanner.sink.begin_member(&member.name);
                self.scan_text(Some(&member.name), &mut BufReader::new(tar.contents(&member)))?;
                if self.finish()? == Flow::Stop {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Searches members in order: in the grammar where they are long enough for that to pay, and else by a
    /// scan.
    fn read_texts(&mut self, reader: &mut Reader, mut span: Span, texts: &[Text]) -> Result<Flow, Error> {
        let wanted =
            texts.iter().fold(0u64, |bytes, Text { data, .. }| bytes.saturating_add(data.end - data.start));
        let mut queue = Queue { texts: texts.iter(), rest: None, flow: Flow::GoOn };
        while let Some(start) = queue.next_offset(&mut self.scanner)? {
            if !span.range.contains(&start) {
                span = reader.file.span_at(start)?.ok_or(Error::Cut)?;
            }
            let within = span.range.clone();
            let is_worth_indexing = wanted >= span.body_bytes * SCANNED_PER_INDEXED_BYTE;
            let loaded = if is_worth_indexing && !span.is_filtered { reader.load(&span)? } else { None };
            let Some((contents, budget)) = loaded else {
                self.scan(&mut reader.part(queue.take_before(within.end)))?;
                continue;
            };
            let room = MemoryPlan::for_index(&contents, &budget);
            let indexer = &mut self.indexers[Case::Same as usize];
            let mut search = FrameSearch::new(&contents, room, indexer, &mut self.scanner);
            let mut original = Expanded::new(&contents, &budget, room);
            while queue.next_offset(&mut self.scanner)?.is_some_and(|start| within.contains(&start)) {
                let part = queue.take_before(within.end);
                search.search(
                    part.start - within.start..part.end - within.start,
                    &mut original,
                    &mut self.scanner,
                )?;
            }
        }
        Ok(queue.flow)
    }
}

/// The error that the search must end with, if this member is wanted and cannot be read.
fn refusal_of(member: &Member, is_wanted: Wanted) -> Option<Error> {
    (member.kind == Kind::UnresolvedLink && is_wanted(&member.name))
        .then(|| Error::BrokenLink(member.name.clone()))
}

/// The members that are still to be searched.
struct Queue<'t> {
    texts: std::slice::Iter<'t, Text>,
    /// What is left of the member that has been begun.
    rest: Option<Range<u64>>,
    flow: Flow,
}

impl Queue<'_> {
    /// Where the search goes on. Ends the members that need no more of it, and begins the next.
    fn next_offset(&mut self, scanner: &mut Scanner) -> Result<Option<u64>, Error> {
        loop {
            match self.rest.take_if(|rest| rest.is_empty() || scanner.is_done()) {
                Some(_) => self.flow = scanner.finish()?,
                None if self.rest.is_some() => return Ok(self.rest.as_ref().map(|rest| rest.start)),
                None => {}
            }
            let Some(Text { name, data }) = self.texts.next().filter(|_| self.flow == Flow::GoOn) else {
                return Ok(None);
            };
            scanner.sink.begin_member(name);
            self.rest = Some(data.clone());
        }
    }

    /// The next bytes of the member, up to `end`.
    fn take_before(&mut self, end: u64) -> Range<u64> {
        let rest = self.rest.get_or_insert_default();
        let part = rest.start..rest.end.min(end);
        rest.start = part.end;
        part
    }
}
