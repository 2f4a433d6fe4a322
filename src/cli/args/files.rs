//! The options that say what to read, where to write and how much to tell.

use std::path::PathBuf;

use clap::{Args, ValueHint};

#[derive(Args)]
pub struct Files {
    /// The files to read; none, or -, is standard input
    #[arg(value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub paths: Vec<PathBuf>,
    /// Take the files in each folder, and in the folders below it
    #[arg(short, long)]
    pub recursive: bool,
    /// Whether `-r` takes the files that are not named `.rp`, as `compress` does, or else those that are.
    #[arg(skip)]
    pub wants_plain: bool,
}

#[derive(Args)]
pub struct Transfer {
    #[command(flatten)]
    pub files: Files,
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

impl Transfer {
    pub(super) fn conflict(&self) -> Option<&'static str> {
        ((self.files.paths.len() > 1 || self.files.recursive) && self.target.path().is_some())
            .then_some("--output takes one input; use -c to join several")
    }
}

#[derive(Args)]
pub struct Target {
    /// Write to this path
    #[arg(short, long, value_name = "PATH", conflicts_with = "stdout", value_hint = ValueHint::FilePath)]
    pub(super) output: Option<PathBuf>,
    /// Write to standard output
    #[arg(short = 'c', long)]
    pub(super) stdout: bool,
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
