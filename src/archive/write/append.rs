//! Appending files to an original that is no tar, as `cat` or `zcat -f` would.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::contents::{Bytes, FileReader, unzipped_name};
use super::{Files, FrameSink, Notice, Notify, PackOptions, WriteError, Written, compress};
use crate::archive::samples::begins_fasta;
use crate::format;
use crate::pipeline::{Earlier, Job};
use crate::system::{self, Blocking, Watch};
use crate::unzip::{self, Unzipping, Zip};

/// Compresses `earlier` and then the files, of which `-` is standard input. `last_byte` is that of the original so far.
pub fn append_files(
    job: Job,
    earlier: Earlier,
    last_byte: Option<u8>,
    paths: &[PathBuf],
    options: &PackOptions,
    notify: Notify,
    sink: &mut impl FrameSink,
) -> Result<Written, WriteError> {
    let unzipping = Unzipping::new(&job.environment.memory, usize::from(options.unzips))?;
    let mut files =
        Concatenation { earlier, paths, open: None, last_byte, unzipping, options, notify, zipped_bytes: 0 };
    compress(&job, &mut files, sink)?;
    Ok(Written { zipped_bytes: files.zipped_bytes })
}

struct Concatenation<'a> {
    earlier: Earlier,
    /// The files that are left. The first is being read if there is an `open` one.
    paths: &'a [PathBuf],
    open: Option<OpenFile>,
    last_byte: Option<u8>,
    unzipping: Unzipping,
    options: &'a PackOptions,
    notify: Notify<'a>,
    zipped_bytes: u64,
}

struct OpenFile {
    reader: FileReader,
    /// Whether it is zipped, and is appended as it is.
    stays_zipped: bool,
    has_given_bytes: bool,
}

impl Files for Concatenation<'_> {
    fn read(&mut self, into: &mut [u8]) -> Result<usize, WriteError> {
        if let len @ 1.. = self.earlier.read(into).map_err(format::Error::of_stream)? {
            return Ok(len);
        }
        while let [path, rest @ ..] = self.paths
            && !into.is_empty()
        {
            match self.read_file(path, into) {
                Ok(0) => {}
                Ok(len) => return Ok(len),
                Err(error) => {
                    let error = WriteError::of_reading(path, error);
                    // What has been appended cannot be taken back.
                    if self.open.take().is_some_and(|file| file.has_given_bytes) {
                        return Err(error);
                    }
                    error.unless_ignored(self.options, self.notify)?;
                }
            }
            if let Some(file) = self.open.take() {
                file.reader.finish(path, self.notify);
            }
            self.paths = rest;
        }
        Ok(0)
    }
}

impl Concatenation<'_> {
    fn read_file(&mut self, path: &Path, into: &mut [u8]) -> io::Result<usize> {
        let file = match &mut self.open {
            Some(file) => file,
            none => none.insert(OpenFile::open(path, self.options, &self.unzipping)?),
        };
        let len = file.reader.read(into)?;
        let bytes = &into[..len];
        let joins_lines =
            !matches!(self.last_byte, None | Some(b'\n')) && !matches!(bytes, [b'\r' | b'\n', ..]);
        if !file.has_given_bytes && joins_lines && begins_fasta(bytes) {
            (self.notify)(path, Notice::JoinsRecords);
        }
        file.has_given_bytes = true;
        self.last_byte = bytes.last().copied().or(self.last_byte);
        if file.stays_zipped {
            self.zipped_bytes += len as u64;
        }
        Ok(len)
    }
}

impl OpenFile {
    fn open(path: &Path, options: &PackOptions, unzipping: &Unzipping) -> io::Result<Self> {
        let is_stdin = path == Path::new("-");
        let mut file = if is_stdin { system::stdin() } else { File::open(path) }?;
        let is_regular = file.metadata()?.is_file();
        let mut watch = None;
        let mut bytes: Bytes = if is_regular {
            let watch = watch.insert(Arc::new(Watch::of_rest(file.try_clone()?)?));
            // Whoever shares standard input expects it to be used up. Files in /proc have no end to seek to.
            let _ = file.seek(SeekFrom::End(0));
            Box::new(watch.checked_reader())
        } else {
            Box::new(Blocking(file))
        };

        let mut head = Vec::new();
        (&mut bytes).take(unzip::HEAD_BYTES as u64).read_to_end(&mut head)?;
        // A stream has no name to go by.
        let has_no_name = is_stdin || !is_regular || system::names_descriptor(path);
        let unzips =
            options.unzips && (has_no_name || unzipped_name(system::bytes_of(path.as_os_str())).is_some());
        let zip = if unzips { Zip::of_named(&head, path)? } else { None };
        let stays_zipped = !options.unzips && Zip::of(&head).is_some();
        let reader = FileReader::new(Box::new(Cursor::new(head).chain(bytes)), watch, zip, unzipping)?;
        Ok(Self { reader, stays_zipped, has_given_bytes: false })
    }
}
