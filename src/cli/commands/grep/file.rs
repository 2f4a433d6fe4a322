//! Giving one file to a search, whether it is a `.rp` file, zipped or plain.

use std::io::{self, BufReader, Read};

use anyhow::anyhow;

use crate::archive;
use crate::cli::args::Limits;
use crate::cli::build::temp_file_error;
use crate::cli::commands::{Kept, read_rp, read_rp_keeping};
use crate::cli::input::Input;
use crate::cli::memory::too_little;
use crate::format::{self, Error, Reader};
use crate::memory::Budget;
use crate::query::grep::{Flow, Search, Wanted};
use crate::unzip::{self, Unzipped, Zip};

const BUFFER_BYTES: usize = 64 << 10;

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

/// Searches the file to its end. The search itself takes `heap_bytes`.
pub fn search(
    input: &mut Input,
    search: &mut Search,
    scope: &Scope,
    limits: &Limits,
    heap_bytes: usize,
) -> Result<Flow, Trouble> {
    let result = if is_rp(input).map_err(Trouble::Unreadable)? {
        read_rp_keeping(input, limits, false, "", Kept::Bytes(heap_bytes), |reader| {
            let _lease = reader.budget().lease(heap_bytes)?;
            match search_rp(reader, search, scope) {
                // These are told apart below.
                Err(error @ (Error::Read(_) | Error::Write(_))) => Ok(Err(error)),
                result => result.map(Ok),
            }
        })
        .map_err(Trouble::Other)?
    } else {
        let budget = limits.budget();
        budget.lease(heap_bytes + BUFFER_BYTES).map_err(Error::OverCap).and_then(|_lease| {
            let text = open_text(input, budget).map_err(Error::Read)?;
            search_text(text, search, scope)
        })
    };
    result.and_then(|()| search.finish()).map_err(|error| {
        let other = |error: anyhow::Error| Trouble::Other(error.context(input.name.clone()));
        match error {
            Error::Write(error) => Trouble::Output(error),
            Error::TempFile(error) => other(temp_file_error(&limits.environment().temp_dir, &error)),
            Error::OverCap(shortfall) => other(too_little(limits.memory, shortfall)),
            Error::Read(error) => match unzip::shortfall_in(&error) {
                Some(shortfall) => other(too_little(limits.memory, shortfall)),
                None if error.kind() == io::ErrorKind::InvalidData => other(error.into()),
                None => Trouble::Unreadable(anyhow!(error).context(input.name.clone())),
            },
            error => other(error.into()),
        }
    })
}

fn search_rp(reader: &mut Reader, search: &mut Search, scope: &Scope) -> Result<(), Error> {
    let has_members = if scope.opens_any_tar {
        reader.allow_seeking().and_then(|()| archive::holds_tar(reader))?
    } else {
        archive::is_archive(reader)?
    };
    match (has_members, scope.is_included) {
        (true, _) => search.read_members(reader, scope.is_wanted),
        (false, true) => search.read_frames(reader),
        (false, false) => search.scan_members(&mut io::empty(), scope.is_wanted),
    }
}

fn search_text(mut text: impl Read, search: &mut Search, scope: &Scope) -> Result<(), Error> {
    let mut start = Vec::new();
    let len = if scope.opens_any_tar { archive::BLOCK_BYTES } else { 0 };
    text.by_ref().take(len).read_to_end(&mut start).map_err(Error::Read)?;
    let mut text = BufReader::with_capacity(BUFFER_BYTES, start.chain(text));
    match (archive::begins_tar(&start), scope.is_included) {
        (true, _) => search.scan_members(&mut text, scope.is_wanted),
        (false, true) => search.scan(&mut text),
        (false, false) => search.scan_members(&mut io::empty(), scope.is_wanted),
    }
}

/// The room that reading the file takes.
pub fn room_for(input: &mut Input, limits: &Limits) -> anyhow::Result<usize> {
    if is_rp(input)? {
        return Ok(read_rp(input, limits, false, "", |reader| format::room_needed(reader, false))?.needed);
    }
    let refusal = open_text(input, &limits.budget().part(0)).err();
    Ok(BUFFER_BYTES + refusal.as_ref().and_then(unzip::shortfall_in).map_or(0, |shortfall| shortfall.needed))
}

/// Standard input must be a `.rp` file, so that a pipe that brings nothing is an error.
fn is_rp(input: &mut Input) -> anyhow::Result<bool> {
    Ok(input.path.is_none() || input.is_meant_as_rp()?)
}

/// The text of a file that is plain or zipped.
fn open_text<'i>(input: &'i mut Input, budget: &Budget) -> io::Result<Box<dyn Read + 'i>> {
    let mut head = Vec::new();
    input.take(unzip::HEAD_BYTES as u64).read_to_end(&mut head)?;
    let zip = Zip::of(&head);
    let bytes = io::Cursor::new(head).chain(input);
    Ok(match zip {
        Some(zip) => Box::new(Unzipped::new(bytes, zip, budget)?),
        None => Box::new(bytes),
    })
}
