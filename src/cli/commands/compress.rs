use std::path::Path;

use anyhow::Result;

use super::{transfer, with_suffix};
use crate::cli::args::Compress;
use crate::cli::build;
use crate::cli::input::Input;
use crate::cli::messages;
use crate::cli::progress::Progress;

pub fn run(path: &Path, Compress { transfer: options, build }: &Compress) -> Result<()> {
    let mut input = Input::open(path)?;
    let mut output = transfer::open_output(&input, options, |source| Ok(with_suffix(source, ".rp")))?;
    output.refuse_terminal(options.target.force)?;
    if !input.metadata.is_file() && build.block_bytes().is_some() {
        output.keep_finished_frames()?;
    }

    let (progress, name, mut total) =
        (Progress::for_building(&input, options.talk), output.name.clone(), (0, 0));
    build::run(&mut input, build, progress, &name, |job, input| {
        job.compress(input, &mut output, |original, size| total = (total.0 + original.bytes, total.1 + size))
    })?;

    transfer::close(&input, output, options)?;
    messages::summarise(options.talk, &input.name, total.0, total.1);
    Ok(())
}
