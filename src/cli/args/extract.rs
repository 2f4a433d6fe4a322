//! The options of `extract`.

use std::num::ParseIntError;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use clap::{ArgGroup, Args, ValueHint};

use super::{Limits, Talk, Target};
use crate::cli::memory::parse_size;

#[derive(Args)]
#[command(after_help = "Examples:
  repair extract genomes.fa.rp --offset 5M --length 80
  repair extract app.log.rp --lines 1000-1010
  repair extract app.log.rp --tail 10")]
#[command(group = ArgGroup::new("part").required(true).args(["offset", "lines", "tail"]))]
pub struct Extract {
    /// The .rp file; none, or -, is standard input
    #[arg(default_value = "-", hide_default_value = true, value_hint = ValueHint::FilePath)]
    pub file: PathBuf,
    /// The first byte to print, counted from 0
    #[arg(long, value_name = "N", value_parser = parse_size)]
    pub offset: Option<u64>,
    /// How many bytes to print [default: to the end]
    #[arg(long, value_name = "N", value_parser = parse_size, conflicts_with_all = ["lines", "tail"])]
    pub length: Option<u64>,
    /// The lines to print, counted from 1; either end may be left out
    #[arg(long, value_name = "FROM-TO", value_parser = parse_lines, allow_hyphen_values = true)]
    pub lines: Option<RangeInclusive<u64>>,
    /// Print the last N lines, or with +N all from line N on
    #[arg(long, value_name = "N", value_parser = parse_tail)]
    pub tail: Option<Tail>,
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    pub talk: Talk,
    #[command(flatten)]
    pub limits: Limits,
}

#[derive(Clone, Copy)]
pub enum Tail {
    Last(u64),
    From(u64),
}

fn parse_tail(text: &str) -> Result<Tail, ParseIntError> {
    let number: u64 = text.parse()?;
    Ok(if text.starts_with('+') { Tail::From(number.max(1)) } else { Tail::Last(number) })
}

fn parse_lines(text: &str) -> Result<RangeInclusive<u64>, &'static str> {
    let (from, to) = text.split_once('-').unwrap_or((text, text));
    let number = |digits: &str, open: u64| if digits.is_empty() { Some(open) } else { digits.parse().ok() };
    let lines = number(from, 1).zip(number(to, u64::MAX)).filter(|&(from, _)| from > 0 && !text.is_empty());
    // As in sed, a range that ends before it starts is its first line.
    lines
        .map(|(from, to)| from..=to.max(from))
        .ok_or("expected lines such as 10-20, 10-, -20 or 10, counted from 1")
}
