//! Giving one file to a search, whether it is a `.rp` file, zipped or plain.

use std::io::{self, BufReader, Read};

use anyhow::anyhow;

use crate::cli::args::Limits;
use crate::cli::build::temp_file_error;
use crate::cli::commands::{Kept, read_rp, read_rp_keeping};
use crate::cli::input::Input;
use crate::cli::memory::too_little;
use crate::format::Error;
use crate::memory::Budget;
use crate::query::grep::{Flow, Search};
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

/// Searches the file to its end. The search itself takes `heap_bytes`.
pub fn search(
    input: &mut Input,
    search: &mut Search,
    limits: &Limits,
    heap_bytes: usize,
) -> Result<Flow, Trouble> {
    let result = if is_rp(input).map_err(Trouble::Unreadable)? {
        read_rp_keeping(input, limits, false, "", Kept::Bytes(heap_bytes), |reader| {
            let _lease = reader.budget().lease(heap_bytes)?;
            match search.read_frames(reader) {
                // These are told apart below.
                Err(error @ (Error::Read(_) | Error::Write(_))) => Ok(Err(error)),
                result => result.map(Ok),
            }
        })
        .map_err(Trouble::Other)?
    } else {
        let budget = Budget::under(limits.memory);
        budget.lease(heap_bytes + BUFFER_BYTES).map_err(Error::OverCap).and_then(|_lease| {
            let text = open_text(input, &budget).map_err(Error::Read)?;
            search.scan(&mut BufReader::with_capacity(BUFFER_BYTES, text))
        })
    };
    result.and_then(|()| search.finish()).map_err(|error| {
        let other = |error: anyhow::Error| Trouble::Other(error.context(input.name.clone()));
        match error {
            Error::Write(error) => Trouble::Output(error),
            Error::TempFile(error) => other(temp_file_error(&limits.temp_dir(), &error)),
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

/// The room that reading the file takes.
pub fn room_for(input: &mut Input, limits: &Limits) -> anyhow::Result<usize> {
    if is_rp(input)? {
        return Ok(read_rp(input, limits, false, "", |reader| reader.survey(false))?.needed);
    }
    let refusal = open_text(input, &Budget::under(limits.memory).part(0)).err();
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
    let (zip, bytes) = (Zip::of(&head), io::Cursor::new(head).chain(input));
    Ok(match zip {
        Some(zip) => Box::new(Unzipped::new(bytes, zip, budget)?),
        None => Box::new(bytes),
    })
}
