//! Training a tokenizer on files that are cut into documents or words.

use std::io::{self, Read};
use std::path::Path;
use std::sync::OnceLock;

use anyhow::{Context, Result, ensure};

use crate::cli::args::Export;
use crate::cli::explain;
use crate::cli::input::Input;
use crate::cli::messages::{self, name_of};
use crate::cli::progress::Progress;
use crate::grammar::Grammar;
use crate::memory::{Budget, Lease, policy};
use crate::system;
use crate::tokenizer::{self, Documents};
use crate::unzip::{self, Unzipped, Unzipping, Zip};

/// What messages call the whole corpus.
pub fn name(options: &Export) -> String {
    match &options.files[..] {
        [only] if only.as_os_str() == "-" => "standard input".into(),
        [only] => name_of(only),
        files => format!("{} files", files.len()),
    }
}

/// Checks the paths of all files before the long work begins. Returns their total size, if that is known.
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
    let over_cap =
        |shortfall| explain::too_little("the vocabulary", shortfall, limits).context(name(options));
    budget.require(policy::MIN_ROOM).map_err(over_cap)?;

    let progress = Progress::new(
        &name(options),
        !options.talk.quiet && !options.files.iter().any(|path| path == Path::new("-")),
    );
    let mut environment = progress.environment(limits);
    if bytes.is_some() {
        environment = environment.within(&budget);
    }
    // Without a split, the engine takes all free memory while the files are read, so a decoder's must be reserved.
    // A table of words grows step by step, and can share the budget.
    let is_streamed = options.unzip && options.split.is_none();
    let set_aside =
        if is_streamed { Some(Unzipping::new(&environment.memory, 1).map_err(over_cap)?) } else { None };
    let corpus =
        Corpus { options, progress: &progress, budget: &budget, set_aside, failure: OnceLock::new() };
    let files = options.files.iter().map(|path| corpus.open(path).map_err(|error| corpus.fail(error)));
    let documents = Documents::new(Box::new(files), &options.special_tokens()).context("--special-token")?;
    let trained = tokenizer::train(documents, options.split, &options.recipe(), &environment);
    if let Some(failure) = corpus.failure.into_inner() {
        return Err(failure);
    }
    drop(corpus.set_aside);
    let grammar = trained.map_err(|error| explain::training(error, limits, &name(options)))?;
    let lease = budget.lease(grammar.export_bytes()).map_err(over_cap)?;
    Ok((grammar, lease))
}

/// Opens the files for the trainer, which knows them only as streams.
struct Corpus<'a> {
    options: &'a Export,
    progress: &'a Progress,
    budget: &'a Budget,
    set_aside: Option<Unzipping>,
    /// What has stopped the reading, with the name of its file.
    failure: OnceLock<anyhow::Error>,
}

impl Corpus<'_> {
    fn open(&self, path: &Path) -> Result<Box<dyn Read + Send + '_>> {
        let mut input = Input::open(path)?;
        let name = input.name.clone();
        let text = match (examine(&mut input, self.options, |warning| self.warn(warning))?, &self.set_aside) {
            (None, _) => Ok(Text::Plain(input.into())),
            (Some(zip), Some(unzipping)) => unzipping.open(input, zip).map(Box::new).map(Text::Zipped),
            (Some(zip), None) => Unzipped::new(input, zip, self.budget).map(Box::new).map(Text::Zipped),
        };
        let text = text.map_err(|error| self.explain(error, &name))?;
        Ok(Box::new(CorpusFile { corpus: self, name, text }))
    }

    fn warn(&self, warning: String) {
        self.progress.aside(|| messages::warn(self.options.talk, warning));
    }

    fn explain(&self, error: io::Error, name: &str) -> anyhow::Error {
        explain::input(error, 0, &self.options.build.limits).context(name.to_owned())
    }

    /// Keeps the error, and returns one that only stops the trainer.
    fn fail(&self, error: anyhow::Error) -> io::Error {
        self.failure.get_or_init(|| error);
        io::ErrorKind::Other.into()
    }
}

struct CorpusFile<'a> {
    corpus: &'a Corpus<'a>,
    name: String,
    text: Text,
}

enum Text {
    Plain(Box<Input>),
    Zipped(Box<Unzipped<Input>>),
}

impl Read for CorpusFile<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let read = match &mut self.text {
            Text::Plain(input) => input.read(into),
            Text::Zipped(unzipped) => unzipped.read(into).inspect(|_| {
                if unzipped.lacks_end_mark() {
                    self.corpus.warn(format!("{}: {}", self.name, unzip::NO_END_MARK));
                }
            }),
        };
        read.map_err(|error| self.corpus.fail(self.corpus.explain(error, &self.name)))
    }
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
