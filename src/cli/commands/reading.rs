//! Opening a reader on a `.rp` file for a command, and closing it.

use anyhow::Result;

use crate::archive;
use crate::cli::args::Limits;
use crate::cli::explain::{self, Failure};
use crate::cli::input::Input;
use crate::cli::progress::Progress;
use crate::environment::Environment;
use crate::format::{self, Reader};
use crate::memory::Shortfall;

/// How many grammars a command holds at a time. That decides the cap to suggest if memory is too little.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Grammars {
    One,
    All,
}

/// Lets `work` read a `.rp` file, and words its errors. `sink_name` is what it writes to.
pub fn read_rp<T>(
    input: &mut Input,
    limits: &Limits,
    shows_progress: bool,
    sink_name: &str,
    work: impl FnOnce(&mut Reader) -> Result<T, format::Error>,
) -> Result<T> {
    with_reader(input, limits, shows_progress, Grammars::One, |reader| Ok(work(reader)?))
        .map_err(|failure| explain::reading(failure, limits, &input.name, sink_name))
}

/// The same for work that reads the tar in it.
pub fn read_tar<T>(
    input: &mut Input,
    limits: &Limits,
    shows_progress: bool,
    sink_name: &str,
    work: impl FnOnce(&mut Reader) -> Result<T, archive::Error>,
) -> Result<T> {
    with_reader(input, limits, shows_progress, Grammars::One, |reader| Ok(work(reader)?))
        .map_err(|failure| explain::reading(failure, limits, &input.name, sink_name))
}

/// The same for any kind of failure, which is left to the caller to word.
pub fn with_reader<T>(
    input: &mut Input,
    limits: &Limits,
    shows_progress: bool,
    grammars: Grammars,
    work: impl FnOnce(&mut Reader) -> Result<T, Failure>,
) -> Result<T, Failure> {
    let storage = input.storage().map_err(format::Error::Read)?;
    let environment = Progress::new(&input.name, shows_progress).environment(limits);
    let mut reader =
        Reader::new(storage, Environment { memory: environment.memory.for_reading(), ..environment });
    use_reader(&mut reader, limits, grammars, work)
}

/// The same with a reader that the caller keeps.
pub fn use_reader<T>(
    reader: &mut Reader,
    limits: &Limits,
    grammars: Grammars,
    work: impl FnOnce(&mut Reader) -> Result<T, Failure>,
) -> Result<T, Failure> {
    let result = work(reader);
    match result {
        // Damage may be why the original looks wrong.
        Ok(_) | Err(Failure::NotFasta(_) | Failure::Archive(_)) => {
            reader.finish()?;
            result
        }
        // Later frames may need more than the one that has failed.
        Err(Failure::Format(format::Error::OverCap(shortfall))) => {
            reader.close_frame();
            let whole_file = format::room_needed(reader, grammars == Grammars::All)
                .map_or(0, |frames| limits.budget().shortfall(frames.needed).needed);
            Err(Shortfall { needed: whole_file.max(shortfall.needed) }.into())
        }
        result => result,
    }
}
