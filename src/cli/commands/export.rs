use anyhow::{Context, Result, ensure};

use super::{Kept, read_rp_keeping, with_suffix};
use crate::cli::args::{Export, ExportFormat};
use crate::cli::build;
use crate::cli::input::Input;
use crate::cli::messages;
use crate::cli::output::{Closing, Output, Sealed};
use crate::format::foreign::{self, BYTE_TOKENS, Terminals};
use crate::grammar::Grammar;
use crate::pipeline::{self, Job};

/// Hugging Face's `tokenizers` 1.0 keeps a token's length in 16 bits.
const TOO_LONG_TOKEN_BYTES: u64 = 1 << 16;

pub fn run(options: &Export) -> Result<()> {
    let mut input = Input::open(&options.file)?;
    let is_rp = input.is_meant_as_rp()?;
    if !is_rp {
        input.watch(true)?;
    }
    let create = |suffix: &&str| {
        let path = options.target.path().map(|name| with_suffix(name, suffix));
        Output::create(path.as_deref(), options.target.force, &[&input])
    };
    let mut outputs = options.format.suffixes().iter().map(create).collect::<Result<Vec<_>>>()?;
    let joined =
        if is_rp { stored_grammar(&mut input, options) } else { built_grammar(&mut input, options) }?;
    let name = &input.name;
    let grammar =
        joined.with_context(|| format!("{name}: the frames have too many rules for one grammar"))?;

    let mut warnings = match write(&grammar, options, &mut outputs) {
        Err(foreign::Error::Io(error)) => {
            return Err(error)
                .context(options.target.path().map_or("standard output".into(), messages::name_of));
        }
        result => result.context(name.clone())?,
    };
    // Both files are whole before either appears.
    let sealed = outputs.into_iter().map(|output| output.seal(Closing::default()));
    sealed.collect::<Result<Vec<_>>>()?.into_iter().try_for_each(Sealed::publish)?;

    warnings.extend(input.growth().filter(|_| !is_rp));
    warnings.iter().for_each(|warning| messages::warn(options.talk, format_args!("{name}: {warning}")));
    if options.talk.verbose {
        let sequence = match options.format {
            ExportFormat::Tokenizer => String::new(),
            _ => format!(", and a sequence of {}", grammar.sequence.len()),
        };
        messages::say(format_args!("{name}: {} rules{sequence}", grammar.rules.len()));
    }
    Ok(())
}

/// `None` when the frames cannot be joined.
fn stored_grammar(input: &mut Input, options: &Export) -> Result<Option<Grammar>> {
    ensure!(
        options.format != ExportFormat::Tokenizer,
        "{}: a .rp file does not keep the order of its merges; pipe it in with `repair -dc`",
        input.name
    );
    if changes_grammar(options) {
        let warning = "a .rp file's grammar is exported as it is stored, so the grammar options are ignored";
        messages::warn(options.talk, format_args!("{}: {warning}", input.name));
    }
    read_rp_keeping(
        input,
        &options.build.limits,
        !options.talk.quiet,
        "",
        Kept::Grammars,
        pipeline::stored_grammars,
    )
    .map(|parts| parts.join())
}

fn changes_grammar(options: &Export) -> bool {
    let (recipe, default) = (options.build.recipe(), crate::engine::Recipe::default());
    (recipe.variant, recipe.symbol_width, recipe.max_rules, recipe.min_frequency, recipe.separators)
        != (
            default.variant,
            default.symbol_width,
            default.max_rules,
            default.min_frequency,
            default.separators,
        )
        || options.build.block_bytes().is_some()
}

/// `None` when the blocks cannot be joined.
fn built_grammar(input: &mut Input, options: &Export) -> Result<Option<Grammar>> {
    build::run(input, &options.build, options.talk, "", |job, input| {
        Job { recipe: options.recipe(), ..job }.grammars(input)
    })
    .map(|parts| parts.join())
}

/// `outputs` has one output for each of the format's suffixes. Returns what the user should be warned of.
fn write(grammar: &Grammar, options: &Export, outputs: &mut [Output]) -> Result<Vec<String>, foreign::Error> {
    let mut warnings = Vec::new();
    match (options.format, outputs) {
        (format, [rules, sequence]) => {
            let terminals = if format == ExportFormat::Rc { Terminals::Values } else { Terminals::Mapped };
            if i32::try_from(foreign::write_pairs(grammar, terminals, rules, sequence)?).is_err() {
                warnings.push("symbols reach 2^31, which crashes readers that use signed integers".into());
            }
        }
        (ExportFormat::Json, outputs) => {
            return foreign::write_json(grammar, &mut outputs[0]).map(|()| warnings);
        }
        (ExportFormat::Tokenizer, outputs) => {
            let vocabulary = foreign::write_tokenizer(grammar, &mut outputs[0])?;
            if let bytes @ TOO_LONG_TOKEN_BYTES.. = vocabulary.longest_token_bytes {
                warnings.push(format!("a token has {bytes} bytes, which tokenizers 1.0 refuses; use --separator or a higher --min-frequency"));
            }
            if let left_out @ 1.. = vocabulary.left_out {
                warnings.push(format!("{left_out} merge(s) spell an earlier token, and are left out"));
            }
            let tokens = BYTE_TOKENS + grammar.rules.len();
            if options.vocab_size.is_some_and(|wanted| tokens < wanted as usize) {
                warnings
                    .push(format!("the text gives only {tokens} tokens: no other pair is frequent enough"));
            }
        }
        (_, outputs) => foreign::write_dot(grammar, &mut outputs[0])?,
    }
    if let left_out @ 1.. = grammar.trailing.len() {
        warnings.push(format!("the {left_out} byte(s) after the last whole symbol are not exported"));
    }
    Ok(warnings)
}
