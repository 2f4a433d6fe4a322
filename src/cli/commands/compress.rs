use std::io::Write;
use std::path::Path;

use anyhow::Result;

use super::{transfer, with_suffix};
use crate::cli::args::Compress;
use crate::cli::build::{Builder, Built, Sink};
use crate::cli::input::Input;
use crate::cli::messages;
use crate::cli::progress::Progress;
use crate::format;

pub fn run(path: &Path, Compress { transfer: options, build }: &Compress) -> Result<()> {
    let mut input = Input::open(path)?;
    let mut output = transfer::open_output(&input, options, |source| Ok(with_suffix(source, ".rp")))?;
    output.refuse_terminal(options.target.force)?;

    let progress = Progress::for_building(&input, options.talk);
    let write = |built: Built, sink: &mut dyn Write| {
        format::write_frame(built.grammar, built.original, &built.room, sink)
            .map(|size| (built.original.bytes, size))
    };
    let (sink, mut total) = (Sink { name: output.name.clone(), bytes: &mut output }, (0, 0));
    Builder::new(build, &progress)
        .run(&mut input, sink, &write, |(read, written), _| total = (total.0 + read, total.1 + written))?;
    drop(progress);

    transfer::close(&input, output, options)?;
    messages::summarise(options.talk, &input.name, total.0, total.1);
    Ok(())
}
