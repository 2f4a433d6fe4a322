//! `locate`: reading the patterns, and printing the hits as `seqkit locate` does.

use std::cell::Cell;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result, bail};

use super::include::Include;
use super::reading::{Grammars, with_reader};
use crate::cli::args::Locate;
use crate::cli::explain::{self, Failure};
use crate::cli::input::Input;
use crate::cli::list_file::ListFile;
use crate::cli::messages;
use crate::cli::output::{Closing, Output};
use crate::query::locate::{Hit, Matching, Pattern, Patterns, Strand};

const COLUMNS: &[u8] = b"seqID\tpatternName\tpattern\tstrand\tstart\tend\tmatched\n";
/// A file of short patterns takes up to this many times its size in memory.
const PATTERN_FILE_GROWTH: usize = 32;

pub fn run(options: &Locate) -> Result<()> {
    let matching = Matching {
        ignores_case: options.ignore_case,
        is_degenerate: options.degenerate,
        mismatches: options.bounds.max_count.unwrap_or(0) as usize,
        is_forward_only: options.only_positive_strand,
    };
    let patterns = Patterns::new(read_patterns(options)?, matching)?;
    let output = Output::create(None, true, &[])?;
    let output_name = output.name.clone();
    let mut table =
        HitTable { output: BufWriter::with_capacity(64 << 10, output), options, has_begun: false };
    let searched = options.files.iter().try_for_each(|path| search(path, &patterns, &mut table));
    let flushed = if searched.is_ok() { table.begin() } else { Ok(()) }.and_then(|()| table.output.flush());
    searched?;
    flushed.context(output_name)?;
    table.output.into_parts().0.close(Closing::default())
}

fn search(path: &Path, patterns: &Patterns, table: &mut HitTable) -> Result<()> {
    let options = table.options;
    let limits = &options.bounds.limits;
    let mut input = Input::open_compressed(path)?;
    // Whether a member has matched, once any has been asked about.
    let has_included = Cell::new(None);
    let is_wanted = |member: &[u8]| {
        let is_included = Include(&options.include).match_member(member);
        has_included.set(has_included.get().max(Some(is_included)));
        is_included
    };
    let searched = with_reader(&mut input, limits, false, Grammars::One, |reader| {
        Ok(patterns.locate(reader, &is_wanted, &mut |hit| table.print(hit))?)
    });
    let searched = match searched {
        Err(Failure::NotFasta(_)) if has_included.get() == Some(false) => {
            bail!("{}: no member matches --include", input.name)
        }
        searched => searched.map_err(|failure| {
            explain::reading(failure, limits, &input.name, &table.output.get_ref().name)
        })?,
    };
    if let count @ 1.. = searched.other_members {
        messages::warn(options.talk, format_args!("{}: members left out as not FASTA: {count}", input.name));
    }
    patterns.check_against(&searched).context(input.name)
}

fn read_patterns(options: &Locate) -> Result<Vec<Pattern>> {
    let named_by_itself =
        |letters: &String| Pattern { name: letters.clone().into(), letters: letters.clone().into() };
    let mut patterns: Vec<_> = options.patterns.iter().map(named_by_itself).collect();
    let mut room = options.bounds.limits.budget().free() / PATTERN_FILE_GROWTH;
    for path in &options.pattern_files {
        let file = ListFile::read(path, room)?;
        room = room.saturating_sub(file.bytes());
        patterns.extend(Pattern::read_all(file.lines()).with_context(|| path.display().to_string())?);
    }
    Ok(patterns)
}

/// Prints hits as `seqkit locate` does.
struct HitTable<'o> {
    output: BufWriter<Output>,
    options: &'o Locate,
    has_begun: bool,
}

impl HitTable<'_> {
    /// The names of the columns wait for a hit or the end, so that a file which is refused prints nothing.
    fn begin(&mut self) -> io::Result<()> {
        let is_due = !std::mem::replace(&mut self.has_begun, true) && !self.options.bed;
        self.output.write_all(if is_due { COLUMNS } else { b"" })
    }

    fn print(&mut self, Hit { record, sample, pattern, strand, start, matched }: Hit) -> io::Result<()> {
        self.begin()?;
        let Self { output, options, .. } = self;
        let end = start + matched.len() as u64;
        let strand = if strand == Strand::Forward { '+' } else { '-' };
        output.write_all(record)?;
        if let Some(sample) = sample {
            output.write_all(b"@")?;
            output.write_all(sample)?;
        }
        if options.bed {
            write!(output, "\t{start}\t{end}\t")?;
            output.write_all(&pattern.name)?;
            return writeln!(output, "\t0\t{strand}");
        }
        // seqkit prints what it has compared, which under -i alone is in lower case.
        let is_lowered = options.ignore_case && !options.degenerate;
        let write_letters = |output: &mut BufWriter<Output>, letters: &[u8]| {
            if is_lowered {
                output.write_all(&letters.to_ascii_lowercase())
            } else {
                output.write_all(letters)
            }
        };
        for part in [b"\t", &pattern.name[..], b"\t"] {
            output.write_all(part)?;
        }
        write_letters(output, &pattern.letters)?;
        write!(output, "\t{strand}\t{}\t{end}\t", start + 1)?;
        write_letters(output, matched)?;
        output.write_all(b"\n")
    }
}
