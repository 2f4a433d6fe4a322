//! `unpack`: one member's trouble is reported, and does not stop the others.

mod destination;

use std::io::Write;

use anyhow::{Context, Result};

use super::members::Selection;
use super::{Status, read_rp};
use crate::archive::{Kind, Member};
use crate::cli::args::Unpack;
use crate::cli::input::Input;
use crate::cli::messages::{self, printable};
use crate::cli::output::{Closing, Output};
use crate::cli::progress::Progress;
use crate::format::{Error, Reader};
use destination::Destination;

pub fn run(options: &Unpack) -> Result<Status> {
    let mut input = Input::open_compressed(&options.file)?;
    let mut selection = Selection::new(&options.members);
    let has_failed = if options.stdout { print } else { unpack }(options, &mut input, &mut selection)?;
    let status = selection.finish(&input.name);
    Ok(if has_failed { Status::Failed } else { status })
}

/// Returns whether a member was left out.
fn print(options: &Unpack, input: &mut Input, selection: &mut Selection) -> Result<bool> {
    let mut output = Output::create(None, false, &[input])?;
    let mut has_failed = false;
    let name = output.name.clone();
    let printed = read_rp(input, &options.limits, false, &name, |reader| {
        selection.for_each(reader, |reader, member| {
            tell(options, member);
            if member.is_unreadable_file() {
                has_failed = true;
                messages::report(&destination::unsupported(member));
            }
            let has_contents = member.is_file() || member.kind == Kind::Sparse;
            if has_contents { member.copy(reader, &mut output) } else { Ok(()) }
        })
    });
    output.flush().context(name)?;
    printed?;
    output.close(Closing::default()).map(|()| has_failed)
}

/// Returns whether a member was left out.
fn unpack(options: &Unpack, input: &mut Input, selection: &mut Selection) -> Result<bool> {
    let progress = Progress::new(&input.name, !options.quiet && !options.verbose);
    let mut has_failed = false;
    let mut report = |error: anyhow::Error| {
        has_failed = true;
        progress.aside(|| messages::report(&error));
    };
    read_rp(input, &options.limits, false, "", |reader: &mut Reader| {
        let mut destination = Destination::new(&options.directory, options.force, reader.budget());
        let unpacked = selection.for_each(reader, |reader, member| {
            tell(options, member);
            progress.show_bytes(member.extent.start, Some(reader.len()?));
            // What is wrong with the archive itself ends the work.
            let failure = destination.put(member, reader).err();
            failure.map_or(Ok(()), |error| error.downcast::<Error>().map_err(&mut report).map_or(Ok(()), Err))
        });
        destination.finish();
        unpacked
    })?;
    Ok(has_failed)
}

fn tell(options: &Unpack, member: &Member) {
    if options.verbose {
        messages::say(printable(&member.name));
    }
}
