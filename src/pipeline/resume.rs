//! Going on with a file: its first frames stay, and the bytes of the others go through the engine again.

use std::io::{self, Read, Seek, SeekFrom, Write};

use super::Job;
use super::job::MAX_SMALL_INPUT_BYTES;
use crate::format::{self, Error, Frame, Layout, Place, Reader};
use crate::grammar::SymbolWidth;
use crate::memory::{Lease, policy};

/// Where a file is taken up again, and how it was written.
pub struct Resumption {
    /// The first frame that is made anew.
    frame: Frame,
    /// The layout that was asked for, if the frames show one other than the default.
    layout: Option<Layout>,
    /// The size that all the frames before the last have, if they are one run and look like blocks.
    block_bytes: Option<u64>,
}

impl Resumption {
    /// Of an original that stays as it is up to `unchanged_bytes`.
    pub fn at(reader: &mut Reader, unchanged_bytes: u64) -> Result<Self, Error> {
        let first = reader.file.frame_after(None)?.ok_or(Error::Empty)?;
        let block = first.header.original.bytes;
        let mut resumption = Self { frame: first, layout: None, block_bytes: None };

        let mut has_blocks = true;
        let mut has_short_frame = false;
        for frame in reader.frames() {
            let frame = frame?;
            let range = frame.range();
            let link = frame.header.place.link;
            has_blocks &= !has_short_frame && link.offset == range.start && range.end - range.start <= block;
            has_short_frame = range.end - range.start < block;
            resumption.block_bytes = (has_blocks && range.start > 0).then_some(block);
            match frame.header.layout {
                Layout::Seekable => resumption.layout = Some(Layout::Seekable),
                // A small input takes this layout unasked.
                Layout::Mixing if range.end - range.start > MAX_SMALL_INPUT_BYTES || link.offset > 0 => {
                    resumption.layout.get_or_insert(Layout::Mixing);
                }
                _ => {}
            }
            if range.start <= unchanged_bytes {
                resumption.frame = frame;
            }
        }
        Ok(resumption)
    }

    /// Of the original, where the new frames start.
    pub fn offset(&self) -> u64 {
        self.frame.range().start
    }

    /// Whether the new frames go on with a run that begins the file.
    pub fn is_in_first_run(&self) -> bool {
        self.frame.header.place.link.offset == self.offset()
    }

    /// Writes the frames that stay, and returns their size.
    pub fn copy_frames(&self, reader: &mut Reader, sink: &mut dyn Write) -> Result<u64, Error> {
        let mut size = 0;
        for frame in reader.file.frames() {
            let frame = frame?;
            if frame.start() >= self.frame.start() {
                break;
            }
            size += reader.file.copy_frame(&frame, sink)?;
        }
        Ok(size)
    }

    /// Lets a job go on as the file was written, as far as its frames show that and the job asks for nothing else.
    pub fn continued<'a>(&self, mut job: Job<'a>) -> Job<'a> {
        let header = self.frame.header;
        if job.recipe.symbol_width == SymbolWidth::One {
            job.recipe.symbol_width = header.symbol_width;
            job.filter = job.filter.filter(|_| header.symbol_width == SymbolWidth::One);
        }
        let kept_layout = self.layout.filter(|&layout| job.is_default_layout || layout == Layout::Seekable);
        let start = Place { has_next: false, ..header.place };
        Job {
            layout: kept_layout.unwrap_or(job.layout),
            is_default_layout: job.is_default_layout && kept_layout.is_none(),
            start,
            continues: start.link.offset > 0,
            block_bytes: job.block_bytes.or(self.block_bytes),
            ..job
        }
    }

    /// The bytes that go through the engine again. The reader's budget must be the engine's too.
    pub fn earlier(&self, reader: &mut Reader) -> Result<Earlier, Error> {
        let position = self.offset();
        let len = reader.len()?;
        let budget = reader.environment.memory.for_original(len);
        let room = policy::for_source(budget.free());
        let (bytes, lease): (Box<dyn Read + Send>, _) = if format::room_needed(reader, false)?.needed <= room
        {
            let mut own = reader.fork(reader.environment.silent().within(&budget.part(room)));
            own.seek(SeekFrom::Start(position)).map_err(Error::of_stream)?;
            (Box::new(own), room)
        } else {
            // Decoding and the engine must take turns with the memory.
            let mut copy = tempfile::tempfile_in(&reader.environment.temp_dir).map_err(Error::TempFile)?;
            reader.copy(position..len, &mut copy).map_err(Error::of_temp_file)?;
            copy.rewind().map_err(Error::TempFile)?;
            (Box::new(copy), 0)
        };
        reader.close_frame();
        Ok(Earlier { bytes: Some((bytes, budget.lease(lease)?)), position })
    }
}

/// The rest of an original, in order.
pub struct Earlier {
    /// Dropped at the end, which gives the decoder's room to the engine.
    bytes: Option<(Box<dyn Read + Send>, Lease)>,
    position: u64,
}

impl Earlier {
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Reads what it passes, since only a frame that is read whole is compared with its checksum.
    pub fn skip_to(&mut self, position: u64) -> io::Result<()> {
        let len = position.saturating_sub(self.position);
        io::copy(&mut self.take(len), &mut io::sink()).map(drop)
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.skip_to(u64::MAX)
    }
}

impl Read for Earlier {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = self.bytes.as_mut().map_or(Ok(0), |(bytes, _)| bytes.read(into))?;
        self.bytes.take_if(|_| len == 0 && !into.is_empty());
        self.position += len as u64;
        Ok(len)
    }
}
