//! `import`: from the `.R` and `.C` files of another Re-Pair program to a `.rp` file.

use std::io::{Read, Write};

use anyhow::{Context, Result};

use super::with_suffix;
use crate::cli::args::{Import, ImportFormat};
use crate::cli::explain;
use crate::cli::input::Input;
use crate::cli::messages::{self, name_of};
use crate::cli::output::{Closing, Output};
use crate::cli::progress::Progress;
use crate::exchange::{self, Terminals};
use crate::format::{self, Contents, Digest, LENGTH_BITS, Layout, WriteError};
use crate::grammar::Expander;

/// The window of the one expansion. A larger one would hardly be quicker.
const WINDOW_BYTES: usize = 1 << 20;

pub fn run(options: &Import) -> Result<()> {
    let name = name_of(&options.name);
    // Completing a name in the shell leaves one of the two suffixes on it.
    let has_suffix = options.name.extension().is_some_and(|extension| extension == "R" || extension == "C");
    let stem = if has_suffix && !with_suffix(&options.name, ".R").exists() {
        options.name.with_extension("")
    } else {
        options.name.clone()
    };
    let mut rules = Input::open(&with_suffix(&stem, ".R"))?;
    let mut sequence = Input::open(&with_suffix(&stem, ".C"))?;
    let mut output = Output::create(options.target.path(), options.target.force, &[&rules, &sequence])?;
    output.refuse_terminal(options.target.force)?;

    let budget = options.limits.budget();
    let file_bytes = (rules.metadata.len() + sequence.metadata.len()) as usize;
    let too_little = || {
        // Each four bytes of the files are one symbol.
        let shortfall = budget.shortfall(format::max_encoder_bytes(file_bytes / 4, file_bytes / 4));
        explain::too_little("the grammar", shortfall, &options.limits).context(name.clone())
    };
    // The files, the grammar made from them, and its expander.
    budget.require(2 * file_bytes + 3 * rules.metadata.len() as usize).map_err(|_| too_little())?;
    let terminals = match options.format {
        ImportFormat::Rc => Terminals::Values,
        ImportFormat::Navarro => Terminals::Mapped,
    };
    let grammar = exchange::read_pairs(
        &read_all(&mut rules)?,
        &read_all(&mut sequence)?,
        terminals,
        options.symbol_width,
    );
    let grammar = grammar.map_err(explain::exchanging).context(name.clone())?;

    // The checksum is of the text, so the text is expanded once.
    let expander =
        Expander::new(&grammar, WINDOW_BYTES).filter(|expander| expander.total() >> LENGTH_BITS == 0);
    let mut expander =
        expander.ok_or(WriteError::TooLarge).with_context(|| format!("{name}: its length overflows"))?;
    let progress = Progress::new(&name, !options.talk.quiet);
    let total = expander.total();
    let mut text = Digest::default();
    while let part @ [_, ..] = expander.text(text.bytes()..total) {
        text.write_all(part)?;
        progress.show_share(0.5 * text.bytes() as f64 / total as f64);
    }
    drop(expander);

    let environment = progress.environment(&options.limits);
    let mut contents = Contents::unfiltered(grammar, text.get());
    let frame = format::encode_frame(&mut contents, Layout::Compact, &environment);
    let written = frame.and_then(|frame| frame.write_to(&mut output).map(|()| frame.header));
    let header = written.map_err(|error| match error {
        WriteError::OverCap(_) => too_little(),
        error => explain::compressing(error.into(), &options.limits, &name, &output.name),
    })?;
    output.close(Closing::default())?;
    messages::summarise(options.talk, &name, total, header.frame_bytes());
    Ok(())
}

fn read_all(input: &mut Input) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.read_to_end(&mut bytes).context(input.name.clone())?;
    input.ensure_unchanged()?;
    Ok(bytes)
}
