//! `faidx`: printing regions of FASTA records, or the lines of a `.fai` file.

mod regions;

use std::collections::HashMap;
use std::io::Write;
use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};

use super::reading::{Grammars, with_reader};
use crate::archive::sample_of;
use crate::cli::args::Faidx;
use crate::cli::explain::{self, Failure};
use crate::cli::input::Input;
use crate::cli::messages::{self, printable};
use crate::cli::output::{Closing, Output};
use crate::fasta::{NotFasta, Record, Region, TO_THE_END};
use crate::format::{self, Reader};
use crate::query::faidx::{self, Finder, Found, Holder, Style};
use crate::system;
use regions::{Batch, Notation, RegionFile};

/// An ambiguous name is shown with so many of the members that have it, which fit a line.
const MAX_EXAMPLES: usize = 3;

pub fn run(options: &Faidx) -> Result<()> {
    let limits = &options.limits;
    let paths = [Some(&options.file), options.region_file.as_ref(), options.bed.as_ref()];
    let from_stdin = paths.into_iter().flatten().filter(|path| path.as_os_str() == "-").count();
    ensure!(from_stdin <= 1, "only one of the .rp file, --region-file and --bed can be standard input");
    let mut input = Input::open_compressed(&options.file)?;
    let mut files = Vec::new();
    for (path, notation) in [(&options.region_file, Notation::Samtools), (&options.bed, Notation::Bed)] {
        if let Some(path) = path {
            files.push(RegionFile::open(path, notation, limits.budget())?);
        }
    }
    let output = Output::create(options.target.path(), options.target.force, &[&input])?;
    let mut printer = Printer { options, name: input.name.clone(), output };
    let printed = with_reader(&mut input, limits, false, Grammars::One, |reader| {
        reader.allow_seeking()?;
        if files.is_empty() && options.regions.is_empty() {
            printer.print_index(reader)
        } else {
            printer.print_all(reader, &mut files)
        }
    });
    let mut output = printer.output;
    let flushed = output.flush();
    printed.map_err(|failure| explain::reading(failure, limits, &input.name, &output.name))?;
    flushed.context(output.name.clone())?;
    output.close(Closing::default())
}

struct Printer<'a> {
    options: &'a Faidx,
    /// The name of the `.rp` file.
    name: String,
    output: Output,
}

/// One record of the output.
struct Answer<'f> {
    header: Vec<u8>,
    record: &'f Record,
    bases: Range<u64>,
}

impl Printer<'_> {
    fn print_index(&mut self, reader: &mut Reader) -> Result<(), Failure> {
        let Self { options, name, output } = self;
        let duplicate = |record: &[u8]| {
            messages::warn(
                options.talk,
                format_args!("{name}: a second record named {} is left out", printable(record)),
            )
        };
        Ok(faidx::list(reader, output, &duplicate, &|member, why| {
            warn_of_member(options, name, member, why)
        })?)
    }

    /// The regions of the files come first. All that are at hand are looked up together, since that may take a scan.
    fn print_all(&mut self, reader: &mut Reader, files: &mut [RegionFile]) -> Result<(), Failure> {
        let limits = &self.options.limits;
        let too_many = |shortfall| explain::too_little("the list of regions", shortfall, limits);
        let mut finder = Finder::new(reader, files.iter().any(RegionFile::is_open))?;
        let mut batch = Batch::new(limits.budget());
        for file in files {
            loop {
                file.take_regions(|region| batch.push(region).map_err(too_many))
                    .map_err(Failure::Elsewhere)?;
                if !file.is_open() {
                    break;
                }
                self.print_batch(reader, &mut finder, &batch.regions)?;
                self.output.flush().map_err(format::Error::Write)?;
                batch = Batch::new(limits.budget());
            }
        }
        for region in &self.options.regions {
            batch.push(Region::parse(system::bytes_of(region)))?;
        }
        self.print_batch(reader, &mut finder, &batch.regions)
    }

    fn print_batch(
        &mut self,
        reader: &mut Reader,
        finder: &mut Finder,
        regions: &[Region],
    ) -> Result<(), Failure> {
        let found = finder
            .find(reader, regions, &|member, why| warn_of_member(self.options, &self.name, member, why))?;
        for region in regions {
            let is_reversed = region.is_reversed != self.options.reverse_complement;
            match answers_to(region, &found).with_context(|| printable(&region.text)) {
                Ok(answers) => {
                    for answer in answers {
                        self.print_answer(reader, answer, is_reversed)?;
                    }
                }
                // samtools prints the header even then.
                Err(error) if self.options.goes_on => {
                    self.print_header(&region.text, is_reversed)?;
                    messages::warn(self.options.talk, format_args!("{}: {error:#}", self.name));
                }
                Err(error) => return Err(Failure::Command(error)),
            }
        }
        Ok(())
    }

    fn print_header(&mut self, text: &[u8], is_reversed: bool) -> Result<(), format::Error> {
        let mark = self.options.mark_strand[usize::from(is_reversed)].as_bytes();
        self.output.write_all(&[b">", text, mark, b"\n"].concat()).map_err(format::Error::Write)
    }

    fn print_answer(
        &mut self,
        reader: &mut Reader,
        answer: Answer,
        is_reversed: bool,
    ) -> Result<(), format::Error> {
        let Answer { header, record, bases } = answer;
        self.print_header(&header, is_reversed)?;
        let length = record.geometry.bases;
        let is_cut = bases.end != TO_THE_END && bases.end > length;
        let style = Style { width: self.options.length, is_reversed };
        let problem = match faidx::write_bases(reader, record, bases, style, &mut self.output)? {
            0 => "the region is empty",
            _ if is_cut => "the region is cut",
            _ => return Ok(()),
        };
        let header = printable(&header);
        messages::warn(
            self.options.talk,
            format_args!("{}: {header}: {problem}: the record has bases 1 to {length}", self.name),
        );
        Ok(())
    }
}

fn warn_of_member(options: &Faidx, archive: &str, member: &[u8], why: NotFasta) {
    messages::warn(options.talk, format_args!("{archive}: {} is left out: {why}", printable(member)));
}

/// What is printed for a region: one record, or one for each sample under `NAME@*`.
fn answers_to<'f>(region: &Region, found: &'f Found) -> Result<Vec<Answer<'f>>> {
    let mut known =
        region.readings.iter().filter_map(|reading| Some((reading, found.holders(region.name(reading))?)));
    let Some((reading, holders)) = known.next() else {
        if region.text.contains(&b'@') {
            bail!("no record has this name; write NAME@SAMPLE:FROM-TO, as `repair faidx FILE` lists them");
        }
        bail!("no record has this name; `repair faidx FILE` lists them");
    };
    if known.any(|(other, _)| other.bases.is_some()) {
        bail!("this is both a name and a range of another; write {{NAME}} or {{NAME}}:FROM-TO");
    }
    let is_starred = faidx::in_every_sample(region.name(reading)).is_some() && !holders[0].member.is_empty();
    if holders.len() > 1 && !is_starred {
        let examples: Vec<_> =
            holders.iter().take(MAX_EXAMPLES).map(|holder| printable(&holder.member)).collect();
        bail!(
            "{} members have this name, such as {}; say which with NAME@SAMPLE, or take all with NAME@*",
            holders.len(),
            examples.join(", ")
        );
    }
    let bases = reading.bases.clone().context("expected NAME:FROM-TO, with FROM at most TO")?;
    let mut namesakes = HashMap::<&[u8], usize>::new();
    for holder in holders {
        *namesakes.entry(sample_of(&holder.member)).or_default() += 1;
    }
    let answer = |Holder { member, record }: &'f Holder| {
        let mut header = region.text.clone();
        if is_starred {
            // Members with one sample name are told apart by their paths.
            let sample = if namesakes[sample_of(member)] == 1 { sample_of(member) } else { member };
            header.splice(reading.name.end - 1..reading.name.end, sample.iter().copied());
        }
        Answer { header, record, bases: bases.clone() }
    };
    Ok(holders.iter().map(answer).collect())
}
