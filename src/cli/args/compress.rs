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
    /// Compress what a gzip, bgzip, xz, zstd or bzip2 file holds, and drop its suffix
    #[arg(long)]
    pub unzip: bool,
    #[command(flatten)]
    pub transfer: Transfer,
    #[command(flatten)]
    pub build: Build,
}

impl Compress {
    pub(super) fn conflict(&self) -> Option<&'static str> {
        let loses_source = (self.unzip && self.transfer.rm)
            .then_some("--rm cannot be used with --unzip, because the zipped bytes do not come back");
        loses_source.or(self.transfer.conflict()).or(self.build.conflict())
    }
}
