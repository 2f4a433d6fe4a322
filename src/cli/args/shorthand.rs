//! `repair` with no command, called as other compressors are.

use clap::Args;

use super::{Build, Compress, Decompress, Files, Talk, Target, Transfer};

#[derive(Args)]
pub struct Shorthand {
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

impl From<Shorthand> for Compress {
    fn from(Shorthand { force, talk, build, .. }: Shorthand) -> Self {
        let target = Target { output: None, stdout: true, force };
        Self { transfer: Transfer { files: Files::default(), target, keep: true, rm: false, talk }, build }
    }
}

impl From<Shorthand> for Decompress {
    fn from(shorthand: Shorthand) -> Self {
        let Compress { transfer, build } = shorthand.into();
        Self { transfer, limits: build.limits }
    }
}
