//! What the user is told of the files that go into an archive.

use anyhow::anyhow;

use super::{compressing, input, reading, temp_file, too_little};
use crate::archive::{self, Notice, Problem, WriteError};
use crate::cli::args::Limits;
use crate::cli::input::growth_beyond;
use crate::cli::messages::{name_of, printable};
use crate::memory::Shortfall;
use crate::memory::policy::MIN_ROOM;
use crate::{format, unzip};

pub fn notice(notice: Notice) -> String {
    match notice {
        Notice::IsTheArchive => "left out, because it is the archive itself".into(),
        Notice::IsSpecial => "left out, because it is no file, folder or link".into(),
        Notice::IsUnreadable(cause) => format!("left out: {cause}"),
        Notice::LinksToZipped => {
            "is a link to a zipped file, and is packed as that link alone; --dereference takes the file"
                .into()
        }
        Notice::LinksOutside => {
            "is a link, and what it points to is not in the archive; --dereference takes that instead".into()
        }
        Notice::HasGrown(len) => growth_beyond(len),
        Notice::IsEmptyStream => "it is empty, and so is its member".into(),
        Notice::LacksEndMark => unzip::NO_END_MARK.into(),
        Notice::SharesSample { other, clashes } => {
            let more = if clashes > 1 {
                format!(" ({clashes} new members have such a name)")
            } else {
                String::new()
            };
            format!("has the same sample name as {}, so both now go by their paths{more}", printable(&other))
        }
        Notice::JoinsRecords => {
            "its first header is joined to the record before it, because that does not end with a newline"
                .into()
        }
    }
}

/// `name` is that of the archive.
pub fn error(error: WriteError, limits: &Limits, name: &str) -> anyhow::Error {
    // The engine needs its own room beside what has not fitted.
    let with_engine = |Shortfall { needed }| Shortfall { needed: needed.saturating_add(MIN_ROOM) };
    let error = match error {
        WriteError::File(path, problem) => return of_problem(problem, limits).context(name_of(&path)),
        WriteError::Pipeline(error) => return compressing(error, limits, name, name),
        WriteError::OverCap(shortfall) => too_little("reading the files", with_engine(shortfall), limits),
        WriteError::TempFile(error) => temp_file(&error, limits),
        WriteError::Existing(archive::Error::Format(format::Error::OverCap(shortfall))) => {
            too_little("reading it", with_engine(shortfall), limits)
        }
        WriteError::Existing(error) => return reading(error.into(), limits, name, name),
    };
    error.context(name.to_owned())
}

fn of_problem(problem: Problem, limits: &Limits) -> anyhow::Error {
    match problem {
        Problem::Unreadable(cause) => input(cause, MIN_ROOM, limits),
        Problem::IsStream => anyhow!("is a stream, which has no name; --stdin-name gives standard input one"),
        Problem::IsSpecial => anyhow!("is no file, folder or link"),
        Problem::SameName(other) => anyhow!("would have the same name as {}", name_of(&other)),
        Problem::AlreadyThere => {
            anyhow!(
                "is already in the archive; to keep both, give this one a new name with --prefix or --stdin-name"
            )
        }
        Problem::BelowNonFolder(name) => {
            anyhow!(
                "could not be unpacked, because {} would be in the archive and is no folder",
                printable(&name)
            )
        }
        Problem::OverFolder => {
            anyhow!(
                "the archive has a folder of this name, with members in it; `repair remove` takes those out"
            )
        }
    }
}
