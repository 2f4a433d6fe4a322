//! Lines, counts and names as GNU grep prints them.

use std::io::{self, Write};
use std::path::Path;
use std::rc::Rc;

use super::request::Report;
use crate::cli::args::{Grep, Printing, When};
use crate::cli::explain;
use crate::cli::messages::{self, printable};
use crate::cli::output::Output;
use crate::query::grep::{Flow, Line, Sink};
use crate::system;

/// The terminal codes of GNU grep's default colours.
const MATCH: &[u8] = b"\x1B[01;31m\x1B[K";
const NAME: &[u8] = b"\x1B[35m\x1B[K";
const NUMBER: &[u8] = b"\x1B[32m\x1B[K";
const SEPARATOR: &[u8] = b"\x1B[36m\x1B[K";
const PLAIN: &[u8] = b"\x1B[m\x1B[K";

/// Prints what is found in one file.
pub struct Printer<'a> {
    pub output: Output,
    /// Whether a line has been selected.
    pub has_found: bool,
    options: &'a Printing,
    report: Report,
    inverts: bool,
    has_colour: bool,
    is_terminal: bool,
    file_name: &'a [u8],
    is_one_of_many: bool,
    /// The name of the text: the file, or a member of it. There is none between two members.
    name: Option<Rc<[u8]>>,
    shows_name: bool,
    /// Whether lines of this or an earlier file have been listed.
    follows_lines: bool,
    /// The number of the line after the last one listed. Any other line is preceded by `--` if context is
    /// shown.
    adjacent: Option<u64>,
}

impl<'a> Printer<'a> {
    /// `path` is absent for standard input.
    pub fn new(
        output: Output,
        options: &'a Grep,
        path: Option<&'a Path>,
        is_one_of_many: bool,
        follows_lines: bool,
    ) -> Self {
        let report = options.report();
        let inverts = options.matching.invert_match;
        let options = &options.printing;
        let is_terminal = output.is_terminal();
        let has_colour = match options.color.unwrap_or(When::Never) {
            When::Never => false,
            When::Always => true,
            When::Auto => is_terminal && std::env::var_os("TERM").is_some_and(|term| term != "dumb"),
        };
        let name = path.map_or(&b"(standard input)"[..], |path| system::bytes_of(path.as_os_str()));
        let shows_name = options.with_filename || is_one_of_many && !options.no_filename;
        Self {
            output,
            has_found: false,
            options,
            report,
            inverts,
            has_colour,
            is_terminal,
            file_name: name,
            is_one_of_many,
            name: Some(name.into()),
            shows_name,
            follows_lines,
            adjacent: None,
        }
    }

    /// `ARCHIVE{MEMBER}`.
    fn qualified(&self, member: &[u8]) -> Vec<u8> {
        [self.file_name, b"{", member, b"}"].concat()
    }

    /// What stands before a line, or before a match that is printed alone.
    fn prefix(&mut self, line: &Line, offset: u64) -> io::Result<()> {
        let separator = if line.is_selected { b":" } else { b"-" };
        if let Some(name) = self.name.clone().filter(|_| self.shows_name) {
            self.field(NAME, &name, separator)?;
        }
        for (is_shown, number) in
            [(self.options.line_number, line.number), (self.options.byte_offset, offset)]
        {
            if is_shown {
                self.switch_to(NUMBER)?;
                write!(self.output, "{number}")?;
                self.switch_to(PLAIN)?;
                self.paint(SEPARATOR, separator)?;
            }
        }
        Ok(())
    }

    /// A coloured field of the prefix, with its separator.
    fn field(&mut self, colour: &[u8], text: &[u8], separator: &[u8]) -> io::Result<()> {
        self.paint(colour, text)?;
        self.paint(SEPARATOR, separator)
    }

    fn paint(&mut self, colour: &[u8], text: &[u8]) -> io::Result<()> {
        self.switch_to(colour)?;
        self.output.write_all(text)?;
        self.switch_to(PLAIN)
    }

    fn switch_to(&mut self, colour: &[u8]) -> io::Result<()> {
        if self.has_colour { self.output.write_all(colour) } else { Ok(()) }
    }
}

impl Sink for Printer<'_> {
    fn line(&mut self, mut line: Line) -> io::Result<()> {
        let Printing { after_context, before_context, context, only_matching, .. } = *self.options;
        let has_context = after_context.or(before_context).or(context).is_some();
        if has_context && self.follows_lines && self.adjacent != Some(line.number) {
            self.paint(SEPARATOR, b"--")?;
            self.output.write_all(b"\n")?;
        }
        self.follows_lines = true;
        self.adjacent = Some(line.number + 1);

        let shows_matches = (only_matching || self.has_colour) && line.is_selected != self.inverts;
        let mut printed = line.bytes.start;
        if !only_matching {
            self.prefix(&line, printed)?;
        }
        while shows_matches && let Some(found) = line.find_match(printed)? {
            if only_matching {
                self.prefix(&line, found.start)?;
            } else {
                line.copy(printed..found.start, &mut self.output)?;
            }
            printed = found.end;
            self.switch_to(MATCH)?;
            line.copy(found, &mut self.output)?;
            self.switch_to(PLAIN)?;
            if only_matching {
                self.output.write_all(b"\n")?;
            }
        }
        if !only_matching {
            line.copy(printed..line.bytes.end, &mut self.output)?;
            self.output.write_all(b"\n")?;
        }
        Ok(())
    }

    fn end(&mut self, selected: u64) -> io::Result<Flow> {
        self.has_found = self.has_found || selected > 0;
        self.adjacent = None;
        if self.has_found && self.report == Report::Nothing {
            return Ok(Flow::Stop);
        }
        let Some(name) = self.name.take() else { return Ok(Flow::GoOn) };
        match (self.report, selected) {
            (Report::Count, _) => {
                if self.shows_name {
                    self.field(NAME, &name, b":")?;
                }
                writeln!(self.output, "{selected}")?;
            }
            (Report::NameIfFound, 1..) | (Report::NameUnlessFound, 0) => {
                self.paint(NAME, &name)?;
                self.output.write_all(b"\n")?;
            }
            _ => {}
        }
        Ok(Flow::GoOn)
    }

    fn wants_every_member(&self) -> bool {
        matches!(self.report, Report::Count | Report::NameUnlessFound)
    }

    fn enter_archive(&mut self) {
        self.name = None;
        self.shows_name = !self.options.no_filename;
    }

    fn begin_member(&mut self, name: &[u8]) {
        // The name comes from the archive, so it must not be able to act on a terminal.
        let name = if self.is_terminal { &printable(name).into_bytes() } else { name };
        self.name = Some(if self.is_one_of_many { self.qualified(name).into() } else { name.into() });
    }

    fn note_compressed(&mut self, member: Option<&[u8]>, format: &str) {
        if !self.options.no_messages {
            let name = member.map_or_else(|| self.file_name.to_vec(), |member| self.qualified(member));
            messages::say(format_args!("{}: {}", printable(&name), explain::grep::compressed(format)));
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}
