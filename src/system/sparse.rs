//! Writing that leaves holes where a file has long runs of zeros.

use std::fs::File;
use std::io::{self, Seek, Write};

use rustix::fs::OFlags;

use super::Blocking;

/// The smallest hole that most file systems can have.
const BLOCK_BYTES: usize = 4096;
static ZEROS: [u8; BLOCK_BYTES] = [0; BLOCK_BYTES];

/// Writes to any file, and seeks over blocks of zeros where that gives the same contents.
pub struct SparseWriter {
    file: File,
    leaves_holes: bool,
    /// Zeros that have been accepted, and that the file's position has yet to pass.
    skipped: u64,
}

impl SparseWriter {
    pub fn new(mut file: File) -> Self {
        // A seek would leave old data in place, and has no effect on a file that is open for appending.
        let end = file.metadata().ok().filter(|metadata| metadata.is_file()).map(|metadata| metadata.len());
        let leaves_holes = end
            .is_some_and(|end| file.stream_position().is_ok_and(|position| position == end))
            && rustix::fs::fcntl_getfl(&file).is_ok_and(|flags| !flags.contains(OFlags::APPEND));
        Self { file, leaves_holes, skipped: 0 }
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    /// Flush first, or zeros at the end are lost.
    pub fn into_file(self) -> File {
        self.file
    }

    /// Seeks over all but `left` of the skipped zeros.
    fn seek_until_left(&mut self, left: u64) -> io::Result<()> {
        if self.skipped > left {
            self.file.seek_relative((self.skipped - left) as i64)?;
            self.skipped = left;
        }
        Ok(())
    }
}

impl Write for SparseWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !self.leaves_holes {
            return Blocking(&self.file).write(bytes);
        }
        // The length of the first blocks that are all zeros, or of those that are not.
        let leading = |zeros: bool| -> usize {
            let blocks = bytes.chunks(BLOCK_BYTES);
            blocks.take_while(|&block| (*block == ZEROS[..block.len()]) == zeros).map(<[u8]>::len).sum()
        };
        match leading(true) {
            0 => self.seek_until_left(0).and_then(|()| self.file.write(&bytes[..leading(false)])),
            zeros => {
                self.skipped += zeros as u64;
                Ok(zeros)
            }
        }
    }

    /// Writes the last of the skipped zeros, because a seek alone does not make a file longer.
    fn flush(&mut self) -> io::Result<()> {
        if self.skipped > 0 {
            self.seek_until_left(1)?;
            self.file.write_all(&[0])?;
            self.skipped = 0;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn contents_equal_those_of_plain_writes() {
        let mut random = fastrand::Rng::with_seed(7);
        for _ in 0..100 {
            let mut text = Vec::new();
            for _ in 0..random.usize(..8) {
                let len = random.usize(..5 * BLOCK_BYTES) >> random.u32(..12).saturating_sub(6);
                text.resize(text.len() + len, random.u8(..2));
            }
            let file = tempfile::NamedTempFile::new().unwrap();
            let mut writer = SparseWriter::new(file.reopen().unwrap());
            assert!(writer.leaves_holes);
            for part in text.chunks(random.usize(100..4 * BLOCK_BYTES)) {
                writer.write_all(part).unwrap();
                if random.u8(..8) == 0 {
                    writer.flush().unwrap();
                }
            }
            writer.flush().unwrap();
            assert!(std::fs::read(file.path()).unwrap() == text);
        }
    }
}
