//! The options of `pack`, `add`, `list` and `unpack`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::{Build, Limits, Talk, Target};

/// What `pack` and `add` take in, and how.
#[derive(Args)]
pub struct Packing {
    /// Files and folders; links are kept as links
    #[arg(value_name = "PATH", value_hint = ValueHint::AnyPath, required_unless_present = "files_from")]
    pub paths: Vec<PathBuf>,
    /// Also take the paths in this file, one on each line or ended by zeros; - is standard input
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub files_from: Option<PathBuf>,
    /// Take what gzip, bgzip, xz, zstd and bzip2 files hold, under their names without the suffix
    #[arg(long)]
    pub unzip: bool,
    /// Also decode each frame before it is written, and compare it with the input
    #[arg(long)]
    pub verify: bool,
    /// Accepted as in compress: folders are always entered, and sources always kept
    #[arg(short, long, short_alias = 'k', alias = "keep", hide = true, action = clap::ArgAction::Count)]
    recursive: u8,
    #[command(flatten)]
    pub talk: Talk,
    #[command(flatten)]
    pub build: Build,
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("archive").args(["output", "stdout"]).required(true))]
#[command(override_usage = "repair pack -o ARCHIVE.rp [OPTIONS] [PATH]...")]
#[command(after_help = "Examples:
  repair pack --unzip --seekable -o genomes.rp downloads
  find logs -name '*.log' | repair pack -o logs.rp --files-from -")]
pub struct Pack {
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    pub packing: Packing,
}

#[derive(Args)]
#[command(override_usage = "repair add [OPTIONS] FILE.rp [PATH]...")]
#[command(after_help = "Examples:
  repair add --unzip genomes.rp new.fa.gz
  repair add app.log.rp today.log")]
pub struct Add {
    /// An archive, or any other .rp file, whose original the files are then appended to
    #[arg(value_name = "FILE.rp", value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    /// Replace the members that have the same names
    #[arg(short, long)]
    pub force: bool,
    #[command(flatten)]
    pub packing: Packing,
}

#[derive(Args)]
#[command(after_help = "Example:\n  repair list -v genomes.rp")]
pub struct List {
    /// What pack or `tar -I repair` made; - is standard input
    #[arg(value_name = "ARCHIVE.rp", value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    /// Only these members, and what is in these folders
    #[arg(value_name = "MEMBER")]
    pub members: Vec<OsString>,
    /// Also show modes, owners, sizes, times and the targets of links
    #[arg(short, long)]
    pub verbose: bool,
    #[command(flatten)]
    pub limits: Limits,
}

#[derive(Args)]
#[command(after_help = "Examples:
  repair unpack genomes.rp -C restored
  repair unpack genomes.rp -c downloads/strain7.fa | head")]
pub struct Unpack {
    /// What pack or `tar -I repair` made; - is standard input
    #[arg(value_name = "ARCHIVE.rp", value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    /// Only these members, and what is in these folders
    #[arg(value_name = "MEMBER")]
    pub members: Vec<OsString>,
    /// Unpack into this folder, which is made if it is missing
    #[arg(short = 'C', long, value_name = "DIR", default_value = ".", value_hint = ValueHint::DirPath)]
    pub directory: PathBuf,
    /// Write the contents of the files to standard output
    #[arg(short = 'c', long, short_alias = 'O')]
    pub stdout: bool,
    /// Overwrite files
    #[arg(short, long)]
    pub force: bool,
    /// Show no progress and no warnings
    #[arg(short, long, overrides_with = "verbose")]
    pub quiet: bool,
    /// Name each member on standard error
    #[arg(short, long, overrides_with = "quiet")]
    pub verbose: bool,
    #[command(flatten)]
    pub limits: Limits,
}
