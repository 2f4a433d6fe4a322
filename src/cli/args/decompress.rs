use clap::Args;

use super::{Files, Limits, Talk, Transfer};

#[derive(Args)]
#[command(after_help = "Examples:\n  repair decompress genomes.fa.rp\n  repair decompress -c log.rp | less")]
pub struct Decompress {
    /// Restore all that a damaged file still gives, and say what is missing
    #[arg(long, conflicts_with = "rm")]
    pub salvage: bool,
    #[command(flatten)]
    pub transfer: Transfer,
    #[command(flatten)]
    pub limits: Limits,
}

#[derive(Args)]
#[command(after_help = "Example:\n  repair test -v *.rp")]
pub struct Test {
    #[command(flatten)]
    pub files: Files,
    #[command(flatten)]
    pub talk: Talk,
    #[command(flatten)]
    pub limits: Limits,
}
