//! `grep`: searching each file, and telling what came of it.

mod file;
mod printer;
mod request;

use anyhow::{Context, Result, anyhow, bail};
use clap::CommandFactory;

use super::Status;
use crate::cli::args::{Arguments, Grep};
use crate::cli::explain;
use crate::cli::input::Input;
use crate::cli::messages::{self, name_of};
use crate::cli::output::{Closing, Output};
use crate::memory::Shortfall;
use crate::query::grep::{Flow, MemoryPlan, Searcher};
use file::{Scope, Trouble};
use printer::Printer;
use request::{Report, Target};

pub fn run(options: &Grep) -> Result<Status> {
    if options.pattern.is_none() && !options.has_pattern_options() {
        return without_pattern();
    }
    let limits = &options.bounds.limits;
    let report = options.report();
    let patterns = options.read_patterns(MemoryPlan::max_pattern_bytes(limits.budget()))?;
    let hint = explain::grep::hint(options, &patterns);
    let selection = options.selection(hint.is_some());
    // GNU grep reads no file then, and prints no count.
    if (selection.max_lines == 0 || patterns.trivial_result() == Some(selection.inverts))
        && report != Report::NameUnlessFound
    {
        return Ok(Status::Failed);
    }
    let room = MemoryPlan::new(&patterns, &limits.environment().memory)
        .map_err(|shortfall| name_a_cap(options, shortfall))?;
    let searcher = Searcher::new(&patterns, selection, room, limits.environment().temp_dir.to_path_buf())
        .context("bad pattern")?;
    let _lease =
        limits.budget().lease(searcher.heap_bytes()).map_err(|shortfall| name_a_cap(options, shortfall))?;

    let mut run = Run { options, searcher, has_found: false, has_matched: false, has_trouble: false };
    for target in options.targets() {
        match target {
            Ok(target) if run.search(&target)? == Flow::Stop => return Ok(Status::Done),
            Ok(_) => {}
            Err(error) => run.cannot_read(&error),
        }
    }
    let has_matched = if selection.inverts { run.has_matched } else { run.has_found };
    if let Some(hint) = hint.filter(|_| !has_matched && !run.has_trouble) {
        messages::say(format_args!("nothing matches: {hint}"));
    }
    Ok(match (run.has_trouble, run.has_found) {
        (true, _) => Status::Trouble,
        (false, true) => Status::Done,
        (false, false) => Status::Failed,
    })
}

/// Help for `-h` alone. With any other option, a script would read its success as "found".
fn without_pattern() -> Result<Status> {
    if !std::env::args_os().skip(2).eq(["-h"]) {
        bail!("a pattern is needed: repair grep [OPTIONS] PATTERN [FILE]...");
    }
    let mut arguments = Arguments::command();
    arguments.build();
    arguments
        .find_subcommand_mut("grep")
        .map_or(Ok(()), |grep| grep.print_help())
        .context("standard output")?;
    Ok(Status::Done)
}

/// The error for patterns that do not fit the cap. It names one that does for the files too.
fn name_a_cap(options: &Grep, patterns: Shortfall) -> anyhow::Error {
    let limits = &options.bounds.limits;
    let needed = |target: Result<Target>| file::room_for(&mut Input::open_compressed(&target?.path)?, limits);
    let files = options.targets().flat_map(needed).max().unwrap_or(0);
    let shortfall = Shortfall { needed: patterns.needed.saturating_add(files) };
    explain::too_little("the search for these patterns", shortfall, limits)
}

/// The search through all files.
struct Run<'a> {
    options: &'a Grep,
    searcher: Searcher,
    /// Whether a line has been selected.
    has_found: bool,
    /// Whether a line has matched, which is another thing under `-v`.
    has_matched: bool,
    has_trouble: bool,
}

impl Run<'_> {
    fn cannot_read(&mut self, error: &anyhow::Error) {
        self.has_trouble = true;
        if !self.options.printing.no_messages {
            messages::report(error);
        }
    }

    /// Reports the troubles of one file, and fails only if the output does.
    fn search(&mut self, Target { path, is_one_of_many, is_included }: &Target) -> Result<Flow> {
        let path = Some(path.as_path()).filter(|path| path.as_os_str() != "-");
        let opened = if let Some(folder) = path.filter(|path| path.is_dir()) {
            // To GNU grep, this is a file with no lines before the trouble.
            self.cannot_read(&anyhow!(
                "{}: is a directory; -r searches the .rp files in it",
                name_of(folder)
            ));
            Output::stdout().map(|output| (None, output))
        } else {
            Input::open_compressed(path.unwrap_or("-".as_ref()))
                .and_then(|input| Output::create(None, false, &[&input]).map(|output| (Some(input), output)))
        };
        let Ok((input, output)) = opened.inspect_err(|error| self.cannot_read(error)) else {
            return Ok(Flow::GoOn);
        };
        let name = output.name.clone();
        let mut printer = Printer::new(output, self.options, path, *is_one_of_many, self.has_found);
        let limits = &self.options.bounds.limits;
        // A glob that lets an archive itself in lets all of its members in.
        let takes_all = self.options.include.is_empty() || *is_included && path.is_some();
        let is_wanted = &|name: &[u8]| takes_all || self.options.globs().match_member(name);
        let scope = Scope { opens_any_tar: self.options.tar, is_wanted, is_included: *is_included };
        let mut search = self.searcher.start(&mut printer);
        let searched = input.map(|mut input| file::search(&mut input, &mut search, &scope, limits));
        let (flow, trouble) = match searched {
            Some(Ok(flow)) => (flow, None),
            Some(Err(Trouble::Output(error))) => return Err(error).context(name),
            searched => {
                let flow = search
                    .break_off()
                    .map_err(|error| explain::reading(error.into(), limits, &name, &name))?;
                (flow, searched.and_then(Result::err))
            }
        };
        self.has_matched |= search.has_matched();
        self.has_found |= printer.has_found;
        printer.output.close(Closing::default())?;
        match trouble {
            Some(Trouble::Unreadable(error)) => self.cannot_read(&error),
            Some(Trouble::Other(error)) => {
                self.has_trouble = true;
                messages::report(&error);
            }
            _ => {}
        }
        Ok(flow)
    }
}
