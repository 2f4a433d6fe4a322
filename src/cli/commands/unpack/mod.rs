//! `unpack`: one member's trouble is reported, and does not stop the others.

mod attributes;
mod cursor;
mod destination;

use std::fs;
use std::io::Write;

use anyhow::{Context, Result, anyhow};

use super::Status;
use super::members::{Chosen, Trouble};
use crate::archive::{self, Kind, Member, Tar};
use crate::cli::args::Unpack;
use crate::cli::input::Input;
use crate::cli::messages::{self, printable};
use crate::cli::output::{Closing, Output};
use crate::cli::progress::Progress;
use crate::system::FileId;
use destination::Destination;

pub fn run(options: &Unpack) -> Result<Status> {
    let chosen = Chosen::new(&options.choice, &options.file, &options.limits)?;
    let input = Input::open_compressed(&options.file)?;
    if options.stdout { print(options, input, chosen) } else { unpack(options, input, chosen) }
}

fn print(options: &Unpack, mut input: Input, mut chosen: Chosen) -> Result<Status> {
    let mut output = Output::create(None, false, &[&input])?;
    let name = output.name.clone();
    let printed =
        chosen.for_each(&mut input, &options.limits, &Progress::new("", false), &name, |tar, member| {
            if archive::strip_parts(&member.name, options.strip_components).is_none() {
                return Ok(());
            }
            tell(options, member);
            if member.kind == Kind::UnresolvedLink {
                return Err(Trouble::Member(unsupported(member)));
            }
            if member.is_file() {
                member.copy(tar, &mut output)?;
            }
            Ok(())
        });
    output.flush().context(name)?;
    let status = printed?;
    output.close(Closing::default())?;
    Ok(status)
}

fn unpack(options: &Unpack, mut input: Input, mut chosen: Chosen) -> Result<Status> {
    let progress = Progress::new(&input.name, !options.quiet && !options.verbose);
    let mut inputs = vec![FileId::of(&input.metadata)];
    // An input's name may be a link, which must stay too.
    for path in input.path.iter().chain(&options.choice.files_from) {
        inputs.extend([fs::metadata(path), fs::symlink_metadata(path)].iter().flatten().map(FileId::of));
    }
    let mut destination = Destination::new(options, inputs);
    let status = chosen.for_each(&mut input, &options.limits, &progress, "", |tar, member| {
        progress.show_bytes(member.extent.start, Some(tar.len()?));
        let Some(name) = archive::strip_parts(&member.name, options.strip_components) else { return Ok(()) };
        tell(options, member);
        destination.put(member, &name, tar)
    });
    drop(progress);
    if let Some(warning) = destination.finish().filter(|_| !options.quiet) {
        messages::say(warning);
    }
    status
}

fn tell(options: &Unpack, member: &Member) {
    if options.verbose {
        messages::say(printable(&member.name));
    }
}

fn unsupported(member: &Member) -> anyhow::Error {
    let why = match &member.hard_link {
        Some(target) if member.kind == Kind::UnresolvedLink => {
            format!("it is a hard link to {}, which is not there", printable(target))
        }
        _ => "it is no plain file, folder or link; `tar -I repair -x` may do it".into(),
    };
    anyhow!("{}: not unpacked: {why}", printable(&member.name))
}
