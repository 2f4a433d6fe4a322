//! `list`, which prints what `tar -t --numeric-owner` does.

use std::io::{self, Write};

use anyhow::{Context, Result};
use chrono::{DateTime, Local};

use super::Status;
use super::members::Chosen;
use super::reading::read_tar;
use crate::archive::{self, Attributes, Kind, Member};
use crate::cli::args::List;
use crate::cli::input::Input;
use crate::cli::messages::printable;
use crate::cli::output::{Closing, Output};
use crate::cli::progress::Progress;
use crate::format;

pub fn run(options: &List) -> Result<Status> {
    let mut chosen = Chosen::new(&options.choice, &options.file, &options.limits)?;
    let mut input = Input::open_compressed(&options.file)?;
    let output = Output::create(None, false, &[&input])?;
    let name = output.name.clone();
    let mut listing = Listing { escapes: output.is_terminal(), output };
    let listed = if options.samples {
        list_samples(&mut input, &mut chosen, options, &mut listing)
    } else {
        chosen.for_each(&mut input, &options.limits, &Progress::new("", false), &name, |tar, member| {
            listing.member(member, options.verbose).map_err(format::Error::Write)?;
            Ok(tar.ensure_sound(&member.data)?)
        })
    };
    listing.output.flush().context(name)?;
    let status = listed?;
    listing.output.close(Closing::default())?;
    Ok(status)
}

fn list_samples(
    input: &mut Input,
    chosen: &mut Chosen,
    options: &List,
    listing: &mut Listing,
) -> Result<Status> {
    let name = listing.output.name.clone();
    read_tar(input, &options.limits, false, &name, |reader| {
        archive::for_each_sample(reader, &mut chosen.selection, |sample| {
            listing.name(sample).and_then(|()| writeln!(listing.output)).map_err(format::Error::Write)
        })
    })?;
    Ok(if chosen.report_misses(&input.name) > 0 { Status::Failed } else { Status::Done })
}

struct Listing {
    output: Output,
    /// Only on a terminal. A script gets names as they are.
    escapes: bool,
}

impl Listing {
    fn name(&mut self, name: &[u8]) -> io::Result<()> {
        if self.escapes {
            self.output.write_all(printable(name).as_bytes())
        } else {
            self.output.write_all(name)
        }
    }

    fn member(&mut self, member: &Member, is_verbose: bool) -> io::Result<()> {
        if !is_verbose {
            self.name(&member.name)?;
            return writeln!(self.output);
        }
        let (letter, suffix, target) = match (&member.hard_link, &member.kind) {
            (Some(target), _) => ('h', " link to ", &target[..]),
            (None, Kind::SymbolicLink(target)) => ('l', " -> ", &target[..]),
            (None, Kind::File | Kind::UnresolvedLink) => ('-', "", &[][..]),
            (None, Kind::Folder) => ('d', "", &[][..]),
            (None, Kind::Label) => ('V', "--Volume Header--", &[][..]),
            (None, Kind::Special(letter)) => (*letter, "", &[][..]),
        };
        let Attributes { mode, owner, group, modified } = member.attributes;
        // The first letter is the type, which the mode does not have here.
        let permissions = &unix_mode::to_string(mode & 0o7777)[1..];
        let ids = format!("{owner}/{group}");
        // A time that no calendar has is shown as its number.
        let time = match DateTime::from_timestamp(modified.seconds, 0) {
            Some(time) => time.with_timezone(&Local).format("%Y-%m-%d %H:%M").to_string(),
            None => modified.seconds.to_string(),
        };
        write!(self.output, "{letter}{permissions} {ids:<9} {:>12} {time} ", member.size)?;
        self.name(&member.name)?;
        write!(self.output, "{suffix}")?;
        self.name(target)?;
        writeln!(self.output)
    }
}
