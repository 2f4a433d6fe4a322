use clap::Args;

use super::{Build, Transfer};

#[derive(Args)]
#[command(after_help = "Examples:
  repair repack --seekable genomes.fa.rp
  repair repack --best genomes.fa.rp -o smallest.rp
  repair repack --rebuild nights.rp")]
pub struct Repack {
    /// Compress the whole original again with the options given; with none, into one exact grammar
    #[arg(long)]
    pub rebuild: bool,
    #[command(flatten)]
    pub transfer: Transfer,
    #[command(flatten)]
    pub build: Build,
}

impl Repack {
    pub(super) fn conflict(&self) -> Option<&'static str> {
        if self.build.changes_contents() && !self.rebuild {
            return Some("without --rebuild, only the layout can change: --seekable, --best or neither");
        }
        self.transfer.conflict().or(self.build.conflict())
    }
}
