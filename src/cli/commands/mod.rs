//! One module for each command.

mod add;
mod compress;
mod decompress;
mod export;
mod extract;
mod faidx;
mod files;
mod grep;
mod import;
mod in_place;
mod include;
mod list;
mod locate;
mod manual;
mod members;
mod pack;
mod reading;
mod remove;
mod repack;
mod rewrite;
mod stats;
mod transfer;
mod unpack;

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::args::{Command, Talk};
use super::{explain, messages};
use files::for_each_file;
use reading::read_rp;

#[derive(Clone, Copy)]
pub enum Status {
    Done = 0,
    /// For grep: nothing was found.
    Failed = 1,
    Trouble = 2,
}

pub fn run(command: Command) -> Result<Status> {
    match command {
        Command::Compress(options) => {
            return Ok(for_each_file(&options.transfer.files, |path| compress::run(path, &options)));
        }
        Command::Decompress(options) => {
            return Ok(for_each_file(&options.transfer.files, |path| decompress::run(path, &options)));
        }
        Command::Test(options) => {
            return Ok(for_each_file(&options.files, |path| decompress::test(path, &options)));
        }
        Command::Repack(options) => {
            return Ok(for_each_file(&options.transfer.files, |path| repack::run(path, &options)));
        }
        Command::Grep(options) => return grep::run(&options),
        Command::List(options) => return list::run(&options),
        Command::Unpack(options) => return unpack::run(&options),
        Command::Pack(options) => pack::run(&options)?,
        Command::Add(options) => add::run(&options)?,
        Command::Remove(options) => remove::run(&options)?,
        Command::Stats(options) => stats::run(&options)?,
        Command::Extract(options) => extract::run(&options)?,
        Command::Faidx(options) => faidx::run(&options)?,
        Command::Locate(options) => locate::run(&options)?,
        Command::Export(options) => export::run(&options)?,
        Command::Import(options) => import::run(&options)?,
        Command::Completions { shell } => manual::completions(shell)?,
        Command::Man => manual::man()?,
    }
    Ok(Status::Done)
}

fn warn_of_zipped(talk: Talk, name: &str) {
    messages::warn(talk, format_args!("{name}: {}", explain::ZIPPED));
}

/// `path` with `suffix` added to its name.
fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}
