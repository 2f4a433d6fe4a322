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
mod list;
mod locate;
mod manual;
mod members;
mod pack;
mod repack;
mod stats;
mod transfer;
mod unpack;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};

use super::args::{Command, Limits, Talk};
use super::build::temp_file_error;
use super::input::Input;
use super::memory::too_little;
use super::messages;
use super::progress::Progress;
use crate::format::{self, Reader};
use crate::memory::Shortfall;
use files::for_each_file;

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

/// Lets `work` read a `.rp` file, and words its errors. `sink_name` is what it writes to.
fn read_rp<T>(
    input: &mut Input,
    limits: &Limits,
    shows_progress: bool,
    sink_name: &str,
    work: impl FnOnce(&mut Reader) -> Result<T, format::Error>,
) -> Result<T> {
    read_rp_keeping(
        input,
        limits,
        shows_progress,
        sink_name,
        Kept::Bytes(limits.budget().shortfall(0).needed),
        work,
    )
}

/// What work holds from one frame to the next.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kept {
    Bytes(usize),
    Grammars,
}

/// The same for work that keeps something, and then needs a higher cap.
fn read_rp_keeping<T>(
    input: &mut Input,
    limits: &Limits,
    shows_progress: bool,
    sink_name: &str,
    kept: Kept,
    work: impl FnOnce(&mut Reader) -> Result<T, format::Error>,
) -> Result<T> {
    let storage = input.storage().context(input.name.clone())?;
    let mut reader = Reader::new(storage, Progress::new(&input.name, shows_progress).environment(limits));
    let result = match work(&mut reader) {
        // Damage may be why the original looks wrong.
        result @ (Ok(_)
        | Err(format::Error::NotFasta(_) | format::Error::NotTar { .. } | format::Error::CutTar)) => {
            reader.finish().and(result)
        }
        result => result,
    };
    result.map_err(|error| match error {
        format::Error::Write(error) => anyhow!(error).context(sink_name.to_owned()),
        format::Error::TempFile(error) => {
            temp_file_error(&limits.environment().temp_dir, &error).context(input.name.clone())
        }
        format::Error::OverCap(shortfall) => {
            // Later frames may need more than this one.
            let beside = if let Kept::Bytes(bytes) = kept { bytes } else { 0 };
            let whole = format::room_needed(&reader, kept == Kept::Grammars)
                .map_or(0, |whole| whole.needed.saturating_add(beside));
            too_little(limits.memory, Shortfall { needed: whole.max(shortfall.needed) })
                .context(input.name.clone())
        }
        error => anyhow!(error).context(input.name.clone()),
    })
}

fn warn_of_zipped(talk: Talk, name: &str) {
    messages::warn(
        talk,
        format_args!("{name}: zipped data hardly shrinks; --unzip takes what it holds instead"),
    );
}

/// `path` with `suffix` added to its name.
fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}
