//! Finding out whether the bytes of an open file have changed.
//!
//! Times only say when to look: they also move when a file is linked, renamed or appended to.

use std::fs::{File, Metadata};
use std::hash::Hasher;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::ops::Range;
use std::sync::Arc;

use twox_hash::XxHash3_64;

use super::{CHANGED, ReadAt, is_untouched};

/// A smaller size may be wrong: the files in /proc and /sys state 0 or one page, whatever they hold.
pub const MIN_TRUSTED_BYTES: u64 = 64 << 10;
/// A file up to this size is hashed before the work begins, so that even a change to bytes that are yet to be
/// read is noticed. A larger one is spared that pass, and is compared only with what was read from it.
pub const MAX_BASELINE_BYTES: u64 = 64 << 20;
/// Small enough to stay in the cache between reading and hashing.
const BUFFER_BYTES: usize = 64 << 10;

/// The lengths and XXH3 checksums of consecutive parts of a file, in little memory however many they are.
#[derive(Default)]
pub struct Checksums {
    lengths: Vec<EqualParts>,
    /// A hash of the parts' checksums.
    hash: XxHash3_64,
}

/// So many parts in a row that have one length.
#[derive(PartialEq, Eq)]
struct EqualParts {
    len: u64,
    count: u64,
}

impl Checksums {
    pub fn push(&mut self, len: u64, checksum: u64) {
        match self.lengths.last_mut() {
            Some(last) if last.len == len => last.count += 1,
            _ => self.lengths.push(EqualParts { len, count: 1 }),
        }
        self.hash.write_u64(checksum);
    }

    /// Adds the next `len` bytes of `source`, or as many as it has, as one part.
    fn push_from(&mut self, source: impl BufRead, len: u64) -> io::Result<()> {
        let mut part = source.take(len);
        let mut hash = XxHash3_64::new();
        while let bytes @ [_, ..] = part.fill_buf()? {
            hash.write(bytes);
            let hashed = bytes.len();
            part.consume(hashed);
        }
        self.push(len - part.limit(), hash.finish());
        Ok(())
    }
}

/// The bytes that a regular file had to give when it was opened. What is appended later is not among them.
pub struct Watch {
    file: File,
    /// From when it was opened.
    opened: Metadata,
    /// The watched bytes.
    range: Range<u64>,
    /// What the bytes were before any work on them began.
    baseline: Option<Checksums>,
}

impl Watch {
    /// Watches `file` from `start` on. Taking a baseline reads all of that once.
    pub fn new(file: File, opened: Metadata, start: u64, takes_baseline: bool) -> io::Result<Self> {
        let range = start.min(opened.len())..opened.len();
        let mut watch = Self { file, opened, range, baseline: None };
        if takes_baseline {
            let mut baseline = Checksums::default();
            baseline.push_from(watch.reader(), u64::MAX)?;
            watch.baseline = Some(baseline);
        }
        Ok(watch)
    }

    /// Watches `file` from its position on, with a baseline unless it is large.
    pub fn of_rest(mut file: File) -> io::Result<Self> {
        let opened = file.metadata()?;
        let start = file.stream_position()?;
        let takes_baseline = opened.len() <= MAX_BASELINE_BYTES;
        Self::new(file, opened, start, takes_baseline)
    }

    /// The size that the file had when it was opened.
    pub fn stated_len(&self) -> u64 {
        self.opened.len()
    }

    pub fn has_grown(&self) -> bool {
        self.file.metadata().is_ok_and(|now| now.len() > self.opened.len())
    }

    /// Reads the watched bytes, and fails at their end unless the file still holds them.
    pub fn checked_reader(self: &Arc<Self>) -> impl Read + use<> {
        CheckedReader { watch: self.clone(), position: self.range.start, hash: Some(XxHash3_64::new()) }
    }

    /// Reads the watched bytes as they are now.
    fn reader(&self) -> impl BufRead {
        let file = ReadAt { file: &self.file, offset: self.range.start };
        BufReader::with_capacity(BUFFER_BYTES, file.take(self.range.end - self.range.start))
    }

    /// A sink that compares what it is given with the watched bytes.
    pub fn comparison(&self) -> Comparison<impl BufRead> {
        Comparison { expected: self.reader(), differs: false }
    }

    /// Whether the file has kept its bytes, as far as its length and the baseline tell.
    pub fn is_intact(&self) -> io::Result<bool> {
        let now = self.file.metadata()?;
        Ok(is_untouched(&self.opened, &now) || now.len() >= self.range.end && self.matches_baseline()?)
    }

    /// Compares even if the file seems untouched: a write through a shared mapping may leave its times alone.
    pub fn matches_baseline(&self) -> io::Result<bool> {
        self.baseline.as_ref().map_or(Ok(true), |baseline| self.matches(baseline))
    }

    /// Whether the file holds what was read from it, which has these checksums.
    pub fn holds(&self, read: &Checksums) -> io::Result<bool> {
        Ok(is_untouched(&self.opened, &self.file.metadata()?) || self.matches(read)?)
    }

    fn matches(&self, expected: &Checksums) -> io::Result<bool> {
        let mut reader = self.reader();
        let mut found = Checksums::default();
        for parts in &expected.lengths {
            for _ in 0..parts.count {
                found.push_from(&mut reader, parts.len)?;
            }
        }
        Ok(found.lengths == expected.lengths && found.hash.finish() == expected.hash.finish())
    }
}

struct CheckedReader {
    watch: Arc<Watch>,
    position: u64,
    /// Of the watched bytes that have been read. It is gone once they have been checked.
    hash: Option<XxHash3_64>,
}

impl Read for CheckedReader {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let watch = &*self.watch;
        let Some(hash) = self.hash.as_mut().filter(|_| !into.is_empty()) else { return Ok(0) };
        let mut file = ReadAt { file: &watch.file, offset: self.position };
        let len = match watch.range.end.saturating_sub(self.position) {
            // More bytes here are either appended, or belong to a file that does not know its size.
            0 => match file.read(into)? {
                1.. if watch.has_grown() => 0,
                len => len,
            },
            left => file.take(left).read(into).inspect(|&len| hash.write(&into[..len]))?,
        };
        self.position += len as u64;
        if len == 0 {
            let mut read = Checksums::default();
            read.push(self.position.min(watch.range.end) - watch.range.start, hash.finish());
            if !watch.is_intact()? || !watch.holds(&read)? {
                return Err(io::Error::other(CHANGED));
            }
            self.hash = None;
        }
        Ok(len)
    }
}

/// Compares what is written to it with a file.
pub struct Comparison<R> {
    expected: R,
    differs: bool,
}

impl<R: BufRead> Comparison<R> {
    pub fn is_equal(&mut self) -> io::Result<bool> {
        Ok(!self.differs && self.expected.fill_buf()?.is_empty())
    }
}

impl<R: BufRead> Write for Comparison<R> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let expected = self.expected.fill_buf()?;
        let len = expected.len().min(bytes.len());
        self.differs |= expected[..len] != bytes[..len] || len == 0 && !bytes.is_empty();
        self.expected.consume(len);
        Ok(if self.differs { bytes.len() } else { len })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;
    use std::time::SystemTime;

    use super::*;

    #[test]
    fn only_a_change_to_the_watched_bytes_counts() {
        let text: Vec<u8> = (0..200_000u32).map(|number| (number % 251) as u8).collect();
        let start = 10;
        let mut read = Checksums::default();
        for part in text[start..].chunks(70_000) {
            read.push(part.len() as u64, XxHash3_64::oneshot(part));
        }
        let end = text.len() as u64;
        let cases = [(0, true), (9, true), (10, false), (150_000, false), (end - 1, false), (end, true)];
        for ((offset, is_harmless), takes_baseline) in
            cases.into_iter().flat_map(|case| [(case, false), (case, true)])
        {
            let file = tempfile::tempfile().unwrap();
            file.write_all_at(&text, 0).unwrap();
            file.set_modified(SystemTime::UNIX_EPOCH).unwrap();
            let opened = file.metadata().unwrap();
            let clone = file.try_clone().unwrap();
            let watch = Watch::new(clone, opened, start as u64, takes_baseline).unwrap();

            file.write_all_at(&[255], offset).unwrap();
            assert_eq!(watch.holds(&read).unwrap(), is_harmless, "{offset}");
            assert_eq!(watch.is_intact().unwrap(), is_harmless || !takes_baseline, "{offset}");
            let equals = |bytes: &[u8]| {
                let mut comparison = watch.comparison();
                comparison.write_all(bytes).and_then(|()| comparison.is_equal()).unwrap()
            };
            assert_eq!(equals(&text[start..]), is_harmless, "{offset}");
            assert!(!equals(&text[start..100]) && !equals(&[&text[start..], &[255]].concat()));
            file.set_len(end - 1).unwrap();
            assert!(!watch.holds(&read).unwrap() && !watch.is_intact().unwrap());
        }
    }
}
