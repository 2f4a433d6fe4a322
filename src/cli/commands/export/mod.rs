//! `export`: getting a grammar from a file or a corpus, and writing it in another tool's format.

mod corpus;

use anyhow::{Context, Result};

use super::reading::{Grammars, with_reader};
use super::with_suffix;
use crate::cli::args::{Export, ExportFormat};
use crate::cli::input::Input;
use crate::cli::messages;
use crate::cli::output::{Closing, Output, Sealed};
use crate::cli::{build, explain};
use crate::exchange::{self, Terminals};
use crate::grammar::Grammar;
use crate::pipeline::{self, Job};

/// Hugging Face's `tokenizers` 1.0 keeps a token's length in 16 bits.
const TOO_LONG_TOKEN_BYTES: u64 = 1 << 16;

pub fn run(options: &Export) -> Result<()> {
    if options.has_corpus() {
        let bytes = corpus::survey(options)?;
        let outputs = create(options, &[])?;
        let (grammar, _lease) = corpus::train(options, bytes)?;
        return publish(&grammar, &corpus::name(options), options, outputs);
    }
    let mut input = Input::open(&options.files[0])?;
    if options.format == ExportFormat::Tokenizer {
        corpus::examine(&mut input, options, |warning| messages::warn(options.talk, warning))?;
    }
    let is_rp = input.is_meant_as_rp()?;
    if !is_rp {
        input.watch(true)?;
    }
    let outputs = create(options, &[&input])?;
    let joined =
        if is_rp { stored_grammar(&mut input, options) } else { built_grammar(&mut input, options) }?;
    let name = &input.name;
    let grammar =
        joined.with_context(|| format!("{name}: the frames have too many rules for one grammar"))?;
    publish(&grammar, name, options, outputs)?;
    if let Some(warning) = input.growth().filter(|_| !is_rp) {
        messages::warn(options.talk, format_args!("{name}: {warning}"));
    }
    Ok(())
}

/// One output for each of the format's suffixes.
fn create(options: &Export, inputs: &[&Input]) -> Result<Vec<Output>> {
    let create = |suffix: &&str| {
        let path = options.target.path().map(|name| with_suffix(name, suffix));
        Output::create(path.as_deref(), options.target.force, inputs)
    };
    options.format.suffixes().iter().map(create).collect()
}

/// Writes the grammar of the input called `name`, and tells the user what there is to know of it.
fn publish(grammar: &Grammar, name: &str, options: &Export, mut outputs: Vec<Output>) -> Result<()> {
    let warnings = match write(grammar, options, &mut outputs) {
        Err(exchange::Error::Io(error)) => {
            return Err(error)
                .context(options.target.path().map_or("standard output".into(), messages::name_of));
        }
        result => result.map_err(explain::exchanging).context(name.to_owned())?,
    };
    // Both files are whole before either appears.
    let sealed = outputs.into_iter().map(|output| output.seal(Closing::default()));
    sealed.collect::<Result<Vec<_>>>()?.into_iter().try_for_each(Sealed::publish)?;

    for warning in warnings {
        messages::warn(options.talk, format_args!("{name}: {warning}"));
    }
    if options.talk.verbose {
        let sequence = match options.format {
            ExportFormat::Tokenizer => String::new(),
            _ => format!(", and a sequence of {}", grammar.sequence.len()),
        };
        messages::say(format_args!("{name}: {} rules{sequence}", grammar.rules.len()));
    }
    Ok(())
}

/// The grammars of a `.rp` file, joined into one. `None` if they have too many rules for that.
fn stored_grammar(input: &mut Input, options: &Export) -> Result<Option<Grammar>> {
    if options.build.changes_grammar() {
        let warning = "a .rp file's grammar is exported as it is stored, so the grammar options are ignored";
        messages::warn(options.talk, format_args!("{}: {warning}", input.name));
    }
    let limits = &options.build.limits;
    with_reader(input, limits, !options.talk.quiet, Grammars::All, |reader| {
        Ok(pipeline::stored_grammars(reader)?)
    })
    .map(|parts| parts.join())
    .map_err(|failure| explain::reading(failure, limits, &input.name, ""))
}

/// The same for the blocks of any other file, which go through the engine.
fn built_grammar(input: &mut Input, options: &Export) -> Result<Option<Grammar>> {
    build::run(input, &options.build, options.talk, "", |job, input| {
        pipeline::built_grammars(Job { recipe: options.recipe(), ..job }, input)
    })
    .map(|parts| parts.join())
}

/// `outputs` has one output for each of the format's suffixes. Returns what the user should be warned of.
fn write(
    grammar: &Grammar,
    options: &Export,
    outputs: &mut [Output],
) -> Result<Vec<String>, exchange::Error> {
    let mut warnings = Vec::new();
    match (options.format, outputs) {
        (format, [rules, sequence]) => {
            let terminals = if format == ExportFormat::Rc { Terminals::Values } else { Terminals::Mapped };
            if i32::try_from(exchange::write_pairs(grammar, terminals, rules, sequence)?).is_err() {
                warnings.push("symbols reach 2^31, which crashes readers that use signed integers".into());
            }
        }
        (ExportFormat::Json, outputs) => {
            // It also holds the trailing bytes, so there is nothing to warn of.
            return exchange::write_json(grammar, &mut outputs[0]).map(|()| warnings);
        }
        (ExportFormat::Tokenizer, outputs) => {
            let vocabulary = exchange::write_tokenizer(
                grammar,
                options.split.is_some(),
                &options.special_tokens(),
                &mut outputs[0],
            )?;
            if let bytes @ TOO_LONG_TOKEN_BYTES.. = vocabulary.longest_token_bytes {
                warnings.push(format!("a token has {bytes} bytes, which tokenizers 1.0 refuses; use --separator or a higher --min-frequency"));
            }
            if let left_out @ 1.. = vocabulary.left_out {
                warnings.push(format!("{left_out} merge(s) spell an earlier token, and are left out"));
            }
            for token in vocabulary.misdecoded {
                warnings.push(format!(
                    "the special token {token} will not decode to itself, because tokenizers reads its letters as bytes; spell it in ASCII"
                ));
            }
            let tokens = options.unmerged_tokens() + grammar.rules.len();
            if options.vocab_size.is_some_and(|wanted| tokens < wanted as usize) {
                warnings
                    .push(format!("the text gives only {tokens} tokens: no other pair is frequent enough"));
            }
        }
        (_, outputs) => exchange::write_dot(grammar, &mut outputs[0])?,
    }
    if let left_out @ 1.. = grammar.trailing.len() {
        warnings.push(format!("the {left_out} byte(s) after the last whole symbol are not exported"));
    }
    Ok(warnings)
}
