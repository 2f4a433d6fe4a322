//! `add`: new members for an archive, or more bytes for any other `.rp` file.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::pack::{self, Inputs, Writer};
use super::rewrite::Rewrite;
use crate::archive::{self, Change, Notice};
use crate::cli::args::Add;
use crate::cli::input::Input;
use crate::cli::messages::name_of;
use crate::cli::output::{AlreadyExists, Closing};
use crate::format::{self, Reader};
use crate::system::{self, FileId};

pub fn run(Add { file, force, packing }: &Add) -> Result<()> {
    let mut inputs = Inputs::new(packing)?;
    let is_missing = || file.symlink_metadata().is_err_and(|error| error.kind() == io::ErrorKind::NotFound);
    if file != Path::new("-") && is_missing() {
        match pack::pack(&mut inputs, Some(file), false, Closing { keeps_times: false, syncs: true }) {
            // Another `add` has made the archive meanwhile.
            Err(error) if error.is::<AlreadyExists>() => {}
            packed => return packed,
        }
    }

    let mut rewrite = Rewrite::open(file, &packing.writing)?;
    let name = rewrite.input.name.clone();
    let writer = Writer::new(&name, &packing.writing);
    let notify = |path: &Path, notice| writer.tell(path, notice);
    match rewrite.read(|reader| Ok(original_of(reader)?))? {
        Original::Tar => {
            let additions = inputs.list(Some(FileId::of(&rewrite.input.metadata)), &writer, &notify)?;
            let change = if *force { Change::Replace } else { Change::Add };
            let plan = rewrite.plan(&writer, additions, change)?;
            rewrite.write_tar(&writer, plan)
        }
        Original::Other { last_byte } => {
            let paths = files_to_append(&inputs, &rewrite.input, &writer)?;
            let reads_stream = paths.iter().any(|path| !path.is_file());
            rewrite.write_after(u64::MAX, &writer, reads_stream, |job, resumed, sink| {
                archive::append_files(job, resumed.earlier, last_byte, &paths, &inputs.options, &notify, sink)
            })
        }
    }
}

/// What a `.rp` file holds.
enum Original {
    Tar,
    Other { last_byte: Option<u8> },
}

fn original_of(reader: &mut Reader) -> Result<Original, format::Error> {
    if archive::holds_tar(reader)? {
        return Ok(Original::Tar);
    }
    let len = reader.len()?;
    let mut last = Vec::new();
    reader.part(len.saturating_sub(1)..len).read_to_end(&mut last).map_err(format::Error::of_stream)?;
    Ok(Original::Other { last_byte: last.pop() })
}

/// What is appended to a stream: files and standard input. A name, a folder or a `.rp` file is meant for an archive.
fn files_to_append(inputs: &Inputs, stream: &Input, writer: &Writer) -> Result<Vec<PathBuf>> {
    let name = &stream.name;
    let gives_names = inputs.packing.prefix.is_some() || inputs.packing.stdin_name.is_some();
    ensure!(
        !gives_names,
        "{name}: it is no archive, so it cannot keep the name that --prefix or --stdin-name gives"
    );
    let mut files = Vec::new();
    inputs.for_each_path(|directory, path| {
        if path == Path::new("-") {
            files.push(path.to_owned());
            return Ok(());
        }
        if inputs.options.is_excluded(path) {
            return Ok(());
        }
        let path = directory.join(path);
        let added = name_of(&path);
        let file = match path.metadata() {
            Err(error) if inputs.options.ignores_failed_reads => {
                writer.tell(&path, Notice::IsUnreadable(error));
                return Ok(());
            }
            file => file.context(added.clone())?,
        };
        ensure!(!system::is_same_file(&file, &stream.metadata), "{name}: a file cannot be added to itself");
        ensure!(
            !file.is_dir(),
            "{added}: is a directory, and {name} is no archive that could keep its names"
        );
        ensure!(
            path.extension().is_none_or(|extension| extension != "rp"),
            "{added}: to add what it holds, use `repair -dc {added} | repair add {name} -`"
        );
        files.push(path);
        Ok(())
    })?;
    Ok(files)
}
