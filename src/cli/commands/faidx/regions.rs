//! Files of regions, in the notation of samtools or in BED. A pipe gives its regions as they arrive.

use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};

use crate::cli::input::Input;
use crate::cli::list_file::ListFile;
use crate::fasta::Region;
use crate::memory::{Budget, GrowingLease, Shortfall};
use crate::unzip::{self, Zip};

/// What a region takes beside its text: its readings, its names in two tables, and its record.
const BYTES_PER_REGION: usize = 500;
/// A pipe is read in parts of the size that it usually holds.
const READ_BYTES: usize = 64 << 10;
/// A pipe that never ends its line must not fill the memory. This is four times the longest name.
const MAX_LINE_BYTES: usize = 256 << 10;

#[derive(Clone, Copy)]
pub enum Notation {
    Samtools,
    Bed,
}

pub struct RegionFile {
    name: String,
    notation: Notation,
    /// Lines that have been read, and not yet parsed.
    lines: Option<ListFile>,
    /// How many lines came before those.
    earlier_lines: usize,
    /// Absent once all has been read.
    pipe: Option<Pipe>,
}

struct Pipe {
    input: Input,
    /// The start of a line whose end has not come yet.
    open_line: Vec<u8>,
    whole_lines: usize,
}

/// Regions that are looked up together.
pub struct Batch {
    pub regions: Vec<Region>,
    lease: GrowingLease,
}

impl Batch {
    pub fn new(budget: &Budget) -> Self {
        Self { regions: Vec::new(), lease: GrowingLease::new(budget) }
    }

    pub fn push(&mut self, region: Region) -> Result<(), Shortfall> {
        self.lease.add(BYTES_PER_REGION + 2 * region.text.len())?;
        self.regions.push(region);
        Ok(())
    }
}

impl RegionFile {
    /// Reads all of the file, unless it is a pipe of plain text.
    pub fn open(path: &Path, notation: Notation, budget: &Budget) -> Result<Self> {
        let mut input = Input::open(path)?;
        let mut file = Self { name: input.name.clone(), notation, lines: None, earlier_lines: 0, pipe: None };
        if !input.metadata.is_file() && is_plain_text(&mut input).context(file.name.clone())? {
            file.pipe = Some(Pipe { input, open_line: Vec::new(), whole_lines: 0 });
        } else {
            file.lines = Some(ListFile::from_input(input, budget.free())?);
        }
        Ok(file)
    }

    /// Whether more lines may come.
    pub fn is_open(&self) -> bool {
        self.pipe.is_some()
    }

    /// The regions of the lines that have come. A pipe is read once, which waits if it is empty.
    pub fn take_regions(&mut self, mut visit: impl FnMut(Region) -> Result<()>) -> Result<()> {
        self.read_pipe().context(self.name.clone())?;
        let Some(lines) = self.lines.take() else { return Ok(()) };
        for (number, line) in lines.numbered_lines() {
            let region = match self.notation {
                Notation::Samtools => Ok(Some(Region::parse(line.trim_ascii()))),
                Notation::Bed => Region::parse_bed(line),
            };
            let place = |why| anyhow!("{}, line {}: {why}", self.name, self.earlier_lines + number);
            if let Some(region) = region.map_err(place)? {
                visit(region)?;
            }
        }
        Ok(())
    }

    fn read_pipe(&mut self) -> Result<()> {
        let Some(Pipe { input, open_line, whole_lines }) = &mut self.pipe else { return Ok(()) };
        let mut text = std::mem::take(open_line);
        let start = text.len();
        ensure!(start <= MAX_LINE_BYTES, "line {} is too long to be a region", *whole_lines + 1);
        text.resize(start + READ_BYTES, 0);
        let len = input.read(&mut text[start..])?;
        text.truncate(start + len);
        self.earlier_lines = *whole_lines;
        if len == 0 {
            self.pipe = None;
        } else {
            *open_line = text.split_off(memchr::memrchr3(b'\n', b'\r', 0, &text).map_or(0, |end| end + 1));
            *whole_lines += memchr::memchr_iter(b'\n', &text).count();
        }
        self.lines = Some(ListFile::from_bytes(self.name.clone(), text));
        Ok(())
    }
}

/// Whether a stream is neither zipped nor UTF-16. It looks no further than the first line, since the writer may be
/// waiting for the answer to that.
fn is_plain_text(input: &mut Input) -> io::Result<bool> {
    let mut len = 1;
    while len < unzip::HEAD_BYTES && !input.peek(len)?.ends_with(b"\n") {
        len += 1;
    }
    let head = input.peek(len)?;
    Ok(Zip::of(head).is_none() && !matches!(head, [0xFE | 0xFF, ..]))
}
