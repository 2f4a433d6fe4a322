use std::io::{self, Seek, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use tempfile::SpooledTempFile;

use super::{Status, read_rp};
use crate::cli::args::Grep;
use crate::cli::build::storage_error;
use crate::cli::input::Input;
use crate::cli::output::{Closing, Output};
use crate::format;
use crate::grammar::Expander;
use crate::grammar::search::{Line, Search};
use crate::system;

/// A line that began in an earlier frame waits in memory up to this size, and beyond it on disk.
const CARRIED_BYTES: usize = 256 << 10;

/// While it is built, which takes the most.
const AUTOMATON_BYTES_PER_BYTE: usize = 100;

pub fn run(options: &Grep) -> Result<Status> {
    let mut search = Search::new(system::bytes_of(&options.pattern)).context("the pattern is too large")?;
    let mut input = Input::open_compressed(&options.file)?;
    let output = Output::create(None, false, &[&input])?;
    let (name, lists) = (output.name.clone(), !options.count && !options.quiet);
    let mut printer = Printer { options, output, temp_dir: options.limits.temp_dir(), carried: None };

    let automaton_bytes = AUTOMATON_BYTES_PER_BYTE * options.pattern.len();
    read_rp(&mut input, &options.limits, false, &name, |reader| {
        while let Some(frame) = reader.next_frame()? {
            frame.with_grammars(
                |grammar| automaton_bytes + Search::index_bytes(grammar),
                |expander, _| {
                    if lists {
                        return printer.list(&mut search, expander);
                    }
                    search.count(&search.index(expander), expander);
                    Ok(())
                },
            )?;
            if options.quiet && search.matching_lines() > 0 {
                break;
            }
        }
        Ok(())
    })?;
    match search.last_line() {
        Some(line) if lists => printer.print(&line, search.position(), |_| Ok(())).context(name)?,
        _ if options.count && !options.quiet => {
            writeln!(printer.output, "{}", search.matching_lines()).context(name)?
        }
        _ => {}
    }
    printer.output.close(Closing::default())?;
    Ok(if search.matching_lines() > 0 { Status::Done } else { Status::Failed })
}

struct Printer<'a> {
    options: &'a Grep,
    output: Output,
    temp_dir: PathBuf,
    /// The part of the current line that lies in earlier grammars.
    carried: Option<SpooledTempFile>,
}

impl Printer<'_> {
    fn list(&mut self, search: &mut Search, expander: &mut Expander) -> Result<(), format::Error> {
        let base = search.position();
        search
            .list(&search.index(expander), expander, |line, expander| {
                self.print(&line, base, |output| {
                    expander.write(line.bytes.start.saturating_sub(base)..line.bytes.end - base, output)
                })
            })
            .and_then(|()| self.output.flush())
            .map_err(format::Error::Write)?;

        if search.line_start() >= base {
            self.carried = None;
        }
        let carried =
            self.carried.get_or_insert_with(|| tempfile::spooled_tempfile_in(CARRIED_BYTES, &self.temp_dir));
        let rest = search.line_start().saturating_sub(base)..expander.total();
        expander
            .write(rest, carried)
            .map_err(|error| format::Error::Read(io::Error::other(storage_error(&self.temp_dir, &error))))
    }

    /// `write_rest` writes the part of the line from `base` on.
    fn print(
        &mut self,
        line: &Line,
        base: u64,
        write_rest: impl FnOnce(&mut Output) -> io::Result<()>,
    ) -> io::Result<()> {
        if self.options.line_number {
            write!(self.output, "{}:", line.number)?;
        }
        if self.options.byte_offset {
            write!(self.output, "{}:", line.bytes.start)?;
        }
        if let Some(mut carried) = self.carried.take().filter(|_| line.bytes.start < base) {
            carried.rewind()?;
            io::copy(&mut carried, &mut self.output)?;
        }
        write_rest(&mut self.output)?;
        self.output.write_all(b"\n")
    }
}
