//! `extract`: a range of bytes or of lines.

use anyhow::{Result, ensure};

use super::read_rp;
use crate::cli::args::{Extract, Tail};
use crate::cli::input::Input;
use crate::cli::output::{Closing, Output};
use crate::query::lines;

pub fn run(options: &Extract) -> Result<()> {
    let mut input = Input::open_compressed(&options.file)?;
    let mut output = Output::create(options.target.path(), options.target.force, &[&input])?;
    let shows_progress = !options.talk.quiet && output.is_file();
    let name = output.name.clone();
    let start = options.offset.unwrap_or(0);
    // Where the output ended in the original. That is before `start` only if the original is shorter. Lines have
    // no offset to check, so they give `start`.
    let end = read_rp(&mut input, &options.limits, shows_progress, &name, |reader| {
        match (&options.lines, options.tail) {
            (Some(numbers), _) => lines::write(reader, numbers.clone(), &mut output).map(|()| start),
            (_, Some(Tail::From(first))) => {
                lines::write(reader, first..=u64::MAX, &mut output).map(|()| start)
            }
            (_, Some(Tail::Last(count))) => lines::write_last(reader, count, &mut output).map(|()| start),
            _ => reader.copy(start..start.saturating_add(options.length.unwrap_or(u64::MAX)), &mut output),
        }
    })?;
    ensure!(start <= end, "{}: offset {start} is past the end: the original has {end} bytes", input.name);
    output.close(Closing::default())
}
