use std::io::Write;

use anyhow::{Context, Result};

use super::{read_rp_keeping, with_suffix};
use crate::cli::args::{Export, ExportFormat};
use crate::cli::build;
use crate::cli::input::Input;
use crate::cli::messages;
use crate::cli::output::{Closing, Output};
use crate::cli::progress::Progress;
use crate::format::foreign::{self, Terminals};
use crate::grammar::Grammar;
use crate::pipeline;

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
    let parts = if input.is_meant_as_rp()? {
        read_rp_keeping(
            input,
            &options.build.limits,
            !options.talk.quiet,
            "",
            true,
            pipeline::stored_grammars,
        )?
    } else {
        let progress = Progress::for_building(input, options.talk);
        build::run(input, &options.build, progress, "", |job, input| job.grammars(input))?
    };
    parts.join().with_context(|| format!("{}: the frames have too many rules for one grammar", input.name))
}
