//! Giving one file to a search, whether it is a `.rp` file, zipped or plain.

use std::io::{self, BufReader, Read};

use anyhow::anyhow;

use crate::archive;
use crate::cli::args::Limits;
use crate::cli::commands::reading::{Grammars, read_rp, with_reader};
use crate::cli::explain::{self, Failure};
use crate::cli::input::Input;
use crate::cli::messages;
use crate::format::{self, Error, Reader};
use crate::memory::Budget;
use crate::query::grep::{Flow, Search, Wanted};
use crate::unzip::{self, Unzipped, Zip};

/// Plain text is read in parts of this size, which hides the system call and stays in the cache.
const BUFFER_BYTES: usize = 64 << 10;

/// Why a file was not searched to its end.
pub enum Trouble {
    /// What `-s` keeps quiet about.
    Unreadable(anyhow::Error),
    /// Such as damage, or too little memory.
    Other(anyhow::Error),
    /// Nothing more can be printed.
    Output(io::Error),
}

/// What of a file is searched.
pub struct Scope<'a> {
    /// Whether a tar that `pack` has not made is searched member by member too.
    pub opens_any_tar: bool,
    pub is_wanted: Wanted<'a>,
    /// Whether the file is wanted if it has no members.
    pub is_included: bool,
}

/// Searches the file to its end.
pub fn search(
    input: &mut Input,
    search: &mut Search,
    scope: &Scope,
    limits: &Limits,
) -> Result<Flow, Trouble> {
    let searched = if is_rp(input).map_err(Trouble::Unreadable)? {
        with_reader(input, limits, false, Grammars::One, |reader| Ok(search_rp(reader, search, scope)?))
    } else {
        search_plain_or_zipped(input, search, scope, limits.budget()).map_err(Failure::from)
    };
    searched.and_then(|()| Ok(search.finish()?)).map_err(|failure| match failure {
        Failure::Format(Error::Write(error)) => Trouble::Output(error),
        Failure::Format(Error::Read(error)) if error.kind() == io::ErrorKind::InvalidData => {
            Trouble::Other(explain::input(error, 0, limits).context(input.name.clone()))
        }
        Failure::Format(Error::Read(error)) => {
            Trouble::Unreadable(anyhow!(error).context(input.name.clone()))
        }
        failure => Trouble::Other(explain::reading(failure, limits, &input.name, "")),
    })
}

fn search_rp(reader: &mut Reader, search: &mut Search, scope: &Scope) -> Result<(), archive::Error> {
    reader.reads_damaged_frames = true;
    let has_members = if scope.opens_any_tar {
        reader.allow_seeking().and_then(|()| archive::holds_tar(reader))?
    } else {
        archive::is_archive(reader)?
    };
    match (has_members, scope.is_included) {
        (true, _) => search.read_members(reader, scope.is_wanted),
        (false, true) => Ok(search.read_frames(reader)?),
        (false, false) => search.scan_members(&mut io::empty(), scope.is_wanted, reader.budget()),
    }
}

fn search_plain_or_zipped(
    input: &mut Input,
    search: &mut Search,
    scope: &Scope,
    budget: &Budget,
) -> Result<(), archive::Error> {
    let _lease = budget.lease(BUFFER_BYTES)?;
    let Some(zip) = input.peek(unzip::HEAD_BYTES).map(Zip::of).map_err(Error::Read)? else {
        return search_text(input, search, scope, budget);
    };
    let mut text = Unzipped::new(&mut *input, zip, budget).map_err(Error::Read)?;
    search_text(&mut text, search, scope, budget)?;
    if text.lacks_end_mark() {
        messages::say(format_args!("{}: {}", input.name, unzip::NO_END_MARK));
    }
    Ok(())
}

fn search_text(
    mut text: impl Read,
    search: &mut Search,
    scope: &Scope,
    budget: &Budget,
) -> Result<(), archive::Error> {
    let mut start = Vec::new();
    let len = if scope.opens_any_tar { archive::BLOCK_BYTES } else { 0 };
    text.by_ref().take(len).read_to_end(&mut start).map_err(Error::Read)?;
    let mut text = BufReader::with_capacity(BUFFER_BYTES, start.chain(text));
    match (archive::begins_tar(&start), scope.is_included) {
        (true, _) => search.scan_members(&mut text, scope.is_wanted, budget),
        (false, true) => Ok(search.scan_text(None, &mut text)?),
        (false, false) => search.scan_members(&mut io::empty(), scope.is_wanted, budget),
    }
}

/// The memory that reading the file takes.
pub fn room_for(input: &mut Input, limits: &Limits) -> anyhow::Result<usize> {
    if is_rp(input)? {
        return Ok(read_rp(input, limits, false, "", |reader| format::room_needed(reader, false))?.needed);
    }
    Ok(BUFFER_BYTES + input.zip()?.map_or(Ok(0), |zip| unzip::room_for(input, zip))?)
}

/// Standard input must be a `.rp` file, so that a pipe that brings nothing is an error.
fn is_rp(input: &mut Input) -> anyhow::Result<bool> {
    Ok(input.path.is_none() || input.is_meant_as_rp()?)
}
