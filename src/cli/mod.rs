//! The command line: arguments, files, messages and exit status.

mod args;
mod build;
mod commands;
mod input;
mod memory;
mod messages;
mod output;
mod progress;

use std::io::{self, IsTerminal};
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::system;
use args::{Arguments, Command, Compress, Decompress};
use commands::Status;

pub fn run() -> ExitCode {
    let mut words: Vec<_> = std::env::args_os().collect();
    let is_filter = words.get(1).is_some_and(|word| system::bytes_of(word).starts_with(b"-"));
    let is_bare = words.len() <= 1;
    // The filter reads standard input anyway.
    words.pop_if(|word| is_filter && word == "-");
    let arguments = match Arguments::try_parse_from(words) {
        Ok(arguments) => arguments,
        Err(error) => return messages::usage(error),
    };
    let command = match arguments.command {
        Some(command) => command,
        None if is_bare && io::stdin().is_terminal() => {
            let _ = Arguments::command().print_help();
            return ExitCode::from(Status::Trouble as u8);
        }
        None if arguments.shorthand.decompress => Command::Decompress(Decompress::from(arguments.shorthand)),
        None => Command::Compress(Compress::from(arguments.shorthand)),
    };
    if let Err(error) = command.check() {
        return messages::usage(error);
    }
    let on_error = if matches!(command, Command::Grep(_)) { Status::Trouble } else { Status::Failed };
    let status = commands::run(command).unwrap_or_else(|error| {
        messages::report(&error);
        on_error
    });
    ExitCode::from(status as u8)
}
