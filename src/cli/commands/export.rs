use std::cell::Cell;
use std::io::{self, Write};

use anyhow::{Context, Result};

use super::{read_rp, with_suffix};
use crate::cli::args::{Export, ExportFormat};
use crate::cli::build::{Builder, Built, Sink};
use crate::cli::input::Input;
use crate::cli::memory::Allowance;
use crate::cli::messages;
use crate::cli::output::{Closing, Output};
use crate::cli::progress::Progress;
use crate::format::foreign::{self, Terminals};
use crate::grammar::{self, Grammar};

pub fn run(options: &Export) -> Result<()> {
    let mut input = Input::open(&options.file)?;
    let suffixes: &[&str] = if matches!(options.format, ExportFormat::Rc | ExportFormat::Navarro) {
        &[".R", ".C"]
    } else {
        &[""]
    };
    let create = |suffix: &&str| {
        let path = options.target.path().map(|name| with_suffix(name, suffix));
        Output::create(path.as_deref(), options.target.force, &[&input])
    };
    let mut outputs = suffixes.iter().map(create).collect::<Result<Vec<_>>>()?;
    let grammar = grammar_of(&mut input, options)?;

    let written = match (options.format, &mut outputs[..]) {
        (ExportFormat::Rc, [rules, sequence]) => {
            foreign::write_pairs(&grammar, Terminals::Values, rules, sequence)
        }
        (_, [rules, sequence]) => foreign::write_pairs(&grammar, Terminals::Mapped, rules, sequence),
        (ExportFormat::Json, outputs) => foreign::write_json(&grammar, &mut outputs[0]),
        (_, outputs) => foreign::write_dot(&grammar, &mut outputs[0]),
    };
    // Both files are written out before either appears.
    match written.and_then(|()| Ok(outputs.iter_mut().try_for_each(Write::flush)?)) {
        Err(foreign::Error::Io(error)) => {
            return Err(error)
                .context(options.target.path().map_or("standard output".into(), messages::name_of));
        }
        result => result.context(input.name.clone())?,
    }
    outputs.into_iter().try_for_each(|output| output.close(Closing::default()))?;

    if !grammar.trailing.is_empty() && !matches!(options.format, ExportFormat::Json) {
        let left_out = grammar.trailing.len();
        messages::warn(
            options.talk,
            format_args!(
                "{}: the {left_out} byte(s) after the last whole symbol are not exported",
                input.name
            ),
        );
    }
    if options.talk.verbose {
        messages::say(format_args!(
            "{}: {} rules, and a sequence of {}",
            input.name,
            grammar.rules.len(),
            grammar.sequence.len()
        ));
    }
    Ok(())
}

fn grammar_of(input: &mut Input, options: &Export) -> Result<Grammar> {
    let (mut parts, mut original_bytes) = (Vec::new(), 0);
    if input.is_rp()? {
        let held = Cell::new(0);
        read_rp(input, &options.build.limits, !options.talk.quiet, "", |reader| {
            while let Some(frame) = reader.next_frame()? {
                original_bytes += frame.original_bytes();
                frame.with_grammars(
                    |grammar| held.get() + grammar.heap_bytes(),
                    |expander, _| {
                        held.set(held.get() + expander.grammar().heap_bytes());
                        parts.push(expander.grammar().clone());
                        Ok(())
                    },
                )?;
            }
            Ok(())
        })?;
    } else {
        let progress = Progress::new(&input.name, !options.talk.quiet && !input.is_terminal());
        let keep = |built: Built, _: &mut dyn Write| Ok((built.grammar, built.original.bytes));
        let sink = Sink { name: String::new(), bytes: &mut io::sink() };
        Builder::new(&options.build, &progress).run(input, sink, &keep, |(grammar, bytes), _| {
            parts.push(grammar);
            original_bytes += bytes;
        })?;
    }

    // Joining copies the parts at a wider width, and writing needs two names for each symbol.
    let copies = if parts.len() > 1 { 3 } else { 1 };
    let needed = parts.iter().map(|part| copies * part.heap_bytes() + 8 * part.symbol_count()).sum();
    let allowance = Allowance::new(options.build.limits.memory);
    if needed > allowance.workspace(original_bytes) {
        return Err(allowance.too_little(needed).context(input.name.clone()));
    }
    grammar::join(parts)
        .with_context(|| format!("{}: the frames have too many rules for one grammar", input.name))
}
