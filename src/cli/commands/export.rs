use std::cell::RefCell;
use std::io::{self, Write};
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Context, Result};

use super::{read_rp, survey, with_suffix};
use crate::cli::args::{Export, ExportFormat};
use crate::cli::build::{Builder, Built, Sink};
use crate::cli::input::Input;
use crate::cli::memory::Allowance;
use crate::cli::messages;
use crate::cli::output::{Closing, Output};
use crate::cli::progress::Progress;
use crate::format::foreign::{self, Terminals};
use crate::format::{self, WriteError};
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

/// The grammars of the frames or blocks, which are all held until they are joined.
#[derive(Default)]
struct Parts {
    grammars: Vec<Grammar>,
    bytes: usize,
}

impl Parts {
    /// Joining copies the parts at a wider width, and writing needs two names for each symbol.
    fn bytes_for(grammar: &Grammar) -> usize {
        3 * grammar.heap_bytes() + 8 * grammar.symbol_count() + Grammar::OVERHEAD_BYTES
    }

    fn add(&mut self, grammar: Grammar) {
        self.bytes += Self::bytes_for(&grammar);
        self.grammars.push(grammar);
    }
}

fn grammar_of(input: &mut Input, options: &Export) -> Result<Grammar> {
    let parts =
        if input.is_meant_as_rp()? { stored_parts(input, options)? } else { built_parts(input, options)? };
    grammar::join(parts.grammars)
        .with_context(|| format!("{}: the frames have too many rules for one grammar", input.name))
}

fn stored_parts(input: &mut Input, options: &Export) -> Result<Parts> {
    let (limits, parts) = (&options.build.limits, RefCell::new(Parts::default()));
    let short_of = read_rp(input, limits, !options.talk.quiet, "", |reader| {
        while let Some(frame) = reader.next_frame()? {
            let loaded = frame.with_grammars(
                |grammar| parts.borrow().bytes + Parts::bytes_for(grammar),
                |expander, _| {
                    parts.borrow_mut().add(expander.grammar().clone());
                    Ok(())
                },
            );
            match loaded {
                Err(format::Error::OverCap { needed }) => return Ok(Some(needed)),
                loaded => loaded?,
            }
        }
        Ok(None)
    })?;
    let Some(needed) = short_of else { return Ok(parts.into_inner()) };
    let (one, all) = survey(input).unwrap_or_default();
    Err(Allowance::new(limits.memory).too_little(needed.max(one + 4 * all)).context(input.name.clone()))
}

fn built_parts(input: &mut Input, options: &Export) -> Result<Parts> {
    let progress = Progress::for_building(input, options.talk);
    let (mut builder, mut parts, held) =
        (Builder::new(&options.build, &progress), Parts::default(), AtomicUsize::new(0));
    let most_held = builder.keep_results(input);
    let keep = |Built { grammar, room, .. }: Built, _: &mut dyn Write| {
        let (needed, room) = match most_held {
            Some(most) => {
                let bytes = Parts::bytes_for(&grammar);
                (held.fetch_add(bytes, Ordering::Relaxed) + bytes, most)
            }
            None => (grammar.heap_bytes() + 8 * grammar.symbol_count(), room.memory),
        };
        if needed <= room { Ok(grammar) } else { Err(WriteError::OverCap { needed }) }
    };
    let sink = Sink { name: String::new(), bytes: &mut io::sink() };
    builder.run(input, sink, &keep, |grammar, _| parts.add(grammar))?;
    Ok(parts)
}
