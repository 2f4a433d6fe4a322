//! What compress and decompress share: choosing the output, closing it, and removing the source.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use crate::cli::args::Transfer;
use crate::cli::input::Input;
use crate::cli::messages::{self, name_of};
use crate::cli::output::{Closing, Output};
use crate::system::{self, Watch};

/// Opens the output that the options name. If they name none, `rename` makes its path from the source's.
pub fn open_output(
    input: &Input,
    options: &Transfer,
    rename: impl FnOnce(&Path) -> Result<PathBuf>,
) -> Result<Output> {
    let target = &options.target;
    input.watch(options.rm)?;
    let Some(source) = input.path.as_deref().filter(|source| !target.is_given() && !is_stream_name(source))
    else {
        return Output::create(target.path(), target.force, &[input]);
    };
    let path = rename(source)?;
    // Only a path that the user named may be a device or a pipe.
    let is_special = path.metadata().is_ok_and(|existing| !existing.is_file() && !existing.is_dir());
    ensure!(!is_special || target.force, "{}: already exists; use -f to write to it", name_of(&path));
    Output::create(Some(&path), target.force, &[input])
}

/// Whether the path is like those of `<(command)` and `/dev/stdin`. No output can be put beside it, so it is
/// treated as `-` is.
fn is_stream_name(path: &Path) -> bool {
    system::names_descriptor(path) || path.parent() == Some(Path::new("/dev"))
}

/// Whether an output matches what its source holds now.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Same,
    Different,
    /// Finding out would take more memory than is allowed.
    OverCap,
}

impl Verdict {
    pub fn of(is_same: bool) -> Self {
        if is_same { Self::Same } else { Self::Different }
    }
}

/// Finishes an output whose contents were checked while they were written. For `--rm`, it then only remains
/// to check that the source has not changed.
pub fn close(input: &Input, output: Output, options: &Transfer) -> Result<()> {
    close_verified(input, output, options, |source, _| {
        source.matches_baseline().map(Verdict::of).context(input.name.clone())
    })
}

/// Finishes the output. Under `--rm`, `verify` gets the source and the synced output, and the source is
/// removed if they match.
pub fn close_verified(
    input: &Input,
    output: Output,
    options: &Transfer,
    verify: impl FnOnce(&Watch, File) -> Result<Verdict>,
) -> Result<()> {
    input.ensure_unchanged()?;
    let removes = options.rm && output.is_file() && input.attributes().is_some();
    let output_name = output.name.clone();
    let sealed = output.seal(Closing { keeps_times: true, syncs: removes })?;
    let verdict = match (&sealed.synced, input.watch(false)?) {
        (Some(written), Some(source)) => Some(verify(&source, written.try_clone()?)?),
        _ => None,
    };
    if verdict == Some(Verdict::Different) {
        return Err(input.changed());
    }
    if let Some(error) = &sealed.times_error {
        messages::warn(
            options.talk,
            format_args!("{output_name}: the source's times cannot be set: {error}"),
        );
    }
    sealed.publish()?;

    let warn = |what: &str| messages::warn(options.talk, format_args!("{}: {what}", input.name));
    if verdict == Some(Verdict::Same) {
        // The source may have changed during the slow steps above. Growth is the quickest to check, so it comes last.
        input.ensure_unchanged()?;
    }
    if let Some(growth) = input.growth() {
        warn(&(growth + if options.rm { ", so the file is kept" } else { "" }));
        return Ok(());
    }
    match verdict {
        Some(Verdict::Same) => {
            let is_removed = input.remove()?;
            if !is_removed {
                warn("not removed, because the name no longer leads to the file that was read");
            }
        }
        Some(_) => bail!(
            "{}: not removed: {output_name} is written, but checking it needs more --memory",
            input.name
        ),
        None if options.rm && input.path.is_some() => {
            warn("kept, because --rm needs a regular file on both sides")
        }
        None => {}
    }
    Ok(())
}
