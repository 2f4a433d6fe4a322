use std::collections::HashMap;
use std::io::Write;
use std::ops::Range;

use anyhow::{Context, Result, anyhow, bail};

use super::reading::{Grammars, with_reader};
use crate::cli::args::Faidx;
use crate::cli::explain::{self, Failure};
use crate::cli::input::Input;
use crate::cli::list_file::ListFile;
use crate::cli::messages::{self, printable};
use crate::cli::output::{Closing, Output};
use crate::fasta::{self, Record, TO_THE_END};
use crate::format::{self, Reader};

use crate::query::faidx::{self, Found};
use crate::system;

/// Beside its text: its two possible names in a table, and its record in another.
const BYTES_PER_REGION: usize = 500;

pub fn run(options: &Faidx) -> Result<()> {
    let mut input = Input::open_compressed(&options.file)?;
    let most = options.limits.budget().free();
    let listed = options.region_file.as_ref().map(|path| ListFile::read(path, most)).transpose()?;
    let lines =
        listed.iter().flat_map(ListFile::lines).map(<[u8]>::trim_ascii).filter(|line| !line.is_empty());
    let regions: Vec<&[u8]> =
        lines.chain(options.regions.iter().map(|region| system::bytes_of(region))).collect();

    let mut output = Output::create(options.target.path(), options.target.force, &[&input])?;
    let name = input.name.clone();
    let output_name = output.name.clone();
    let warn = |what: &str| messages::warn(options.talk, format_args!("{name}: {what}"));
    let printed = with_reader(&mut input, &options.limits, false, Grammars::One, |reader| {
        let _lease = reader
            .budget()
            .lease(2 * listed.as_ref().map_or(0, ListFile::bytes) + regions.len() * BYTES_PER_REGION)?;
        reader.allow_seeking()?;
        let skipped = |member: &[u8], why| warn(&format!("{} is left out: {why}", printable(member)));
        if options.region_file.is_some() || !regions.is_empty() {
            let records = faidx::find(reader, &regions, &skipped)?;
            return print_regions(reader, &regions, &records, options, &mut output, warn);
        }
        let duplicate = |name: &[u8]| warn(&format!("a second record named {} is left out", printable(name)));
        Ok(faidx::list(reader, &mut output, &duplicate, &skipped)?)
    });
    let flushed = output.flush();
    printed.map_err(|failure| explain::reading(failure, &options.limits, &name, &output_name))?;
    flushed.context(output_name)?;
    output.close(Closing::default())
}

fn print_regions(
    reader: &mut Reader,
    regions: &[&[u8]],
    records: &HashMap<&[u8], Found>,
    options: &Faidx,
    output: &mut Output,
    warn: impl Fn(&str),
) -> Result<(), Failure> {
    for &region in regions {
        let found = resolve(region, records).map_err(|error| error.context(printable(region)));
        if found.is_err() && !options.goes_on {
            return found.map(drop).map_err(Failure::Command);
        }
        let mark = options.mark_strand[usize::from(options.reverse_complement)].as_bytes();
        output.write_all(&[b">", region, mark, b"\n"].concat()).map_err(format::Error::Write)?;
        let Ok((record, bases)) = found.inspect_err(|error| warn(&format!("{error:#}"))) else { continue };
        let is_cut = bases.end != TO_THE_END && bases.end > record.geometry.bases;
        let problem = match faidx::write_bases(
            reader,
            record,
            bases,
            (options.length, options.reverse_complement),
            output,
        )? {
            0 => "the region is empty",
            _ if is_cut => "the region is cut",
            _ => continue,
        };
        warn(&format!(
            "{}: {problem}: the record has bases 1 to {}",
            printable(region),
            record.geometry.bases
        ));
    }
    Ok(())
}

fn resolve<'r>(region: &[u8], records: &'r HashMap<&[u8], Found>) -> Result<(&'r Record, Range<u64>)> {
    let known =
        fasta::readings(region).filter_map(|reading| Some((records.get(reading.name)?, reading.bases())));
    match known.collect::<Vec<_>>()[..] {
        [] if region.contains(&b'@') => {
            bail!("no record has this name; write NAME@SAMPLE:FROM-TO, as `repair faidx FILE` lists them")
        }
        [] => bail!("no record has this name; `repair faidx FILE` lists them"),
        [_, (_, Some(_))] => {
            bail!("this is both a name and a range of another; write {{NAME}} or {{NAME}}:FROM-TO")
        }
        [(Found { members: members @ 2.., examples, .. }, _), ..] => {
            let examples: Vec<_> = examples.iter().map(|member| printable(member)).collect();
            bail!(
                "{members} members have this name, such as {}; say which with NAME@SAMPLE",
                examples.join(", ")
            )
        }
        [(Found { record, .. }, ref bases), ..] => {
            Ok((record, bases.clone().ok_or(anyhow!("expected NAME:FROM-TO, with FROM at most TO"))?))
        }
    }
}
