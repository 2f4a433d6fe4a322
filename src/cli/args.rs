//! The definition of the command line, from which help, completions and the man page are made.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::error::ErrorKind;
use clap::{Args, CommandFactory, Parser, Subcommand, ValueEnum, ValueHint};

use super::memory::{Cap, parse_size};
use crate::engine::{Recipe, Variant};
use crate::grammar::SymbolWidth;

/// Exact Re-Pair compression in about the memory of the file
///
/// Replaces the most frequent pair of symbols until no pair repeats, and stores the grammar in a .rp file
/// that can be read and searched without unpacking. With no command, repair is a filter from standard input
/// to standard output.
#[derive(Parser)]
#[command(
    name = "repair",
    version,
    args_conflicts_with_subcommands = true,
    args_override_self = true,
    max_term_width = 100
)]
#[command(after_help = "Examples:
  repair compress history.txt           writes history.txt.rp
  repair decompress history.txt.rp      writes history.txt
  repair grep -n fixed history.txt.rp   searches without unpacking
  tar -I repair -cf src.tar.rp src      compresses a folder

Exit status: 0 done, 1 failed, 2 wrong usage. For grep: 0 found, 1 not found, 2 trouble.")]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub filter: Filter,
}

#[derive(Subcommand)]
pub enum Command {
    /// Compress FILE to FILE.rp
    #[command(after_help = "Examples:
  repair compress genomes.fa
  repair compress --memory 64M --rm history.txt
  journalctl -f | repair compress --block-size 16M > log.rp")]
    Compress(Compress),
    /// Restore FILE from FILE.rp
    #[command(
        after_help = "Examples:\n  repair decompress genomes.fa.rp\n  repair decompress -c log.rp | less"
    )]
    Decompress(Decompress),
    /// Describe a .rp file, or compress any other file and report the run
    #[command(after_help = "Examples:\n  repair stats genomes.fa\n  repair stats --json genomes.fa.rp")]
    Stats(Stats),
    /// Check .rp files, and write nothing
    #[command(after_help = "Example:\n  repair test -v *.rp")]
    Test(Test),
    /// Print a range of the original's bytes
    #[command(after_help = "Example:\n  repair extract genomes.fa.rp --offset 5M --length 80")]
    Extract(Extract),
    /// Print the original's lines that hold a fixed string
    #[command(after_help = "Examples:\n  repair grep -c ERROR log.rp\n  repair grep -n -- --force log.rp")]
    Grep(Grep),
    /// Write the grammar in another tool's format
    #[command(after_help = "Examples:
  repair export genomes.fa -o genomes           writes genomes.R and genomes.C
  repair export word.txt --format dot -c | dot -Tsvg > word.svg")]
    Export(Export),
    /// Turn NAME.R and NAME.C into a .rp file
    #[command(after_help = "Example:\n  repair import genomes -o genomes.fa.rp")]
    Import(Import),
    /// Print the completion script for a shell
    #[command(
        after_help = "Example:\n  repair completions bash > ~/.local/share/bash-completion/completions/repair"
    )]
    Completions { shell: clap_complete::Shell },
    /// Print the man page
    #[command(after_help = "Example:\n  repair man | man -l -")]
    Man,
}

impl Command {
    /// Refuses the combinations that clap's own rules cannot express.
    pub fn check(&self) -> Result<(), clap::Error> {
        let (files, target, grammar) = match self {
            Self::Compress(Compress { transfer, build, .. }) => {
                (transfer.files.len(), Some(&transfer.target), Some(build))
            }
            Self::Decompress(Decompress { transfer, .. }) => {
                (transfer.files.len(), Some(&transfer.target), None)
            }
            Self::Stats(Stats { build, .. }) | Self::Export(Export { build, .. }) => (1, None, Some(build)),
            _ => return Ok(()),
        };
        let is_too_wide =
            |build: &Build| build.separator.iter().any(|&value| value > build.symbol_width.max_value());
        let problem = match self {
            _ if files > 1 && target.is_some_and(|target| target.path().is_some()) => {
                "--output takes one input; use -c to join several"
            }
            _ if grammar.is_some_and(is_too_wide) => {
                "a --separator is larger than any symbol of this --symbol-width"
            }
            Self::Export(export)
                if export.target.path().is_none()
                    && matches!(export.format, ExportFormat::Rc | ExportFormat::Navarro) =>
            {
                "this format has two files, so it needs -o NAME"
            }
            _ => return Ok(()),
        };
        Err(Arguments::command().error(ErrorKind::ArgumentConflict, problem))
    }
}

#[derive(Args)]
pub struct Filter {
    /// Decompress standard input
    #[arg(short, long)]
    pub decompress: bool,
    /// Write compressed data to a terminal
    #[arg(short, long)]
    force: bool,
    /// Accepted as in other compressors: a filter always writes to standard output
    #[arg(short = 'c', long, hide = true)]
    stdout: bool,
    #[command(flatten)]
    talk: Talk,
    #[command(flatten)]
    build: Build,
}

impl From<Filter> for Compress {
    fn from(Filter { force, talk, build, .. }: Filter) -> Self {
        let target = Target { output: None, stdout: true, force };
        Self { transfer: Transfer { files: Vec::new(), target, keep: true, rm: false, talk }, build }
    }
}

impl From<Filter> for Decompress {
    fn from(filter: Filter) -> Self {
        let Compress { transfer, build } = filter.into();
        Self { transfer, limits: build.limits }
    }
}

#[derive(Args)]
pub struct Compress {
    #[command(flatten)]
    pub transfer: Transfer,
    #[command(flatten)]
    pub build: Build,
}

#[derive(Args)]
pub struct Decompress {
    #[command(flatten)]
    pub transfer: Transfer,
    #[command(flatten)]
    pub limits: Limits,
}

#[derive(Args)]
pub struct Transfer {
    /// The files to read; none, or -, is standard input
    #[arg(value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub files: Vec<PathBuf>,
    #[command(flatten)]
    pub target: Target,
    /// Keep the source (the default)
    #[arg(short, long, overrides_with = "rm")]
    keep: bool,
    /// Remove the source once the output is safely on disk
    #[arg(long, overrides_with = "keep")]
    pub rm: bool,
    #[command(flatten)]
    pub talk: Talk,
}

#[derive(Args)]
pub struct Target {
    /// Write to this path
    #[arg(short, long, value_name = "PATH", conflicts_with = "stdout", value_hint = ValueHint::FilePath)]
    output: Option<PathBuf>,
    /// Write to standard output
    #[arg(short = 'c', long)]
    stdout: bool,
    /// Overwrite files, and write compressed data to a terminal
    #[arg(short, long)]
    pub force: bool,
}

impl Target {
    pub fn path(&self) -> Option<&std::path::Path> {
        self.output.as_deref().filter(|path| path.as_os_str() != "-")
    }

    /// Whether the user has said where to write.
    pub fn is_given(&self) -> bool {
        self.stdout || self.output.is_some()
    }
}

#[derive(Args, Clone, Copy)]
pub struct Talk {
    /// Show no progress and no warnings
    #[arg(short, long, overrides_with = "verbose")]
    pub quiet: bool,
    /// Print a summary for each file
    #[arg(short, long, overrides_with = "quiet")]
    pub verbose: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Resources (the output is the same)")]
pub struct Limits {
    /// Cap on the process's peak memory: 64M, 0.5x (of the original's size) or min
    ///
    /// By default, compression takes about the input's size. Text that does not fit the cap goes to a
    /// temporary file. `min` keeps the workspace to the packed text and rules plus 64 KiB.
    #[arg(short, long, value_name = "SIZE|RATIOx|min")]
    pub memory: Option<Cap>,
    /// Threads to use, at most the cores available [default: all]
    #[arg(short = 'T', long, value_name = "N")]
    threads: Option<usize>,
    /// Where text goes that does not fit the cap [default: $TMPDIR or /tmp]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    temp_dir: Option<PathBuf>,
}

impl Limits {
    pub fn threads(&self) -> usize {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        self.threads.filter(|&threads| threads > 0).map_or(cores, |threads| threads.min(cores))
    }

    pub fn temp_dir(&self) -> PathBuf {
        self.temp_dir.clone().unwrap_or_else(std::env::temp_dir)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Grammar (the output changes)")]
pub struct Build {
    /// Re-Pair, or MR-Re-Pair, whose rules are maximal repeats
    #[arg(long, default_value = "repair", value_parser = PossibleValuesParser::new(["repair", "mr"])
        .map(|name| if name == "mr" { Variant::MaximalRepeats } else { Variant::RePair }))]
    variant: Variant,
    /// Bytes per little-endian input symbol
    #[arg(long, value_name = "BYTES", default_value = "1", value_parser = symbol_width())]
    symbol_width: SymbolWidth,
    /// Stop after this many rules
    #[arg(long, value_name = "N")]
    max_rules: Option<usize>,
    /// Stop when no pair occurs this often
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u64).range(2..))]
    min_frequency: u64,
    /// A symbol value that no rule may contain, such as 10 or 0x0a for a newline; repeatable
    #[arg(long, value_name = "SYMBOL", value_parser = parse_symbol)]
    separator: Vec<u32>,
    /// Compress each block of this size as an independent frame, in bounded memory
    #[arg(long, value_name = "SIZE", value_parser = parse_block_size)]
    block_size: Option<u64>,
    #[command(flatten)]
    pub limits: Limits,
}

impl Build {
    pub fn recipe(&self) -> Recipe {
        Recipe {
            variant: self.variant,
            symbol_width: self.symbol_width,
            max_rules: self.max_rules.unwrap_or(usize::MAX),
            min_frequency: self.min_frequency,
            separators: self.separator.clone(),
        }
    }

    /// In whole symbols.
    pub fn block_bytes(&self) -> Option<u64> {
        let symbol = self.symbol_width.bytes() as u64;
        self.block_size.map(|size| (size / symbol).max(1) * symbol)
    }
}

fn symbol_width() -> impl TypedValueParser<Value = SymbolWidth> {
    PossibleValuesParser::new(["1", "2", "4"])
        .try_map(|bytes| bytes.parse().ok().and_then(SymbolWidth::from_bytes).ok_or("not a width"))
}

fn parse_symbol(text: &str) -> Result<u32, &'static str> {
    let value =
        text.strip_prefix("0x").map_or_else(|| text.parse(), |digits| u32::from_str_radix(digits, 16));
    value.map_err(|_| "expected a symbol's value, such as 10 or 0x0a for a newline")
}

fn parse_block_size(text: &str) -> Result<u64, &'static str> {
    Some(parse_size(text)?).filter(|&size| size > 0).ok_or("a block needs at least one byte")
}

#[derive(Args)]
pub struct Stats {
    /// The file to describe; none, or -, is standard input
    #[arg(default_value = "-", hide_default_value = true, value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub talk: Talk,
    #[command(flatten)]
    pub build: Build,
}

#[derive(Args)]
pub struct Test {
    /// The files to check; none, or -, is standard input
    #[arg(value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub files: Vec<PathBuf>,
    #[command(flatten)]
    pub talk: Talk,
    #[command(flatten)]
    pub limits: Limits,
}

#[derive(Args)]
pub struct Extract {
    /// The .rp file; none, or -, is standard input
    #[arg(default_value = "-", hide_default_value = true, value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    /// The first byte to print, counted from 0
    #[arg(long, value_name = "N", value_parser = parse_size)]
    pub offset: u64,
    /// How many bytes to print [default: to the end]
    #[arg(long, value_name = "N", value_parser = parse_size)]
    pub length: Option<u64>,
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    pub talk: Talk,
    #[command(flatten)]
    pub limits: Limits,
}

#[derive(Args)]
pub struct Grep {
    /// The bytes to look for; as in grep -F, each of its lines is a pattern
    pub pattern: OsString,
    /// The .rp file; none, or -, is standard input
    #[arg(default_value = "-", hide_default_value = true, value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    /// Print only the number of matching lines
    #[arg(short, long)]
    pub count: bool,
    /// Begin each line with its number
    #[arg(short = 'n', long)]
    pub line_number: bool,
    /// Begin each line with its offset
    #[arg(short, long)]
    pub byte_offset: bool,
    /// Print nothing; the exit status tells
    #[arg(short, long)]
    pub quiet: bool,
    /// Accepted as in grep: patterns are always fixed strings
    #[arg(short = 'F', long, hide = true)]
    fixed_strings: bool,
    /// Accepted as in grep: every file is text
    #[arg(short = 'a', long, hide = true)]
    text: bool,
    #[command(flatten)]
    pub limits: Limits,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum ExportFormat {
    /// NAME.R and NAME.C, with the input values as terminals
    Rc,
    /// NAME.R and NAME.C, with a map of the bytes that occur
    Navarro,
    /// One JSON object
    Json,
    /// A Graphviz picture of a small grammar
    Dot,
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("where").args(["output", "stdout"]).required(true))]
pub struct Export {
    /// A .rp file, or any other to build the grammar of; none, or -, is standard input
    #[arg(default_value = "-", hide_default_value = true, value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    /// The format to write
    #[arg(long, value_enum, default_value = "rc")]
    pub format: ExportFormat,
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    pub talk: Talk,
    #[command(flatten)]
    pub build: Build,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum ImportFormat {
    /// The input values are the terminals
    Rc,
    /// A map of the bytes that occur follows the header
    Navarro,
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("where").args(["output", "stdout"]).required(true))]
pub struct Import {
    /// The grammar's files, without .R and .C
    #[arg(value_hint = ValueHint::FilePath)]
    pub name: PathBuf,
    /// The format to read
    #[arg(long, value_enum, default_value = "rc")]
    pub format: ImportFormat,
    /// Bytes per symbol of the original [default: 1 if alpha is at most 256, else 4]
    #[arg(long, value_name = "BYTES", value_parser = symbol_width())]
    pub symbol_width: Option<SymbolWidth>,
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    pub talk: Talk,
    #[command(flatten)]
    pub limits: Limits,
}
