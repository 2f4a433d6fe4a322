use clap::Args;

use super::{Build, Transfer};

#[derive(Args)]
#[command(after_help = "Examples:
  repair compress genomes.fa
  repair compress --memory 64M --rm history.txt
  journalctl -f | repair compress --block-size 16M > log.rp")]
pub struct Compress {
    /// Also decode each frame before it is written, and compare it with the input
    #[arg(long)]
    pub verify: bool,
    #[command(flatten)]
    pub transfer: Transfer,
    #[command(flatten)]
    pub build: Build,
}
