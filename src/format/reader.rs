//! Reading a `.rp` file frame by frame. Nothing is handed on before its checksum has matched.

use std::io::{self, Read};
use std::path::PathBuf;

use super::contents::Needs;
use super::header::{HEADER_BYTES, Header, PAGE_BYTES};
use super::pages::{Span, Storage};
use super::{Error, Frame};
use crate::grammar::Grammar;
use crate::memory::{Budget, Shortfall};
use crate::text::kernels::Cpu;

pub trait Source: Read {
    /// Passes over `bytes`, and returns how many there were.
    fn skip(&mut self, bytes: u64) -> io::Result<u64>;
}

pub struct Reader<'s> {
    source: &'s mut dyn Source,
    /// Bytes that were read to see where padding ends, and are still to be used.
    ahead: Vec<u8>,
    pub(super) offset: u64,
    pub(super) budget: Budget,
    /// Hears how many bytes of the file are done with.
    pub(super) progress: &'s dyn Fn(u64),
    pub cpu: Cpu,
    pub threads: usize,
    pub temp_dir: PathBuf,
    /// The same bytes as the source, if they can be read at any offset.
    pub storage: Option<&'s dyn Storage>,
}

impl<'s> Reader<'s> {
    /// A reader on one thread.
    pub fn new(source: &'s mut dyn Source, budget: Budget, progress: &'s dyn Fn(u64), cpu: Cpu) -> Self {
        let temp_dir = std::env::temp_dir();
        Self {
            source,
            ahead: Vec::new(),
            offset: 0,
            budget,
            progress,
            cpu,
            threads: 1,
            temp_dir,
            storage: None,
        }
    }

    /// A reader on one thread that begins in the middle of a file.
    pub(super) fn within<'f: 's>(span: &'s mut Span<'f>, budget: Budget, cpu: Cpu) -> Self {
        let (storage, offset) = (Some(span.0), span.1.start);
        Self { offset, storage, ..Self::new(span, budget, &|_| (), cpu) }
    }

    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    /// Bytes of the file that have been passed.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    pub fn next_frame(&mut self) -> Result<Option<Frame<'_, 's>>, Error> {
        Ok(self.next_header()?.map(|header| Frame { header, reader: self }))
    }

    pub(super) fn next_header(&mut self) -> Result<Option<Header>, Error> {
        let mut bytes = Vec::new();
        loop {
            let start = self.offset;
            if self.read(HEADER_BYTES, &mut bytes)? == 0 {
                return if start == 0 { Err(Error::Empty) } else { Ok(None) };
            }
            match Header::parse(&bytes, start) {
                Err(Error::TrailingJunk { .. }) if bytes[0] == 0 => {
                    self.ahead.splice(..0, bytes.drain(..));
                    self.offset = start;
                    self.skip_zeros()?;
                }
                header => return header.map(Some),
            }
        }
    }

    /// Passes over the zeros with which tar and tapes pad a file.
    fn skip_zeros(&mut self) -> Result<(), Error> {
        loop {
            let zeros = self.ahead.iter().take_while(|&&byte| byte == 0).count();
            self.ahead.drain(..zeros);
            self.offset += zeros as u64;
            if !self.ahead.is_empty() {
                return Ok(());
            }
            // One read, which does not wait for more of a live stream than has come.
            self.ahead.resize(PAGE_BYTES, 0);
            let read = self.source.read(&mut self.ahead);
            self.ahead.truncate(*read.as_ref().unwrap_or(&0));
            match read {
                Ok(0) => return Ok(()),
                Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(Error::Read(error)),
                _ => {}
            }
        }
    }

    /// Skims the rest of the file for room that is enough for any work on it, keeping all grammars or one at a time.
    pub fn survey(&mut self, keeps_grammars: bool) -> Result<Shortfall, Error> {
        let (mut one, mut all) = (0, 0);
        while let Some(frame) = self.next_frame()? {
            let Needs { bytes, size } = frame.needs()?;
            (one, all) = (one.max(bytes), all + Grammar::most_join_bytes(size, 1));
        }
        Ok(Shortfall { needed: if keeps_grammars { one + all } else { one } })
    }

    /// Replaces `into` by the next bytes, which are fewer than `most` only at the end.
    pub(super) fn read(&mut self, most: usize, into: &mut Vec<u8>) -> Result<usize, Error> {
        into.clear();
        into.reserve_exact(most);
        into.extend(self.ahead.drain(..most.min(self.ahead.len())));
        (&mut *self.source).take((most - into.len()) as u64).read_to_end(into).map_err(Error::Read)?;
        self.offset += into.len() as u64;
        Ok(into.len())
    }

    pub(super) fn skip(&mut self, bytes: u64) -> Result<(), Error> {
        let ahead = self.ahead.drain(..bytes.min(self.ahead.len() as u64) as usize).len() as u64;
        let skipped =
            ahead + if bytes > ahead { self.source.skip(bytes - ahead).map_err(Error::Read)? } else { 0 };
        self.offset += skipped;
        if skipped < bytes { Err(Error::Truncated { at: self.offset }) } else { Ok(()) }
    }
}

/// Restores the frame that `storage` holds, and compares its checksum.
pub fn check_frame(storage: &dyn Storage, budget: Budget, threads: usize) -> Result<(), Error> {
    let mut span = Span(storage, 0..storage.size().map_err(Error::Read)?);
    let mut reader = Reader { threads, ..Reader::within(&mut span, budget, Cpu::detect()) };
    reader.restore_all(&mut io::sink()).map(drop)
}
