//! The options of `faidx`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::{Limits, Talk, Target};
use crate::query::faidx::Width;

#[derive(Args)]
#[command(after_help = "Examples:
  repair faidx genomes.fa.rp chr2:1000-2000
  repair faidx archive.rp chr2@strain7:1000-2000
  repair faidx archive.rp 'rpoB@*'
  repair locate --bed -p GACCCCAAAATC archive.rp | repair faidx --bed - archive.rp
  repair faidx genomes.fa.rp > genomes.fa.fai")]
pub struct Faidx {
    /// The .rp file; - is standard input
    #[arg(value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    /// NAME, NAME:FROM or NAME:FROM-TO, counted from 1; with none, the lines of a .fai file are printed
    ///
    /// In an archive, NAME@SAMPLE is the record of the member with that path, or with that file name but for its
    /// FASTA suffix. NAME@* is that record in every sample that has it.
    #[arg(value_name = "REGION")]
    pub regions: Vec<OsString>,
    /// Read regions from this file, one on each line. From a pipe, each is answered as it arrives
    #[arg(short, long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub region_file: Option<PathBuf>,
    /// Read regions from this BED file, which counts from 0; a - strand gives the reverse complement
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub bed: Option<PathBuf>,
    /// Bases on each line of the output; 0 does not wrap, and keep wraps as the record does
    #[arg(short = 'n', long, value_name = "WIDTH", default_value = "60", value_parser = parse_width)]
    pub length: Width,
    /// Print the reverse complement
    #[arg(short = 'i', long)]
    pub reverse_complement: bool,
    /// What a name gets for its strand: rc for /rc, sign for (+) and (-), no, or custom,FORWARD,REVERSE
    #[arg(long, value_name = "TYPE", default_value = "rc", value_parser = parse_strand_marks)]
    pub mark_strand: [String; 2],
    /// Go on after a region that cannot be found
    #[arg(long = "continue")]
    pub goes_on: bool,
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    pub talk: Talk,
    #[command(flatten)]
    pub limits: Limits,
}

fn parse_width(text: &str) -> Result<Width, &'static str> {
    match (text, text.parse()) {
        ("keep", _) => Ok(Width::OfRecord),
        (_, Ok(0)) => Ok(Width::Bases(u64::MAX)),
        (_, bases) => bases.map(Width::Bases).map_err(|_| "expected a number of bases, or keep"),
    }
}

/// For the forward strand, and for the reverse one.
fn parse_strand_marks(text: &str) -> Result<[String; 2], &'static str> {
    let (forward, reverse) = match (text, text.strip_prefix("custom,")) {
        ("rc", _) => ("", "/rc"),
        ("sign", _) => ("(+)", "(-)"),
        ("no", _) => ("", ""),
        (_, Some(marks)) => marks.split_once(',').unwrap_or((marks, "")),
        _ => return Err("expected rc, sign, no or custom,FORWARD,REVERSE"),
    };
    Ok([forward.into(), reverse.into()])
}
