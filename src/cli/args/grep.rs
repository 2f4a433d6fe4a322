//! The options of `grep`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches, ValueEnum, ValueHint, value_parser};

use super::Limits;
use crate::memory::Cap;
use crate::memory::policy::MIN_CAP;
use crate::query::grep::Syntax;

#[derive(Args)]
#[command(disable_help_flag = true)]
#[command(override_usage = "repair grep [OPTIONS] PATTERN [FILE]...
       repair grep [OPTIONS] <-e PATTERN|-f FILE>... [FILE]...")]
#[command(after_help = "Examples:
  repair grep -c ERROR log.rp
  repair grep -n -- --force log.rp
  repair grep -riE -C2 'error|fail(ed|ure)' logs
  repair grep -rG --include 'app.log*' '^error' logs")]
pub struct Grep {
    /// What to look for; each of its lines is a pattern. With -e or -f, this is the first file
    pub pattern: Option<OsString>,
    /// .rp, zipped or plain files; none, or -, is a .rp file on standard input
    #[arg(value_name = "FILE", value_hint = ValueHint::AnyPath)]
    pub files: Vec<PathBuf>,
    /// Search the .rp files in each folder and below it, or else in the current one
    #[arg(short, long)]
    pub recursive: bool,
    /// Search only the files and members whose names match, and under -r all of those; may be given many times
    #[arg(long, value_name = "GLOB")]
    pub include: Vec<OsString>,
    /// Search any tar member by member, as is always done with what pack made
    #[arg(long)]
    pub tar: bool,
    /// Accepted as in grep: every file is text
    #[arg(short = 'a', long, hide = true)]
    text: bool,
    /// Print help; so does -h alone
    #[arg(long, action = ArgAction::Help)]
    help: Option<bool>,
    #[command(flatten)]
    pub matching: Matching,
    #[command(flatten)]
    pub printing: Printing,
    #[command(flatten)]
    pub bounds: Bounds,
}

#[derive(Args)]
#[command(next_help_heading = "Matching")]
pub struct Matching {
    /// Patterns are POSIX extended regular expressions, without back-references
    #[arg(short = 'E', long, group = "syntax")]
    extended_regexp: bool,
    /// Patterns are POSIX basic regular expressions, as in grep and zgrep, without back-references
    #[arg(short = 'G', long, group = "syntax")]
    basic_regexp: bool,
    /// Patterns are fixed strings, which is the default
    #[arg(short = 'F', long, group = "syntax")]
    fixed_strings: bool,
    /// Look for this pattern; may be given many times
    #[arg(short = 'e', long = "regexp", value_name = "PATTERN", allow_hyphen_values = true)]
    pub patterns: Vec<OsString>,
    /// Look for each line of this plain file
    #[arg(short = 'f', long = "file", value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub pattern_files: Vec<PathBuf>,
    /// Take letters of either case as equal: those of ASCII, or all with --utf8
    #[arg(short, long)]
    pub ignore_case: bool,
    /// Select the lines that do not match
    #[arg(short = 'v', long)]
    pub invert_match: bool,
    /// Match only whole words
    #[arg(short, long)]
    pub word_regexp: bool,
    /// Match only whole lines
    #[arg(short = 'x', long)]
    pub line_regexp: bool,
    /// Read patterns and text as UTF-8, for -i, -w, the dot and classes
    #[arg(long)]
    pub utf8: bool,
}

impl Matching {
    /// The syntax that was named, if any.
    pub fn syntax(&self) -> Option<Syntax> {
        let flags = [
            (self.fixed_strings, Syntax::Fixed),
            (self.basic_regexp, Syntax::Basic),
            (self.extended_regexp, Syntax::Extended),
        ];
        flags.into_iter().find_map(|(is_given, syntax)| is_given.then_some(syntax))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct Printing {
    /// Print only the number of selected lines
    #[arg(short, long)]
    pub count: bool,
    /// Print only the names of files with a selected line
    #[arg(short = 'l', long, overrides_with = "files_without_match")]
    pub files_with_matches: bool,
    /// Print only the names of files with no selected line
    #[arg(short = 'L', long)]
    pub files_without_match: bool,
    /// Print nothing; the exit status tells
    #[arg(short, long, alias = "silent")]
    pub quiet: bool,
    /// Say nothing of files that are missing or cannot be read
    #[arg(short = 's', long)]
    pub no_messages: bool,
    /// Print only the matches, each on a line of its own
    #[arg(short, long)]
    pub only_matching: bool,
    /// Begin each line with its number
    #[arg(short = 'n', long)]
    pub line_number: bool,
    /// Begin each line with its offset
    #[arg(short, long)]
    pub byte_offset: bool,
    /// Begin each line with the file's name, as is the default for several files
    #[arg(short = 'H', long, overrides_with = "no_filename")]
    pub with_filename: bool,
    /// Never begin a line with the file's name
    #[arg(short = 'h', long)]
    pub no_filename: bool,
    /// Also print N lines after each selected one
    #[arg(short = 'A', long, value_name = "N")]
    pub after_context: Option<u64>,
    /// Also print N lines before each selected one
    #[arg(short = 'B', long, value_name = "N")]
    pub before_context: Option<u64>,
    /// Also print N lines before and after each selected one
    #[arg(short = 'C', long, value_name = "N")]
    pub context: Option<u64>,
    /// Mark matches, names and numbers; alone, it means auto: only on a terminal
    #[arg(long, alias = "colour", value_name = "WHEN", ignore_case = true)]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "auto")]
    pub color: Option<When>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum When {
    #[value(aliases = ["no", "none"])]
    Never,
    #[value(aliases = ["yes", "force"])]
    Always,
    #[value(aliases = ["tty", "if-tty"])]
    Auto,
}

/// `--max-count` and the usual [`Limits`], which share `-m`.
pub struct Bounds {
    pub max_count: Option<u64>,
    pub limits: Limits,
}

/// A value of `-m`. No cap can be below [`MIN_CAP`], so a smaller bare number is a count.
#[derive(Clone, Copy)]
enum CountOrCap {
    Count(i64),
    Cap(Cap),
}

impl CountOrCap {
    fn parse(text: &str) -> Result<Self, &'static str> {
        match text.parse() {
            Ok(count) if count < MIN_CAP as i64 => Ok(Self::Count(count)),
            _ => text.parse().map(Self::Cap).map_err(|_| "expected a number of lines, or a size such as 64M"),
        }
    }
}

impl Args for Bounds {
    fn augment_args(command: Command) -> Command {
        let count = |id| Arg::new(id).value_name("N").allow_negative_numbers(true).help_heading("Matching");
        let long = count("max_count")
            .long("max-count")
            .value_parser(value_parser!(i64))
            .help("Stop reading a file after N selected lines");
        let short = count("count_or_cap")
            .short('m')
            .action(ArgAction::Append)
            .value_parser(CountOrCap::parse)
            .help(format!("--max-count for a bare number below {MIN_CAP}, and else --memory"));
        Limits::augment_args(command).mut_arg("memory", |memory| memory.short(None)).arg(long).arg(short)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for Bounds {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut limits = Limits::from_arg_matches(matches)?;
        let mut count = matches.get_one("max_count").copied();
        let shorts = matches.get_many("count_or_cap").into_iter().flatten();
        for (&short, place) in shorts.zip(matches.indices_of("count_or_cap").into_iter().flatten()) {
            // As with any option, the last one counts.
            match short {
                CountOrCap::Count(lines) if Some(place) > matches.index_of("max_count") => {
                    count = Some(lines)
                }
                CountOrCap::Cap(cap) if Some(place) > matches.index_of("memory") => limits.memory = Some(cap),
                _ => {}
            }
        }
        // As in GNU grep, a negative count is no limit.
        Ok(Self { max_count: count.and_then(|count: i64| count.try_into().ok()), limits })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|bounds| *self = bounds)
    }
}
