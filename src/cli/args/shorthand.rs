//! `repair` with no command, called as other compressors are.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use clap::error::ErrorKind;
use clap::{Args, CommandFactory};

use super::{Add, Arguments, Command, Compress, Decompress, List, Remove, Test, Unpack};
use crate::cli::input::Input;

/// A word resembles a command if it has one typing error for this many of its letters, as in `gerp`.
const LETTERS_PER_SLIP: usize = 4;
/// A word also resembles a command that begins with it. Shorter words begin too many.
const MIN_ABBREVIATION: usize = 3;

/// Commands whose names were those of files to an earlier release. Scripts that compress such files still do.
const YOUNG_COMMANDS: [&str; 6] = ["add", "list", "locate", "pack", "remove", "unpack"];

#[derive(Args)]
pub struct Shorthand {
    /// Decompress, as `repair decompress` does
    #[arg(short, long, alias = "uncompress")]
    decompress: bool,
    /// Check, as `repair test` does
    #[arg(short, long)]
    test: bool,
    #[command(flatten)]
    compress: Compress,
}

impl Shorthand {
    /// The command that this stands for. `literal` are the words after `--`, which can only be files.
    pub fn into_command(self, literal: Vec<&OsString>) -> Result<Command, clap::Error> {
        let Self { decompress, test, mut compress } = self;
        let transfer = &mut compress.transfer;
        match transfer.files.paths.split_first() {
            None => transfer.target.stdout |= transfer.target.output.is_none(),
            Some((first, others)) if literal.len() <= others.len() => {
                // Where .rp files are expected, a missing first one is only that.
                let precedes_rp = !decompress && !test && others.iter().any(|path| is_rp_file(path));
                refuse_command_as_file(first, precedes_rp)?
            }
            Some(_) => {}
        }
        if !decompress && !test {
            return Ok(Command::Compress(compress));
        }
        // Options for compression are accepted, because tar passes them on when it extracts.
        let transfer = compress.transfer;
        let limits = compress.build.limits;
        Ok(if test {
            Command::Test(Test { files: transfer.files, talk: transfer.talk, limits })
        } else {
            Command::Decompress(Decompress { salvage: false, transfer, limits })
        })
    }
}

/// Whether the first word is a file, though a command has its name, because the words are no valid use of that.
pub fn names_file(first: &OsStr, parsed: &Result<Command, clap::Error>) -> bool {
    let is_valid = || match parsed {
        Ok(Command::Pack(pack)) => !pack.target.stdout,
        Ok(
            Command::Add(Add { file, .. })
            | Command::List(List { file, .. })
            | Command::Remove(Remove { file, .. })
            | Command::Unpack(Unpack { file, .. }),
        ) => !file.is_file() || is_rp_file(file),
        Ok(_) => true,
        // Such as a call for help.
        Err(error) => !error.use_stderr(),
    };
    YOUNG_COMMANDS.iter().any(|&name| name == first)
        && Path::new(first).symlink_metadata().is_ok()
        && !is_valid()
}

/// By its name, or else by its header. A pipe is not looked into, because that would use it up.
fn is_rp_file(path: &Path) -> bool {
    let has_header = || Input::open(path).and_then(|mut input| input.is_meant_as_rp()).unwrap_or(true);
    path.extension().is_some_and(|extension| extension == "rp") || path.is_file() && has_header()
}

/// A command that is misplaced, mistyped or unknown must not get the files after it compressed.
fn refuse_command_as_file(first: &Path, precedes_rp: bool) -> Result<(), clap::Error> {
    let word = first.to_string_lossy();
    let is_file = word == "-" || first.symlink_metadata().is_ok();
    let mut definition = Arguments::command();
    definition.build();
    let lower_case = word.to_lowercase();
    let slips = |name: &str| strsim::damerau_levenshtein(&lower_case, name);
    let resembles = |name: &&str| {
        slips(name) <= name.len().div_ceil(LETTERS_PER_SLIP)
            || word.len() >= MIN_ABBREVIATION && name.starts_with(&lower_case)
    };
    let names = definition.get_subcommands().map(clap::Command::get_name);
    let problem = match names.filter(resembles).min_by_key(|name| slips(name)) {
        Some(name) if name == word && !(is_file && YOUNG_COMMANDS.contains(&name)) => {
            format!("the command comes first, as in `repair {name} ...`; a file of that name is ./{name}")
        }
        _ if is_file => return Ok(()),
        Some(name) => format!("'{word}' is neither a command nor a file; did you mean `repair {name}`?"),
        None if precedes_rp => format!("'{word}' is neither a command nor a file"),
        None => return Ok(()),
    };
    Err(definition.error(ErrorKind::InvalidSubcommand, problem))
}
