//! Replacing a `.rp` file by a new version of itself, which may be the only copy of its original.

use std::fs::{self, File};
use std::io::{self, Seek};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::read_rp;
use crate::cli::args::{Limits, Talk};
use crate::cli::input::Input;
use crate::cli::messages;
use crate::cli::output::{Closing, Output};

/// Opens the file once nobody else is replacing it, and keeps others waiting for as long as it is open.
pub fn open(path: &Path, talk: Talk) -> Result<Input> {
    loop {
        let input = Input::open_compressed(path)?;
        if input.attributes().is_none() {
            return Ok(input);
        }
        input.lock(|| {
            messages::warn(
                talk,
                format_args!("{}: waiting for another program to finish with it", input.name),
            )
        });
        // Whoever had the lock has put another file in its place.
        if input.has_its_name().context(input.name.clone())? {
            return Ok(input);
        }
    }
}

/// Starts the new version. A symbolic link stays one.
pub fn stage(path: &Path, input: &Input) -> Result<Output> {
    input.watch(true)?;
    Output::stage(&fs::canonicalize(path).context(input.name.clone())?, true, Some(input))
}

/// How a new version is checked once it is on disk, from the frame that holds this byte of its original on.
#[derive(Clone, Copy)]
pub enum ReadBack {
    Original {
        offset: u64,
    },
    /// For frames that were decoded before they were written.
    Pages {
        offset: u64,
    },
}

impl ReadBack {
    pub const ALL: Self = Self::Original { offset: 0 };

    pub fn check(self, mut written: File, name: &str, limits: &Limits) -> Result<()> {
        written.rewind().context(name.to_owned())?;
        let mut written = Input::from_file(written, format!("the new {name}"), None)?;
        read_rp(&mut written, limits, false, "", |reader| match self {
            Self::Original { offset } => reader.copy(offset..u64::MAX, &mut io::sink()).map(drop),
            Self::Pages { offset } => reader.file.frames().try_for_each(|frame| match frame? {
                frame if frame.range().start < offset => Ok(()),
                frame => reader.file.for_each_page(&frame, |_| Ok(())),
            }),
        })
    }
}

/// Puts the new version in the old one's place, once it is on disk and has been read back.
pub fn replace(
    input: &Input,
    output: Output,
    keeps_times: bool,
    read_back: ReadBack,
    limits: &Limits,
) -> Result<()> {
    let name = output.name.clone();
    let sealed = output.seal(Closing { keeps_times, syncs: true })?;
    sealed.synced.iter().try_for_each(|written| read_back.check(written.try_clone()?, &name, limits))?;
    input.ensure_unchanged()?;
    ensure!(input.growth().is_none() && input.has_its_name().context(name)?, input.changed());
    sealed.publish()
}
