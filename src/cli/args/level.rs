//! `--best`, `--fast`, and the digits that other compressors have taught people to type.

use clap::Args;

use crate::format::Layout;

// The last of them counts. This is no doc comment, because clap would make that the title of each command.
#[derive(Args, Clone, Copy)]
pub struct Level {
    /// Write the smallest file, which is far slower to read
    #[arg(short = '9', long, overrides_with_all = ["fast", "usual"])]
    best: bool,
    /// Never use the mixing layout of --best, not even up to 64 KiB; -2 to -8 are the default
    #[arg(short = '1', short_alias = '0', long, overrides_with_all = ["best", "usual"])]
    fast: bool,
    #[arg(short = '6', short_aliases = ['2', '3', '4', '5', '7', '8'], hide = true, overrides_with_all = ["best", "fast"])]
    usual: bool,
}

impl Level {
    pub fn is_default(self) -> bool {
        !self.best && !self.fast
    }

    /// `--seekable` wins over any level.
    pub fn layout(self, is_seekable: bool) -> Layout {
        if is_seekable {
            Layout::Seekable
        } else if self.best {
            Layout::Mixing
        } else {
            Layout::Compact
        }
    }
}
