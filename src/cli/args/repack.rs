use clap::Args;

use super::{Level, Limits, Transfer};

#[derive(Args)]
#[command(after_help = "Examples:
  repair repack --seekable genomes.fa.rp
  repair repack --best genomes.fa.rp -o smallest.rp")]
pub struct Repack {
    /// Write the layout that is read without decoding, and not the compact one
    #[arg(long)]
    pub seekable: bool,
    #[command(flatten)]
    pub level: Level,
    #[command(flatten)]
    pub transfer: Transfer,
    #[command(flatten)]
    pub limits: Limits,
}
