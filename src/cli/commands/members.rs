//! The members that the user has chosen, for `list`, `unpack` and `remove`.

use std::path::Path;

use anyhow::{Result, anyhow, ensure};

use super::Status;
use super::reading::read_tar;
use crate::archive::{Error, Member, Miss, Salvaging, Selection};
use crate::cli::args::{Choice, Limits};
use crate::cli::explain;
use crate::cli::input::Input;
use crate::cli::list_file::ListFile;
use crate::cli::messages::{self, printable};
use crate::cli::progress::Progress;
use crate::memory::GrowingLease;
use crate::system;

/// For each name that is chosen, beside its bytes: its entries in the selection's tables.
const BYTES_PER_NAME: usize = 256;
/// A name is held in the list, and twice in the selection, which copies one table while it looks for samples.
const COPIES_OF_NAME: usize = 4;

pub struct Chosen<'a> {
    pub selection: Selection,
    choice: &'a Choice,
    list: Option<ListFile>,
    _lease: GrowingLease,
}

impl<'a> Chosen<'a> {
    pub fn new(choice: &'a Choice, archive: &Path, limits: &Limits) -> Result<Self> {
        let stdin = Path::new("-");
        ensure!(
            archive != stdin || choice.files_from.as_deref() != Some(stdin),
            "the archive and --files-from cannot both be standard input"
        );
        let mut lease = GrowingLease::new(limits.budget());
        let mut list = None;
        if let Some(path) = &choice.files_from {
            let list = list.insert(ListFile::read(path, limits.budget().free() / COPIES_OF_NAME)?);
            lease
                .add(COPIES_OF_NAME * list.bytes() + BYTES_PER_NAME * list.lines().count())
                .map_err(|shortfall| explain::too_little("the list of members", shortfall, limits))?;
        }
        let named = choice.members.iter().map(|name| system::bytes_of(name));
        // An empty list chooses nothing.
        let selection = match &list {
            None if choice.members.is_empty() => Selection::all(),
            list => Selection::of(named.chain(list.iter().flat_map(ListFile::lines)), choice.wildcards),
        };
        Ok(Self { selection, choice, list, _lease: lease })
    }

    /// Shows `visit` each chosen member. Damage and other trouble with a member is reported, and does not stop the
    /// others. `sink_name` is what `visit` writes to.
    pub fn for_each(
        &mut self,
        input: &mut Input,
        limits: &Limits,
        progress: &Progress,
        sink_name: &str,
        mut visit: impl FnMut(&mut Salvaging, &Member) -> Result<(), Trouble>,
    ) -> Result<Status> {
        let name = input.name.clone();
        let mut has_failed = false;
        let mut report = |error: anyhow::Error| {
            has_failed = true;
            progress.aside(|| messages::report(&error));
        };
        let mut is_complete = false;
        let read = read_tar(input, limits, false, sink_name, |reader| {
            let mut tar = Salvaging::new(reader)?;
            self.selection.for_each(&mut tar, |tar, member| {
                let member = match member {
                    Ok(member) => member,
                    Err(error) => {
                        report(explain_gap(error).context(name.clone()));
                        return Ok(());
                    }
                };
                match visit(tar, member) {
                    Ok(()) => {}
                    Err(Trouble::Member(error)) => report(error),
                    Err(Trouble::Archive(error)) if error.is_local() => {
                        report(anyhow!(
                            "{name}: {}: its contents are lost: {error}",
                            printable(&member.name)
                        ));
                    }
                    Err(Trouble::Archive(error)) => return Err(error),
                }
                Ok(())
            })?;
            is_complete = true;
            tar.finish()
        });
        // Until all headers have been read, nothing is known to be missing.
        let misses = if is_complete { self.report_misses(&name) } else { 0 };
        read?;
        Ok(if has_failed || misses > 0 { Status::Failed } else { Status::Done })
    }

    /// Reports each name that has chosen nothing, and returns their number.
    pub fn report_misses(&self, archive: &str) -> usize {
        let named = self.choice.members.iter().map(|name| (None, system::bytes_of(name)));
        let listed =
            self.list.iter().flat_map(ListFile::numbered_lines).map(|(number, line)| (Some(number), line));
        let names: Vec<_> = named.chain(listed).collect();
        let mut count = 0;
        for (index, miss) in self.selection.misses() {
            let (line, name) = names[index];
            let looks_like_glob = !self.choice.wildcards && name.iter().any(|byte| b"*?".contains(byte));
            let why = match miss {
                Miss::NoMember if looks_like_glob => {
                    "no member has this name; a pattern needs --wildcards".into()
                }
                Miss::NoMember => "no member has this name".into(),
                Miss::Ambiguous(first, second) => {
                    format!(
                        "several samples have this name, such as {} and {}; give a path",
                        printable(first),
                        printable(second)
                    )
                }
            };
            let place =
                self.list.as_ref().zip(line).map(|(list, line)| format!(" ({})", list.place_of(line, name)));
            messages::say(format_args!("{archive}: {}: {why}{}", printable(name), place.unwrap_or_default()));
            count += 1;
        }
        count
    }
}

/// Why the work on one member has failed.
pub enum Trouble {
    /// Such as a file that cannot be made. The other members are still done.
    Member(anyhow::Error),
    Archive(Error),
}

impl<E: Into<Error>> From<E> for Trouble {
    fn from(error: E) -> Self {
        Self::Archive(error.into())
    }
}

/// Words the error of a header that cannot be read.
fn explain_gap(error: Error) -> anyhow::Error {
    match error {
        Error::Lost { .. } => anyhow!("one or more members are lost with their names: {error}"),
        error => error.into(),
    }
}
