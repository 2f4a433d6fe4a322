//! Training a tokenizer on files that are cut into documents or words.

use std::io::{self, Read};
use std::path::Path;
use std::sync::Mutex;

use anyhow::{Context, Result, anyhow, ensure};

use crate::cli::args::Export;
use crate::cli::build;
use crate::cli::input::Input;
use crate::cli::memory::too_little;
use crate::cli::messages::{self, name_of};
use crate::cli::progress::Progress;
use crate::engine;
use crate::grammar::Grammar;
use crate::memory::{Lease, policy};
use crate::parallel::{into_inner, lock};
use crate::system;
use crate::tokenizer::{self, Documents, Error};
use crate::unzip::{self, Unzipped, Unzipping, Zip};

/// What messages call the whole corpus.
pub fn name(options: &Export) -> String {
    match &options.files[..] {
        [only] if only.as_os_str() == "-" => "standard input".into(),
        [only] => name_of(only),
        files => format!("{} files", files.len()),
    }
}

/// Finds what is wrong with the names before hours are spent. Gives the files' size, if it is known.
pub fn survey(options: &Export) -> Result<Option<u64>> {
    let output = options.target.path().and_then(|path| path.metadata().ok());
    let mut total = Some(0);
    for path in &options.files {
        let file = if path.as_os_str() == "-" {
            system::stdin().and_then(|file| file.metadata())
        } else {
            path.metadata()
        };
        let file = file.with_context(|| name_of(path))?;
        ensure!(!file.is_dir(), "{}: is a directory; name the files in it", name_of(path));
        let is_output =
            file.is_file() && output.as_ref().is_some_and(|output| system::is_same_file(output, &file));
        ensure!(!is_output, "{}: the output is the input itself; name another with -o", name_of(path));
        total = total.filter(|_| file.is_file() && !options.unzip).map(|total| total + file.len());
    }
    Ok(total)
}

/// The merges, and the lease on what writing them takes. `bytes` is the size of the corpus.
pub fn train(options: &Export, bytes: Option<u64>) -> Result<(Grammar, Lease)> {
    let limits = &options.build.limits;
    let memory = &limits.environment().memory;
    let budget = bytes.map_or(limits.budget().clone(), |bytes| memory.for_original(bytes));
    let over_cap = |shortfall| too_little(limits.memory, shortfall).context(name(options));
    budget.require(policy::MIN_ROOM).map_err(over_cap)?;

    let progress = Progress::new(
        &name(options),
        !options.talk.quiet && !options.files.iter().any(|path| path == Path::new("-")),
    );
    let mut environment = progress.environment(limits);
    if bytes.is_some() {
        environment = environment.within(&budget);
    }
    // Words take room only as they come, so a decoder can share theirs. An engine that reads a stream takes it all.
    let is_streamed = options.unzip && options.split.is_none();
    let set_aside =
        is_streamed.then(|| Unzipping::new(&environment.memory, 1)).transpose().map_err(over_cap)?;
    let latest = Mutex::new(None);
    let latest_path = &latest;
    let shared = &budget;
    let shown = &progress;
    let files = options.files.iter().map(move |path| {
        *lock(latest_path) = Some(path);
        open(path, options, shown, |input, zip| match &set_aside {
            Some(unzipping) => unzipping.open(input, zip),
            None => Unzipped::new(input, zip, shared),
        })
    });
    let documents = Documents::new(Box::new(files), &options.special_tokens()).context("--special-token")?;
    let trained = tokenizer::train(documents, options.split, &options.recipe(), &environment);
    let grammar = trained.map_err(|error| match error {
        Error::Engine(engine::Error::Input(error)) => {
            let name = into_inner(latest).map_or_else(|| name(options), |path| name_of(path));
            match unzip::shortfall_in(&error) {
                Some(shortfall) => too_little(limits.memory, shortfall).context(name),
                None => {
                    error.downcast().map_or_else(|error| anyhow!(error).context(name), |Worded(error)| error)
                }
            }
        }
        Error::Engine(error) => build::explain_failure(error.into(), &options.build).context(name(options)),
        Error::TooManyWords { shortfall, .. } => {
            let mebibytes = shortfall.cap_that_would_do().div_ceil(1 << 20);
            anyhow!("{}: {error}; raise --memory well above {mebibytes}M", name(options))
        }
    })?;
    let lease = budget.lease(grammar.export_bytes()).map_err(over_cap)?;
    Ok((grammar, lease))
}

/// An error that already names its file.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
struct Worded(anyhow::Error);

fn open(
    path: &Path,
    options: &Export,
    progress: &Progress,
    unzip: impl FnOnce(Input, Zip) -> io::Result<Unzipped<Input>>,
) -> io::Result<Box<dyn Read + Send>> {
    let worded = |error| io::Error::other(Worded(error));
    let mut input = Input::open(path).map_err(worded)?;
    let warn = |warning| progress.aside(|| messages::warn(options.talk, warning));
    Ok(match examine(&mut input, options, warn).map_err(worded)? {
        Some(zip) => Box::new(unzip(input, zip)?),
        None => Box::new(input),
    })
}

/// Checks that a file is text to train on, and gives the format to unzip it from, if any.
pub fn examine(input: &mut Input, options: &Export, warn: impl FnOnce(String)) -> Result<Option<Zip>> {
    ensure!(
        !input.is_meant_as_rp()?,
        "{}: a .rp file does not keep the order of its merges; pipe it in with `repair -dc`",
        input.name
    );
    if options.unzip {
        return input.zip_to_open();
    }
    if let Some(zip) = input.zip()? {
        warn(format!("{}: is in {zip} format; use --unzip to train on what it holds", input.name));
    }
    Ok(None)
}
