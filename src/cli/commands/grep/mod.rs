//! `grep`: searching each file, and telling what came of it.

mod printer;
mod request;

use std::io::{self, Write};

use anyhow::{Context, Result, anyhow, bail};
use clap::CommandFactory;

use super::{Kept, Status, read_rp, read_rp_keeping};
use crate::cli::args::{Arguments, Grep};
use crate::cli::build::temp_file_error;
use crate::cli::input::Input;
use crate::cli::memory::too_little;
use crate::cli::messages::{self, name_of};
use crate::cli::output::{Closing, Output};
use crate::format::{self, Reader};
use crate::grammar::search::{Listener, Room, Search, Searcher, SpillError};
use crate::memory::{Budget, Shortfall};
use printer::Printer;
use request::{Report, Target};

pub fn run(options: &Grep) -> Result<Status> {
    if options.pattern.is_none() && !options.has_pattern_options() {
        return without_pattern();
    }
    let (limits, report, selection) = (&options.bounds.limits, options.report(), options.selection());
    let budget = Budget::under(limits.memory);
    let patterns = options.read_patterns(Room::most_pattern_bytes(&budget))?;
    // GNU grep reads no file then, and prints no count.
    if (selection.most_lines == 0 || patterns.plainly_match() == Some(selection.inverts))
        && report != Report::NameUnlessFound
    {
        return Ok(Status::Failed);
    }
    let room = Room::new(&patterns, &budget).map_err(|shortfall| name_a_cap(options, shortfall))?;
    let searcher = Searcher::new(&patterns, selection, room, limits.temp_dir()).context("bad pattern")?;

    let mut run = Run { options, searcher, has_found: false, has_trouble: false };
    for target in options.targets() {
        match target {
            Ok(target) => run.search(&target)?,
            Err(error) => run.cannot_read(&error),
        }
        if run.has_found && report == Report::Nothing {
            return Ok(Status::Done);
        }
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
    let survey = |target: Result<Target>| {
        read_rp(&mut Input::open_compressed(&target?.path)?, limits, false, "", |reader| reader.survey(false))
    };
    let files = options.targets().flat_map(survey).map(|file| file.needed).max().unwrap_or(0);
    too_little(limits.memory, Shortfall { needed: patterns.needed.saturating_add(files) })
}

struct Run<'a> {
    options: &'a Grep,
    searcher: Searcher,
    has_found: bool,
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
    fn search(&mut self, Target { path, is_one_of_many }: &Target) -> Result<()> {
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
        let Ok((input, output)) = opened.inspect_err(|error| self.cannot_read(error)) else { return Ok(()) };
        let name = output.name.clone();
        let mut printer = Printer::new(output, self.options, path, *is_one_of_many, self.has_found);
        let selected =
            input.map_or(Ok(0), |mut input| self.read(&mut input, &mut printer)).context(name.clone())?;
        self.has_found |= selected > 0;
        match (self.options.report(), selected) {
            (Report::Count, _) => printer.count(selected),
            (Report::NameIfFound, 1..) | (Report::NameUnlessFound, 0) => printer.name(),
            _ => Ok(()),
        }
        .context(name)?;
        printer.output.close(Closing::default())
    }

    /// How many lines are selected in the file, or in what comes before its damage.
    fn read(&mut self, input: &mut Input, printer: &mut Printer) -> io::Result<u64> {
        let (limits, heap_bytes) = (&self.options.bounds.limits, self.searcher.heap_bytes());
        let listener = (self.options.report() == Report::Lines).then_some(printer as &mut dyn Listener);
        let mut search = self.searcher.start(listener);
        let mut is_unreadable = false;
        let read = read_rp_keeping(input, limits, false, "", Kept::Bytes(heap_bytes), |reader| {
            let _lease = reader.budget().lease(heap_bytes)?;
            match read_frames(reader, &mut search) {
                Err(format::Error::Write(error)) => Ok(Err(error)),
                Err(error) => {
                    is_unreadable = matches!(error, format::Error::Read(_));
                    Err(error)
                }
                Ok(()) => Ok(Ok(())),
            }
        });
        let (written, mut trouble) =
            read.map_or_else(|error| (Ok(()), Some(error)), |written| (written, None));
        // What trouble has cut off is no line.
        let end = |()| if trouble.is_some() { search.scanner.flush() } else { search.scanner.finish() };
        match written.and_then(end).map_err(io::Error::downcast) {
            Err(Ok(SpillError(error))) => {
                trouble = Some(temp_file_error(&limits.temp_dir(), &error).context(input.name.clone()));
            }
            // The scanner takes no more bytes once it has enough.
            Err(Err(error)) if error.kind() == io::ErrorKind::WriteZero && search.scanner.is_done() => {}
            Err(Err(error)) => return Err(error),
            Ok(()) => {}
        }
        let selected = search.scanner.selected();
        match trouble {
            Some(error) if is_unreadable => self.cannot_read(&error),
            Some(error) => {
                self.has_trouble = true;
                messages::report(&error);
            }
            None => {}
        }
        Ok(selected)
    }
}

fn read_frames(reader: &mut Reader, search: &mut Search) -> Result<(), format::Error> {
    while !search.scanner.is_done()
        && let Some(mut frame) = reader.next_frame()?
    {
        if frame.has_grammar() {
            let (budget, contents) = (frame.budget(), frame.load()?);
            let room = Room::for_index(&contents.grammar, &budget);
            match search.count_in(&contents.grammar, contents.text_bytes(), room) {
                Some(counted) => counted,
                None => search.expand(&mut contents.expander(&budget, room)?.0, room),
            }
            .map_err(format::Error::Write)?;
        } else {
            frame.restore(&mut search.scanner)?;
        }
        search.scanner.flush().map_err(format::Error::Write)?;
    }
    Ok(())
}
