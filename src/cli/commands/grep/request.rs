//! What the options ask for: the patterns, the files, and what to report of each.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::cli::args::Grep;
use crate::cli::commands::files::files_below;
use crate::cli::commands::include::Include;
use crate::cli::explain;
use crate::cli::input::Input;
use crate::cli::messages;
use crate::query::grep::{Encoding, Extent, Patterns, Selection, Syntax};
use crate::{format, system};

/// What is printed of each file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Report {
    Lines,
    Count,
    NameIfFound,
    NameUnlessFound,
    Nothing,
}

/// A file to search.
pub struct Target {
    pub path: PathBuf,
    pub is_one_of_many: bool,
    /// Whether `--include` matches the file itself. If not, it is an archive, whose members may match.
    pub is_included: bool,
}

impl Grep {
    pub(super) fn report(&self) -> Report {
        match &self.printing {
            printing if printing.quiet => Report::Nothing,
            printing if printing.files_with_matches => Report::NameIfFound,
            printing if printing.files_without_match => Report::NameUnlessFound,
            printing if printing.count => Report::Count,
            _ => Report::Lines,
        }
    }

    /// `has_hint` says that there is something to tell the user if no line matches.
    pub(super) fn selection(&self, has_hint: bool) -> Selection {
        let enough = if matches!(self.report(), Report::Lines | Report::Count) { u64::MAX } else { 1 };
        Selection {
            lists: self.report() == Report::Lines,
            inverts: self.matching.invert_match,
            max_lines: self.bounds.max_count.unwrap_or(u64::MAX).min(enough),
            before: self.printing.before_context.or(self.printing.context).unwrap_or(0),
            watches_for_match: has_hint && self.matching.invert_match,
            after: self.printing.after_context.or(self.printing.context).unwrap_or(0),
        }
    }

    pub(super) fn has_pattern_options(&self) -> bool {
        !self.matching.patterns.is_empty() || !self.matching.pattern_files.is_empty()
    }

    /// Pattern files may hold `max_bytes` in all.
    pub(super) fn read_patterns(&self, max_bytes: usize) -> Result<Patterns> {
        let matching = &self.matching;
        let mut lines = Vec::new();
        for pattern in
            matching.patterns.iter().chain(self.pattern.iter().filter(|_| !self.has_pattern_options()))
        {
            lines.extend(system::bytes_of(pattern));
            lines.push(b'\n');
        }
        for path in &matching.pattern_files {
            let mut input = Input::open(path)?;
            let start = lines.len();
            let most = max_bytes.saturating_sub(start) as u64;
            (&mut input).take(most).read_to_end(&mut lines).context(input.name.clone())?;
            if !input.is_at_end().context(input.name.clone())? {
                bail!("{}: the patterns do not fit in memory", input.name);
            }
            if !self.printing.no_messages {
                for warning in explain::grep::pattern_file(&lines[start..]) {
                    messages::say(format_args!("{}: {warning}", input.name));
                }
            }
            if lines.last().is_some_and(|&last| last != b'\n') {
                lines.push(b'\n');
            }
        }
        let extent = match (matching.line_regexp, matching.word_regexp) {
            (true, _) => Extent::Line,
            (false, true) => Extent::Word,
            (false, false) => Extent::Any,
        };
        let syntax = matching.syntax().unwrap_or(Syntax::Fixed);
        let encoding = if matching.utf8 { Encoding::Utf8 } else { Encoding::Bytes };
        Ok(Patterns { lines, syntax, extent, encoding, folds_case: matching.ignore_case })
    }

    pub(super) fn globs(&self) -> Include<'_> {
        Include(&self.include)
    }

    fn wants_in_folder(&self, path: &Path) -> bool {
        if self.include.is_empty() {
            path.extension().is_some_and(|suffix| suffix == "rp")
        } else {
            path.file_name().is_some_and(|name| self.globs().match_name(system::bytes_of(name)))
        }
    }

    /// Whether a file that `--include` does not match must still be opened, because its members may match.
    fn has_members(&self, path: &Path, is_given: bool) -> bool {
        let is_archive = || {
            let mut input = Input::open(path).ok()?;
            input.peek(format::MAX_HEADER_BYTES).ok().map(format::begins_archive)
        };
        let is_rp = || path.extension().is_some_and(|suffix| suffix == "rp");
        (is_given || is_rp()) && (self.tar || path.is_file() && is_archive() == Some(true))
    }

    /// The files in the order given, and those in a folder by name.
    pub(super) fn targets(&self) -> impl Iterator<Item = Result<Target>> {
        let first = self.pattern.iter().filter(|_| self.has_pattern_options()).map(Path::new);
        let mut paths: Vec<&Path> = first.chain(self.files.iter().map(PathBuf::as_path)).collect();
        let is_one_of_many = paths.len() > 1;
        let is_implied = paths.is_empty();
        if is_implied {
            paths.push(Path::new(if self.recursive { "." } else { "-" }));
        }
        paths.into_iter().flat_map(move |path| -> Box<dyn Iterator<Item = _>> {
            if self.recursive && path != Path::new("-") && path.is_dir() {
                let target = |path: Result<PathBuf>| path.map(|path| self.target_in_folder(path)).transpose();
                Box::new(files_in(path, is_implied).filter_map(target))
            } else {
                Box::new(self.given_target(path, is_one_of_many).map(Ok).into_iter())
            }
        })
    }

    fn given_target(&self, path: &Path, is_one_of_many: bool) -> Option<Target> {
        // A file that is missing is reported, wanted or not.
        let is_included = path == Path::new("-")
            || self.globs().match_path(system::bytes_of(path.as_os_str()))
            || !path.exists();
        let is_opened = is_included || self.has_members(path, true);
        is_opened.then(|| Target { path: path.to_owned(), is_one_of_many, is_included })
    }

    fn target_in_folder(&self, path: PathBuf) -> Option<Target> {
        let is_included = self.wants_in_folder(&path);
        let is_opened = is_included || self.has_members(&path, false);
        is_opened.then_some(Target { path, is_one_of_many: true, is_included })
    }
}

/// The regular files below a folder, without following links. If the user has named no folder, `is_implied`
/// keeps the `./` out of their paths.
fn files_in(folder: &Path, is_implied: bool) -> impl Iterator<Item = Result<PathBuf>> {
    files_below(folder).map(move |path| match path {
        Ok(path) if is_implied => Ok(path.strip_prefix(folder).unwrap_or(&path).to_owned()),
        path => path,
    })
}
