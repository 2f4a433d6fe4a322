//! The command line: arguments, files, messages and exit status.

mod args;
mod build;
mod commands;
mod explain;
mod input;
mod list_file;
mod memory;
mod messages;
mod output;
mod progress;

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches};

use args::{Arguments, Command, Help, with_grouped_help};
use commands::Status;

/// `words` are the command line, from the program's name on.
pub fn run(words: Vec<OsString>) -> ExitCode {
    if words.len() <= 1 && io::stdin().is_terminal() {
        let _ = with_grouped_help(Arguments::command(), Help::Short).print_help();
        return ExitCode::from(Status::Trouble as u8);
    }
    let mut parsed = parse(&words);
    if words.get(1).is_some_and(|first| args::names_file(first, &parsed)) {
        // No command is looked for after an option, and this one changes nothing.
        parsed = parse(&[&words[..1], &["-9".into()], &words[1..]].concat());
    }
    let command = match parsed {
        Ok(command) => command,
        Err(error) => return messages::usage(error),
    };
    let on_error = if matches!(command, Command::Grep(_)) { Status::Trouble } else { Status::Failed };
    let status = commands::run(command).unwrap_or_else(|error| {
        messages::report(&error);
        on_error
    });
    ExitCode::from(status as u8)
}

fn parse(words: &[OsString]) -> Result<Command, clap::Error> {
    let help =
        if words.iter().any(|word| word == "--help" || word == "help") { Help::Long } else { Help::Short };
    let matches = with_grouped_help(Arguments::command(), help).try_get_matches_from(words)?;
    let Arguments { command, shorthand } = Arguments::from_arg_matches(&matches)?;
    let mut command = match command {
        Some(command) => command,
        None => shorthand.into_command(words.iter().skip_while(|&word| word != "--").skip(1).collect())?,
    };
    if let Command::Compress(options) = &mut command {
        options.transfer.files.wants_plain = true;
    }
    command.check().map(|()| command)
}
