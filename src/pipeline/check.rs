//! Checking what was made against the input, which may be gone by then.
//!
//! ```text
//! original --filter--> text + events --engine--> grammar --coder--> frame
//!     ^                 |     ^                     |                 |
//!     +-- restored -----+     +------ CRC ----------+                 |
//!     +------------------------------ decoded, with --verify ---------+
//! ```

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Write};
use std::sync::{Arc, Mutex};

use super::Error;
use super::error::Mismatch;
use crate::environment::Environment;
use crate::filter::Restorer;
use crate::format::{self, Contents, Digest, EncodedFrame, Original, Storage, WriteError, into_storage};
use crate::memory::{Budget, policy};
use crate::parallel::lock;
use crate::system::ReadAt;

/// Watches the text on its way to the engine. It takes the text's CRC, to check the grammar against, and
/// restores the original from the text and the events, to check the filter.
#[derive(Default)]
pub struct Witness {
    text: crc32fast::Hasher,
    events: EventQueue,
    restoring: Option<Box<Restoring>>,
    /// The length and checksum of the restored original, once the text has ended.
    restored: Option<Original>,
    /// Whether restoring relied on the formatting rules that format version 3 added.
    pub needs_version_3: bool,
}

struct Restoring {
    restorer: Restorer<EventQueue>,
    original: Digest,
    has_failed: bool,
}

/// Passes events from the filter, which writes them before their text, to the restorer.
#[derive(Clone, Default)]
pub struct EventQueue(Arc<Mutex<(VecDeque<u8>, crc32fast::Hasher)>>);

impl EventQueue {
    pub fn push(&self, bytes: &[u8]) {
        let (queue, crc) = &mut *lock(&self.0);
        queue.extend(bytes);
        crc.update(bytes);
    }
}

impl Read for EventQueue {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        lock(&self.0).0.read(into)
    }
}

impl Witness {
    /// Starts to restore the text as it passes. The filter's events must go to what this returns.
    pub fn expect_events(&mut self) -> EventQueue {
        let restorer = Restorer::new(self.events.clone());
        self.restoring =
            Some(Box::new(Restoring { restorer, original: Digest::default(), has_failed: false }));
        self.events.clone()
    }

    /// Sees the next part of the text. An empty one ends it.
    pub fn see(&mut self, text: &[u8]) {
        self.text.update(text);
        let Some(restoring) = &mut self.restoring else { return };
        let Restoring { restorer, original, has_failed } = &mut **restoring;
        *has_failed = *has_failed || restorer.push(text, original).is_err();
        if text.is_empty() {
            self.restored = (!*has_failed).then(|| original.get());
            self.needs_version_3 = restorer.needs_version_3;
            self.restoring = None;
        }
    }

    /// Watches a file that the engine reads by itself. Also returns the length and checksum of what was read.
    pub fn of_file(file: &File, len: u64) -> io::Result<(Self, Original)> {
        let mut witness = Self::default();
        let mut digest = Digest::default();
        let text = Witnessed(ReadAt { file, offset: 0 }.take(len), &mut witness);
        io::copy(&mut io::BufReader::with_capacity(64 << 10, text), &mut digest)?;
        Ok((witness, digest.get()))
    }

    /// The witness for a delta frame, whose engine gets only `new_bytes` of the text. The events are the same.
    pub fn for_new_bytes(&self, new_bytes: &[u8]) -> Self {
        let mut witness =
            Self { events: self.events.clone(), needs_version_3: self.needs_version_3, ..Self::default() };
        witness.see(new_bytes);
        witness
    }

    pub fn has_seen_the_end(&self) -> bool {
        self.restoring.is_none()
    }

    pub fn text_crc(&self) -> u32 {
        self.text.clone().finalize()
    }

    /// Checks that the text and the events gave back the original that the filter has read.
    pub fn check_formatting(&self, original: Original) -> Result<(), Mismatch> {
        if self.restored == Some(original) { Ok(()) } else { Err(Mismatch::Formatting) }
    }

    /// Checks that the contents are those of the text and the events that were seen.
    pub fn check(&self, contents: &Contents, budget: &Budget, threads: usize) -> Result<(), Error> {
        let events = contents.events();
        if crc32fast::hash(events) != lock(&self.events.0).1.clone().finalize() {
            return Err(Mismatch::Formatting.into());
        }
        let grammar = &contents.grammar;
        budget
            .require(contents.heap_bytes() + grammar.crc_bytes())
            .map_err(|_| budget.shortfall(contents.max_encoder_bytes()))?;
        // Where a grammar has a rule for every few bytes, the table of their CRCs would set the peak memory.
        let is_table_larger = grammar.crc_bytes() as u64 > contents.new_bytes();
        let crc = if is_table_larger { grammar.spelt_crc() } else { grammar.text_crc(threads) };
        if crc == Some(self.text_crc()) { Ok(()) } else { Err(Mismatch::Grammar.into()) }
    }
}

/// A text that shows its bytes to a witness.
pub struct Witnessed<'w, R>(pub R, pub &'w mut Witness);

impl<R: Read> Read for Witnessed<'_, R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = self.0.read(into)?;
        if !into.is_empty() {
            self.1.see(&into[..len]);
        }
        Ok(len)
    }
}

/// For `--verify`: spools the frame, decodes the spooled bytes, and writes those same bytes only if they
/// match the input's checksum.
pub fn write_verified(
    frame: EncodedFrame,
    environment: &Environment,
    sink: &mut dyn Write,
) -> Result<(), Error> {
    let budget = environment.memory.for_original(frame.header.original.bytes);
    let len = frame.header.frame_bytes();
    let in_memory = policy::for_verifying(budget.free()).min(len as usize);
    let _lease = budget.lease(in_memory)?;
    let mut copy = tempfile::spooled_tempfile_in(in_memory, &environment.temp_dir);
    frame.write_to(&mut copy).map_err(|error| match error {
        WriteError::Output(error) => WriteError::TempFile(error),
        error => error,
    })?;
    drop(frame);
    let copy: Arc<dyn Storage> = into_storage(copy).into();
    format::check_frame(copy.clone(), &environment.silent()).map_err(|error| match error {
        format::Error::OverCap(shortfall) => shortfall.into(),
        format::Error::Read(error) => WriteError::TempFile(error).into(),
        _ => Error::from(Mismatch::Frame),
    })?;
    Ok(copy.copy_to(len, sink, WriteError::TempFile, WriteError::Output)?)
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::super::Job;
    use super::super::blocks::Bytes;
    use super::super::build::{Built, build};
    use super::super::encode::{self, MadeFrame};
    use super::*;
    use crate::engine::Recipe;
    use crate::filter::Filter;
    use crate::filter::testing::{collection, filter};
    use crate::format::Layout;

    fn with_job(layout: Layout, test: impl FnOnce(&Job, &dyn Fn() -> Built)) {
        let job = Job {
            recipe: Recipe::default(),
            filter: Some(Filter::Fasta),
            layout,
            is_default_layout: false,
            block_bytes: None,
            delta: None,
            environment: Environment::for_test(64 << 20, 1),
            start: Default::default(),
            continues: false,
            verifies: true,
            on_fallback: &|_| (),
        };
        let fasta = fasta();
        test(&job, &|| build(&job, &mut Bytes::Stream(Box::new(&fasta[..])), None).ok().unwrap());
    }

    fn encode(job: &Job, built: Built) -> Result<MadeFrame, Error> {
        Ok(encode::encode(job, built)?)
    }

    fn fasta() -> Vec<u8> {
        collection(&mut Rng::with_seed(1), 3000, 6)
    }

    #[test]
    fn a_spoilt_rule_is_caught() {
        with_job(Layout::Compact, |job, build| {
            assert!(encode(job, build()).is_ok());
            for spoilt in (0..200).step_by(19) {
                let mut built = build();
                let rules = std::mem::take(&mut built.engine_output.contents.grammar.rules);
                for rule in 0..rules.len() {
                    built
                        .engine_output
                        .contents
                        .grammar
                        .rules
                        .push(rules.get(rule).map(|symbol| symbol ^ u32::from(rule == spoilt)));
                }
                assert!(matches!(encode(job, built), Err(Error::Bug(Mismatch::Grammar))));
            }
        });
    }

    #[test]
    fn a_spoilt_event_is_caught_as_it_is_made_and_later() {
        let fasta = fasta();
        let mut original = Digest::default();
        original.write_all(&fasta).unwrap();
        let (text, formatting) = filter(&fasta, Filter::Fasta);
        for flipped in 0..2 {
            let mut witness = Witness::default();
            let mut events = formatting.events.clone();
            events[1] ^= flipped;
            witness.expect_events().push(&events);
            io::copy(&mut Witnessed(&text[..], &mut witness), &mut io::sink()).unwrap();
            assert_eq!(witness.check_formatting(original.get()).is_ok(), flipped == 0);
        }
        with_job(Layout::Compact, |job, build| {
            let mut built = build();
            built.engine_output.contents.formatting.as_mut().unwrap().events[1] ^= 1;
            assert!(matches!(encode(job, built), Err(Error::Bug(Mismatch::Formatting))));
        });
    }

    #[test]
    fn a_spoilt_coded_byte_is_caught_before_anything_is_written() {
        for layout in [Layout::Compact, Layout::Seekable, Layout::Mixing] {
            with_job(layout, |job, build| {
                let frame = || encode(job, build()).unwrap().frame;
                let mut written = Vec::new();
                let result = write_verified(frame().with_spoilt_byte(), &job.environment, &mut written);
                assert!(matches!(result, Err(Error::Bug(Mismatch::Frame))) && written.is_empty());
                write_verified(frame(), &job.environment, &mut written).unwrap();
                assert_eq!(written.len() as u64, frame().header.frame_bytes());
            });
        }
    }
}
