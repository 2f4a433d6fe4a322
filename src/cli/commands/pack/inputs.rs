//! What the user gives to `pack` and `add`: paths, a list of paths, and standard input.

use std::fs;
use std::io::Read;
use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};

use super::Writer;
use crate::archive::{
    self, Additions, Attributes, Notice, Notify, PackOptions, Spool, Spooled, Time, WriteError,
};
use crate::cli::args::Packing;
use crate::cli::input::Input;
use crate::cli::list_file::ListFile;
use crate::cli::messages::name_of;
use crate::system::{self, FileId, Folder, User};
use crate::unzip::{self, Unzipped, Zip};

/// What can be read only once is kept, so the inputs can be listed again.
pub struct Inputs<'a> {
    pub packing: &'a Packing,
    pub options: PackOptions,
    list: Option<ListFile>,
    /// The name and the contents of the member that standard input becomes, once that has been read.
    stdin: Option<(Vec<u8>, Spooled)>,
}

impl<'a> Inputs<'a> {
    pub fn new(packing: &'a Packing) -> Result<Self> {
        // A folder that is not mounted must not give an empty snapshot, even if failed reads are ignored.
        let directories = packing.paths.named.iter().map(|named| &named.directory);
        for directory in directories.chain([&packing.paths.last_directory]) {
            if !directory.as_os_str().is_empty() {
                Folder::WORKING.open_folder(directory, true).with_context(|| name_of(directory))?;
            }
        }
        let max_bytes = packing.writing.build.limits.budget().free() / 2;
        let list = packing.files_from.as_ref().map(|path| ListFile::read(path, max_bytes)).transpose()?;
        let options = PackOptions {
            prefix: packing.prefix.as_deref().map_or(&[][..], system::bytes_of).to_vec(),
            excludes: packing.exclude.iter().map(|glob| system::bytes_of(glob).to_vec()).collect(),
            unzips: packing.unzip,
            follows_links: packing.dereference,
            ignores_failed_reads: packing.ignore_failed_read,
        };
        Ok(Self { packing, options, list, stdin: None })
    }

    /// Shows `visit` each path, after the directory that it is relative to: first those that were named, and then
    /// those in the list.
    pub fn for_each_path(&self, mut visit: impl FnMut(&Path, &Path) -> Result<()>) -> Result<()> {
        let paths = &self.packing.paths;
        for named in &paths.named {
            visit(&named.directory, &named.path)?;
        }
        if let Some(list) = &self.list {
            for (number, line) in list.numbered_lines() {
                visit(&paths.last_directory, system::path_of(line))
                    .with_context(|| list.place_of(number, line))?;
            }
        }
        Ok(())
    }

    /// Whether the file at `output` is one that the user has named as an input, and not just one in a folder.
    pub fn names_file(&self, output: &Path) -> bool {
        let Ok(file) = fs::metadata(output) else { return false };
        let is_output =
            |path: &Path| fs::metadata(path).is_ok_and(|other| system::is_same_file(&file, &other));
        let list = self.packing.files_from.as_deref();
        let reads_stdin = self.packing.stdin_name.is_some() || list == Some(Path::new("-"));
        let mut is_named = list.is_some_and(is_output) || reads_stdin && is_output(Path::new("/dev/stdin"));
        let _ = self.for_each_path(|directory, path| {
            is_named |= !self.options.is_excluded(path) && is_output(&directory.join(path));
            Ok(())
        });
        is_named
    }

    /// Lists the new members. The file `archive` is left out.
    pub fn list<'s>(
        &'s mut self,
        archive: Option<FileId>,
        writer: &Writer,
        notify: Notify<'s>,
    ) -> Result<Additions<'s>> {
        if let (Some(name), None) = (&self.packing.stdin_name, &self.stdin) {
            self.stdin = Some(self.read_stdin(system::bytes_of(name), writer)?);
        }
        let mut additions = Additions::new(&self.options, archive, notify, writer.build.limits.budget());
        self.for_each_path(|directory, path| {
            additions.add_path(directory, path).map_err(|error| writer.explain(error))
        })?;
        if let Some((name, contents)) = &self.stdin {
            additions
                .add_stream(name, attributes_of_new_file(), contents.clone())
                .map_err(|error| writer.explain(error))?;
        }
        Ok(additions)
    }

    /// A header states its member's size, so all of standard input goes to a temporary file first.
    fn read_stdin(&self, name: &[u8], writer: &Writer) -> Result<(Vec<u8>, Spooled)> {
        let limits = &writer.build.limits;
        let mut stdin = Input::open(Path::new("-"))?;
        stdin.watch(false)?;
        let shown = Path::new("standard input");
        let unreadable = |error| writer.explain(WriteError::of_reading(shown, error));
        let spool = |bytes: &mut dyn Read| {
            Spool::whole(bytes, shown, &limits.environment().temp_dir).map_err(|error| writer.explain(error))
        };
        let unzipped_name = archive::unzipped_name(name).filter(|_| self.options.unzips);
        let mut zip = None;
        if unzipped_name.is_some() {
            let head = stdin.peek(unzip::HEAD_BYTES).map_err(unreadable)?;
            zip = Zip::of_named(head, system::path_of(name)).map_err(unreadable)?;
        }
        let contents = match zip {
            None => spool(&mut stdin)?,
            Some(zip) => {
                let mut unzipped = Unzipped::new(&mut stdin, zip, limits.budget()).map_err(unreadable)?;
                let contents = spool(&mut unzipped)?;
                if unzipped.lacks_end_mark() {
                    writer.tell(shown, Notice::LacksEndMark);
                }
                contents
            }
        };
        stdin.ensure_unchanged()?;
        if stdin.growth().is_some() {
            writer.tell(shown, Notice::HasGrown(stdin.metadata.len()));
        } else if contents.len() == 0 {
            writer.tell(shown, Notice::IsEmptyStream);
        }
        Ok((unzipped_name.unwrap_or_else(|| name.to_vec()), contents))
    }
}

/// Those that the shell's `>` would give.
fn attributes_of_new_file() -> Attributes {
    let user = User::current();
    let seconds = SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_secs() as i64);
    Attributes {
        mode: 0o666 & !user.umask,
        owner: user.owner.into(),
        group: user.group.into(),
        modified: Time { seconds, nanoseconds: 0 },
    }
}
