//! `decompress`, and `test`, which does the same into nothing.

use std::io::{self, Write};
use std::path::Path;

use anyhow::{Result, ensure};

use super::{read_rp, transfer};
use crate::cli::args::{Decompress, Test};
use crate::cli::input::Input;
use crate::cli::messages;
use crate::format::{self, Reader};

pub fn run(path: &Path, Decompress { transfer: options, limits }: &Decompress) -> Result<()> {
    let mut input = Input::open_compressed(path)?;
    let has_suffix = input.has_rp_suffix();
    if !options.target.is_given() && input.attributes().is_some() && !input.is_meant_as_rp()? {
        // What the file is instead tells more than its name does.
        read_rp(&mut input, limits, false, "", |reader| reader.next_frame().map(drop))?;
    }
    let mut output = transfer::open_output(&input, options, |source| {
        ensure!(has_suffix, "{}: the name does not end in .rp; say where to write with -o or -c", input.name);
        Ok(source.with_extension(""))
    })?;
    let (shows_progress, name) = (!options.talk.quiet && output.is_file(), output.name.clone());
    let (read, written) =
        read_rp(&mut input, limits, shows_progress, &name, |reader| restore(reader, &mut output))?;
    transfer::close(&input, output, options)?;
    messages::summarise(options.talk, &input.name, read, written);
    Ok(())
}

pub fn test(path: &Path, options: &Test) -> Result<()> {
    let mut input = Input::open_compressed(path)?;
    let (_, bytes) = read_rp(&mut input, &options.limits, !options.talk.quiet, "", |reader| {
        restore(reader, &mut io::sink())
    })?;
    if options.talk.verbose {
        messages::say(format_args!("{}: ok, {bytes} bytes", input.name));
    }
    Ok(())
}

/// Returns the bytes read and written.
fn restore(reader: &mut Reader, sink: &mut dyn Write) -> Result<(u64, u64), format::Error> {
    let mut written = 0;
    while let Some(frame) = reader.next_frame()? {
        written += frame.original_bytes();
        frame.restore(sink)?;
        // The next frame of a live stream may be long in coming.
        sink.flush().map_err(format::Error::Write)?;
    }
    Ok((reader.offset(), written))
}
