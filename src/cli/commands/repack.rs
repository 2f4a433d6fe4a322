use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::{read_rp, transfer};
use crate::cli::args::Repack;
use crate::cli::input::Input;
use crate::cli::messages;
use crate::cli::output::{Closing, Output};
use crate::format::Layout;

pub fn run(path: &Path, Repack { seekable, transfer: options, limits }: &Repack) -> Result<()> {
    let mut input = Input::open_compressed(path)?;
    let is_in_place = !options.target.is_given() && input.attributes().is_some();
    let mut output = if is_in_place {
        input.watch(false)?;
        // A symbolic link stays one.
        Output::stage(&fs::canonicalize(path).context(input.name.clone())?, true, Some(&input))?
    } else {
        transfer::open_output(&input, options, |_| {
            anyhow::bail!("{}: say where to write with -o or -c", input.name)
        })?
    };
    output.refuse_terminal(options.target.force)?;

    let (layout, name) = (if *seekable { Layout::Seekable } else { Layout::Compact }, output.name.clone());
    let (read, written) =
        read_rp(&mut input, limits, !options.talk.quiet && output.is_file(), &name, |reader| {
            reader.repack(layout, &mut output).map(|written| (reader.offset(), written))
        })?;
    if is_in_place {
        // The only copy is replaced, so the new one must hold all of it and be on disk first.
        let sealed = output.seal(Closing { keeps_times: true, syncs: true })?;
        input.ensure_unchanged()?;
        ensure!(input.growth().is_none(), input.changed());
        sealed.publish()?;
    } else {
        transfer::close(&input, output, options)?;
    }
    messages::summarise(options.talk, &input.name, read, written);
    Ok(())
}
