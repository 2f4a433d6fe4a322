//! The options that decide time and memory.

use std::path::PathBuf;
use std::sync::OnceLock;

use clap::{Args, ValueHint};

use crate::environment::Environment;
use crate::memory::{Allowance, Budget, Cap};

#[derive(Args)]
#[command(next_help_heading = "Resources")]
pub struct Limits {
    /// Cap on the process's peak memory: 64M, 0.5x (of the original's size) or min
    ///
    /// By default, compression takes about the input's size, and far less if that is repetitive. Text that
    /// does not fit the cap goes to a temporary file. The output is the same, unless the grammar does not
    /// fit and becomes several frames. `min` keeps the workspace to the packed text and rules plus 64 KiB.
    #[arg(short, long, value_name = "SIZE|RATIOx|min")]
    pub memory: Option<Cap>,
    /// Threads to use, at most the cores available [default: all]
    #[arg(short = 'T', long, value_name = "N")]
    threads: Option<usize>,
    /// Where text goes that does not fit the cap [default: $TMPDIR or /tmp]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    temp_dir: Option<PathBuf>,
    #[arg(skip)]
    environment: OnceLock<Environment>,
}

impl Limits {
    /// The one environment of the process.
    pub fn environment(&self) -> &Environment {
        self.environment.get_or_init(|| {
            let cores = std::thread::available_parallelism().map_or(1, usize::from);
            let threads =
                self.threads.filter(|&threads| threads > 0).map_or(cores, |threads| threads.min(cores));
            let temp_dir = self.temp_dir.clone().unwrap_or_else(std::env::temp_dir);
            Environment::new(Allowance::under(self.memory), threads, temp_dir)
        })
    }

    /// For what is held before any original's size is known, such as patterns and lists of names.
    pub fn budget(&self) -> &Budget {
        self.environment().memory.for_unknown_size()
    }
}
