//! `decompress`, and `test`, which does the same into nothing.

use std::io::{self, Read, Write};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::reading::{Grammars, read_rp, with_reader};
use super::transfer;
use crate::archive;
use crate::cli::args::{Decompress, Test};
use crate::cli::explain::{self, Failure};
use crate::cli::input::Input;
use crate::cli::messages;
use crate::cli::output::{Closing, Output};
use crate::format::{self, Gaps, Loss, Lost, Reader};

/// A plain file is passed on in parts of this size, which is what a pipe holds.
const COPY_BYTES: usize = 64 << 10;

pub fn run(path: &Path, arguments: &Decompress) -> Result<()> {
    let Decompress { salvage, transfer: options, limits } = arguments;
    let mut input = Input::open_compressed(path)?;
    let target = &options.target;
    let has_suffix = input.has_rp_suffix();
    if !target.is_given() && input.attributes().is_some() && !input.is_meant_as_rp()? {
        // What the file is instead tells more than its name does.
        read_rp(&mut input, limits, false, "", |reader| reader.file.frame_after(None).map(drop))?;
    }
    let mut output = transfer::open_output(&input, options, |source| {
        ensure!(has_suffix, "{}: the name does not end in .rp; say where to write with -o or -c", input.name);
        let target = source.with_extension("");
        ensure!(
            !target.is_dir(),
            "{}: is a directory; say where to write with -o or -c, or use `repair unpack` on an archive",
            messages::name_of(&target)
        );
        Ok(target)
    })?;
    if *salvage {
        return run_salvage(&mut input, output, arguments);
    }
    let writes_to_stdout = target.path().is_none() && (target.is_given() || input.path.is_none());
    if target.force && writes_to_stdout && !input.is_meant_as_rp()? {
        return pass_through(&mut input, output);
    }
    let shows_progress = !options.talk.quiet && output.is_file();
    let name = output.name.clone();
    let restored = with_reader(&mut input, limits, shows_progress, Grammars::One, |reader| {
        Ok(restore(reader, &mut output)?)
    });
    let (read, written) = restored.map_err(|failure| match failure {
        Failure::Format(error) if error.is_damage() => {
            anyhow!("{}: {error}; `repair decompress --salvage` restores what is left", input.name)
        }
        failure => explain::reading(failure, limits, &input.name, &name),
    })?;
    transfer::close(&input, output, options)?;
    messages::summarise(options.talk, &input.name, read, written);
    Ok(())
}

/// Copies a plain file, as `gzip -dcf` does for scripts that read packed and plain files alike.
fn pass_through(input: &mut Input, mut output: Output) -> Result<()> {
    let mut bytes = vec![0; COPY_BYTES];
    loop {
        match input.read(&mut bytes) {
            Ok(0) => return output.close(Closing::default()),
            Ok(len) => {
                output.write_all(&bytes[..len]).and_then(|()| output.flush()).context(output.name.clone())?
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error).context(input.name.clone()),
        }
    }
}

/// Keeps the output though parts are missing, and then fails.
fn run_salvage(input: &mut Input, mut output: Output, arguments: &Decompress) -> Result<()> {
    let options = &arguments.transfer;
    let name = input.name.clone();
    let output_name = output.name.clone();
    let shows_progress = !options.talk.quiet && output.is_file();
    let mut is_whole = true;
    let mut filled = 0;
    let written = read_rp(input, &arguments.limits, shows_progress, &output_name, |reader| {
        // Zeros would end a tar. At any other block that is no header, tar looks for the next one.
        let gaps = Gaps { filler: b'?', is_tar: archive::begins_tar };
        format::salvage(reader, &mut output, gaps, &mut |loss| {
            filled += loss.filled;
            is_whole = false;
            messages::say(format_args!("{name}: {}; {}", loss.cause, describe(&loss)));
        })
    })?;
    let salvaged = written - filled;
    ensure!(is_whole || salvaged > 0, "{name}: nothing could be salvaged");
    transfer::close(input, output, options)?;
    if !is_whole {
        bail!("{name}: {salvaged} bytes were salvaged to {output_name}");
    }
    Ok(())
}

fn describe(&Loss { after, lost, filled, .. }: &Loss) -> String {
    let what = match lost {
        Lost::Nothing => return "nothing is missing for that".into(),
        Lost::Unverified => {
            return format!("the frame that ends after {after} bytes of the output may be wrong");
        }
        Lost::Bytes { start: Some(start), len } => {
            format!("bytes {start} to {} of the original are", start.saturating_add(len - 1))
        }
        Lost::Bytes { start: None, len } => format!("{len} bytes of the original are"),
        Lost::Unknown => "an unknown part of the original may be".into(),
    };
    let filler = if filled > 0 { ", where question marks keep the tar's offsets" } else { "" };
    format!("{what} missing, after {after} bytes of the output{filler}")
}

pub fn test(path: &Path, options: &Test) -> Result<()> {
    let mut input = Input::open_compressed(path)?;
    let (_, bytes) = read_rp(&mut input, &options.limits, !options.talk.quiet, "", |reader| {
        restore(reader, &mut io::sink())
    })?;
    if options.talk.verbose {
        messages::say(format_args!("{}: ok, {bytes} bytes", input.name));
    }
    Ok(())
}

/// Returns the bytes read and written.
fn restore(reader: &mut Reader, sink: &mut (dyn Write + Send)) -> Result<(u64, u64), format::Error> {
    reader.copy(0..u64::MAX, sink).map(|written| (reader.file.bytes(), written))
}
