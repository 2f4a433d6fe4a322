use std::fs::{self, File};
use std::io::{self, Seek};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::read_rp;
use super::transfer::{self, Verdict};
use crate::cli::args::Repack;
use crate::cli::input::Input;
use crate::cli::messages;
use crate::cli::output::{Closing, Output};
use crate::format::Layout;

pub fn run(path: &Path, Repack { seekable, transfer: options, limits }: &Repack) -> Result<()> {
    let mut input = Input::open_compressed(path)?;
    let is_in_place = !options.target.is_given() && input.attributes().is_some();
    let mut output = if is_in_place {
        input.watch(true)?;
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
            reader.repack(layout, &mut output).map(|written| (reader.file_bytes(), written))
        })?;
    let read_back = |mut written: File| {
        written.rewind().context(name.clone())?;
        let mut written = Input::from_file(written, format!("the new {name}"), None)?;
        read_rp(&mut written, limits, false, "", |reader| reader.copy_all(&mut io::sink())).map(drop)
    };
    if is_in_place {
        // The only copy is replaced, so the new one must hold all of it and be on disk first.
        let sealed = output.seal(Closing { keeps_times: true, syncs: true })?;
        sealed.synced.iter().try_for_each(|written| read_back(written.try_clone()?))?;
        input.ensure_unchanged()?;
        ensure!(input.growth().is_none() && input.has_its_name().context(name.clone())?, input.changed());
        sealed.publish()?;
    } else {
        transfer::close_verified(&input, output, options, |source, written| {
            read_back(written)?;
            source.matches_baseline().map(Verdict::of).context(input.name.clone())
        })?;
    }
    messages::summarise(options.talk, &input.name, read, written);
    Ok(())
}
