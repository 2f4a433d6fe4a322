//! Reading gzip, bgzip, xz, zstd and bzip2 files as what they hold.
//!
//! Such a file is a series of *streams*, which gzip calls members and zstd calls frames. Each gets a decoder
//! of its own, so what may lie between two of them, and what a decoder costs, is settled in one place.

mod lookahead;
mod stream;
#[cfg(test)]
mod tests;
mod xz;
mod zstd;

use std::fmt;
use std::io::{self, BufRead, Read};
use std::path::{Path, PathBuf};

use crate::memory::{Allowance, Budget, Lease, Mode, Shortfall, policy};
use lookahead::Lookahead;
use stream::Stream;

/// Enough of a file's start for [`Zip::of`].
pub const HEAD_BYTES: usize = 10;

/// The warning for [`Unzipped::lacks_end_mark`]. htslib takes such a file too, and says the same.
pub const NO_END_MARK: &str = "bgzip's EOF marker is absent, so the input may be truncated";

/// Each suffix of a zipped file, and the one that takes its place.
const SUFFIXES: [(&[&str], &str); 2] = [
    (&["gz", "bgz", "bgzf", "xz", "zst", "zstd", "bz2"], ""),
    (&["tgz", "txz", "tzst", "tbz", "tbz2"], "tar"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Zip {
    /// bgzip too.
    Gzip,
    Xz,
    Zstd,
    Bzip2,
}

impl Zip {
    /// The format of a file that begins with `head`.
    pub fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1F, 0x8B, 8, ..] => Some(Self::Gzip),
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            [0x28, 0xB5, 0x2F, 0xFD, ..] => Some(Self::Zstd),
            _ if is_skippable_frame(head) => Some(Self::Zstd),
            // A text could begin with the first four bytes. The mark of a block, or of the end, follows.
            [b'B', b'Z', b'h', b'1'..=b'9', rest @ ..] => {
                (rest.starts_with(b"1AY&SY") || rest.starts_with(b"\x17rE8P\x90")).then_some(Self::Bzip2)
            }
            _ => None,
        }
    }

    /// The same, but a name with a zip suffix on other contents is an error. That is usually a failed
    /// download.
    pub fn of_named(head: &[u8], path: &Path) -> io::Result<Option<Self>> {
        match Self::of(head) {
            None if name_within(path) != path => Err(Error::Misnamed.into()),
            zip => Ok(zip),
        }
    }
}

impl fmt::Display for Zip {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::Gzip => "gzip",
            Self::Xz => "xz",
            Self::Zstd => "zstd",
            Self::Bzip2 => "bzip2",
        })
    }
}

/// The name of what a zipped file holds. A name with no known suffix stays as it is.
pub fn name_within(path: &Path) -> PathBuf {
    let has = |suffix: &&str| path.extension().is_some_and(|found| found.eq_ignore_ascii_case(suffix));
    let known = SUFFIXES.iter().find(|(suffixes, _)| suffixes.iter().any(has));
    known.map_or_else(|| path.to_owned(), |(_, within)| path.with_extension(within))
}

/// Why a zipped file cannot be read. [`Read`] allows no other error type, so it travels in an [`io::Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the {0} data is cut short")]
    Cut(Zip),
    #[error("the {0} data is damaged")]
    Damaged(Zip),
    #[error("the {0} data is followed by bytes that are not zipped")]
    TrailingBytes(Zip),
    #[error("the zstd data needs a dictionary")]
    NeedsDictionary,
    #[error("is not zipped, though its name says so: it is cut short, damaged or misnamed")]
    Misnamed,
    #[error("the window of its decompressor does not fit in memory")]
    WindowTooLarge { needed: usize },
}

impl Error {
    pub fn within(error: &io::Error) -> Option<Self> {
        error.get_ref()?.downcast_ref().copied()
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        Self::new(io::ErrorKind::InvalidData, error)
    }
}

/// The memory that was missing, if that is why reading has failed.
pub fn shortfall_in(error: &io::Error) -> Option<Shortfall> {
    match Error::within(error) {
        Some(Error::WindowTooLarge { needed }) => Some(Shortfall { needed }),
        _ => error.get_ref()?.downcast_ref().copied(),
    }
}

/// The memory that the decoder of the first stream takes.
pub fn room_for(source: impl Read, zip: Zip) -> io::Result<usize> {
    match Unzipped::new(source, zip, &Budget::new(Mode::Capped, 0)) {
        Ok(_) => Ok(0),
        Err(error) => shortfall_in(&error).map(|shortfall| shortfall.needed).ok_or(error),
    }
}

/// Memory that is reserved for one decoder at a time. It must be reserved beforehand, because an engine takes
/// all that is free when it starts.
pub struct Unzipping {
    budget: Budget,
    _lease: Lease,
}

impl Unzipping {
    /// `needed` is what is known to be needed. A later stream may have a larger window, so it takes more if it can.
    pub fn new(memory: &Allowance, needed: usize) -> Result<Self, Shortfall> {
        let budget = memory.for_unknown_size();
        let spare = if needed > 0 { policy::for_source(budget.free()) } else { 0 };
        // Under a ratio, only what is needed is taken from the engine's room.
        let leased = needed.max(spare.min(policy::for_source(memory.for_original(0).free())));
        Ok(Self { budget: budget.part(needed.max(spare)), _lease: budget.lease(leased)? })
    }

    pub fn open<R: Read>(&self, source: R, zip: Zip) -> io::Result<Unzipped<R>> {
        let unzipped = Unzipped::new(source, zip, &self.budget).map_err(ask_for_whole_room)?;
        Ok(Unzipped { is_set_aside: true, ..unzipped })
    }
}

/// Only a fraction of the budget is reserved for decoders. So a shortfall is scaled up to the budget whose
/// fraction would be enough.
fn ask_for_whole_room(error: io::Error) -> io::Error {
    match Error::within(&error) {
        Some(Error::WindowTooLarge { needed }) => {
            Error::WindowTooLarge { needed: policy::room_for_source(needed) }.into()
        }
        _ => error,
    }
}

/// What a zipped file holds. A stream's checksum is checked at its end, so only a reader that gets to the end
/// of the file knows that all was sound.
pub struct Unzipped<R: Read> {
    /// Absent at the end, and after an error.
    stream: Option<Stream<R>>,
    has_failed: bool,
    zip: Zip,
    /// Whether the latest stream was bgzip's and held text. bgzip ends a file with an empty stream, so that a
    /// cut between two streams can be noticed.
    awaits_end_mark: bool,
    is_bgzip: bool,
    budget: Budget,
    /// Whether the budget is an [`Unzipping`]'s.
    is_set_aside: bool,
    /// They cover the largest decoder so far, and add up to `room`.
    leases: Vec<Lease>,
    room: usize,
}

impl<R: Read> Unzipped<R> {
    /// Leases the room for the first stream at once, and more later if another stream has a larger window.
    pub fn new(source: R, zip: Zip, budget: &Budget) -> io::Result<Self> {
        let mut unzipped = Self {
            stream: None,
            has_failed: false,
            zip,
            awaits_end_mark: false,
            is_bgzip: false,
            budget: budget.clone(),
            is_set_aside: false,
            leases: Vec::new(),
            room: 0,
        };
        unzipped.open_stream(Lookahead::new(source))?;
        Ok(unzipped)
    }

    /// Whether all has been read, and was bgzip data without the empty stream that should end it. Old writers
    /// left that out, but the file may also have been cut between two streams.
    pub fn lacks_end_mark(&self) -> bool {
        self.awaits_end_mark && self.stream.is_none() && !self.has_failed
    }

    fn open_stream(&mut self, mut source: Lookahead<R>) -> io::Result<()> {
        skip_filler(&mut source)?;
        let head = source.peek(HEAD_BYTES)?;
        self.zip = match Zip::of(head) {
            Some(zip) => zip,
            None if head.is_empty() => return Ok(()),
            // A few bytes that begin as a signature does are a stream that was cut.
            None if head.len() < HEAD_BYTES
                && matches!(head, [0x1F | 0xFD | 0x28 | 0x50..=0x5F | b'B', ..]) =>
            {
                return Err(Error::Cut(self.zip).into());
            }
            None => return Err(Error::TrailingBytes(self.zip).into()),
        };
        let needed = Lookahead::<R>::BYTES + stream::heap_bytes(self.zip, &mut source)?;
        if needed > self.room {
            let lease = self.budget.lease(needed - self.room);
            self.leases.push(lease.map_err(|Shortfall { needed }| Error::WindowTooLarge { needed })?);
            self.room = needed;
        }
        self.is_bgzip = self.zip == Zip::Gzip && is_bgzip(source.peek(14)?);
        self.awaits_end_mark = false;
        self.stream = Some(Stream::open(self.zip, source, self.room.saturating_add(self.budget.free()))?);
        Ok(())
    }

    fn read_streams(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while let Some(stream) = &mut self.stream {
            if let len @ 1.. = stream.read(into)? {
                self.awaits_end_mark = self.is_bgzip;
                return Ok(len);
            }
            if let Some(ended) = self.stream.take() {
                self.open_stream(ended.into_source())?;
            }
        }
        Ok(0)
    }
}

impl<R: Read> Read for Unzipped<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        // A caller that tries again must not take the error for the end.
        if self.has_failed {
            return Err(Error::Damaged(self.zip).into());
        }
        if into.is_empty() {
            return Ok(0);
        }
        self.read_streams(into).map_err(|error| {
            self.has_failed = true;
            if self.is_set_aside { ask_for_whole_room(error) } else { error }
        })
    }
}

fn is_skippable_frame(head: &[u8]) -> bool {
    matches!(head, [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..])
}

/// Whether a gzip header has extra fields, and the first is bgzip's.
fn is_bgzip(head: &[u8]) -> bool {
    matches!(head, [_, _, _, flags, _, _, _, _, _, _, _, _, b'B', b'C', ..] if flags & 4 != 0)
}

/// Passes over what may lie between streams: the zeros of xz and of tapes, and zstd's skippable frames.
fn skip_filler(source: &mut Lookahead<impl Read>) -> io::Result<()> {
    loop {
        match source.peek(8)? {
            head @ [0, ..] => {
                let zeros = head.iter().take_while(|&&byte| byte == 0).count();
                source.consume(zeros);
            }
            head if is_skippable_frame(head) => {
                let size = head[4..].first_chunk().ok_or(Error::Cut(Zip::Zstd))?;
                let bytes = 8 + u64::from(u32::from_le_bytes(*size));
                if io::copy(&mut source.take(bytes), &mut io::sink())? < bytes {
                    return Err(Error::Cut(Zip::Zstd).into());
                }
            }
            _ => return Ok(()),
        }
    }
}
