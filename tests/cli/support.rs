//! A folder to work in, and ways to run the binary there.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::time::{Duration, Instant};

pub use crate::samples::*;

pub const REPAIR: &str = env!("CARGO_BIN_EXE_repair");

pub struct Folder(tempfile::TempDir);

pub struct Run(pub Output);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A folder with one file, `text`.
    pub fn with_text(text: &[u8]) -> Self {
        let folder = Self::new();
        folder.write("text", text);
        folder
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: impl AsRef<Path>, bytes: &[u8]) {
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: impl AsRef<Path>) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// Hidden ones too, sorted.
    pub fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(&self.0).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().to_string_lossy().into_owned()).collect();
        names.sort();
        names
    }

    /// A command in this folder, with `repair` on its path.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        let path =
            format!("{}:{}", Path::new(REPAIR).parent().unwrap().display(), std::env::var("PATH").unwrap());
        command.current_dir(&self.0).env("PATH", path).env("LC_ALL", "C").env("SHELL", "/bin/sh");
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// The arguments are split at spaces.
    pub fn repair(&self, arguments: &str) -> Run {
        Run(self.command(REPAIR).args(arguments.split_whitespace()).output().unwrap())
    }

    /// The same, with `input` through a pipe.
    pub fn pipe(&self, arguments: &str, input: &[u8]) -> Run {
        let mut child =
            self.command(REPAIR).args(arguments.split_whitespace()).stdin(Stdio::piped()).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        std::thread::scope(|scope| {
            // The child may stop reading, as it does on an error.
            scope.spawn(move || stdin.write_all(input));
            Run(child.wait_with_output().unwrap())
        })
    }

    pub fn shell(&self, script: &str) -> Run {
        Run(self.command("bash").args(["-ec", script]).output().unwrap())
    }

    /// `repair` under strace, which logs to the file `trace`. Each of `faults` is in its `inject=` syntax.
    pub fn traced(&self, faults: &[&str], arguments: &str) -> Command {
        let mut command = self.command("strace");
        // With -D, `repair` is the child itself, and strace runs beside it.
        command.args(["-D", "-y", "-qq", "-o", "trace"]);
        command.args(faults.iter().map(|fault| format!("--inject={fault}")));
        command.arg(REPAIR).args(arguments.split_whitespace());
        command
    }

    /// Runs `repair` on a system whose calls fail as `faults` say.
    pub fn with_faults(&self, faults: &[&str], arguments: &str) -> Run {
        let run = Run(self.traced(faults, arguments).output().expect("strace is needed: run .ci/test"));
        let trace = self.take_trace();
        assert!(
            trace.matches("(INJECTED)").count() >= faults.len(),
            "not all of {faults:?} occur in {trace}"
        );
        run
    }

    /// The log of [`Self::traced`], which is then removed.
    pub fn take_trace(&self) -> String {
        let trace = String::from_utf8_lossy(&self.read("trace")).into_owned();
        fs::remove_file(self.path("trace")).unwrap();
        trace
    }

    /// The same as [`Self::shell`], but bound by permissions even when root runs it.
    pub fn shell_without_privileges(&self, script: &str) -> Run {
        if !rustix::process::geteuid().is_root() {
            return self.shell(script);
        }
        let arguments = ["--bounding-set=-all", "--inh-caps=-all", "bash", "-ec", script];
        Run(self.command("setpriv").args(arguments).output().unwrap())
    }

    /// Runs a command with a terminal for all three streams. Its output is what the terminal got.
    pub fn on_terminal(&self, command: &str) -> Run {
        Run(self
            .command("script")
            .env("TERM", "xterm")
            .args(["-qec", command, "/dev/null"])
            .output()
            .unwrap())
    }

    pub fn stats(&self, arguments: &str) -> serde_json::Value {
        serde_json::from_slice(&self.repair(&format!("stats --json {arguments}")).succeeds()).unwrap()
    }

    /// The peak resident memory of a run of `repair`, which must succeed, less the code that a test build has
    /// beyond a release build.
    pub fn peak_kibibytes(&self, arguments: &str) -> usize {
        /// What a release build takes on the small input below, most of it mapped code.
        const RELEASE_IDLE_KIBIBYTES: usize = 8400;
        let peak = |arguments: &str| {
            self.shell(&format!("/usr/bin/time -f %M -o peak repair {arguments}")).succeeds();
            string(self.read("peak")).trim().parse::<usize>().unwrap()
        };
        let extra_code = peak("compress -c <(seq 30000)").saturating_sub(RELEASE_IDLE_KIBIBYTES);
        peak(arguments) - extra_code
    }
}

impl Run {
    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&self.0.stderr).into_owned()
    }

    /// Checks the status, and gives standard output.
    #[track_caller]
    pub fn exits(self, status: i32) -> Vec<u8> {
        assert_eq!(self.0.status.code(), Some(status), "{}", self.stderr());
        self.0.stdout
    }

    /// Checks that all went well and silently.
    #[track_caller]
    pub fn succeeds(self) -> Vec<u8> {
        assert_eq!(self.stderr(), "");
        self.exits(0)
    }

    #[track_caller]
    pub fn fails(self, status: i32, message: &str) -> String {
        let stderr = self.stderr();
        assert!(stderr.contains(message), "{message:?} is not in {stderr:?}");
        self.exits(status);
        stderr
    }
}

pub fn string(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes).unwrap()
}

#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < Duration::from_secs(60), "waited in vain");
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// The cap that a message names.
pub fn named_cap(stderr: &str) -> &str {
    stderr.split("--memory ").nth(1).unwrap().split(' ').next().unwrap()
}
