use std::path::Path;

use anyhow::{Context, Result};

use super::transfer::{self, Verdict};
use super::{in_place, read_rp};
use crate::cli::args::Repack;
use crate::cli::build::Warnings;
use crate::cli::input::Input;
use crate::cli::messages;
use crate::pipeline;

pub fn run(path: &Path, Repack { seekable, level, transfer: options, limits }: &Repack) -> Result<()> {
    let mut input = if options.target.is_given() {
        Input::open_compressed(path)
    } else {
        in_place::open(path, options.talk)
    }?;
    let is_in_place = !options.target.is_given() && input.attributes().is_some();
    let mut output = if is_in_place {
        in_place::stage(path, &input)?
    } else {
        transfer::open_output(&input, options, |_| {
            anyhow::bail!("{}: say where to write with -o or -c", input.name)
        })?
    };
    output.refuse_terminal(options.target.force)?;

    let layout = level.layout(*seekable);
    let input_name = input.name.clone();
    let warnings = Warnings::new(&input_name, limits, options.talk);
    let name = output.name.clone();
    let (read, written) =
        read_rp(&mut input, limits, !options.talk.quiet && output.is_file(), &name, |reader| {
            let written =
                pipeline::repack(reader, layout, &mut output, &|compromise| warnings.tell(compromise))?;
            Ok((reader.file.bytes(), written))
        })?;
    if is_in_place {
        in_place::replace(&input, output, true, 0, limits)?;
    } else {
        transfer::close_verified(&input, output, options, |source, written| {
            in_place::read_back(written, &name, 0, limits)?;
            source.matches_baseline().map(Verdict::of).context(input.name.clone())
        })?;
    }
    messages::summarise(options.talk, &input.name, read, written);
    Ok(())
}
