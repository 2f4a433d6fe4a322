//! What goes to standard error, and how names and sizes are shown.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use indicatif::BinaryBytes;

use super::args::Talk;
use crate::system;

/// Text that cannot act on a terminal: control characters and invalid UTF-8 are escaped.
pub fn printable(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            let reorders_text = matches!(character, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
            if character.is_control() || reorders_text {
                text.extend(character.encode_utf8(&mut [0; 4]).as_bytes().escape_ascii().map(char::from));
            } else {
                text.push(character);
            }
        }
        text.extend(chunk.invalid().escape_ascii().map(char::from));
    }
    text
}

/// A path as messages show it.
pub fn name_of(path: &Path) -> String {
    printable(system::bytes_of(path.as_os_str()))
}

/// Writes a line to standard error. A failure is ignored, since there is nowhere left to report it.
pub fn say(message: impl Display) {
    let line = format!("repair: {}\n", printable(message.to_string().as_bytes()));
    let _ = system::Blocking(io::stderr()).write_all(line.as_bytes());
}

/// The same, unless `--quiet` is given.
pub fn warn(talk: Talk, message: impl Display) {
    if !talk.quiet {
        say(message);
    }
}

/// Prints an error. If the reader of the output has gone away, the process ends silently by SIGPIPE, as other
/// tools do.
pub fn report(error: &anyhow::Error) {
    let is_broken_pipe = |cause: &io::Error| cause.kind() == io::ErrorKind::BrokenPipe;
    if error.chain().filter_map(|cause| cause.downcast_ref()).any(is_broken_pipe) {
        system::die_of_broken_pipe();
    }
    say(format_args!("{error:#}"));
}

/// Prints help or a usage error, and gives the exit status.
pub fn usage(error: clap::Error) -> ExitCode {
    let has_controls =
        std::env::args_os().any(|argument| argument.to_string_lossy().contains(char::is_control));
    let printed = if has_controls && error.use_stderr() {
        // The message quotes the arguments, so it must be escaped.
        error
            .to_string()
            .lines()
            .try_for_each(|line| writeln!(io::stderr(), "{}", printable(line.as_bytes())))
    } else {
        error.print()
    };
    match printed {
        Err(failure) if !error.use_stderr() => {
            report(&anyhow::Error::new(failure).context("standard output"));
            ExitCode::FAILURE
        }
        _ => ExitCode::from(error.exit_code() as u8),
    }
}

/// The line that `--verbose` prints for a file.
pub fn summarise(talk: Talk, name: &str, read: u64, written: u64) {
    if talk.verbose {
        let share = if read == 0 {
            String::new()
        } else {
            format!(" ({:.2}%)", 100.0 * written as f64 / read as f64)
        };
        say(format_args!("{name}: {} -> {}{share}", BinaryBytes(read), BinaryBytes(written)));
    }
}
