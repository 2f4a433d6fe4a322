//! Running commands without a shell, and taking their time and peak memory.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};

/// `ru_maxrss` counts in this many bytes.
const RSS_UNIT: u64 = if cfg!(target_os = "macos") { 1 } else { 1024 };

#[derive(Clone, Copy, Default)]
pub struct Usage {
    pub seconds: f64,
    pub cpu_seconds: f64,
    pub peak_bytes: u64,
}

impl Usage {
    /// Noise only ever adds time, while a peak counts even if it is rare.
    pub fn best_with(self, other: Self) -> Self {
        let quicker = if self.seconds <= other.seconds { self } else { other };
        Self { peak_bytes: self.peak_bytes.max(other.peak_bytes), ..quicker }
    }
}

/// Commands that are joined by pipes.
#[derive(Clone, Debug, Default)]
pub struct Pipeline {
    stages: Vec<Vec<OsString>>,
    /// Whether an exit status of 1 from the last stage means only that nothing was found.
    is_search: bool,
}

impl Pipeline {
    pub fn new(program: impl AsRef<OsStr>) -> Self {
        Self::default().pipe(program)
    }

    /// Adds a stage.
    pub fn pipe(mut self, program: impl AsRef<OsStr>) -> Self {
        self.stages.push(vec![program.as_ref().into()]);
        self
    }

    /// Adds an argument to the last stage.
    pub fn arg(mut self, word: impl AsRef<OsStr>) -> Self {
        self.stages.last_mut().expect("a stage comes before its arguments").push(word.as_ref().into());
        self
    }

    /// Adds several arguments, split at spaces.
    pub fn args(self, words: &str) -> Self {
        words.split_whitespace().fold(self, Self::arg)
    }

    pub fn search(self) -> Self {
        Self { is_search: true, ..self }
    }

    pub fn write_to(&self, path: &Path) -> Result<Usage> {
        self.run(File::create(path)?.into())
    }

    /// Fails unless the output is what `expected` holds. Nothing is written to disk.
    pub fn check_against(&self, expected: &Path) -> Result<()> {
        let compared = self.clone().pipe("cmp").arg("-").arg(expected).run(Stdio::null());
        compared.map(drop).context("the round trip failed")
    }

    /// The peak is that of the hungriest stage.
    pub fn run(&self, output: Stdio) -> Result<Usage> {
        let started = Instant::now();
        let mut children = Vec::<Child>::new();
        let mut output = Some(output);
        for (index, words) in self.stages.iter().enumerate() {
            let input = children.last_mut().and_then(|child| child.stdout.take());
            let child = Command::new(&words[0])
                .args(&words[1..])
                .stdin(input.map_or_else(Stdio::null, Stdio::from))
                .stdout(output.take_if(|_| index + 1 == self.stages.len()).unwrap_or_else(Stdio::piped))
                .stderr(Stdio::null())
                .spawn();
            children.push(child.with_context(|| format!("cannot run {}", words[0].display()))?);
        }
        let ends = children.iter().map(wait).collect::<Result<Vec<_>>>()?;
        let seconds = started.elapsed().as_secs_f64();
        for (index, (status, _)) in ends.iter().enumerate() {
            let found_nothing = self.is_search && index + 1 == ends.len() && status.code() == Some(1);
            ensure!(status.success() || found_nothing, "{:?} ended with {status}", self.stages[index]);
        }
        Ok(Usage {
            seconds,
            cpu_seconds: ends.iter().map(|(_, usage)| usage.cpu_seconds).sum(),
            peak_bytes: ends.iter().map(|(_, usage)| usage.peak_bytes).max().unwrap_or(0),
        })
    }
}

/// Waits for a child, and gives its CPU time and peak memory too.
fn wait(child: &Child) -> Result<(ExitStatus, Usage)> {
    let id = child.id() as libc::pid_t;
    let mut status = 0;
    // SAFETY: all zeros is a valid `rusage`, and both pointers are to live locals.
    let (waited, usage) = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        (libc::wait4(id, &mut status, 0, &mut usage), usage)
    };
    ensure!(waited == id, "cannot wait for a child");
    let cpu_seconds = [usage.ru_utime, usage.ru_stime]
        .iter()
        .map(|time| time.tv_sec as f64 + time.tv_usec as f64 / 1e6)
        .sum();
    let peak_bytes = usage.ru_maxrss as u64 * RSS_UNIT;
    Ok((ExitStatus::from_raw(status), Usage { cpu_seconds, peak_bytes, ..Usage::default() }))
}
