use anyhow::{Result, ensure};

use super::read_rp;
use crate::cli::args::Extract;
use crate::cli::input::Input;
use crate::cli::output::{Closing, Output};

pub fn run(options: &Extract) -> Result<()> {
    let mut input = Input::open_compressed(&options.file)?;
    let mut output = Output::create(options.target.path(), options.target.force, &[&input])?;
    let (start, end) = (options.offset, options.offset.saturating_add(options.length.unwrap_or(u64::MAX)));
    let (shows_progress, name) = (!options.talk.quiet && output.is_file(), output.name.clone());
    let reached = read_rp(&mut input, &options.limits, shows_progress, &name, |reader| {
        reader.copy(start..end, &mut output)
    })?;
    ensure!(
        start <= reached,
        "{}: offset {start} is past the end: the original has {reached} bytes",
        input.name
    );
    output.close(Closing::default())
}
