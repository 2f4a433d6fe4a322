use std::io::{self, Write};

use anyhow::{Context, Result};

use super::members::Selection;
use super::{Status, read_rp};
use crate::archive::{Attributes, Kind, Member};
use crate::cli::args::List;
use crate::cli::input::Input;
use crate::cli::messages::printable;
use crate::cli::output::{Closing, Output};
use crate::{format, system};

pub fn run(options: &List) -> Result<Status> {
    let mut input = Input::open_compressed(&options.file)?;
    let mut output = Output::create(None, false, &[&input])?;
    let name = output.name.clone();
    let escapes = output.is_terminal();
    let mut selection = Selection::new(&options.members);
    let listed = read_rp(&mut input, &options.limits, false, &name, |reader| {
        selection.for_each(reader, |_, member| {
            print(member, options.verbose, escapes, &mut output).map_err(format::Error::Write)
        })
    });
    output.flush().context(name)?;
    listed?;
    output.close(Closing::default())?;
    Ok(selection.finish(&input.name))
}

/// A line of `tar -t --numeric-owner`. A script gets names as they are.
fn print(member: &Member, is_verbose: bool, escapes: bool, output: &mut Output) -> io::Result<()> {
    let shown = |name: &[u8]| if escapes { printable(name).into_bytes() } else { name.to_vec() };
    let (letter, link, target): (_, _, &[u8]) = match &member.kind {
        Kind::File | Kind::Sparse => ('-', "", b""),
        Kind::Folder => ('d', "", b""),
        Kind::SymbolicLink(target) => ('l', " -> ", target),
        Kind::HardLink(target) => ('h', " link to ", target),
        Kind::Other(letter) => (*letter, "", b""),
    };
    if !is_verbose {
        return output.write_all(&[&shown(&member.name)[..], b"\n"].concat());
    }
    let Attributes { mode, owner, group, modified } = member.attributes;
    let ids = format!("{owner}/{group}");
    let time = system::local_time(modified);
    write!(output, "{letter}{} {ids:<9} {:>12} {time} ", permissions(mode), member.size)?;
    output.write_all(&[&shown(&member.name)[..], link.as_bytes(), &shown(target), b"\n"].concat())
}

/// As `ls -l` shows them.
fn permissions(mode: u32) -> String {
    let class = |(shift, special, letters): (u32, u32, &[u8; 4])| {
        let bits = mode >> shift;
        let is_special = mode & special != 0;
        let third = letters[2 * usize::from(is_special) + (bits & 1) as usize];
        [if bits & 4 != 0 { 'r' } else { '-' }, if bits & 2 != 0 { 'w' } else { '-' }, third.into()]
    };
    [(6, 0o4000, b"-xSs"), (3, 0o2000, b"-xSs"), (0, 0o1000, b"-xTt")].into_iter().flat_map(class).collect()
}
