//! What compress and decompress share: choosing the output, closing it, and removing the source.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::cli::args::Transfer;
use crate::cli::input::Input;
use crate::cli::messages::{self, name_of};
use crate::cli::output::{Closing, Output};
use crate::system;

/// `rename` gives the output's name when the user has not.
pub fn open_output(
    input: &Input,
    options: &Transfer,
    rename: impl FnOnce(&Path) -> Result<PathBuf>,
) -> Result<Output> {
    let target = &options.target;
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

/// Whether the name is one like `<(command)` has. No file belongs beside it, so it is treated as `-` is.
fn is_stream_name(path: &Path) -> bool {
    system::names_descriptor(path) || path.parent() == Some(Path::new("/dev"))
}

pub fn close(input: &Input, output: Output, options: &Transfer) -> Result<()> {
    input.ensure_unchanged()?;
    let removes = options.rm && output.is_file() && input.attributes().is_some();
    output.close(Closing { keeps_times: true, syncs: removes })?;
    if removes {
        input.remove()?;
    } else if options.rm && input.path.is_some() {
        messages::warn(
            options.talk,
            format_args!("{}: kept, because --rm needs a regular file on both sides", input.name),
        );
    }
    Ok(())
}
