//! Pax records, each of which is `LENGTH KEY=VALUE\n`. The length is in decimal, and counts all of the record.

use std::ops::Range;

use super::{BLOCK_BYTES, Block, MAX_SIZE};
use crate::archive::member::Time;
use crate::archive::{Error, ReadAt};
use crate::memory::GrowingLease;

/// More than any key that is read has. Of a longer key, the rest is not kept.
const MAX_KEY_BYTES: usize = 32;
/// A name is copied a few times on its way to the user, and a list doubles when it grows.
const COPIES: usize = 4;

/// What extension headers say in place of a main header's fields.
#[derive(Clone, Default)]
pub struct Overrides {
    pub name: Option<Vec<u8>>,
    pub target: Option<Vec<u8>>,
    pub size: Option<u64>,
    pub owner: Option<u64>,
    pub group: Option<u64>,
    pub modified: Option<Time>,
    pub label: Option<Vec<u8>>,
    pub sparse: SparseRecords,
}

/// The `GNU.sparse` records, in any of their three versions.
#[derive(Clone, Default)]
pub struct SparseRecords {
    /// The main header has a made-up name, so that a tar without sparse files writes no wrong file.
    pub name: Option<Vec<u8>>,
    /// With the holes. Every version has it.
    pub size: Option<u64>,
    /// In versions 0.0 and 0.1: the offset and the length of each segment, in turn.
    pub numbers: Vec<u64>,
    /// In version 1.0, those numbers begin the member's contents instead.
    pub is_map_in_contents: bool,
}

impl Overrides {
    /// Takes the records of one header. Those with other keys, such as extended attributes, are skipped unread.
    pub fn read(&mut self, text: &mut Text) -> Result<(), Error> {
        // Some writers pad the records with zeros.
        while text.peek()?.is_some_and(|byte| byte != 0) {
            let start = text.rest.start;
            let end = start + text.number(b" ")?;
            let key = text.key()?;
            if end <= text.rest.start || end > text.rest.end {
                return Err(text.malformed());
            }
            // An empty value says that the main header's field counts after all.
            let value_bytes = end - 1 - text.rest.start;
            if value_bytes > 0 {
                self.read_value(&key, value_bytes, text)?;
            }
            text.rest.start = end - 1;
            if text.next()? != b'\n' {
                return Err(text.malformed());
            }
        }
        Ok(())
    }

    fn read_value(&mut self, key: &[u8], len: u64, text: &mut Text) -> Result<(), Error> {
        match key {
            b"path" => self.name = Some(text.name(len)?),
            b"linkpath" => self.target = Some(text.name(len)?),
            b"size" => self.size = Some(text.number(b"\n")?),
            b"uid" => self.owner = Some(text.number(b"\n")?),
            b"gid" => self.group = Some(text.number(b"\n")?),
            b"mtime" => self.modified = parse_time(&text.name(len)?),
            b"GNU.volume.label" => self.label = Some(text.name(len)?),
            b"GNU.sparse.name" => self.sparse.name = Some(text.name(len)?),
            b"GNU.sparse.size" | b"GNU.sparse.realsize" => self.sparse.size = Some(text.number(b"\n")?),
            b"GNU.sparse.major" => self.sparse.is_map_in_contents = text.number(b"\n")? > 0,
            b"GNU.sparse.offset" | b"GNU.sparse.numbytes" | b"GNU.sparse.map" => {
                let end = text.rest.start + len;
                while text.rest.start < end {
                    text.hold(size_of::<u64>())?;
                    self.sparse.numbers.push(text.number(b",\n")?);
                }
            }
            _ => {}
        }
        Ok(())
    }
}

/// Seconds in decimal, maybe with a sign and a fraction.
fn parse_time(text: &[u8]) -> Option<Time> {
    const NANOSECONDS_PER_SECOND: i128 = 1_000_000_000;
    let text = str::from_utf8(text).ok()?;
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let nanoseconds: i128 = format!("{whole}{fraction:0<9.9}").parse().ok()?;
    Some(Time {
        seconds: nanoseconds.div_euclid(NANOSECONDS_PER_SECOND).try_into().ok()?,
        nanoseconds: nanoseconds.rem_euclid(NANOSECONDS_PER_SECOND) as u32,
    })
}

/// The bytes that follow a header, read one block at a time so that their number does not matter.
pub struct Text<'a> {
    tar: &'a mut dyn ReadAt,
    /// The part of the tar that is still to be read.
    pub rest: Range<u64>,
    block: Block,
    /// Where the bytes in `block` lie in the tar.
    buffered: Range<u64>,
    /// Where the header lies.
    header_offset: u64,
    lease: &'a mut GrowingLease,
}

impl<'a> Text<'a> {
    pub fn new(
        tar: &'a mut dyn ReadAt,
        rest: Range<u64>,
        header_offset: u64,
        lease: &'a mut GrowingLease,
    ) -> Self {
        Self { tar, rest, block: [0; BLOCK_BYTES as usize], buffered: 0..0, header_offset, lease }
    }

    pub fn malformed(&self) -> Error {
        Error::BadHeader { at: self.header_offset }
    }

    /// Pays for bytes that the caller keeps.
    pub fn hold(&mut self, bytes: usize) -> Result<(), Error> {
        Ok(self.lease.add(bytes.saturating_mul(COPIES))?)
    }

    fn peek(&mut self) -> Result<Option<u8>, Error> {
        if self.rest.is_empty() {
            return Ok(None);
        }
        if !self.buffered.contains(&self.rest.start) {
            let start = self.rest.start - self.rest.start % BLOCK_BYTES;
            self.buffered = start..start + self.tar.fill_at(start, &mut self.block)? as u64;
        }
        if self.rest.start >= self.buffered.end {
            return Err(Error::Cut);
        }
        Ok(Some(self.block[(self.rest.start - self.buffered.start) as usize]))
    }

    pub fn next(&mut self) -> Result<u8, Error> {
        let byte = self.peek()?.ok_or(self.malformed())?;
        self.rest.start += 1;
        Ok(byte)
    }

    /// Reads a decimal number, and the byte after it, which must be one of `ends`.
    pub fn number(&mut self, ends: &[u8]) -> Result<u64, Error> {
        let mut number = 0;
        loop {
            match self.next()? {
                digit @ b'0'..=b'9' if number < MAX_SIZE / 10 => {
                    number = 10 * number + u64::from(digit - b'0')
                }
                end if ends.contains(&end) => return Ok(number),
                _ => return Err(self.malformed()),
            }
        }
    }

    /// Reads a record's key, and the `=` after it.
    fn key(&mut self) -> Result<Vec<u8>, Error> {
        let mut key = Vec::new();
        loop {
            match self.next()? {
                b'=' => return Ok(key),
                byte if key.len() < MAX_KEY_BYTES => key.push(byte),
                _ => {}
            }
        }
    }

    /// Reads at most `max_len` bytes, and stops at a zero, which no name can hold.
    pub fn name(&mut self, max_len: u64) -> Result<Vec<u8>, Error> {
        let len = max_len.min(self.rest.end - self.rest.start) as usize;
        self.hold(len)?;
        let mut name = Vec::new();
        while name.len() < len
            && let byte @ 1.. = self.next()?
        {
            name.push(byte);
        }
        Ok(name)
    }
}
